"""What is assumed about the types' effects, and the linear programme that bounds a target under it.

A compliance *type* is a margin within a cell. A *margin* holds the people who take up the treatment between two
neighbouring patterns of the instruments, and a *cell* is a level of the finest fixed effect. A target may have one more
margin, the *frontier*, whose people no instrument moves. The others are the *observed* margins.

A ``Geometry`` holds the weights on the types. The Wald estimands' weights α are ``inner``, as instruments × observed
margins × cells. The target's weights ψ are ``target``, as margins × cells, and split into ``observed`` and
``frontier``. Its ``reconstruction()`` gives the coefficients of the combination that is defined below.

The bounds are the least and the greatest value of Σ_t ψ_t τ_t over the types' effects τ, subject to

    Σ_t α_tℓ τ_t = Wald_ℓ   for every instrument ℓ,

and to a ``Restriction`` (Chow and Kasahara, 2026, Propositions 20 and 21). Its *envelope* gives the lowest and the
highest effect on each margin. *Weighting agreement* adds one equality: the target's part on the observed margins equals
its *reconstruction*, the combination of Wald estimands that has the target's total weight on each of them.

``solve_by_dual`` is quick, but takes only a finite envelope. ``solve_with_cvxpy`` takes any restriction, and can take
seconds with thousands of cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmlate._numerics.arrays import ByName, Floats
from gmmlate.compliance.geometry import Geometry
from gmmlate.errors import GmmlateError, require_choice, suggestion
from gmmlate.targets.bounds import dual

# HiGHS drops any entry of the constraints that is smaller than this. Its default would drop weights that matter.
SMALLEST_WEIGHT = 1e-12

# A solution from HiGHS may miss a Wald estimate by this much, relative to the largest of them.
LARGEST_VIOLATION = 1e-6

# These are the bounds where no effects meet the restriction.
INFEASIBLE = (np.nan, np.nan)


@dataclass(frozen=True, kw_only=True)
class Restriction:
    """Assumptions on the effect of each compliance type, under which :meth:`Projection.bounds` bounds a target.

    Args:
        lower: The lowest effect. It is one number, one for each margin, or a dict by margin that leaves the others
            free.
        upper: The highest effect, in the same forms. With ``lower`` it makes the *envelope*.
        cap: Fills in whichever end is not given, at this multiple of the largest Wald estimate in size.
        mte: ``"increasing"`` or ``"decreasing"`` effects along the margins, within each cell.
        frontier_only: Whether the envelope binds only on people whom no instrument moves.
        weighting_agreement: Whether to assume that the target and its Wald reconstruction agree. They weight the
            margins alike, but the cells differently.
        linear: A pair (A, b) for A·effects ≤ b in every cell. A has a column for each margin.

    Example:
        >>> rising = gmmlate.Restriction(lower=0, upper=4, mte="increasing")
        >>> fit.rt("staircase").bounds(rising, draws=0)[["lower", "upper"]].round(2)
                     lower  upper
        restriction
        given         2.15   2.72
    """

    lower: ByName | None = None
    upper: ByName | None = None
    cap: float | None = None
    mte: str | None = None
    frontier_only: bool = False
    weighting_agreement: bool = False
    linear: tuple[ArrayLike, ArrayLike] | None = None

    def __post_init__(self) -> None:
        if self.mte is not None:
            require_choice("mte", self.mte, ("increasing", "decreasing"))
        if self.cap is not None:
            is_valid = isinstance(self.cap, Real) and 0 < float(self.cap) < np.inf
            if not is_valid:
                raise GmmlateError(f"cap is a positive multiple of the largest Wald estimate, not {self.cap!r}.")


def in_margin_order(restriction: Restriction, margins: list[str]) -> Restriction:
    """Return the restriction, with a ``lower`` or ``upper`` that goes by name listed in the order of the margins."""
    lower = _listed_by_margin("lower", restriction.lower, margins, default=-np.inf)
    upper = _listed_by_margin("upper", restriction.upper, margins, default=np.inf)
    return replace(restriction, lower=lower, upper=upper)


def _listed_by_margin(argument: str, values: Any, margins: list[str], default: float) -> Any:
    """Return values that are given by name as a list in the order of the margins. Any other form stays as it is."""
    is_labelled_series = isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    if not (isinstance(values, Mapping) or is_labelled_series):
        return values

    for name, _ in values.items():
        if name not in margins:
            raise GmmlateError(f"{argument} names '{name}', which is no margin. {suggestion(name, margins)}")
    return [values.get(name, default) for name in margins]


def envelope(restriction: Restriction, wald: Floats, margin_count: int) -> tuple[Floats, Floats]:
    """Return the lowest and the highest effect on each margin. A missing end is at the cap, or else infinite."""
    cap = np.inf if restriction.cap is None else restriction.cap * np.abs(wald).max()
    lower = np.empty(margin_count)
    upper = np.empty(margin_count)
    try:
        lower[:] = -cap if restriction.lower is None else np.asarray(restriction.lower)
        upper[:] = cap if restriction.upper is None else np.asarray(restriction.upper)
        is_valid = not (np.isnan(lower).any() or np.isnan(upper).any())
    except (TypeError, ValueError):
        is_valid = False

    if not is_valid:
        raise GmmlateError(f"lower and upper must each be a number, or {margin_count} numbers: one for each margin.")
    return lower, upper


class Constraints(NamedTuple):
    """The envelope and the equalities on the types' effects, which are measured in multiples of ``unit``.

    ``lower`` and ``upper`` are margins × cells. The equalities are ``rows @ effects.ravel() == values``.
    """

    lower: Floats
    upper: Floats
    rows: Floats
    values: Floats
    unit: float


def _shared_constraints(geometry: Geometry, wald: Floats, restriction: Restriction) -> Constraints | None:
    """Return the constraints that both solvers impose, or None if the envelope holds no finite effect for some type."""
    margin_count, cell_count = geometry.target.shape
    observed_count = geometry.inner.shape[1]

    lowest, highest = envelope(restriction, wald, margin_count)
    lower = np.repeat(lowest[:, None], cell_count, axis=1)
    upper = np.repeat(highest[:, None], cell_count, axis=1)
    is_free = np.zeros((margin_count, cell_count), dtype=bool)
    is_free[:observed_count] = restriction.frontier_only
    # Where a cell has nobody at the frontier, that effect is left free. Under ``mte``, which orders a cell's effects
    # along the margins, an envelope on it would wrongly limit the cell's other effects too.
    is_free[observed_count:] = geometry.frontier == 0
    lower[is_free] = -np.inf
    upper[is_free] = np.inf
    if (lower > upper).any() or np.isposinf(lower).any() or np.isneginf(upper).any():
        return None

    rows = geometry.inner.reshape(len(wald), -1)
    values = wald
    # With a single cell, the Wald estimands' own equalities already imply weighting agreement.
    if restriction.weighting_agreement and cell_count > 1:
        rows = np.r_[rows, geometry.observed.reshape(1, -1)]
        values = np.r_[wald, geometry.reconstruction() @ wald]
    # No equality has weight on the frontier.
    frontier_columns = (margin_count - observed_count) * cell_count
    rows = np.hstack([rows, np.zeros((len(rows), frontier_columns))])

    # The solvers' tolerances are absolute, so effects are measured in units of the largest Wald estimate.
    unit = float(np.abs(wald).max()) or 1.0
    return Constraints(lower=lower / unit, upper=upper / unit, rows=rows, values=values / unit, unit=unit)


def solve_by_dual(geometry: Geometry, wald: Floats, restriction: Restriction) -> tuple[float, float] | None:
    """Return the lower and the upper bound by the dual simplex method, or two NaNs if the restriction is infeasible.

    The method needs a finite envelope on every type that has weight, with neither ``mte`` nor ``linear``. The result is
    None where it does not apply, or where it cannot prove its answer.
    """
    if restriction.mte or restriction.linear is not None:
        return None
    constraints = _shared_constraints(geometry, wald, restriction)
    if constraints is None:
        return INFEASIBLE

    # A type with no weight in the target or in any equality cannot matter. It is dropped, because its envelope may be
    # infinite. ``take`` without an axis flattens the margins × cells.
    has_weight = constraints.rows.any(axis=0) | (geometry.target.ravel() != 0)
    weighted_types = np.flatnonzero(has_weight)
    lower = constraints.lower.take(weighted_types)
    upper = constraints.upper.take(weighted_types)
    if np.isinf(upper - lower).any():
        return None
    target = geometry.target.take(weighted_types)
    rows = constraints.rows.take(weighted_types, axis=1)

    ends = []
    # The maximum of the target is minus the minimum of its negative.
    for sign in (1, -1):
        # The minimum is NaN if the programme is infeasible, and None if the method cannot prove its answer.
        minimum = dual.minimum(sign * target, rows, constraints.values, lower, upper)
        if minimum is None:
            return None
        if np.isnan(minimum):
            return INFEASIBLE
        ends.append(sign * minimum * constraints.unit)
    # Where the bounds meet, rounding error can leave them in the wrong order.
    return min(ends), max(ends)


def solve_with_cvxpy(geometry: Geometry, wald: Floats, restriction: Restriction) -> tuple[float, float]:
    """Return the lower and the upper bound under any restriction, or two NaNs if it is infeasible.

    An end that the restriction leaves open is infinite. The solver is HiGHS.
    """
    # Importing cvxpy is slow, and most fits never need it.
    import cvxpy as cp

    shared = _shared_constraints(geometry, wald, restriction)
    if shared is None:
        return INFEASIBLE
    margin_count, cell_count = geometry.target.shape
    effects = cp.Variable((margin_count, cell_count), bounds=[shared.lower, shared.upper])

    # Multiplying by the number of cells makes a type's weight about one, which suits the solver's tolerances.
    equalities = (cell_count * shared.rows) @ cp.vec(effects, order="C") == cell_count * shared.values
    constraints = [equalities]
    if restriction.mte and margin_count > 1:
        rises = cp.diff(effects, axis=0)
        constraints.append(rises >= 0 if restriction.mte == "increasing" else rises <= 0)
    if restriction.linear is not None:
        matrix, limits = _checked_linear_restriction(restriction.linear, margin_count)
        constraints.append(matrix @ effects <= limits[:, None] / shared.unit)

    target = (cell_count * geometry.target.ravel()) @ cp.vec(effects, order="C")
    tolerance = LARGEST_VIOLATION * cell_count
    minimum = _minimum_by_highs(target, constraints, tolerance)
    maximum = -_minimum_by_highs(-target, constraints, tolerance)
    if np.isinf(minimum) and np.isinf(maximum):
        # HiGHS may not tell an unbounded programme from an infeasible one. So it is asked to minimise zero, which can
        # fail only if the constraints are infeasible.
        is_infeasible = np.isinf(_minimum_by_highs(0 * target, constraints, tolerance))
        if is_infeasible:
            return INFEASIBLE

    lower = minimum * shared.unit / cell_count
    upper = maximum * shared.unit / cell_count
    # Where the bounds meet, rounding error can leave them in the wrong order.
    return min(lower, upper), max(lower, upper)


def _minimum_by_highs(objective: Any, constraints: list[Any], tolerance: float) -> float:
    """Return the minimum of a cvxpy expression, or −∞ if the programme is unbounded or infeasible.

    The first constraint must be the equalities of the Wald estimates. A solution may miss them by ``tolerance``.
    """
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), constraints)
    # Taking cvxpy's steps one by one avoids its warning about "infeasible or unbounded", which the caller resolves.
    data, chain, inverse_data = problem.get_problem_data(cp.HIGHS)

    # HiGHS drops tiny weights, and may then give those types effects so huge that its "optimum" misses the Wald
    # estimates. So it keeps all the weights that it can, and an answer that fails the check is tried without presolve.
    for presolve in ("on", "off"):
        options = {"small_matrix_value": SMALLEST_WEIGHT, "presolve": presolve}
        raw_solution = chain.solve_via_data(problem, data, solver_opts=options)
        solution = chain.invert(raw_solution, inverse_data)
        if solution.status in cp.settings.INF_OR_UNB:
            return -np.inf
        if solution.status == cp.OPTIMAL:
            problem.unpack(solution)
            if np.max(constraints[0].violation()) <= tolerance:
                return float(solution.opt_val)
    raise GmmlateError("The linear programme for the bounds could not be solved accurately. Try a finite envelope.")


def _checked_linear_restriction(linear: tuple[ArrayLike, ArrayLike], margin_count: int) -> tuple[Floats, Floats]:
    """Return the A and b of the restriction A·effects ≤ b as arrays. A has a row for each entry of b."""
    try:
        given_matrix, given_limits = linear
        matrix = np.atleast_2d(np.asarray(given_matrix, dtype=float))
        limits = np.asarray(given_limits, dtype=float).ravel()
        has_right_shape = matrix.shape == (len(limits), margin_count)
        is_valid = has_right_shape and np.isfinite(matrix).all() and np.isfinite(limits).all()
    except (TypeError, ValueError):
        is_valid = False

    if not is_valid:
        raise GmmlateError(
            f"linear needs (A, b), with a row of {margin_count} finite numbers in A for each entry of b."
        )
    return matrix, limits
