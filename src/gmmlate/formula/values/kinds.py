"""Whether a column is a quantity or a category."""

import re
from numbers import Number

import numpy as np
import pandas as pd

from gmmlate.errors import WarningList, listing
from gmmlate.formula.values import columns, dates
from gmmlate.labels import Label

FEW_LEVELS = 12
# Text with more distinct numbers than this could not enter as a control's dummies.
MAX_LEVELS = 500
ZERO_PADDED = re.compile(r"\s*0\d")


def is_category(column: pd.Series, notes: WarningList) -> bool:
    """Numbers, and yes or no, are quantities. The rest are categories, and a note says so where that is in doubt."""
    if columns.is_number(column):
        return False
    name, levels = column.name, columns.factorize(column)[1]
    if dates.are_dates(column):
        notes.add(
            "column_kind",
            f"'{name}' holds dates or times, so it enters as {len(levels):,} categories. For a trend write "
            f"trend({name}); to keep the categories, write C({name}).",
        )
        return True
    if labels := columns.labels_in(column)[1]:
        return _labelled_is_category(column, labels, notes)
    words = list(set(columns.words_of(levels)))
    if len(words) <= 2 and len(columns.on_words(words)) == 1:
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        _doubt_numbers_among_labels(str(name), levels, notes)
        return True
    if all(isinstance(level, Number) for level in levels.tolist()):
        return False
    return any(map(ZERO_PADDED.match, words)) or _text_is_category(str(name), levels, notes)


def _labelled_is_category(column: pd.Series, labels: list[Label], notes: WarningList) -> bool:
    """Two labels are an indicator. More are categories, though the column may well be a quantity."""
    count = len(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else len(labels)
    if count <= 2:
        return False
    with_digits = sum(bool(re.search(r"\d", label)) for label in labels)
    notes.add(
        "column_kind",
        f"'{column.name}' enters as {len(labels):,} categories, because of its value labels "
        f"({listing(map(repr, labels), 3)}). If it is a quantity, write I({column.name}); if not, write "
        f"C({column.name}).",
        is_note=with_digits <= len(labels) / 2,
    )
    return True


def _doubt_numbers_among_labels(name: str, levels: pd.Index, notes: WarningList) -> None:
    """pandas' own readers make a categorical of a quantity that has a label on a few of its values."""
    is_number = np.isfinite(columns.parsed_as_numbers(levels))
    if len(levels) > 2 and 0.5 < is_number.mean() < 1:
        notes.add(
            "column_kind",
            f"'{name}' enters as {len(levels):,} categories, because of its value labels "
            f"({listing(map(repr, levels[~is_number].tolist()), 3)}). If it is a quantity, read its file with "
            f"gmmlate.read, which keeps the numbers; if not, write C({name}).",
        )


def _text_is_category(name: str, levels: pd.Index, notes: WarningList) -> bool:
    values = columns.parsed_as_numbers(levels)
    is_number = np.isfinite(values)
    if is_number.mean() <= 0.5:
        if len(levels) > FEW_LEVELS:
            notes.add(
                "column_kind",
                f"'{name}' is not numeric, so it enters as {len(levels):,} categories. If it is a quantity, convert it "
                f"to numbers; if not, write C({name}).",
                is_note=not any(re.search(r"\d", str(level)) for level in levels),
            )
        return True
    # A word among numbers may be a missing value. Read as a quantity, the column is refused with that word's name.
    has_word = any(not re.search(r"\d", str(level)) for level in levels[~is_number])
    if has_word or np.isin(values, (0, 1)).all():
        return False
    has_fractions = bool((values[is_number] % 1).any())
    if len(levels) > (FEW_LEVELS if has_fractions else MAX_LEVELS):
        notes.add(
            "column_kind",
            f"'{name}' is text that holds {len(levels):,} different numbers, so it enters as a quantity, as I({name}) "
            f"would. If they are codes, write C({name}).",
        )
        return False
    if len(levels) > 2:
        fix = f"write I({name})" if is_number.all() else "convert it to numbers"
        notes.add(
            "column_kind",
            f"'{name}' is text that holds numbers, so it enters as {len(levels):,} categories, as C({name}) would. "
            f"If it is a quantity, {fix}.",
        )
    return True
