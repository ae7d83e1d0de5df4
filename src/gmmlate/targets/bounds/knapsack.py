"""Exact bounds without a linear programme, for a frontier under weighting agreement.

The observed margins then contribute a known number, and only Σ ν_x t_x is open, t_x being the frontier effect in cell
x. Suppose that

1. the envelope binds on the frontier alone, the MTE is free or increasing, and nothing else is imposed;
2. exactly one Wald estimand, the top one, has no weight outside the frontier's cells, and its weights are nonnegative;
3. on the other cells, the cell totals of the remaining Wald rows and of the agreement row are linearly independent.

By 3, effects that are constant within those other cells can meet every row but the top one, whatever happens in the
frontier's cells. With a free MTE the top row is met too, and t sits at the ends of the envelope. With an increasing
MTE the top row can be met just when Σ w_x t_x ≥ Wald_top: the upper end is still the cap, and the lower end is a
fractional knapsack that raises t first where ν_x / w_x is least.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.compliance.geometry import Geometry
from gmmlate.targets.bounds.restrictions import INFEASIBLE, Restriction, envelope, solve_by_dual, solve_with_cvxpy
from gmmlate.tolerances import INDEPENDENT

# A weight on a type that is below this is rounding error.
ZERO_WEIGHT = 1e-13


@dataclass(frozen=True)
class Knapsack:
    """It has no outcome. ``supply`` and ``cost`` are cumulative w and ν over the cells, cheapest first."""

    reconstruction: Floats
    frontier_share: float
    top: int
    supply: Floats
    cost: Floats
    margins: int

    @staticmethod
    def of(geometry: Geometry) -> "Knapsack | None":
        """None where condition 2 or 3 fails."""
        frontier = geometry.frontier
        elsewhere = frontier == 0
        if elsewhere.all() or not elsewhere.any() or frontier.min() < 0:
            return None
        by_cell = geometry.inner.sum(axis=1)
        is_top = np.abs(by_cell) @ elsewhere < ZERO_WEIGHT
        is_top[is_top] = (np.abs(geometry.inner[is_top]) @ elsewhere).sum(axis=1) < ZERO_WEIGHT
        if is_top.sum() != 1 or geometry.inner[is_top.argmax()].min() < -ZERO_WEIGHT:
            return None
        others = np.vstack([by_cell[~is_top], geometry.observed.sum(axis=0)]) * elsewhere
        gram = others @ others.T
        units = np.sqrt(np.diag(gram))
        if units.min() == 0 or np.linalg.eigvalsh(gram / np.outer(units, units))[0] < INDEPENDENT:
            return None
        top = by_cell[is_top.argmax()]
        useful = np.flatnonzero(top > ZERO_WEIGHT)
        order = useful[np.argsort(frontier[useful] / top[useful])]
        supply, cost = (np.append(0.0, np.cumsum(values[order])) for values in (top, frontier))
        return Knapsack(
            geometry.reconstruction(), frontier.sum(), int(is_top.argmax()), supply, cost, len(geometry.target)
        )

    def solve(self, wald: Floats, restriction: Restriction) -> tuple[float, float] | None:
        """None where condition 1 fails, or an increasing MTE has no floor to start from."""
        floor, cap = (end[-1] for end in envelope(restriction, wald, self.margins))
        increasing = restriction.mte == "increasing"
        applies = restriction.frontier_only and restriction.weighting_agreement and restriction.linear is None
        if not applies or restriction.mte == "decreasing" or (increasing and np.isinf(floor)):
            return None
        if floor > cap or np.isposinf(floor) or np.isneginf(cap) or (increasing and wald[self.top] > cap):
            return INFEASIBLE
        lowest = self.frontier_share * floor
        if increasing and (needed := wald[self.top] - floor) > 0:
            room = cap - floor
            cheapest = self.cost[1] / self.supply[1]
            lowest += needed * cheapest if np.isinf(room) else room * np.interp(needed / room, self.supply, self.cost)
        highest = self.frontier_share * cap
        identified = float(self.reconstruction @ wald)
        return identified + min(lowest, highest), identified + highest


def solve_bounds(geometry: Geometry, wald: Floats, restrictions: list[Restriction]) -> tuple[Floats, Floats]:
    """Both ends under each restriction, and whether it had to be handed to the general solver."""
    return solve_with(knapsack_for(geometry, restrictions), lambda: geometry, wald, restrictions)


def knapsack_for(geometry: Geometry, restrictions: list[Restriction]) -> Knapsack | None:
    return Knapsack.of(geometry) if any(one.weighting_agreement for one in restrictions) else None


def solve_with(
    knapsack: Knapsack | None, geometry: Callable[[], Geometry], wald: Floats, restrictions: list[Restriction]
) -> tuple[Floats, Floats]:
    """What the knapsack solves needs no geometry."""
    quick = [
        (knapsack.solve(wald, one) if knapsack else None) or solve_by_dual(geometry(), wald, one)
        for one in restrictions
    ]
    ends = [found or solve_with_cvxpy(geometry(), wald, one) for found, one in zip(quick, restrictions, strict=True)]
    return np.array(ends), np.array([found is None for found in quick])
