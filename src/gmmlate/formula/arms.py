"""Put the values of a column in order, for the instruments ``thresholds(x)`` and ``thresholds(arm, [order])``.

Both terms give an indicator of reaching each value above the lowest. The values are called *arms*, since they are often
the arms of a trial. Their order is the one that the formula lists, or else that of an ordered category, or else that of
the numbers.
"""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes
from gmmlate.errors import GmmlateError, listing, suggestion
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Thresholds, Variable, as_written
from gmmlate.formula.values import columns
from gmmlate.labels import Label

# The message about a missing order lists at most this many arms.
MAX_ARMS_IN_EXAMPLE = 8


def ranked_arms(term: Thresholds, sample: Sample) -> tuple[Codes, list[str]]:
    """Return the rank of each row's arm, counted from 0, and the names of the arms from lowest to highest.

    ``term.column`` is the variable, and ``term.order`` holds the arms that the formula lists, if any, as text. The
    ``sample`` reads that variable on the rows of the fit.
    """
    column = sample.column(term.column)
    # The rows that share a value form an arm. ``arms.codes`` holds the number of each row's arm.
    arms = sample.groups(term.column)
    names = sample.labels(term.column, arms)

    if term.order:
        order = _listed_order(term, names, _labels_by_code(column))
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        # The groups of a categorical are already numbered in its order.
        return arms.codes, names
    elif sample.is_category(term.column):
        # The column is text or an unordered categorical, but its values may still read as numbers.
        order = _numeric_order(term.column, names)
    else:
        # ``pick`` turns a value for each row into one for each arm, and ``spread`` below does the reverse.
        value_of_arm = arms.pick(sample.numbers(term.column))
        order = np.argsort(value_of_arm)

    rank_of_arm = np.argsort(order)
    ordered_names = [names[arm] for arm in order]
    return arms.spread(rank_of_arm), ordered_names


def _numeric_order(variable: Variable, names: list[str]) -> Codes:
    """Return the indices that sort a category's arms as numbers. Words are refused, since they have no order."""
    numbers = columns.parsed_as_numbers(pd.Index(names))
    if not np.isnan(numbers).any():
        return np.argsort(numbers)

    shown = ", ".join(repr(name) for name in names[:MAX_ARMS_IN_EXAMPLE])
    if len(names) > MAX_ARMS_IN_EXAMPLE:
        shown += ", ..."
    raise GmmlateError(
        f"The values of '{variable}' have no order. "
        f"List them by rising take-up, as in thresholds({as_written(variable)}, [{shown}])."
    )


def _labels_by_code(column: pd.Series) -> dict[str, str]:
    """Return the value labels that a column has from its file, each under its code as text.

    In a labelled column from a Stata, SPSS or R file, each value is a ``Label``: a string that also knows its ``code``.
    """
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    levels = column.cat.categories.tolist() if is_categorical else column.unique()
    return {columns.value_as_text(level.code): str(level) for level in levels if isinstance(level, Label)}


def _listed_order(term: Thresholds, names: list[str], labels_by_code: dict[str, str]) -> Codes:
    """Return the indices into ``names`` of the arms that the formula lists, in its order.

    Every arm of the sample must be listed once. A listed arm that no row has is passed over if it is one of the
    column's value labels or their codes, since a subgroup may lack an arm. Otherwise it is taken for a misspelling.
    """
    index_by_name = {name: index for index, name in enumerate(names)}
    listed_numbers = columns.parsed_as_numbers(pd.Index(term.order))

    order = []
    for listed, number in zip(term.order, listed_numbers, strict=True):
        spellings = _spellings(listed, number, labels_by_code)
        matches = [spelling for spelling in spellings if spelling in index_by_name]
        if matches:
            order.append(index_by_name[matches[0]])
        elif listed not in labels_by_code and listed not in labels_by_code.values():
            raise GmmlateError(f"No row of the fit has '{listed}' in '{term.column}'. {suggestion(listed, names)}")

    if len(set(order)) < len(order):
        raise GmmlateError(f"The order of '{term.column}' lists an arm twice. List each once.")
    unlisted = [name for name, index in index_by_name.items() if index not in order]
    if unlisted:
        raise GmmlateError(f"The order of '{term.column}' leaves out {listing(unlisted)}. List it, or drop its rows.")
    return np.array(order)


def _spellings(listed: str, number: float, labels_by_code: dict[str, str]) -> list[str]:
    """Return the names that a listed arm may mean, with the best first. ``number`` is its value, or NaN for a word.

    They are the text itself, the label that has it as a code, and the number's usual spelling, such as 2.5 for 2.50.
    """
    spellings = [listed]
    if listed in labels_by_code:
        spellings.append(labels_by_code[listed])
    if not np.isnan(number):
        spellings.append(columns.value_as_text(number))
    return spellings
