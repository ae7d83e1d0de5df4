"""The user's own table: pandas, polars, Arrow, or whatever narwhals knows. It gives copies of single columns.

A fit copies only the columns that it uses. A trait that is named later comes from here, and by then the user may have
edited the table in place. So each other column has a checksum.
"""

import re
from collections.abc import Collection, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xxhash import xxh3_64

from gmmlate.codebook.entries import Entry, entry_of
from gmmlate.errors import GmmlateError


class Source:
    """Only the columns that are asked for are converted, so an odd one elsewhere does no harm."""

    def __init__(self, data: object) -> None:
        self._attrs: dict[Hashable, Any] = {}
        if isinstance(data, pd.DataFrame):
            self._data: Any = data.copy(deep=False)
            self._attrs, self._data.attrs = self._data.attrs, {}
            self._attrs = {key: dict(part) for key, part in self._attrs.items() if isinstance(part, dict)}
            self.index: pd.Index = data.index.copy(deep=True)
        else:
            self._data = _through_narwhals(data).clone()
            self.index = pd.RangeIndex(len(self._data))
        self.names: list[object] = list(self._data.columns)
        self._checksums: dict[object, int] = {}

    def __deepcopy__(self, _: object) -> "Source":
        return self

    def watch(self, but: Collection[object]) -> None:
        """Take the checksums of all columns but these."""
        is_pandas = isinstance(self._data, pd.DataFrame)
        # Of an Arrow or polars table, only the numbers can share their memory with an array that the user edits.
        kinds = {} if is_pandas else self._data.schema
        shared = [name for name, kind in kinds.items() if re.fullmatch(r"(U?Int|Float)\d\d?", str(kind))]
        numbers = ((name, self._data[name]) for name in shared)
        columns = self._data.items() if is_pandas else numbers
        self._checksums = {name: _checksum(column) for name, column in columns if name not in but}

    def entry(self, label: object) -> Entry:
        return entry_of(self._attrs, label)

    def copy_of(self, label: object) -> pd.Series:
        column = self._data[label]
        if label in self._checksums and _checksum(column) != self._checksums[label]:
            raise GmmlateError(
                f"Column '{label}' has changed since the fit was made. Fit again to use it as it is now."
            )
        return plain_copy(column, label)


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


def _checksum(column: Any) -> int:
    digest = xxh3_64()
    for part in _memory_of(column):
        digest.update(part)
    return digest.intdigest()


def _memory_of(column: Any) -> Iterator[Any]:
    if not isinstance(column, pd.Series):
        values = column.to_numpy()
    elif isinstance(array := column.array, pd.arrays.ArrowExtensionArray):
        chunks = array.__arrow_array__().chunks
        yield from (buffer for chunk in chunks for buffer in chunk.buffers() if buffer is not None)
        return
    elif isinstance(array, pd.Categorical):
        values = array.codes
    elif column.dtype.kind in "biuf" and not isinstance(column.dtype, np.dtype):
        yield np.ascontiguousarray(array.isna()).view(np.uint8)
        values = array.to_numpy(dtype=column.dtype.type, na_value=column.dtype.type(0))
    elif isinstance(array, pd.arrays.IntervalArray):
        values = np.concatenate([array.left.to_numpy(), array.right.to_numpy()])
    else:
        values = array.asi8 if hasattr(array, "asi8") else np.asarray(array)
    # Of objects, their addresses: text cannot change in place.
    yield values.tobytes() if values.dtype == object else np.ascontiguousarray(values).view(np.uint8)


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
