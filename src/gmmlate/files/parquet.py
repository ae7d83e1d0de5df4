"""Read a Parquet file, one chosen column at a time.

pandas records a frame's index, its column types and its ``attrs`` in the file's metadata. From those, a named index
becomes columns, categoricals and periods get their types back, and value labels are applied as in a Stata file.

A column's *field name* is its name in the file. The result has it tidied, without padding or line breaks.
"""

import json
import os
import re
from decimal import Decimal
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from gmmlate._numerics.progress import progress
from gmmlate.files.exact_numbers import LARGEST_EXACT_FLOAT, integer_series
from gmmlate.files.request import Request
from gmmlate.files.value_labels import apply_value_labels, labels_by_code

# pandas stores a level of the index that has no name as a column with such a name.
_UNNAMED_INDEX_LEVEL = re.compile(r"__index_level_\d+__")

# In each pair of keys of ``attrs``, the first is that of gmmlate.read, and the second that of pandas.read_spss.
_VALUE_LABEL_KEYS = ("value_labels", "variable_value_labels")
_VARIABLE_LABEL_KEYS = ("variable_labels", "column_names_to_labels")

# A whole number must be smaller than this in size to fit a signed integer of 64 bits.
_INT64_LIMIT = 2**63


def load(request: Request) -> pd.DataFrame:
    """Return the chosen columns of a Parquet file.

    The ``request`` holds the arguments of ``read``. It says which columns the user chose, by position and tidy name,
    and gathers the variable labels, notes and warnings.
    """
    with pa.OSFile(os.fsencode(request.path)) as source:
        file = pyarrow.parquet.ParquetFile(source)
        schema = file.schema_arrow
        pandas_metadata = schema.pandas_metadata or {}
        metadata_by_field = {column.get("field_name"): column for column in pandas_metadata.get("columns", [])}
        attrs = _stored_attrs(schema)

        range_indexes = _named_range_indexes(pandas_metadata, schema.names, file.metadata.num_rows)
        stored_fields = [field for field in schema.names if not _UNNAMED_INDEX_LEVEL.fullmatch(field)]
        fields = [*range_indexes, *stored_fields]
        chosen = request.choose_columns(fields)

        columns = {}
        for position, name in progress(chosen.items(), "Reading the columns"):
            field = fields[position]
            if field in range_indexes:
                column = pd.Series(range_indexes[field])
            else:
                column = _read_column(file, source, field, metadata_by_field.get(field, {}))
            labels = _entry_in_attrs(attrs, _VALUE_LABEL_KEYS, field, expected_type=dict) or {}
            # Codes for no answer become missing, and a fully labelled column becomes a categorical of its labels.
            columns[name] = apply_value_labels(column, labels_by_code(labels), name, request)
            request.variable_labels[name] = _entry_in_attrs(attrs, _VARIABLE_LABEL_KEYS, field, expected_type=str)
    return pd.DataFrame(columns, copy=False)


def _named_range_indexes(pandas_metadata: dict[str, Any], stored_fields: list[str], row_count: int) -> dict[str, range]:
    """Return the values of each named ``RangeIndex``, by name.

    pandas describes such an index in the metadata alone, and stores any other index as columns.
    """
    ranges = {}
    for index in pandas_metadata.get("index_columns", []):
        is_range = isinstance(index, dict)
        if not is_range or index["name"] is None or index["name"] in stored_fields:
            continue
        values = range(index["start"], index["stop"], index["step"])
        # Another program may have filtered the rows and kept the metadata.
        if len(values) == row_count:
            ranges[index["name"]] = values
    return ranges


def _stored_attrs(schema: pa.Schema) -> Any:
    """Return the ``attrs`` of the frame that pandas saved, or an empty dictionary."""
    metadata = schema.metadata or {}
    return json.loads(metadata.get(b"PANDAS_ATTRS", b"{}"))


def _entry_in_attrs(attrs: dict[str, Any], keys: tuple[str, ...], field: str, expected_type: type) -> Any:
    """Return ``attrs[key][field]`` for the first key at which it has the expected type, or None.

    A user's own ``attrs`` may hold anything under these keys.
    """
    for key in keys:
        entry_by_field = attrs.get(key)
        if not isinstance(entry_by_field, dict):
            continue
        entry = entry_by_field.get(field)
        if isinstance(entry, expected_type):
            return entry
    return None


def _read_column(
    file: pyarrow.parquet.ParquetFile, source: pa.OSFile, field: str, metadata: dict[str, Any]
) -> pd.Series:
    """Return one column. ``source`` is the open file behind ``file``, and ``metadata`` is what pandas recorded."""
    if str(metadata.get("numpy_type")).startswith(("period", "interval")):
        # Only pandas knows these types. The field may be part of the index that it restores.
        frame = pd.read_parquet(source, columns=[field])
        return frame.reset_index()[field]

    values = file.read([field]).column(field)
    # Arrow does not otherwise check that text is valid UTF-8.
    values.validate(full=True)
    column = _to_series(values)

    # Arrow restores only the categoricals of text.
    was_categorical = metadata.get("pandas_type") == "categorical"
    if was_categorical and not isinstance(column.dtype, pd.CategoricalDtype):
        details = metadata.get("metadata") or {}
        return _as_categorical(column, is_ordered=bool(details.get("ordered")))
    return column


def _as_categorical(column: pd.Series, *, is_ordered: bool) -> pd.Series:
    """Return a column as a categorical of its sorted values."""
    codes, categories = pd.factorize(column, sort=True)
    if categories.dtype.kind in "biu":
        # Booleans and integers were made nullable only for the missing values, which are no category.
        categories = pd.Index(categories.to_numpy())
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=is_ordered))


def _to_series(values: pa.ChunkedArray) -> pd.Series:
    """Return Arrow's values as a series. Integers and Booleans with missing values get nullable types."""
    if pa.types.is_integer(values.type):
        return integer_series(values)
    if pa.types.is_decimal(values.type):
        return _decimal_series(values)

    types_mapper = None
    if pa.types.is_boolean(values.type) and values.null_count:
        types_mapper = {pa.bool_(): pd.BooleanDtype()}.get
    series: pd.Series = values.to_pandas(types_mapper=types_mapper)
    return series


def _decimal_series(values: pa.ChunkedArray) -> pd.Series:
    """Return decimals as floats, unless they are whole numbers that floats would round.

    Databases export both amounts and long codes as decimals. The codes become integers, or text beyond 64 bits.
    """
    # Arrow's direct cast from decimals can miss the nearest float, and its cast from text does not.
    text = values.cast(pa.string())
    floats: pd.Series = text.cast(pa.float64()).to_pandas()
    if not (floats.abs() >= LARGEST_EXACT_FLOAT).any():
        return floats

    distinct_values: list[Decimal] = values.unique().drop_null().to_pylist()
    if any(value != value.to_integral_value() for value in distinct_values):
        return floats
    if max(abs(value) for value in distinct_values) < _INT64_LIMIT:
        return integer_series(values)
    codes: pd.Series = text.to_pandas()
    return codes
