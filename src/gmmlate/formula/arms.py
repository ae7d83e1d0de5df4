"""``thresholds(x)`` and ``thresholds(arm, [order])``: a step at each value."""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes
from gmmlate.errors import GmmlateError, listing, nearest
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Thresholds
from gmmlate.formula.values import columns
from gmmlate.labels import Label


def ranked(term: Thresholds, sample: Sample) -> tuple[Codes, list[str]]:
    """Each row's place in the order, and the names of the arms in that order."""
    name, column, arms = term.column, sample.column(term.column), sample.groups(term.column)
    found = sample.labels(name, arms)
    if not term.order:
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if is_categorical and column.cat.ordered:
            return arms.codes, found
        if np.isnan(numbers := columns.parsed_as_numbers(pd.Index(found))).any() and sample.is_category(name):
            example = f"thresholds({name}, [{', '.join(map(repr, found[:8]))}{', ...' * (len(found) > 8)}])"
            raise GmmlateError(f"The values of '{name}' have no order. List them by rising take-up, as in {example}.")
        order = np.argsort(numbers if sample.is_category(name) else arms.pick(sample.numbers(name)))
    else:
        known = column.cat.categories.tolist() if isinstance(column.dtype, pd.CategoricalDtype) else column.unique()
        by_code = {columns.label(label.code): str(label) for label in known if isinstance(label, Label)}
        order = _stated(term, found, by_code)
    return arms.spread(np.argsort(order)), [found[place] for place in order]


def _stated(term: Thresholds, found: list[str], by_code: dict[str, str]) -> Codes:
    """An arm is named by its value, or by the code of its label. One that no row has is passed over if it has one."""
    places, order = {label: place for place, label in enumerate(found)}, []
    for arm, number in zip(term.order, columns.parsed_as_numbers(pd.Index(term.order)), strict=True):
        spellings = [arm, by_code.get(arm), None if np.isnan(number) else columns.label(number)]
        if (place := next((places[one] for one in spellings if one in places), None)) is not None:
            order.append(place)
        elif arm not in (*by_code, *by_code.values()):
            raise GmmlateError(f"No row of the fit has '{arm}' in '{term.column}'. {nearest(arm, found)}")
    if len(set(order)) < len(order):
        raise GmmlateError(f"The order of '{term.column}' lists an arm twice. List each once.")
    if missing := [label for label, place in places.items() if place not in order]:
        raise GmmlateError(f"The order of '{term.column}' leaves out {listing(missing)}. List it, or drop its rows.")
    return np.array(order)
