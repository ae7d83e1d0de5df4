"""Whether a column is a quantity or a category."""

import re
from numbers import Number

import numpy as np
import pandas as pd

from gmmlate.codebook.entries import Entry
from gmmlate.codebook.value_labels import numbers_in, quoted
from gmmlate.errors import WarningList, listing
from gmmlate.formula.values import columns, dates

FEW_LEVELS = 12
# Text with more distinct numbers than this could not enter as a control's dummies.
MAX_LEVELS = 500
ZERO_PADDED = re.compile(r"\s*0\d")


def is_category(column: pd.Series, entry: Entry, notes: WarningList) -> bool:
    """Numbers, and yes or no, are quantities. The rest are categories, and a note says so where that is in doubt."""
    if columns.is_number(column):
        return False
    name, levels = column.name, columns.factorize(column)[1]
    if entry.date_unit and column.dtype.kind in "mM":
        return False
    if dates.are_dates(column):
        notes.add(
            "column_kind",
            f"'{name}' holds dates or times, so it enters as {len(levels):,} categories. For a trend write "
            f"trend({name}); to keep the categories, write C({name}).",
        )
        return True
    words = list(set(columns.words_of(levels)))
    if len(words) <= 2 and len(columns.on_words(words)) == 1:
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        _doubt_labelled(str(name), levels, bool(column.dtype.ordered), entry, notes)
        return True
    if all(isinstance(level, Number) for level in levels.tolist()):
        return False
    return any(map(ZERO_PADDED.match, words)) or _text_is_category(str(name), levels, notes)


def _doubt_labelled(name: str, levels: pd.Index, is_ordered: bool, entry: Entry, notes: WarningList) -> None:
    """A reader makes a categorical of a labelled column, which may well be a quantity."""
    values = levels.tolist()
    texts = [level for level in values if isinstance(level, str)]
    if len(values) <= 2:
        return
    if all(level in entry.value_labels for level in values):
        shown = quoted(values, entry.value_labels)
    elif not texts:
        return
    else:
        # pandas' readers put the labels in place of the codes, and order Stata's.
        is_number = np.isfinite(columns.parsed_as_numbers(levels))
        stated = len(values) - len(texts) + sum(len(numbers_in(text)) == 1 for text in texts)
        if stated <= len(values) / 2 or not (is_ordered or len(texts) < len(values) or 0.5 < is_number.mean() < 1):
            return
        shown = listing(map(repr, levels[~is_number].tolist() or texts), 3)
    notes.add(
        "column_kind",
        f"'{name}' enters as {len(values):,} categories, because of its value labels ({shown}). If it is a quantity, "
        f"write I({name}); if not, write C({name}).",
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
