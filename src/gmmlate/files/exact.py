"""Convert text to numbers only where that neither rounds nor merges group codes."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import Column, all_match, parsed
from gmmlate.files.request import FileDoubts, excerpt

LARGEST_EXACT_FLOAT = 2.0**53
# Codes such as 1.10 and 2E3. Amounts soon show a sign, a leading "0." or a ".0".
_CODE = r"\d+([eE]\d+)?|0*[1-9]\d*\.[1-9]\d*"


def integers(values: pa.Array) -> pd.Series:
    """Nullable where some are missing, because floats would round large codes."""
    widened = values if values.type == pa.uint64() else values.cast(pa.int64())
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()} if values.null_count else {}
    series: pd.Series = widened.to_pandas(types_mapper=nullable.get)
    return series


def to_numbers(spelling: pa.Array, column: Column, warnings: FileDoubts) -> pd.Series | None:
    """Numbers from their standard spelling, or None if only text keeps the values apart."""
    floats = column.floats if spelling is column.cells and column.floats is not None else spelling.cast(pa.float64())
    if floats.null_count == len(floats):
        return _series(floats)
    if (values := parsed(spelling, pa.int64())) is not None:
        return _distinct_integers(spelling, values, column, warnings)
    huge = pc.and_(pc.greater_equal(pc.abs(floats), LARGEST_EXACT_FLOAT), pc.is_finite(floats))
    if all_match(spelling, r"[-+]?\d+(\.0*)?" if huge.true_count else r"[-+]?\d+"):
        return _whole_numbers(spelling, floats, column, warnings)
    if all_match(spelling, _CODE) and _merge(spelling, floats, column, warnings):
        return None
    if huge.true_count and _rounding_merges(spelling.filter(huge)):
        return None
    return _series(floats)


def _whole_numbers(spelling: pa.Array, floats: pa.Array, column: Column, warnings: FileDoubts) -> pd.Series | None:
    digits = pc.replace_substring_regex(spelling, r"^\+|\.0*$", "")
    if (values := parsed(digits, pa.int64())) is not None:
        return _distinct_integers(digits, values, column, warnings)
    # Beyond int64. Amounts that a program printed from floats convert back exactly; long codes do not.
    if any(Decimal(text) != float(text) for text in pc.unique(digits).drop_null().to_pylist()):
        return None
    return None if _merge(digits, floats, column, warnings) else _series(floats)


def _distinct_integers(digits: pa.Array, values: pa.Array, column: Column, warnings: FileDoubts) -> pd.Series | None:
    leading_zero = pc.or_(pc.starts_with(digits, "0"), pc.starts_with(digits, "-0"))
    padded = pc.and_(leading_zero, pc.not_equal(values, 0)).true_count or pc.starts_with(digits, "00").true_count
    if padded and (_merge(digits, values, column, warnings) or all_match(column.cells, r"\d+|\D*")):
        return None  # nobody writes an amount as 01, unless signs or marks show otherwise
    return integers(values)


def _merge(spelling: pa.Array, values: pa.Array, column: Column, warnings: FileDoubts) -> bool:
    """Whether two spellings, such as 007 and 7, give one number. If so, the user is told."""
    if pc.count_distinct(spelling) == pc.count_distinct(values):
        return False
    first_spelling = spelling.take(pc.index_in(values, values))
    differs = pc.not_equal(spelling, first_spelling)
    warnings.add(
        "codes in digits",
        f"{column.cite(differs)} and also {excerpt(first_spelling.filter(differs)[0].as_py())}. It stays text, so "
        "that these are different codes. If they are one number, write it in one way.",
        column.name,
    )
    return True


def _rounding_merges(spelling: pa.Array) -> bool:
    values = set(map(Decimal, pc.unique(spelling).to_pylist()))
    return len(set(map(float, values))) < len(values)


def _series(floats: pa.Array) -> pd.Series:
    return pd.Series(floats.to_numpy(zero_copy_only=False))
