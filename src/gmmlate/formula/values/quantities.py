"""Read a column as floats, whatever its dtype. The column must have no missing values.

A *labelled* column, which ``gmmlate.read`` makes from a file with value labels, can be read in three ways. Each label
has a *code*, which is the file's number for it, unless most labels state numbers of their own, such as "1990". It also
has an *amount*, which is what arithmetic may use, and is NaN for an answer such as "Unsure".

- By itself, as an outcome or a treatment, it gives ``numbers``. Two labels are 1 and 0, and labels that are mostly
  numbers serve as they are. Other labels are refused, since their codes need not be a scale.
- In arithmetic, as in ``I(x)``, it gives its ``amounts``.
- In a comparison with a number, as in ``I(region == 2)``, it gives its codes.

All three are the same for any other column. A column's *levels* are its distinct values, and a *word* is a level that
does not read as a number.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.terms import as_written
from gmmlate.formula.values import columns, dates, indicators
from gmmlate.labels import Label, yes_or_no


def numbers(column: pd.Series, notes: WarningList) -> Floats:
    """Return a column as it enters a fit by itself.

    Text that holds numbers is converted. Two labels become 1 and 0, and a note that says which is added to ``notes``.
    Other words, dates and infinite values are refused.
    """
    if columns.is_number(column):
        values = column.to_numpy(dtype=float)
    else:
        # These codes are each row's index among the levels, and not the file's.
        codes, levels = columns.factorize(column)
        values = _levels_as_numbers(column, levels, notes)[codes]
    columns.require_finite(column, values)
    return values


def amounts(column: pd.Series, notes: WarningList) -> Floats:
    """Return a column as arithmetic takes it. A labelled column gives the amounts behind its labels."""
    # The list holds the labels that occur, and is empty if the column is not labelled.
    label_of_row, labels = columns.value_labels(column)
    if not labels:
        return numbers(column, notes)

    without_amount = [repr(label) for label in labels if np.isnan(label.amount)]
    if without_amount:
        raise GmmlateError(
            f"In '{column.name}', the file's code for {listing(without_amount, most=3)} is no amount to compute with. "
            f"{_advice_on_answers(column, labels)} "
            "For the codes as stored, read the file with labels=False."
        )
    label_amounts = np.array([label.amount for label in labels])
    return label_amounts[label_of_row]


def numbers_to_compare(column: pd.Series, notes: WarningList) -> Floats:
    """Return a column as a comparison with a number takes it. Labels give their codes, if each of them has one."""
    label_of_row, labels = columns.value_labels(column)
    if not labels or any(np.isnan(label.code) for label in labels):
        return numbers(column, notes)
    label_codes = np.array([label.code for label in labels])
    return label_codes[label_of_row]


def _levels_as_numbers(column: pd.Series, levels: pd.Index, notes: WarningList) -> Floats:
    """Return a number for each of the ``levels`` of a column whose dtype is not numeric, or refuse the column."""
    parsed = columns.parsed_as_numbers(levels)
    is_word = np.isnan(parsed)
    if not is_word.any():
        return parsed

    # One word beside one number is no pair of labels, unless the file says so: the word may mean a missing value.
    has_two_levels = len(set(indicators.words_of(levels))) <= 2
    if has_two_levels and (is_word.all() or indicators.is_yes_or_no(column)):
        # This decides which label is 1, such as yes or "treated".
        return indicators.levels_as_zero_or_one(column, levels, notes)

    if dates.are_dates(column):
        name = str(column.name)
        raise GmmlateError(
            f"Column '{name}' holds dates, and here a number is needed. "
            f"trend({as_written(name)}) gives them in years, "
            f"and I({as_written(name)} >= '2024-01-31') marks those from a day on."
        )

    _, labels = columns.value_labels(column)
    if _have_amounts(labels) and is_word.mean() < 0.5:
        # These labels are numbers but for a few, such as "75 or more".
        return np.array([label.amount for label in labels])
    raise GmmlateError(_message_about_words(column, levels, is_word, labels))


def _have_amounts(labels: list[Label]) -> bool:
    """Return whether there are value labels, and each of them stands for an amount."""
    return bool(labels) and not any(np.isnan(label.amount) for label in labels)


def _message_about_words(column: pd.Series, levels: pd.Index, is_word: Mask, labels: list[Label]) -> str:
    """Return the message that refuses a column as a number, because of the ``levels`` that ``is_word`` marks.

    ``labels`` are the column's value labels, if it has any. The message then lists them all.
    """
    name = str(column.name)
    answers = [str(level) for level in (labels or levels[is_word])]
    if _have_amounts(labels):
        fix = f"If it is a quantity, write I({as_written(name)}) for its codes. {_advice_on_answers(column, answers)}"
    elif labels or is_word.all():
        fix = _advice_on_answers(column, answers)
    else:
        fix = "Recode these values, or set them to missing. If they are value labels, gmmlate.read keeps the numbers."

    shown = listing(repr(answer) for answer in answers)
    return (
        f"Column '{name}' must hold numbers or two labels such as yes and no, but holds {shown}. "
        f"{fix} A category enters as dummies with C({as_written(name)})."
    )


def _advice_on_answers(column: pd.Series, answers: Sequence[str]) -> str:
    """Return advice on how to make a number of a column of answers. Its example marks a yes, if there is one."""
    yes_answers = [answer for answer in answers if yes_or_no(answer)]
    marked = yes_answers[0] if yes_answers else answers[0]
    return (
        f"To mark one answer, write I({as_written(str(column.name))} == {marked!r}). "
        f'To leave one out, add a condition such as where="{as_written(str(column.name))} != {answers[-1]!r}".'
    )
