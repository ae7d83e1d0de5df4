"""Saturated controls, which fit a mean of its own to each of their combinations."""

import numpy as np

from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate.design.design import Design
from gmmlate.formula.expansion import Expansion


@cached_on_argument
def saturated_cells(design: Design) -> Groups | None:
    """The rows that share all controls and effects, if these fit a mean of its own to each such group."""
    absorber = design.absorber
    if absorber.is_saturated or design.learner is not None or absorber.starts[-1] - absorber.cells.count > FEW_LEVELS:
        return absorber.cells if absorber.is_saturated else None
    coefficients, combinations = absorber.rank + len(absorber.control_names), absorber.combinations
    for term in Expansion(design.formula, design.sample).controls():
        places = np.zeros(len(term.values), dtype=np.intp) if term.places is None else term.places
        values = np.where(places >= 0, term.values, 0.0)
        # Most quantities show in their first rows that they take too many values.
        if len(np.unique(values[: 10 * coefficients])) > coefficients:
            return None
        combinations = combinations.crossed(Groups.of(values)).crossed(Groups.of(np.where(values != 0, places, -1)))
    return combinations if combinations.count <= coefficients else None
