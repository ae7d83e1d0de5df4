"""Parquet files."""

import os
import re
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from gmmlate.files.decoding import decode
from gmmlate.files.exact import LARGEST_EXACT_FLOAT, integers
from gmmlate.files.request import Request


def load(request: Request) -> pd.DataFrame:
    with pa.OSFile(os.fsencode(request.path)) as file:
        table = _table(pyarrow.parquet.ParquetFile(file), request)
    # pandas stores a range index as metadata alone, and any other index as columns.
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [
        index for index in indexes if isinstance(index, dict) and index["name"] not in (None, *table.column_names)
    ]
    columns = [pd.Series(range(index["start"], index["stop"], index["step"]), name=index["name"]) for index in ranges]
    columns = [column for column in columns if len(column) == table.num_rows]
    for name, values in zip(table.column_names, table.columns, strict=True):
        if not re.fullmatch(r"__index_level_\d+__", name):
            columns.append(_typed(_valid_text(values, request)).rename(name))
    return pd.concat(columns, axis="columns") if columns else pd.DataFrame()


def _table(file: pyarrow.parquet.ParquetFile, request: Request) -> pa.Table:
    """Arrow refuses a whole file for one categorical whose levels are not UTF-8."""
    names = file.schema_arrow.names
    for name in [field.name for field in file.schema_arrow if pa.types.is_dictionary(field.type)]:
        try:
            file.read([name])
        except pa.ArrowInvalid as error:
            if "UTF8" in str(error):
                names.remove(name)
                message = f"Column '{name}' was left out, as its levels are not UTF-8. To use it, export it as text."
                request.warnings.add("binary column", message, name)
    return file.read(None if names == file.schema_arrow.names else names)


def _valid_text(values: pa.ChunkedArray, request: Request) -> pa.ChunkedArray:
    """Writers do not check that their strings are UTF-8."""
    try:
        values.validate(full=True)
    except pa.ArrowInvalid:
        cells = values.cast(pa.large_binary()).to_pylist()
        texts = [
            cell if cell is None else decode(cell, request.encoding or "utf-8", request.warnings) for cell in cells
        ]
        return pa.chunked_array([texts], pa.large_string())
    return values


def _typed(values: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_integer(values.type):
        return integers(values)
    if pa.types.is_decimal(values.type):
        return _decimals(values)
    nullable = {pa.bool_(): pd.BooleanDtype()} if values.null_count else {}
    series: pd.Series = values.to_pandas(types_mapper=nullable.get)
    return series


def _decimals(values: pa.ChunkedArray) -> pd.Series:
    """Databases export both amounts and long codes as decimals."""
    text = values.cast(pa.string())
    floats: pd.Series = text.cast(pa.float64()).to_pandas()
    if not (floats.abs() >= LARGEST_EXACT_FLOAT).any():
        return floats
    distinct: list[Decimal] = values.unique().drop_null().to_pylist()
    if any(value != value.to_integral_value() for value in distinct):
        return floats
    series: pd.Series = integers(values) if max(map(abs, distinct)) < 2**63 else text.to_pandas()
    return series
