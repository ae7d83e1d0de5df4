"""Whether the controls are saturated, without which IV need not average LATEs (Blandhol et al., 2022)."""

import numpy as np

from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate.design.design import Design
from gmmlate.errors import WarningList
from gmmlate.formula.expansion import Expansion


def is_saturated(design: Design) -> bool:
    """Whether the effects and controls fit as many coefficients as the rows have distinct values of them."""
    absorber = design.absorber
    if absorber.is_saturated or absorber.starts[-1] - absorber.cells.count > FEW_LEVELS:
        return absorber.is_saturated
    coefficients, combinations = absorber.rank + len(absorber.control_names), absorber.combinations
    for term in Expansion(design.formula, design.sample).controls():
        places = np.zeros(len(term.values), dtype=np.intp) if term.places is None else term.places
        values = np.where(places >= 0, term.values, 0.0)
        # Most quantities show in their first rows that they take too many values.
        if len(np.unique(values[: 10 * coefficients])) > coefficients:
            return False
        combinations = combinations.crossed(Groups.of(values)).crossed(Groups.of(np.where(values != 0, places, -1)))
    return combinations.count <= coefficients


def warnings_of(design: Design) -> WarningList:
    warnings = WarningList()
    if not is_saturated(design):
        warnings.add(
            "not_saturated",
            "The controls are not saturated. Each Wald estimate averages LATEs only if the instrument's mean really "
            "is linear in them; otherwise always- and never-takers enter too. One crossed effect (| a^b) is safe.",
        )
    return warnings
