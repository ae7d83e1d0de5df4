"""Exact bounds in closed form for a frontier under weighting agreement, and the choice among the three solvers.

A target weights the effects of compliance types. A type is a *margin*, the step in take-up between two patterns of the
instruments, within a *cell*, a level of the finest fixed effect. The target's last margin may be the *frontier*, whose
people no instrument moves. Under *weighting agreement*, the part of the target on the other, *observed* margins equals
a known combination of the Wald estimands, its *reconstruction*. Only Σ_x ν_x t_x is then open, where t_x is the
frontier's effect in cell x, and ν_x is the target's weight on it. The frontier's cells are those with ν_x > 0.

The closed form is our own. It solves the linear programme of Chow and Kasahara (2026, Proposition 20) when

1. the *envelope*, a floor and a ceiling on the effects, binds on the frontier alone, the marginal treatment effect
   (MTE) is free or increasing, and nothing else is imposed;
2. exactly one Wald estimand, the *top* one, has no weight outside the frontier's cells, and its weights are
   nonnegative;
3. on the other cells, the cell totals of the other Wald estimands' weights and of the target's observed weights are
   linearly independent.

Condition 2 is met, for example, by the highest of several nested thresholds under a policy that moves everyone up one
group. That instrument varies only in the cells that hold some of the top group, and those are the frontier's cells.

By 3, effects that are constant within those other cells can meet every equality but the top one, whatever happens in
the frontier's cells. With a free MTE the top one can be met too, and t sits at the ends of the envelope. With an
increasing MTE, no effect in a cell exceeds t_x. So the top equality can be met just when Σ_x w_x t_x ≥ Wald_top, where
w_x is that estimand's weight on the cell. The upper bound still has t at the envelope's ceiling. The lower bound is a
fractional knapsack, which raises t from the floor first in the cells where ν_x / w_x is least.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.compliance.geometry import Geometry
from gmmlate.targets.bounds.restrictions import INFEASIBLE, Restriction, envelope, solve_by_dual, solve_with_cvxpy
from gmmlate.tolerances import INDEPENDENT

# A weight on a type that is below this is rounding error.
ZERO_WEIGHT = 1e-13


@dataclass(frozen=True)
class Knapsack:
    """What the closed form needs to know of the types. It does not depend on the outcome.

    Attributes:
        reconstruction: The reconstruction's coefficient on each Wald estimand.
        frontier_share: The target's whole weight on the frontier, Σν.
        top_instrument: The position of the top Wald estimand.
        cumulative_top_weight: The running total of w, from zero, over the cells in rising order of ν / w.
        cumulative_cost: The running total of ν in the same order.
        margin_count: The number of margins, the frontier included.
    """

    reconstruction: Floats
    frontier_share: float
    top_instrument: int
    cumulative_top_weight: Floats
    cumulative_cost: Floats
    margin_count: int

    @staticmethod
    def from_geometry(geometry: Geometry) -> "Knapsack | None":
        """Return the knapsack for these weights on the types, or None where condition 2 or 3 fails.

        The geometry has the Wald estimands' weights as ``inner``, which is instruments × observed margins × cells. It
        has the target's as ``target``, which is margins × cells and splits into ``observed`` and the ``frontier`` ν.
        """
        frontier = geometry.frontier
        is_other_cell = frontier == 0
        # The closed form needs a frontier with no negative weight, and condition 3 needs some cells outside it.
        if is_other_cell.all() or not is_other_cell.any() or frontier.min() < 0:
            return None

        # This has each Wald estimand's total weight on each cell, as instruments × cells.
        cell_weights = geometry.inner.sum(axis=1)
        # Condition 2 asks for no weight on the other cells. The cell totals rule out most instruments cheaply. Weights
        # can cancel within a cell, so the instruments that remain are checked type by type.
        is_top = np.abs(cell_weights) @ is_other_cell < ZERO_WEIGHT
        weight_outside = (np.abs(geometry.inner[is_top]) @ is_other_cell).sum(axis=1)
        is_top[is_top] = weight_outside < ZERO_WEIGHT
        top_instrument = int(is_top.argmax())
        if is_top.sum() != 1 or geometry.inner[top_instrument].min() < -ZERO_WEIGHT:
            return None

        # This is condition 3. The last row is the equality of weighting agreement.
        other_equalities = np.vstack([cell_weights[~is_top], geometry.observed.sum(axis=0)])
        if _are_linearly_dependent(other_equalities * is_other_cell):
            return None

        # Raising t helps to meet the top equality only in the cells where w is positive.
        top_weights = cell_weights[top_instrument]
        useful_cells = np.flatnonzero(top_weights > ZERO_WEIGHT)
        cost_per_weight = frontier[useful_cells] / top_weights[useful_cells]
        cheapest_first = useful_cells[np.argsort(cost_per_weight)]
        return Knapsack(
            reconstruction=geometry.reconstruction(),
            frontier_share=frontier.sum(),
            top_instrument=top_instrument,
            cumulative_top_weight=np.append(0.0, np.cumsum(top_weights[cheapest_first])),
            cumulative_cost=np.append(0.0, np.cumsum(frontier[cheapest_first])),
            margin_count=len(geometry.target),
        )

    def solve(self, wald: Floats, restriction: Restriction) -> tuple[float, float] | None:
        """Return the lower and the upper bound, or two NaNs if the restriction is infeasible.

        The result is None where condition 1 fails, or where an increasing MTE has no floor to start from.
        """
        # The envelope has an entry for each margin, and the frontier's is the last.
        lower, upper = envelope(restriction, wald, self.margin_count)
        floor = lower[-1]
        ceiling = upper[-1]
        is_increasing = restriction.mte == "increasing"
        if not _meets_first_condition(restriction) or (is_increasing and np.isinf(floor)):
            return None

        top_wald = wald[self.top_instrument]
        if floor > ceiling or np.isposinf(floor) or np.isneginf(ceiling):
            return INFEASIBLE
        # The weights w sum to one, so Σwt is at most the ceiling. With every t at the floor, it equals the floor.
        if is_increasing and top_wald > ceiling:
            return INFEASIBLE

        least = self.frontier_share * floor
        if is_increasing and top_wald > floor:
            least += self._cost_of_raising(shortfall=top_wald - floor, headroom=ceiling - floor)
        greatest = self.frontier_share * ceiling

        observed_part = float(self.reconstruction @ wald)
        # Where the bounds meet, rounding error can put the lower one above the upper.
        return observed_part + min(least, greatest), observed_part + greatest

    def _cost_of_raising(self, shortfall: float, headroom: float) -> float:
        """Return the least rise in Σνt that raises Σwt by ``shortfall``, if no t rises by more than ``headroom``."""
        if np.isinf(headroom):
            # Without a ceiling, the cheapest cell makes up the whole shortfall. The running totals start at zero, so
            # its ν and w are their entries at 1.
            lowest_rate = self.cumulative_cost[1] / self.cumulative_top_weight[1]
            return float(shortfall * lowest_rate)

        # The cheapest cells go to the ceiling until they hold this much of w, and the last of them goes only part way.
        weight_needed = shortfall / headroom
        return float(headroom * np.interp(weight_needed, self.cumulative_top_weight, self.cumulative_cost))


def _meets_first_condition(restriction: Restriction) -> bool:
    """Return whether a restriction has weighting agreement and a frontier envelope, and at most an increasing MTE."""
    return (
        restriction.frontier_only
        and restriction.weighting_agreement
        and restriction.linear is None
        and restriction.mte != "decreasing"
    )


def _are_linearly_dependent(rows: Floats) -> bool:
    """Return whether the rows of a matrix are linearly dependent, up to rounding error."""
    gram = rows @ rows.T
    lengths = np.sqrt(np.diag(gram))
    if lengths.min() == 0:
        return True
    smallest_eigenvalue = np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0]
    return bool(smallest_eigenvalue < INDEPENDENT)


def knapsack_for(geometry: Geometry, restrictions: list[Restriction]) -> Knapsack | None:
    """Return the knapsack for these types, or None if there is none or no restriction has weighting agreement."""
    if any(restriction.weighting_agreement for restriction in restrictions):
        return Knapsack.from_geometry(geometry)
    return None


def solve_bounds(geometry: Geometry, wald: Floats, restrictions: list[Restriction]) -> tuple[Floats, Mask]:
    """Return the result of ``solve_by_quickest_method``, for a caller that has the geometry but no knapsack yet."""
    knapsack = knapsack_for(geometry, restrictions)
    return solve_by_quickest_method(knapsack, lambda: geometry, wald, restrictions)


def solve_by_quickest_method(
    knapsack: Knapsack | None, get_geometry: Callable[[], Geometry], wald: Floats, restrictions: list[Restriction]
) -> tuple[Floats, Mask]:
    """Return the bounds as restrictions × (lower, upper), and which restrictions needed the general solver.

    Each restriction goes to the first solver that can take it: the knapsack, the dual simplex method, and then HiGHS
    through cvxpy. The geometry comes as a function, because it is costly to build and the knapsack does not need it.
    """
    quick_bounds = []
    for restriction in restrictions:
        ends = None if knapsack is None else knapsack.solve(wald, restriction)
        if ends is None:
            ends = solve_by_dual(get_geometry(), wald, restriction)
        quick_bounds.append(ends)

    all_bounds = []
    for restriction, ends in zip(restrictions, quick_bounds, strict=True):
        if ends is None:
            ends = solve_with_cvxpy(get_geometry(), wald, restriction)
        all_bounds.append(ends)

    needed_general_solver = np.array([ends is None for ends in quick_bounds])
    return np.array(all_bounds), needed_general_solver
