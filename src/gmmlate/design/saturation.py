"""Find out whether the controls are saturated, so that they fit a separate mean to each combination of their values.

That is so when the rows show no more combinations than the regression has independent coefficients. A model of the
instruments' propensities or of the outcome can then use those means, which are exact, in place of a functional form.
"""

import numpy as np

from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate.design.design import Design
from gmmlate.formula.expansion import Expansion

# A first look at a control reads this many rows for each coefficient.
ROWS_FOR_A_FIRST_LOOK = 10


@cached_on_argument
def saturated_cells(design: Design) -> Groups | None:
    """Return the groups of rows that share all controls and effects, or None unless each gets a mean of its own.

    It is also None if machine learning removes the controls, and where the fixed effects other than the finest have too
    many levels for an exact rank.
    """
    # This is the regression on the fixed effects and controls. It ``is_saturated`` if it has one effect and no
    # controls, and its ``cells`` are the levels of the finest effect.
    absorber = design.absorber
    if absorber.is_saturated:
        return absorber.cells
    if design.learner is not None or absorber.other_level_count > FEW_LEVELS:
        return None

    coefficient_count = absorber.total_rank
    # These start as the groups of rows that share their level of every effect, and each control splits them further.
    combinations = absorber.combinations
    for term in Expansion(design.formula, design.sample).controls():
        # Each row has its value in one of the term's columns, or in none where its place is −1.
        places = np.zeros(len(term.values), dtype=np.intp) if term.column_of_row is None else term.column_of_row
        values = np.where(places >= 0, term.values, 0.0)

        # A continuous control has too many values in its first rows already, which spares grouping all the rows.
        first_values = values[: ROWS_FOR_A_FIRST_LOOK * coefficient_count]
        if len(np.unique(first_values)) > coefficient_count:
            return None

        combinations = combinations.crossed(Groups.from_keys(values))
        # Rows whose value is zero are alike, whichever column holds it.
        combinations = combinations.crossed(Groups.from_keys(np.where(values != 0, places, -1)))

    if combinations.count > coefficient_count:
        return None
    return combinations
