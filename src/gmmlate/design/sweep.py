"""Least squares on several fixed effects at once.

The finest effect is taken out exactly, and the others by LSMR. Its steps grow with the length of a chain of connected
groups, where alternating projections would take the square of that.
"""

import numpy as np
from scipy.sparse import linalg

from gmmlate.arrays import Floats
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError

MAX_SWEEPS = 10_000
TOLERANCE = 1e-14
# LSMR's codes up to this one mean that it met a tolerance.
CONVERGED = 5


def fit_within_cells(values: Floats, cells: Groups, others: list[Groups], root: Floats) -> Floats:
    """What the other effects add to the cells' fit of a column. Both it and the result are scaled by ``root``, √w."""
    weights = root**2
    cell_weight = cells.sums(weights)
    units = np.concatenate([effect.sums(weights) for effect in others]) ** -0.5
    borders = np.cumsum([effect.count for effect in others])[:-1]

    def within(rows: Floats) -> Floats:
        return rows - root * cells.spread(cells.sums(root * rows) / cell_weight)

    def spread(coefficients: Floats) -> Floats:
        parts = zip(others, np.split(coefficients * units, borders), strict=True)
        return within(root * sum(effect.spread(part) for effect, part in parts))

    def collect(rows: Floats) -> Floats:
        weighted = root * within(rows)
        return np.concatenate([effect.sums(weighted) for effect in others]) * units

    size = float(np.abs(values).max()) or 1.0
    dummies = linalg.LinearOperator((len(values), len(units)), spread, collect, dtype=float)
    coefficients, stop, *_ = linalg.lsmr(
        dummies, within(values / size), atol=TOLERANCE, btol=TOLERANCE, conlim=0, maxiter=MAX_SWEEPS
    )
    if stop > CONVERGED:
        raise GmmlateError(
            f"Absorbing the fixed effects did not converge in {MAX_SWEEPS:,} sweeps, as happens when few rows "
            "connect their groups. Cross them into one effect (a^b), or enter the smaller one as a control, C(b)."
        )
    return spread(coefficients) * size
