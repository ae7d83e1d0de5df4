"""Parquet files, with the types that pandas records beside their values."""

import json
import os
import re
from decimal import Decimal
from typing import Any

import pandas as pd
import pandas.core.arrays.arrow.extension_types  # Tells Arrow of periods and intervals.
import pyarrow as pa
import pyarrow.parquet

from gmmlate._numerics.progress import progress
from gmmlate.codebook.entries import entry_of
from gmmlate.files.decoding import decode
from gmmlate.files.exact import LARGEST_EXACT_FLOAT, integers
from gmmlate.files.request import Request


def load(request: Request) -> pd.DataFrame:
    with pa.OSFile(os.fsencode(request.path)) as opened:
        file = pyarrow.parquet.ParquetFile(opened)
        schema, height = file.schema_arrow, file.metadata.num_rows
        about = schema.pandas_metadata or {}
        # pandas stores a range index as metadata alone, and any other index as columns.
        ranges = {
            index["name"]: steps
            for index in about.get("index_columns", [])
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
            if len(steps := range(index["start"], index["stop"], index["step"])) == height
        }
        keys = [*ranges, *(key for key in schema.names if not re.fullmatch(r"__index_level_\d+__", key))]
        recorded = {column.get("field_name"): column for column in about.get("columns", [])}
        attrs, columns = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}")), {}
        for place, name in progress(request.wanted(keys).items(), "Reading the columns"):
            key = keys[place]
            if (column := pd.Series(ranges[key]) if key in ranges else _column(file, key, request)) is not None:
                columns[name] = _as_recorded(column, recorded.get(key, {}))
                request.entries[name] = entry_of(attrs, key)
    return pd.DataFrame(columns, copy=False)


def _column(file: pyarrow.parquet.ParquetFile, key: str, request: Request) -> pd.Series | None:
    try:
        values = file.read([key]).column(key)
    except pa.ArrowInvalid as error:
        if "UTF8" not in str(error):
            raise
        message = f"Column '{key}' was left out, as its levels are not UTF-8. To use it, export it as text."
        request.warnings.add("binary column", message, key)
        return None
    return _typed(_valid_text(values, request))


def _as_recorded(column: pd.Series, recorded: dict[str, Any]) -> pd.Series:
    """Arrow restores only the categoricals of text."""
    if recorded.get("pandas_type") != "categorical" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, levels = pd.factorize(column, sort=True)
    plain = pd.Index(levels.to_numpy()) if levels.dtype.kind in "biu" else levels
    ordered = bool((recorded.get("metadata") or {}).get("ordered"))
    return pd.Series(pd.Categorical.from_codes(codes, plain, ordered=ordered))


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
    is_nullable = pa.types.is_boolean(values.type) and values.null_count
    series: pd.Series = values.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get if is_nullable else None)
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
