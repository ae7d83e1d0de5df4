"""Take single columns, as pandas series, from any data frame: pandas, polars, Arrow, or whatever narwhals knows."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.errors import GmmlateError, nearest


class Frame:
    """Only the columns that are asked for are converted, so an odd one elsewhere does no harm."""

    def __init__(self, data: object) -> None:
        self._data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else _through_narwhals(data)
        self.index: pd.Index = self._data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(self._data))

    @property
    def names(self) -> list[object]:
        return list(self._data.columns)

    def column(self, name: str) -> pd.Series:
        """The column or index level of that name; accents match however they are composed."""
        wanted, known = unicodedata.normalize("NFC", str(name)), self.names
        matches = [label for label in known if unicodedata.normalize("NFC", str(label)) == wanted]
        if len(matches) > 1:
            raise GmmlateError(f"The data have {len(matches)} columns named '{name}'. Rename all but one.")
        if matches:
            return self._plain(self._data[matches[0]], name)
        if name is not None and name in self.index.names:
            return self._plain(self.index.get_level_values(name).to_series(), name)
        if all(part.strip() in known for part in wanted.split(",")) and "," in wanted:
            raise GmmlateError(f"The data have no column '{name}'. Give those names one by one, not joined by commas.")
        raise GmmlateError(f"The data have no column '{name}'. {nearest(name, known)}")

    def _plain(self, column: Any, name: str) -> pd.Series:
        if isinstance(column, pd.Series) and not isinstance(column.dtype, pd.ArrowDtype):
            # Binary files can leave a foreign byte order, which pandas cannot index or hash.
            is_foreign = isinstance(column.dtype, np.dtype) and not column.dtype.isnative
            return column.astype(column.to_numpy().dtype.newbyteorder("=")) if is_foreign else column
        try:
            return _from_arrow(pa.array(column.array) if isinstance(column, pd.Series) else column.to_arrow(), name)
        except pa.ArrowException as error:
            raise GmmlateError(f"Column '{name}' is of a type that gmmlate cannot read ({error}). Cast it.") from None


def _through_narwhals(data: object) -> Any:
    import narwhals

    frame: Any = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return frame
    if hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype"):
        return narwhals.from_native(pa.table(data))
    raise GmmlateError(
        f"data must be a pandas DataFrame, or a polars or Arrow table, not {type(data).__name__}. "
        "gmmlate.read(path) reads a file into one."
    )


def _from_arrow(values: Any, name: str) -> pd.Series:
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    if pa.types.is_run_end_encoded(values.type):
        values = pc.run_end_decode(values)
    if pa.types.is_dictionary(values.type):
        levels = _from_arrow(values.dictionary, name)
        # An unordered dictionary lists its levels as they first appeared, and results must not follow the row order.
        codes, distinct = pd.factorize(levels, sort=not values.type.ordered)
        rows = pc.take(pa.array(codes), values.indices).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(rows, distinct), name=name)
    if pa.types.is_string_view(values.type):
        values = values.cast(pa.large_string())
    # Whole numbers with gaps would otherwise become floats, and lose the last digits of long codes.
    is_gapped = pa.types.is_integer(values.type) and values.null_count
    nullable = (
        {values.type: pd.api.types.pandas_dtype(str(values.type).title().replace("Ui", "UI"))} if is_gapped else {}
    )
    return pd.Series(values.to_pandas(types_mapper=nullable.get, date_as_object=False), name=name)
