"""The user's own table: pandas, polars, Arrow, or whatever narwhals knows. It gives copies of single columns."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.errors import GmmlateError

# From pandas 3 on, an edit of a frame does not reach a shallow copy of it.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Source:
    """The table as it was at the fit. A column is converted when it is asked for, so an odd one does no harm.

    ``titles`` and ``notes`` are what ``read`` left in the frame's ``attrs``, by column. Both are only text.
    """

    def __init__(self, data: object) -> None:
        attrs = data.attrs if isinstance(data, pd.DataFrame) else {}
        # The second key is that of pandas.read_spss.
        self.titles = _texts(attrs.get("column_names_to_labels")) | _texts(attrs.get("variable_labels"))
        self.notes = _texts(attrs.get("notes"))
        if isinstance(data, pd.DataFrame):
            self._data: Any = data.copy(deep=not _COPIES_ON_WRITE)
            self._data.attrs = {}
            self.index: pd.Index = data.index.copy(deep=True)
        else:
            self._data = _through_narwhals(data).clone()
            self.index = pd.RangeIndex(len(self._data))
        self.names: list[object] = list(self._data.columns)

    def __deepcopy__(self, _: object) -> "Source":
        return self

    def copy_of(self, label: object) -> pd.Series:
        return plain_copy(self._data[label], label)


def _texts(entry: object) -> dict[object, str]:
    """Return an entry of ``attrs`` as text by column. The user's own entries may have any shape."""
    pairs = entry.items() if isinstance(entry, dict) else ()
    return {column: text for column, text in pairs if text and isinstance(text, str)}


def plain_copy(column: Any, name: Any) -> pd.Series:
    """Without its index, and in a dtype of NumPy's or of pandas' own."""
    is_pandas = isinstance(column, pd.Series | pd.Index)
    if not is_pandas or isinstance(column.dtype, pd.ArrowDtype):
        try:
            column = _from_arrow(pa.array(column.array) if is_pandas else column.to_arrow(), name)
        except pa.ArrowException as error:
            raise GmmlateError(f"Column '{name}' is of a type that gmmlate cannot read ({error}). Cast it.") from None
    if isinstance(column.dtype, np.dtype):
        # Binary files can leave a foreign byte order, which pandas cannot index or hash.
        values = column.to_numpy().astype(column.dtype.newbyteorder("="))
        return pd.Series(values, name=name, dtype=values.dtype, copy=False)
    return pd.Series(column.array.copy(), name=name, copy=False)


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
    return pd.Series(values.to_pandas(types_mapper=nullable.get if nullable else None, date_as_object=False), name=name)
