"""Turn the columns of a user's data frame into numbers or group codes, whatever their dtype."""

import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
from pandas.api import types

from gmmlate.arrays import Codes, Floats, Mask
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError, listing, nearest

ON = {"yes", "y", "true", "t", "on", "treated", "treatment", "treat"}
OFF = {"no", "n", "false", "off", "untreated", "control", "placebo", "none"}
NEGATIONS = ("not ", "not_", "no ", "no_", "non-", "non", "un", "in", "dis")
MISSING_MARKERS = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "."}


def find(data: pd.DataFrame, name: str) -> pd.Series:
    """The column or index level of that name; accents match however they are composed."""
    wanted, known = unicodedata.normalize("NFC", str(name)), data.columns.tolist()
    matches = [label for label in known if unicodedata.normalize("NFC", str(label)) == wanted]
    if len(matches) > 1:
        raise GmmlateError(f"The data have {len(matches)} columns named '{name}'. Rename all but one.")
    if matches:
        column = data[matches[0]]
        # Binary files can leave a foreign byte order, which pandas cannot index or hash.
        if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
            return column.astype(column.dtype.newbyteorder("="))
        return column
    if name is not None and name in data.index.names:
        return data.index.get_level_values(name).to_series()
    if all(part.strip() in known for part in wanted.split(",")) and "," in wanted:
        raise GmmlateError(f"The data have no column '{name}'. Give those names one by one, not joined by commas.")
    raise GmmlateError(f"The data have no column '{name}'. {nearest(name, known)}")


def is_number(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def missing(column: pd.Series) -> Mask:
    """Missing values, blank text among them."""
    if types.is_float_dtype(column.dtype):
        # Nullable and Arrow columns can hold a NaN that they do not count as missing.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    if is_number(column):
        return np.asarray(pd.isna(column.array))
    codes, levels = _factorize(column)
    is_blank = np.zeros(len(levels) + 1, dtype=bool)
    is_blank[-1] = True
    if not types.is_numeric_dtype(levels.dtype):
        is_blank[:-1] = [isinstance(level, str) and not level.strip() for level in levels.tolist()]
    return is_blank[codes]


def numbers(column: pd.Series, notes: list[str]) -> Floats:
    """A column without missing values as floats. Text with two levels becomes 0 and 1, and a note says which."""
    if is_number(column):
        values = column.to_numpy(dtype=float)
    else:
        codes, levels = _factorize(column)
        values = _level_values(str(column.name), levels, notes)[codes]
    if column.dtype.kind not in "biu" and not np.isfinite(values).all():
        raise GmmlateError(
            f"Column '{column.name}' holds {np.isinf(values).sum():,} infinite value(s), as the log of zero would "
            "give. Mend them, or set them to missing to drop those rows."
        )
    return values


def holds_numbers(column: pd.Series) -> bool:
    """Whether a control is a quantity, as against a set of categories."""
    if is_number(column):
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    # Mostly numbers: a stray word in a quantity must be refused, not turn it into dummies.
    return bool(np.isfinite(_parsed(_factorize(column)[1])).mean() > 0.5)


def groups(column: pd.Series, notes: list[str]) -> Groups:
    """A column without missing values as a partition of the rows. Codes are compared exactly."""
    if types.is_signed_integer_dtype(column.dtype):
        return Groups.of(column.to_numpy(dtype=np.int64))
    if types.is_float_dtype(column.dtype):
        return _float_groups(column, notes)
    codes, levels = _factorize(column)
    if not types.is_numeric_dtype(levels.dtype):
        notes += _text_code_doubts(str(column.name), levels)
    return Groups(codes, len(levels))


def labels(column: pd.Series, partition: Groups) -> list[str]:
    """Each group's code as text."""
    values = column.array[partition.pick(np.arange(len(column)))].tolist()
    return [_label(value) for value in values]


def _label(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _float_groups(column: pd.Series, notes: list[str]) -> Groups:
    values = numbers(column, notes)
    exact_up_to = 2 ** (np.finfo(np.asarray(column.array[:1]).dtype).nmant + 1)
    if np.abs(values).max() > exact_up_to:
        notes.append(
            f"The codes in '{column.name}' are floats, which hold whole numbers only up to {exact_up_to:,}, so "
            "groups may have merged. Read the column as text or as Int64."
        )
        return Groups.of(values)
    whole = values.astype(np.int64)
    return Groups.of(whole if (whole == values).all() else values)


def _text_code_doubts(name: str, levels: pd.Index) -> list[str]:
    texts, doubts = [str(level).strip() for level in levels.tolist()], []
    distinct = set(texts)
    if markers := sorted(MISSING_MARKERS & distinct):
        doubts.append(f"In '{name}', {listing(map(repr, markers))} is read as a code. If it means missing, make it so.")
    if len(distinct) < len(texts):
        alike = [repr(text) for text, count in Counter(texts).items() if count > 1]
        doubts.append(
            f"In '{name}', codes that look alike ({listing(alike)}) differ in padding or type, and are read as "
            "different groups. If they are the same, use .astype(str).str.strip() on the column."
        )
    return doubts


def _factorize(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Codes in the order of the levels that occur, and −1 where a value is missing."""
    if isinstance(column.array, pd.Categorical) and len(column) and column.array.codes.min() >= 0:
        used = Groups.of(column.array.codes)
        return used.codes, column.array.categories.take(used.pick(column.array.codes))
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError as error:
        raise GmmlateError(f"Column '{column.name}' holds values that are neither numbers nor text.") from error
    return codes, pd.Index(levels)


def _parsed(levels: pd.Index) -> Floats:
    def number(level: object) -> float:
        try:
            return float(level)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return np.nan

    return np.array([number(level) for level in levels.tolist()])


def _level_values(name: str, levels: pd.Index, notes: list[str]) -> Floats:
    parsed = _parsed(levels)
    if not np.isnan(parsed).any():
        return parsed
    words = [str(level).strip().casefold() for level in levels]
    distinct = list(dict.fromkeys(words))
    if len(distinct) > 2 or not np.isnan(parsed).all():
        raise GmmlateError(
            f"Column '{name}' must hold numbers or two labels such as yes and no, but holds "
            f"{listing((repr(str(level)) for level in levels[np.isnan(parsed)]), 3)}. "
            "Recode these values, or set them to missing."
        )
    known = [word for word in distinct if _is_on(word, distinct)]
    one = known[0] if len(known) == 1 else distinct[-1]
    zero = "".join(f" and '{levels[words.index(word)]}' as 0" for word in distinct if word != one)
    mend = "" if len(known) == 1 else " Recode the column as 0 and 1 if you meant the reverse."
    notes.append(f"In '{name}', '{levels[words.index(one)]}' is read as 1 (treated, or on){zero}.{mend}")
    return np.array([float(word == one) for word in words])


def _is_on(word: str, words: list[str]) -> bool:
    return word in ON or any(other in OFF or other.removesuffix(word) in NEGATIONS for other in words if other != word)
