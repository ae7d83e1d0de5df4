"""Searches over the whole line of β: EGMM's fixed points and CUE's global minimum."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import scipy

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import diagonal
from gmmlate._numerics.progress import progress
from gmmlate.estimators.iterated import iterate
from gmmlate.estimators.moments import Moments

EVEN_GRID = np.r_[np.tan(np.linspace(-np.pi / 2, np.pi / 2, 163)[1:-1]), -1e5, -1e3, 1e3, 1e5]
LADDER = np.outer([-1, 1], np.logspace(-6, -1, 21)).ravel()
MAX_NARROW = 200
MAX_DEGENERATE = 10
MAX_CANDIDATES = 8
CHUNK_ENTRIES = 1_000_000
# With hundreds of instruments, each part of the grid is thinned to about this many nanoseconds, but keeps some points.
GRID_WORK, FEWEST_POINTS = 1_500_000_000, 21


@dataclass(frozen=True)
class Profile:
    """At each β: the EGMM step T(β) − β, the CUE criterion, and its slope. NaN where Ω is not positive definite."""

    beta: Floats
    step: Floats
    criterion: Floats
    slope: Floats


def profile(moments: Moments, beta: Floats) -> Profile:
    """At any values of β."""
    chunks = np.array_split(beta, min(len(beta), 1 + len(beta) * moments.level.size // CHUNK_ENTRIES))
    return Profile(
        beta,
        *np.concatenate([_evaluate(moments, chunk) for chunk in progress(chunks, "Searching over the effect")], axis=1),
    )


def _evaluate(moments: Moments, beta: float | Floats) -> Floats:
    mean = moments.moment_sums(beta)
    weighted_first_stage, weighted_moments = moments.weigh(beta, moments.first_stage, mean)
    score = weighted_moments @ moments.first_stage
    slope = -2 * score - (weighted_moments * moments.slope_times(beta, weighted_moments)).sum(axis=-1)
    return np.array(
        [score / (weighted_first_stage @ moments.first_stage), (weighted_moments * mean).sum(axis=-1), slope]
    )


@cached_on_argument
def scan(moments: Moments) -> Profile:
    """On a grid that is even in the angle of the line y = βd, and finer wherever a variance is nearly zero."""
    curvature = np.maximum(np.abs(diagonal(moments.curvature)), np.finfo(float).tiny)
    widths = np.sqrt(np.abs(diagonal(moments.level))) / np.sqrt(curvature)
    order = np.argsort(widths, kind="stable")
    narrow = order[(widths[order] < 0.1 * moments.scale) & ~moments.degenerate[order]][:MAX_NARROW]
    near_narrow = moments.origin[narrow, None] + widths[narrow, None] * np.array([-2, -1, -0.5, 0, 0.5, 1, 2])
    near_zero = moments.origin[moments.degenerate][:MAX_DEGENERATE, None] + moments.scale * LADDER
    parts = moments.two_stage_estimate + moments.scale * EVEN_GRID, np.append(near_narrow, near_zero)
    most = max(int(GRID_WORK / moments.work), FEWEST_POINTS)
    merged = np.unique(np.concatenate([[iterate(moments)], *(_thinned(part, most) for part in parts)]))
    return profile(moments, merged[np.isfinite(merged)])


def _thinned(points: Floats, most: int) -> Floats:
    return points if len(points) <= most else np.sort(points)[np.linspace(0, len(points) - 1, most).round().astype(int)]


def fixed_points(moments: Moments) -> list[float]:
    """The fixed point that EGMM reached, and every β at which its step changes sign between neighbours of the grid."""
    if moments.count == 1:
        return [moments.two_stage_estimate]
    if moments.clusters <= moments.count or moments.degenerate.all():
        return []
    line, reached = scan(moments), iterate(moments)
    signs = np.where(np.isnan(line.step) | (line.beta == reached), 0, np.where(line.step > 0, 1, -1))
    roots = (_root(moments, 0, *line.beta[left : left + 2]) for left in np.flatnonzero(signs[:-1] * signs[1:] < 0))
    found = [-np.inf, *(root for root in roots if not np.isnan(root))]
    points = [root for before, root in pairwise(found) if root - before > 1e-7 * moments.scale]
    if not np.isfinite(reached):
        return points
    return sorted([reached, *(point for point in points if abs(point - reached) > 1e-6 * moments.scale)])


def lowest_criterion(moments: Moments) -> float:
    """The lowest of the criterion's local minima. NaN if Ω is nowhere positive definite, infinite if it has none."""
    line = scan(moments)
    values = np.where(np.isnan(line.criterion), np.inf, line.criterion)
    if np.isinf(values).all():
        return np.nan
    dips = 1 + np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]) & np.isfinite(values[1:-1]))
    minima = [_refine(moments, line, dip) for dip in dips[np.argsort(values[dips])][:MAX_CANDIDATES]]
    lowest, beta = min(((_criterion(beta, moments), beta) for beta in minima), default=(np.inf, np.inf))
    # A flat criterion has dips of rounding error alone.
    return beta if lowest < (1 - 1e-9) * min(values[0], values[-1]) else np.inf


def _criterion(beta: float, moments: Moments) -> float:
    return float(np.nan_to_num(_evaluate(moments, beta)[1], nan=1e100))


def _refine(moments: Moments, line: Profile, dip: int) -> float:
    left = dip - 1 if line.slope[dip] > 0 else dip
    low, high = line.beta[left : left + 2]
    beta = _root(moments, 2, low, high) if line.slope[left] <= 0 <= line.slope[left + 1] else np.nan
    if np.isnan(beta):
        found = scipy.optimize.minimize_scalar(
            lambda share: _criterion(low + share * (high - low), moments), bounds=(0, 1), options={"xatol": 1e-10}
        )
        beta = low + found.x * (high - low)
    return float(beta if _criterion(beta, moments) <= line.criterion[dip] * (1 + 1e-9) else line.beta[dip])


def _root(moments: Moments, row: int, low: float, high: float) -> float:
    """NaN if the bracket hides a stretch where Ω is not positive definite."""

    @cache
    def value(beta: float) -> float:
        return float(_evaluate(moments, beta)[row])

    if value(low) * np.sign(value(high)) >= 0:
        # The sign change was rounding error: one end is the root.
        return float(min(low, high, key=lambda end: abs(value(end))))
    try:
        return float(scipy.optimize.brentq(value, low, high, xtol=1e-13 * moments.scale))
    except ValueError:
        return np.nan
