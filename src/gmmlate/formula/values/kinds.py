"""Decide whether a column is a quantity, which enters as one number, or a category, which enters as dummies.

The rule is our own. In a formula, ``C(x)`` forces a category and ``I(x)`` a quantity. Where the kind is in doubt, that
advice is added to ``notes``. It is a warning, unless ``is_note`` makes it a mere note.

- Numbers and Booleans are quantities. So are two words such as yes and no, and two value labels from a file.
- Words, categoricals and zero-padded codes such as ``01`` are categories. So are three or more value labels.
- Dates are categories, with a warning that points to ``trend()``.
- Text that holds only 0 and 1 is a quantity.
- Other text made of digits is a category, with a warning if it has over two values. It is a quantity, also with a
  warning, if it has very many values, or fractions and more than a few values.
- Numbers as text with a stray word among them count as a quantity, so that they are then refused with that word.
"""

import re
from numbers import Number

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import WarningList, listing
from gmmlate.formula.terms import as_written
from gmmlate.formula.values import columns, dates, indicators
from gmmlate.labels import Label

# Text with up to this many levels is a plausible category, even if the levels are fractions.
FEW_LEVELS = 12

# Text with more distinct numbers than this could not enter as a control's dummies.
MAX_LEVELS = 500

# Nobody writes an amount with a leading zero, so "01" is a code.
ZERO_PADDED = re.compile(r"\s*0\d")


def is_category(column: pd.Series, notes: WarningList) -> bool:
    """Return whether a column with no missing values is a category, and add to ``notes`` where that is in doubt."""
    if columns.is_number(column):
        return False

    name = str(column.name)
    # The levels are the column's distinct values.
    _, levels = columns.factorize(column)
    if dates.are_dates(column):
        notes.add(
            "column_kind",
            f"'{name}' holds dates or times, so it enters as {len(levels):,} categories. "
            f"For a trend write trend({as_written(name)}); to keep the categories, write C({as_written(name)}).",
        )
        return True

    # There are labels only if the column came from a file, such as Stata's, that names its codes.
    _, labels = columns.value_labels(column)
    if labels:
        return _labelled_column_is_category(column, labels, notes)

    # The words are the levels in lower case. If just one of two means "on", as "treated" does, they are 1 and 0.
    words = list(set(indicators.words_of(levels)))
    if len(words) <= 2 and len(indicators.words_meaning_on(words)) == 1:
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        _warn_if_mostly_numbers(name, levels, notes)
        return True
    # Numbers can also be stored as Python objects, such as decimals.
    if all(isinstance(level, Number) for level in levels.tolist()):
        return False
    if any(ZERO_PADDED.match(word) for word in words):
        return True
    return _text_is_category(name, levels, notes)


def _has_digit(level: object) -> bool:
    """Return whether a level's text holds a digit."""
    return re.search(r"\d", str(level)) is not None


def _labelled_column_is_category(column: pd.Series, labels: list[Label], notes: WarningList) -> bool:
    """Return whether a column with value labels from its file is a category. ``labels`` are those that occur.

    Two labels are an indicator, and more are categories. A note says so, since the column may well be a quantity. It
    is a warning if most of the labels hold digits.
    """
    # A subgroup may lack some of the labels, and must read the column as the whole sample does.
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    label_count = len(column.cat.categories) if is_categorical else len(labels)
    if label_count <= 2:
        return False

    name = str(column.name)
    shown = listing((repr(label) for label in labels), most=3)
    with_digits = [label for label in labels if _has_digit(label)]
    notes.add(
        "column_kind",
        f"'{name}' enters as {len(labels):,} categories, because of its value labels ({shown}). "
        f"If it is a quantity, write I({as_written(name)}); if not, write C({as_written(name)}).",
        is_note=len(with_digits) <= len(labels) / 2,
    )
    return True


def _warn_if_mostly_numbers(name: str, levels: pd.Index, notes: WarningList) -> None:
    """Add a warning if most levels of a categorical are numbers, but not all.

    pandas' own readers make such a categorical of a quantity that has a label on a few of its values.
    """
    is_number = np.isfinite(columns.parsed_as_numbers(levels))
    if len(levels) > 2 and 0.5 < is_number.mean() < 1:
        words = levels[~is_number].tolist()
        shown = listing((repr(word) for word in words), most=3)
        notes.add(
            "column_kind",
            f"'{name}' enters as {len(levels):,} categories, because of its value labels ({shown}). "
            "If it is a quantity, read its file with gmmlate.read, which keeps the numbers; "
            f"if not, write C({as_written(name)}).",
        )


def _text_is_category(name: str, levels: pd.Index, notes: WarningList) -> bool:
    """Return whether a column of text with these ``levels`` is a category. None of them is padded with zeros."""
    values = columns.parsed_as_numbers(levels)
    is_number = np.isfinite(values)
    if is_number.mean() > 0.5:
        return _numeric_text_is_category(name, levels, values, notes)

    if len(levels) > FEW_LEVELS:
        # With digits, the levels may be amounts in a form that cannot be parsed, such as "12 kg".
        has_digits = any(_has_digit(level) for level in levels)
        notes.add(
            "column_kind",
            f"'{name}' is not numeric, so it enters as {len(levels):,} categories. "
            f"If it is a quantity, convert it to numbers; if not, write C({as_written(name)}).",
            is_note=not has_digits,
        )
    return True


def _numeric_text_is_category(name: str, levels: pd.Index, values: Floats, notes: WarningList) -> bool:
    """Return whether text whose levels are mostly numbers is a category. ``values`` are those numbers, or NaN."""
    is_number = np.isfinite(values)

    # A word among numbers may be a missing value. Read as a quantity, the column is refused with that word's name.
    # A code with digits, such as 31-33, is no such word.
    has_stray_word = any(not _has_digit(level) for level in levels[~is_number])
    if has_stray_word:
        return False
    if np.isin(values, (0, 1)).all():
        return False

    has_fractions = (values[is_number] % 1).any()
    most_levels = FEW_LEVELS if has_fractions else MAX_LEVELS
    if len(levels) > most_levels:
        notes.add(
            "column_kind",
            f"'{name}' is text that holds {len(levels):,} different numbers, "
            f"so it enters as a quantity, as I({as_written(name)}) would. "
            f"If they are codes, write C({as_written(name)}).",
        )
        return False

    # With two levels, a dummy and a quantity span the same, so there is nothing to warn of.
    if len(levels) > 2:
        fix = f"write I({as_written(name)})" if is_number.all() else "convert it to numbers"
        notes.add(
            "column_kind",
            f"'{name}' is text that holds numbers, so it enters as {len(levels):,} categories, "
            f"as C({as_written(name)}) would. If it is a quantity, {fix}.",
        )
    return True
