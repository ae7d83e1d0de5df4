"""Turn the columns of a user's data frame into numbers or group codes, whatever their dtype."""

import re
import unicodedata

import numpy as np
import pandas as pd
from pandas.api import types

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.codebook.value_labels import stated_number
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.values import dates

ON = {"yes", "y", "true", "t", "on", "treated", "treatment", "treat"}
OFF = {"no", "n", "false", "off", "untreated", "control", "placebo", "none"}
NEGATIONS = ("not ", "not_", "no ", "no_", "non-", "non", "un", "in", "dis")
MISSING_MARKERS = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "."}


def is_number(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def missing(column: pd.Series) -> Mask:
    """Missing values, blank text among them."""
    if types.is_float_dtype(column.dtype):
        # Nullable and Arrow columns can hold a NaN that they do not count as missing.
        return np.asarray(np.isnan(column.to_numpy(dtype=float, na_value=np.nan)))
    if is_number(column):
        return np.asarray(pd.isna(column.array))
    codes, levels = factorize(column)
    is_blank = np.zeros(len(levels) + 1, dtype=bool)
    is_blank[-1] = True
    if not types.is_numeric_dtype(levels.dtype):
        is_blank[:-1] = [isinstance(level, str) and not level.strip() for level in levels.tolist()]
    return is_blank[codes]


def numbers(column: pd.Series, notes: WarningList) -> Floats:
    """A column without missing values as floats. Text with two levels becomes 0 and 1, and a note says which."""
    if is_number(column):
        values = column.to_numpy(dtype=float)
    else:
        codes, levels = factorize(column)
        values = _level_values(column, levels, notes)[codes]
    if column.dtype.kind not in "biu" and not np.isfinite(values).all():
        raise GmmlateError(
            f"Column '{column.name}' holds {np.isinf(values).sum():,} infinite value(s), as the log of zero would "
            "give. Fix them, or set them to missing to drop those rows."
        )
    return values


def has_two_labels(column: pd.Series) -> bool:
    return len(set(words_of(factorize(column)[1]))) <= 2


def words_of(levels: pd.Index) -> list[str]:
    return [str(level).strip().casefold() for level in levels.tolist()]


def indicator(column: pd.Series, notes: WarningList) -> Mask:
    """Which rows hold the "on" level of a category with two, and a note unless the levels are 0 and 1."""
    codes, levels = factorize(column)
    values = parsed_as_numbers(levels)
    return np.asarray(
        (values if np.isin(values, (0, 1)).all() else _two_labels(str(column.name), levels, notes))[codes] == 1
    )


def groups(column: pd.Series, notes: WarningList) -> Groups:
    """A column without missing values as a partition of the rows. Codes are compared exactly."""
    if types.is_signed_integer_dtype(column.dtype):
        return Groups.of(column.to_numpy(dtype=np.int64))
    if types.is_float_dtype(column.dtype):
        return _float_groups(column, notes)
    codes, levels = factorize(column)
    if not types.is_numeric_dtype(levels.dtype):
        _check_text_codes(str(column.name), levels, notes)
    return Groups(codes, len(levels))


def labels(column: pd.Series, partition: Groups) -> list[str]:
    """Each group's code as text."""
    values = column.array[partition.pick(np.arange(len(column)))].tolist()
    return [label(value) for value in values]


def in_label_order(column: pd.Series, partition: Groups) -> Groups:
    """A column's groups, numbered alike whether its codes are stored as numbers, as text or as categories."""
    if is_number(column):
        return partition
    names = labels(column, partition)
    ranks = np.argsort(np.lexsort((np.array(names), parsed_as_numbers(pd.Index(names)))))
    return Groups(partition.spread(ranks), partition.count)


def label(value: object) -> str:
    """A code reads the same however it is stored."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    value = float(value) if isinstance(value, np.floating) else value
    if isinstance(value, float) and not value.is_integer() and abs(value) < 1e38 and float(np.float32(value)) == value:
        return str(np.float32(value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _float_groups(column: pd.Series, notes: WarningList) -> Groups:
    values = numbers(column, notes)
    exact_up_to = 2 ** (np.finfo(np.asarray(column.array[:1]).dtype).nmant + 1)
    if np.abs(values).max() >= exact_up_to:
        notes.add(
            "doubtful_codes",
            f"The codes in '{column.name}' are floats, which hold whole numbers only up to {exact_up_to:,}, so "
            "groups may have merged. Read the column as text or as Int64.",
        )
        return Groups.of(values)
    whole = values.astype(np.int64)
    return Groups.of(whole if (whole == values).all() else values)


def _check_text_codes(name: str, levels: pd.Index, notes: WarningList) -> None:
    texts = [str(level) for level in levels.tolist()]
    if markers := sorted(MISSING_MARKERS & {text.strip() for text in texts}):
        text = f"In '{name}', {listing(map(repr, markers))} is read as a code. If it means missing, make it so."
        notes.add("doubtful_codes", text)
    spellings: dict[str, list[object]] = {}
    for text, level in zip(texts, levels.tolist(), strict=True):
        folded = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".。 ")
        spellings.setdefault(folded, []).append(level)
    if alike := [" and ".join(map(repr, same[:3])) for same in spellings.values() if len(same) > 1]:
        notes.add(
            "doubtful_codes",
            f"In '{name}', codes that look alike ({listing(alike)}) differ in case, padding, width, type or a final "
            "stop, and are read as different groups. If they are the same, give them one spelling.",
        )


def factorize(column: pd.Series) -> tuple[Codes, pd.Index]:
    """Codes in the order of the levels that occur, and −1 where a value is missing."""
    if isinstance(column.array, pd.Categorical) and len(column) and column.array.codes.min() >= 0:
        used = Groups.of(column.array.codes)
        return used.codes, column.array.categories.take(used.pick(column.array.codes))
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError as error:
        raise GmmlateError(f"Column '{column.name}' holds values that are neither numbers nor text.") from error
    return codes, pd.Index(levels)


def parsed_as_numbers(levels: pd.Index) -> Floats:
    def number(level: object) -> float:
        try:
            return float(level)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return np.nan

    return np.array([number(level) for level in levels.tolist()])


def _level_values(column: pd.Series, levels: pd.Index, notes: WarningList) -> Floats:
    name, parsed = str(column.name), parsed_as_numbers(levels)
    if not (is_word := np.isnan(parsed)).any():
        return parsed
    if len(set(words_of(levels))) <= 2 and is_word.all():
        return _two_labels(name, levels, notes)
    if dates.are_dates(column):
        raise GmmlateError(
            f"Column '{name}' holds dates, and here a number is needed. trend({name}) gives them in years, and "
            f"I({name} >= '2024-01-31') marks those from a day on. {dates.AS_STORED}"
        )
    words, fix = listing((repr(str(level)) for level in levels[is_word]), 3), ""
    if isinstance(column.dtype, pd.CategoricalDtype):
        # pandas' readers of Stata and SPSS files put a label in place of its code.
        parsed[is_word] = [stated_number(str(level)) for level in levels[is_word]]
        if not np.isnan(parsed).any():
            if any(not re.fullmatch(r"[\d,.]+ ?years?( old)?", str(level)) for level in levels[is_word]):
                notes.add("value_labels", f"In '{name}', the labels {words} are read as the numbers that they state.")
            return parsed
        fix = " If they are value labels in place of numbers, gmmlate.read keeps a file's numbers."
    raise GmmlateError(
        f"Column '{name}' must hold numbers or two labels such as yes and no, but holds {words}. "
        f"Recode these values, or set them to missing; a category enters as dummies with C({name}).{fix}"
    )


def _two_labels(name: str, levels: pd.Index, notes: WarningList) -> Floats:
    words = words_of(levels)
    distinct = list(dict.fromkeys(words))
    known = on_words(distinct)
    one = known[0] if len(known) == 1 else distinct[-1]
    zero = "".join(f" and '{levels[words.index(word)]}' as 0" for word in distinct if word != one)
    fix = "" if len(known) == 1 else " Recode the column as 0 and 1 if you meant the reverse."
    text = f"In '{name}', '{levels[words.index(one)]}' is read as 1 (treated, or on){zero}.{fix}"
    notes.add("two_labels", text, is_note=len(known) == 1)
    return np.array([float(word == one) for word in words])


def on_words(words: list[str]) -> list[str]:
    """Those of two words that say "yes": by themselves, or because the other denies."""

    def denies(other: str, word: str) -> bool:
        return other != word and (other in OFF or other.removesuffix(word) in NEGATIONS)

    return [word for word in words if word in ON or any(denies(other, word) for other in words)]
