"""What is assumed about the types' effects, and the general linear programme that bounds a target under it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmlate._numerics.arrays import ByName, Floats
from gmmlate.compliance.geometry import Geometry
from gmmlate.errors import GmmlateError, nearest, require_choice
from gmmlate.targets.bounds import dual

# A smaller weight is left out of the linear programme, whose solver could not tell it from zero.
SMALLEST_WEIGHT = 1e-12
# How far the linear programme's solution may miss a Wald estimate, relative to the largest.
VIOLATION = 1e-6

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
        if self.cap is not None and not (isinstance(self.cap, Real) and 0 < float(self.cap) < np.inf):
            raise GmmlateError(f"cap is a positive multiple of the largest Wald estimate, not {self.cap!r}.")


def in_order(restriction: Restriction, margins: list[str]) -> Restriction:
    """The restriction with any envelope that goes by name put in the order of the margins."""
    ends: dict[str, Any] = {}
    for side, given, free in (("lower", restriction.lower, -np.inf), ("upper", restriction.upper, np.inf)):
        if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
            if unknown := [name for name, _ in given.items() if name not in margins]:
                raise GmmlateError(f"{side} names '{unknown[0]}', which is no margin. {nearest(unknown[0], margins)}")
            given = [given.get(name, free) for name in margins]
        ends[side] = given
    return replace(restriction, **ends)


def envelope(restriction: Restriction, wald: Floats, margins: int) -> tuple[Floats, Floats]:
    """The lowest and highest effect on each margin."""
    reach = np.inf if restriction.cap is None else restriction.cap * np.abs(wald).max()
    ends = np.empty((2, margins))
    try:
        ends[0] = -reach if restriction.lower is None else np.asarray(restriction.lower)
        ends[1] = reach if restriction.upper is None else np.asarray(restriction.upper)
    except (TypeError, ValueError):
        ends[:] = np.nan
    if np.isnan(ends).any():
        raise GmmlateError(f"lower and upper must each be a number, or {margins} numbers: one for each margin.")
    return ends[0], ends[1]


class Programme(NamedTuple):
    """A box for the effects (margin × cell), and rows·effects = values. Effects are in multiples of ``unit``."""

    lower: Floats
    upper: Floats
    rows: Floats
    values: Floats
    unit: float


def _programme(geometry: Geometry, wald: Floats, restriction: Restriction) -> Programme | None:
    """None where the envelope is empty."""
    (margins, cells), seen = geometry.target.shape, geometry.inner.shape[1]
    lower, upper = (np.repeat(end[:, None], cells, axis=1) for end in envelope(restriction, wald, margins))
    free = np.zeros((margins, cells), dtype=bool)
    free[:seen], free[seen:] = restriction.frontier_only, geometry.frontier == 0
    lower[free], upper[free] = -np.inf, np.inf
    if (lower > upper).any() or np.isposinf(lower).any() or np.isneginf(upper).any():
        return None
    rows, values = geometry.inner.reshape(len(wald), -1), wald
    if restriction.weighting_agreement and cells > 1:
        rows, values = np.r_[rows, geometry.observed.reshape(1, -1)], np.r_[wald, geometry.reconstruction() @ wald]
    rows = np.hstack([rows, np.zeros((len(rows), (margins - seen) * cells))])
    # Effects in units of the Wald estimates keep the solvers' tolerances apt.
    unit = float(np.abs(wald).max()) or 1.0
    return Programme(lower / unit, upper / unit, rows, values / unit, unit)


def solve_by_dual(geometry: Geometry, wald: Floats, restriction: Restriction) -> tuple[float, float] | None:
    """As ``solve_with_cvxpy``, for a finite envelope with nothing else imposed within cells; otherwise None."""
    if restriction.mte or restriction.linear is not None:
        return None
    if (programme := _programme(geometry, wald, restriction)) is None:
        return INFEASIBLE
    used = np.flatnonzero(programme.rows.any(axis=0) | (geometry.target.ravel() != 0))
    cost, lower, upper = (part.take(used) for part in (geometry.target, programme.lower, programme.upper))
    if np.isinf(upper - lower).any():
        return None
    rows, ends = programme.rows.take(used, axis=1), []
    for sign in (1, -1):
        if (least := dual.minimum(sign * cost, rows, programme.values, lower, upper)) is None:
            return None
        if np.isnan(least):
            return INFEASIBLE
        ends.append(sign * least * programme.unit)
    return min(ends), max(ends)


def solve_with_cvxpy(geometry: Geometry, wald: Floats, restriction: Restriction) -> tuple[float, float]:
    """The least and greatest value of the target among effects that give these Wald estimands; NaN if none do."""
    import cvxpy as cp

    if (programme := _programme(geometry, wald, restriction)) is None:
        return INFEASIBLE
    (margins, cells), unit = geometry.target.shape, programme.unit
    effects = cp.Variable((margins, cells), bounds=[programme.lower, programme.upper])
    # Times the number of cells, a type's weight is about one.
    constraints = [(cells * programme.rows) @ cp.vec(effects, order="C") == cells * programme.values]
    if restriction.mte and margins > 1:
        steps = cp.diff(effects, axis=0)
        constraints.append(steps >= 0 if restriction.mte == "increasing" else steps <= 0)
    if restriction.linear is not None:
        matrix, limits = _linear_terms(restriction.linear, margins)
        constraints.append(matrix @ effects <= limits[:, None] / unit)

    value = (cells * geometry.target.ravel()) @ cp.vec(effects, order="C")
    least, negated = _minimum(value, constraints), _minimum(-value, constraints)
    # Presolve may not tell an unbounded programme from an infeasible one.
    if np.isinf(least) and np.isinf(negated) and np.isinf(_minimum(0 * value, constraints)):
        return INFEASIBLE
    ends = least * unit / cells, -negated * unit / cells
    return min(ends), max(ends)


def _minimum(objective: Any, constraints: list[Any]) -> float:
    """−∞ where the programme is unbounded or infeasible. The first constraint is that of the Wald estimates."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), constraints)
    # Solving by hand avoids cvxpy's warning about the status that the caller resolves.
    data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    # HiGHS drops tiny weights, and may then give those types effects so huge that its "optimum" misses the Wald
    # estimates. So it keeps all the weights it can, and its answer is checked.
    for presolve in ("on", "off"):
        options = {"small_matrix_value": SMALLEST_WEIGHT, "presolve": presolve}
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
        if solution.status in cp.settings.INF_OR_UNB:
            return -np.inf
        if solution.status == cp.OPTIMAL:
            problem.unpack(solution)
            if np.max(constraints[0].violation()) <= VIOLATION * problem.variables()[0].shape[1]:
                return float(solution.opt_val)
    raise GmmlateError("The linear programme for the bounds could not be solved accurately. Try a finite envelope.")


def _linear_terms(linear: tuple[ArrayLike, ArrayLike], margins: int) -> tuple[Floats, Floats]:
    try:
        matrix, limits = (np.asarray(part, dtype=float) for part in linear)
    except (TypeError, ValueError):
        matrix = limits = np.empty(0)
    matrix, limits = np.atleast_2d(matrix), limits.ravel()
    if matrix.shape != (len(limits), margins) or not (np.isfinite(matrix).all() and np.isfinite(limits).all()):
        raise GmmlateError(f"linear needs (A, b), with a row of {margins} finite numbers in A for each entry of b.")
    return matrix, limits
