"""Read a column with two labels, such as "treated" and "control", as 1 and 0.

The rule for which label is 1 is our own. The first of these that applies decides:

1. Yes is 1 and no is 0, whatever their codes or their order.
2. Of a file's value labels, the one with the higher code is 1. Of an ordered category, the later level is 1.
3. A word that means "on" is 1, such as "treated", or "enrolled" beside "not enrolled".
4. The later level is 1.

A note says which label is 1, unless the choice is plain and the file's codes were already 1 and 0. The note becomes a
warning where the choice is in doubt. Labels are compared as *words*: without padding, and in lower case.

A column's *levels* are its distinct values, and ``columns.factorize`` returns each row's index among them and then the
levels. A value label from a Stata, SPSS or R file is a ``Label``: a string that also knows its ``code`` in the file.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.errors import WarningList
from gmmlate.formula.terms import as_written
from gmmlate.formula.values import columns
from gmmlate.labels import Label, yes_or_no

# These words mean 1 by themselves.
ON_WORDS = {"yes", "y", "true", "t", "on", "treated", "treatment", "treat"}

# These words mean 0, and so make the other word 1. "f" is not among them, since it may stand for "female".
OFF_WORDS = {"no", "n", "false", "off", "untreated", "control", "placebo", "none"}

# A word that is the other word behind one of these prefixes means 0.
NEGATIONS = ("not ", "not_", "no ", "no_", "non-", "non", "un", "in", "dis")


class _Choice(NamedTuple):
    """The word that is read as 1, and whether that is beyond doubt. The word is empty if the only label is no."""

    on_word: str
    is_plain: bool


def words_of(levels: pd.Index) -> list[str]:
    """Return each level as text, without padding and in lower case."""
    return [str(level).strip().casefold() for level in levels.tolist()]


def has_two_labels(column: pd.Series) -> bool:
    """Return whether a column holds at most two different words."""
    _, levels = columns.factorize(column)
    return len(set(words_of(levels))) <= 2


def is_yes_or_no(column: pd.Series) -> bool:
    """Return whether a column has at most two value labels from its file, and one of them says yes or no."""
    _, labels = columns.value_labels(column)
    if len(labels) > 2:
        return False
    return any(yes_or_no(label) is not None for label in labels)


def words_meaning_on(words: list[str]) -> list[str]:
    """Return those of two words that mean "on", either by themselves or because the other word denies them."""
    on_words = []
    for word in words:
        is_denied = any(_denies(other, word) for other in words if other != word)
        if word in ON_WORDS or is_denied:
            on_words.append(word)
    return on_words


def _denies(denial: str, word: str) -> bool:
    """Return whether ``denial`` means "off", or is the negation of ``word``."""
    return denial in OFF_WORDS or any(denial == prefix + word for prefix in NEGATIONS)


def indicator(column: pd.Series, notes: WarningList) -> Mask:
    """Return whether each row of a two-level category has the level that is 1. Levels 0 and 1 need no note."""
    codes, levels = columns.factorize(column)
    level_values = columns.parsed_as_numbers(levels)
    if not np.isin(level_values, (0, 1)).all():
        level_values = levels_as_zero_or_one(column, levels, notes)
    return np.asarray(level_values[codes] == 1)


def levels_as_zero_or_one(column: pd.Series, levels: pd.Index, notes: WarningList) -> Floats:
    """Return 1 or 0 for each of the ``levels`` of a column with two labels, and add to ``notes`` which is which."""
    labels = _both_labels(column, levels)
    has_codes = all(isinstance(label, Label) for label in labels)
    if has_codes:
        labels.sort(key=lambda label: label.code)
    label_words = words_of(pd.Index(labels, dtype=object))
    label_by_word = dict(zip(label_words, labels, strict=True))
    words = list(label_by_word)

    is_ordered = has_codes or getattr(column.dtype, "ordered", False)
    choice = _choose_on_word(words, is_ordered=is_ordered)

    # The column is read as coded if the file's own codes are the 0 and 1 that were chosen.
    is_as_coded = False
    if has_codes:
        chosen_values = [float(word == choice.on_word) for word in words]
        is_as_coded = [label.code for label in labels] == chosen_values
    if choice.on_word and not (choice.is_plain and is_as_coded):
        text = _describe_choice(column, choice, label_by_word)
        notes.add("two_labels", text, is_note=choice.is_plain)

    return np.array([float(word == choice.on_word) for word in words_of(levels)])


def _both_labels(column: pd.Series, levels: pd.Index) -> list[Any]:
    """Return the labels to choose between, which are both categories of a categorical with two, or else the levels.

    A subgroup may hold only one of the two, and must read it as the whole sample does.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.dtype.categories) == 2:
        return column.cat.categories.tolist()
    return levels.tolist()


def _choose_on_word(words: list[str], *, is_ordered: bool) -> _Choice:
    """Return which of one or two words is 1. ``is_ordered`` says that codes or ordered categories set their order."""
    # Each answer is True for yes and False for no, in any of several languages, and None for any other word.
    answers = [yes_or_no(word) for word in words]
    if answers.count(True) == 1:
        return _Choice(words[answers.index(True)], is_plain=True)
    if answers.count(False) == 1:
        other_word = words[answers.index(None)] if None in answers else ""
        return _Choice(other_word, is_plain=True)

    first = words[0]
    last = words[-1]
    if is_ordered:
        # The order decides, but is in doubt if it makes "treated" 0, or "control" or "not enrolled" 1. Other negations
        # raise no doubt, since a study may well code "unemployed" as 1.
        looks_reversed = first in ON_WORDS or last in OFF_WORDS or last.startswith("not ")
        return _Choice(last, is_plain=not looks_reversed)

    candidates = words_meaning_on(words)
    if len(candidates) == 1:
        return _Choice(candidates[0], is_plain=True)
    return _Choice(last, is_plain=False)


def _describe_choice(column: pd.Series, choice: _Choice, label_by_word: dict[str, Any]) -> str:
    """Return the text that says which label is 1, and how to reverse a choice that is in doubt."""
    on_label = label_by_word[choice.on_word]
    off_labels = [str(label) for word, label in label_by_word.items() if word != choice.on_word]
    text = f"In '{column.name}', '{on_label}' is read as 1 (treated, or on)"
    if not off_labels:
        return f"{text}."

    text += f" and '{off_labels[0]}' as 0."
    if not choice.is_plain:
        text += f" For the reverse, write I({as_written(str(column.name))} == {off_labels[0]!r})."
    return text
