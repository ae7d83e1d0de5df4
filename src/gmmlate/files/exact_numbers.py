"""Convert text to numbers, unless that would round or merge the codes of groups.

A column of digits may hold amounts, or codes such as those of counties and firms. Two codes that become one number
would silently merge two clusters or fixed effects. So a column stays text if it looks like codes and

- two of its spellings give one number, as 007 and 7 or 1.1 and 1.10 do;
- it is padded with zeros, as 01 is; or
- its numbers are too long for both an integer of 64 bits and a float.

The rule is our own. A cell's *standard spelling* is its number as Python would read it: with a decimal point, and
without thousands separators or a currency sign.

Cells are Arrow arrays of strings. ``try_cast`` converts them to numbers, or gives None if one does not fit the type.
``all_match`` says whether each cell that is not missing matches a regular expression in full.
"""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import RawColumn, all_match, try_cast
from gmmlate.files.messages import FileWarnings, excerpt

# Above this, a float cannot hold every whole number.
LARGEST_EXACT_FLOAT = 2.0**53

# This matches codes such as 12, 2E3 and 1.10. It rejects a sign, a leading "0." and a zero just after the point, one of
# which nearly any column of amounts has somewhere. Among amounts, 1.1 and 1.10 are rightly one number.
_POSSIBLE_CODE = r"\d+([eE]\d+)?|0*[1-9]\d*\.[1-9]\d*"

_WHOLE_NUMBER = r"[-+]?\d+"
_WHOLE_NUMBER_WITH_POINT = r"[-+]?\d+(\.0*)?"

# A cell matches this if it is bare digits, or has no digit, as a marker of a missing value has none.
_ONLY_DIGITS_OR_NONE = r"\d+|\D*"


def integer_series(values: pa.Array) -> pd.Series:
    """Return whole numbers as a series of 64-bit integers.

    The type is nullable if some are missing. pandas would otherwise use floats, which round large codes.
    """
    has_missing = values.null_count > 0
    if values.type != pa.uint64():
        values = values.cast(pa.int64())
    nullable_types = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()} if has_missing else {}
    series: pd.Series = values.to_pandas(types_mapper=nullable_types.get)
    return series


def to_numbers(spellings: pa.Array, column: RawColumn, warnings: FileWarnings) -> pd.Series | None:
    """Return a column as integers or floats, or None if it holds codes that must stay text.

    ``spellings`` holds the standard spelling of each of the column's cells, and null for a missing one. The
    ``column`` has the ``cells`` as they were written, and their ``floats`` if they could be parsed as they stand.
    """
    # The column's own floats serve only if no cell was respelled.
    floats = column.floats if spellings is column.cells else None
    if floats is None:
        floats = spellings.cast(pa.float64())
    # A column with no value at all is left as floats, though it would also pass for integers below.
    if floats.null_count == len(floats):
        return _float_series(floats)

    integers = try_cast(spellings, pa.int64())
    if integers is not None:
        return _integers_unless_codes(spellings, integers, column, warnings)

    is_huge = pc.and_(pc.greater_equal(pc.abs(floats), LARGEST_EXACT_FLOAT), pc.is_finite(floats))
    has_huge = is_huge.true_count > 0
    # A column of numbers like 3.0 is floats, unless some are so large that only integers keep them exact.
    whole_number = _WHOLE_NUMBER_WITH_POINT if has_huge else _WHOLE_NUMBER
    if all_match(spellings, whole_number):
        return _whole_numbers_unless_codes(spellings, floats, column, warnings)

    if all_match(spellings, _POSSIBLE_CODE) and _warn_if_spellings_merge(spellings, floats, column, warnings):
        return None
    # Beside fractions or exponents, long codes cannot be integers. They stay text if floats would merge any two.
    if has_huge and _rounding_merges(spellings.filter(is_huge)):
        return None
    return _float_series(floats)


def _whole_numbers_unless_codes(
    spellings: pa.Array, floats: pa.Array, column: RawColumn, warnings: FileWarnings
) -> pd.Series | None:
    """Return whole numbers that have a plus sign, a trailing ".0" or too many digits for Arrow, or None for codes."""
    digits = pc.replace_substring_regex(spellings, r"^\+|\.0*$", "")
    integers = try_cast(digits, pa.int64())
    if integers is not None:
        return _integers_unless_codes(digits, integers, column, warnings)

    # Some need more than 64 bits. Amounts that a program printed from floats convert back exactly, and codes do not.
    distinct_texts = pc.unique(digits).drop_null().to_pylist()
    if any(Decimal(text) != float(text) for text in distinct_texts):
        return None
    if _warn_if_spellings_merge(digits, floats, column, warnings):
        return None
    return _float_series(floats)


def _integers_unless_codes(
    digits: pa.Array, integers: pa.Array, column: RawColumn, warnings: FileWarnings
) -> pd.Series | None:
    """Return the integers that ``digits`` spells, or None if leading zeros show that they are codes."""
    if _has_zero_padding(digits, integers):
        if _warn_if_spellings_merge(digits, integers, column, warnings):
            return None
        # 01 is taken for a code, unless a sign or a mark somewhere in the column shows that it holds amounts.
        if all_match(column.cells, _ONLY_DIGITS_OR_NONE):
            return None
    return integer_series(integers)


def _has_zero_padding(digits: pa.Array, integers: pa.Array) -> bool:
    """Return whether some number is written with a needless leading zero, as 07, -07 and 00 are."""
    starts_with_zero = pc.or_(pc.starts_with(digits, "0"), pc.starts_with(digits, "-0"))
    if pc.and_(starts_with_zero, pc.not_equal(integers, 0)).true_count:
        return True
    return bool(pc.starts_with(digits, "00").true_count)


def _warn_if_spellings_merge(spellings: pa.Array, numbers: pa.Array, column: RawColumn, warnings: FileWarnings) -> bool:
    """Return whether two spellings, such as 007 and 7, give one number. If so, warn that the column stays text."""
    if pc.count_distinct(spellings) == pc.count_distinct(numbers):
        return False

    # The warning quotes the first cell that spells its number otherwise than an earlier cell did.
    first_row_with_number = pc.index_in(numbers, numbers)
    first_spellings = spellings.take(first_row_with_number)
    is_respelled = pc.not_equal(spellings, first_spellings)
    earlier_spelling = first_spellings.filter(is_respelled)[0].as_py()
    warnings.add(
        "codes in digits",
        f"{column.describe_first(is_respelled)} and also {excerpt(earlier_spelling)}. It stays text, so that these "
        "are different codes. If they are one number, write it in one way.",
        column.name,
    )
    return True


def _rounding_merges(spellings: pa.Array) -> bool:
    """Return whether two different numbers among these round to the same float."""
    exact_numbers = {Decimal(text) for text in pc.unique(spellings).to_pylist()}
    rounded_numbers = {float(number) for number in exact_numbers}
    return len(rounded_numbers) < len(exact_numbers)


def _float_series(floats: pa.Array) -> pd.Series:
    """Return Arrow's floats as a series, with NaN for null."""
    return pd.Series(floats.to_numpy(zero_copy_only=False))
