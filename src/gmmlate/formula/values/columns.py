"""Turn the columns of a user's data frame into numbers or group codes, whatever their dtype."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.values import dates
from gmmlate.labels import Label, yes_or_no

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


def amounts(column: pd.Series, notes: WarningList) -> Floats:
    """Return a column as arithmetic takes it. A labelled column gives the amounts behind its labels."""
    codes, labels = labels_in(column)
    if not labels:
        return numbers(column, notes)
    if no_amounts := [label for label in labels if np.isnan(label.amount)]:
        raise GmmlateError(
            f"In '{column.name}', the file's code for {listing(map(repr, no_amounts), 3)} is no amount to compute "
            f"with. {_marking(column, labels)} For the codes as stored, read the file with labels=False."
        )
    return np.array([label.amount for label in labels])[codes]


def compared(column: pd.Series, notes: WarningList) -> Floats:
    """Return a column as a comparison with a number takes it. A labelled column gives its file's codes."""
    codes, labels = labels_in(column)
    if not labels or any(np.isnan(label.code) for label in labels):
        return numbers(column, notes)
    return np.array([label.code for label in labels])[codes]


def labels_in(column: pd.Series) -> tuple[Codes, list[Label]]:
    """Return each row's place among the labels that ``read`` made. There are no labels for any other column."""
    if is_number(column):
        return np.empty(0, np.intp), []
    codes, levels = factorize(column)
    labels = levels.tolist()
    return codes, labels if all(isinstance(label, Label) for label in labels) else []


def require_labels_throughout(column: pd.Series) -> None:
    """Refuse a column that stacks labels on bare codes, in which each group would count as two."""
    if column.dtype != object or not types.infer_dtype(column, skipna=True).startswith("mixed"):
        return
    labels = [value for value in column.dropna() if isinstance(value, Label)]
    if labels:
        raise GmmlateError(
            f"Column '{column.name}' holds labels such as {labels[0]!r} in some rows, and bare codes in others, as "
            "when only some of the stacked files label it. Read them all with labels=False, and recode it alike."
        )


def is_yes_or_no(column: pd.Series) -> bool:
    labels = labels_in(column)[1]
    return len(labels) <= 2 and any(yes_or_no(label) is not None for label in labels)


def has_two_labels(column: pd.Series) -> bool:
    return len(set(words_of(factorize(column)[1]))) <= 2


def words_of(levels: pd.Index) -> list[str]:
    return [str(level).strip().casefold() for level in levels.tolist()]


def indicator(column: pd.Series, notes: WarningList) -> Mask:
    """Which rows hold the "on" level of a category with two, and a note unless the levels are 0 and 1."""
    codes, levels = factorize(column)
    values = parsed_as_numbers(levels)
    return np.asarray((values if np.isin(values, (0, 1)).all() else _two_labels(column, levels, notes))[codes] == 1)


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
    if len(set(words_of(levels))) <= 2 and (is_word.all() or is_yes_or_no(column)):
        return _two_labels(column, levels, notes)
    if dates.are_dates(column):
        raise GmmlateError(
            f"Column '{name}' holds dates, and here a number is needed. trend({name}) gives them in years, and "
            f"I({name} >= '2024-01-31') marks those from a day on."
        )
    labels = labels_in(column)[1]
    has_amounts = bool(labels) and not any(np.isnan(label.amount) for label in labels)
    if has_amounts and is_word.mean() < 0.5:
        # These are numbers but for a few, such as "75 or more".
        return np.array([label.amount for label in labels])
    answers = [str(level) for level in (labels or levels[is_word])]
    if has_amounts:
        fix = f"If it is a quantity, write I({name}) for its codes. {_marking(column, answers)}"
    elif labels or is_word.all():
        fix = _marking(column, answers)
    else:
        fix = "Recode these values, or set them to missing. If they are value labels, gmmlate.read keeps the numbers."
    raise GmmlateError(
        f"Column '{name}' must hold numbers or two labels such as yes and no, but holds "
        f"{listing(map(repr, answers))}. {fix} A category enters as dummies with C({name})."
    )


def _marking(column: pd.Series, answers: Sequence[str]) -> str:
    """Return advice on how to make a number of a column of answers."""
    chosen = next((answer for answer in answers if yes_or_no(answer)), answers[0])
    return (
        f"To mark one answer, write I({column.name} == {chosen!r}). To leave one out, add a condition such as "
        f'where="{column.name} != {answers[-1]!r}".'
    )


def _two_labels(column: pd.Series, levels: pd.Index, notes: WarningList) -> Floats:
    """Return 1 or 0 for each level. Yes is 1. Other labels keep their order, and text without one goes by its words."""
    dtype = column.dtype
    is_pair = isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) == 2
    # A subgroup may hold only one of the two, and must read it as the whole sample does.
    pair = column.cat.categories.tolist() if is_pair else levels.tolist()
    has_codes = all(isinstance(level, Label) for level in pair)
    if has_codes:
        pair.sort(key=lambda label: label.code)
    spellings = dict(zip(words_of(pd.Index(pair, dtype=object)), pair, strict=True))
    words = list(spellings)
    answers = [yes_or_no(word) for word in words]

    if answers.count(True) == 1:
        one, is_plain = words[answers.index(True)], True
    elif answers.count(False) == 1:
        one, is_plain = next((word for word in words if yes_or_no(word) is None), ""), True
    elif has_codes or getattr(dtype, "ordered", False):
        # "Unemployed" is a sound meaning for 1, and "control" or "not enrolled" is seldom one.
        one = words[-1]
        is_plain = not (words[0] in ON or one in OFF or one.startswith("not "))
    else:
        suggested = on_words(words)
        one, is_plain = (suggested[0], True) if len(suggested) == 1 else (words[-1], False)

    is_as_coded = has_codes and [label.code for label in pair] == [word == one for word in words]
    if one and not (is_plain and is_as_coded):
        text = f"In '{column.name}', '{spellings[one]}' is read as 1 (treated, or on)"
        others = [str(spellings[word]) for word in words if word != one]
        text += f" and '{others[0]}' as 0." if others else "."
        if others and not is_plain:
            text += f" For the reverse, write I({column.name} == {others[0]!r})."
        notes.add("two_labels", text, is_note=is_plain)
    return np.array([float(word == one) for word in words_of(levels)])


def on_words(words: list[str]) -> list[str]:
    """Those of two words that say "yes": by themselves, or because the other denies."""

    def denies(other: str, word: str) -> bool:
        return other != word and (other in OFF or other.removesuffix(word) in NEGATIONS)

    return [word for word in words if word in ON or any(denies(other, word) for other in words)]
