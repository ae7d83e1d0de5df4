"""Parquet files, with the types that pandas records beside their values."""

import json
import os
import re
from decimal import Decimal
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from gmmlate._numerics.progress import progress
from gmmlate.files.exact import LARGEST_EXACT_FLOAT, integers
from gmmlate.files.request import Request
from gmmlate.files.value_labels import by_code, settled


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
            column = pd.Series(ranges[key]) if key in ranges else _column(file, key, recorded.get(key, {}), opened)
            labels = _in_attrs(attrs, key, dict, "value_labels", "variable_value_labels")
            columns[name] = settled(column, by_code(labels or {}), name, request)
            request.variable_labels[name] = _in_attrs(attrs, key, str, "variable_labels", "column_names_to_labels")
    return pd.DataFrame(columns, copy=False)


def _column(file: pyarrow.parquet.ParquetFile, key: str, recorded: dict[str, Any], source: Any) -> pd.Series:
    if str(recorded.get("numpy_type")).startswith(("period", "interval")):
        # Only pandas knows these types.
        return pd.read_parquet(source, columns=[key]).reset_index()[key]
    values = file.read([key]).column(key)
    values.validate(full=True)
    return _as_recorded(_typed(values), recorded)


def _in_attrs(attrs: dict[str, Any], column: str, kind: type, *keys: str) -> Any:
    """Return a column's entry under our key or that of pandas.read_spss. The user's own attrs may have any shape."""
    entries = (attrs[key].get(column) for key in keys if isinstance(attrs.get(key), dict))
    return next((entry for entry in entries if isinstance(entry, kind)), None)


def _as_recorded(column: pd.Series, recorded: dict[str, Any]) -> pd.Series:
    """Arrow restores only the categoricals of text."""
    if recorded.get("pandas_type") != "categorical" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, levels = pd.factorize(column, sort=True)
    plain = pd.Index(levels.to_numpy()) if levels.dtype.kind in "biu" else levels
    ordered = bool((recorded.get("metadata") or {}).get("ordered"))
    return pd.Series(pd.Categorical.from_codes(codes, plain, ordered=ordered))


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
