"""Point estimates of the GMM family, each with its Wald shares λ_ℓ = γ_ℓ[Wγ]_ℓ / γ′Wγ and its J statistic."""

from dataclasses import dataclass

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.instruments import solve, times
from gmmlate.estimators import search
from gmmlate.estimators.moments import Moments

LABELS = {"2sls": "2SLS", "tsgmm": "TSGMM", "egmm": "EGMM", "cue": "CUE"}


@dataclass(frozen=True)
class Solution:
    """``on_first_stage`` is v = Wγ and ``on_mean`` is u = Wḡ(β). ``weighted_at`` is where W = Ω⁻¹ was evaluated."""

    estimate: float
    shares: Floats
    on_first_stage: Floats
    on_mean: Floats
    weighted_at: float = np.nan
    j_stat: float = np.nan
    remainder: float = 0.0
    failure: str | None = None


@dataclass(frozen=True)
class Family:
    solutions: dict[str, Solution]
    fixed_points: list[float]


def _shares(moments: Moments, on_first_stage: Floats) -> Floats:
    return moments.first_stage * on_first_stage / (moments.first_stage @ on_first_stage)


def _estimate(moments: Moments, on_first_stage: Floats) -> float:
    step = on_first_stage @ moments.mean(moments.center) / (on_first_stage @ moments.first_stage)
    return moments.center + float(step)


def with_matrix(moments: Moments, matrix: Floats) -> Solution:
    on_first_stage = times(matrix, moments.first_stage)
    estimate = _estimate(moments, on_first_stage)
    return Solution(estimate, _shares(moments, on_first_stage), on_first_stage, times(matrix, moments.mean(estimate)))


def first_step(moments: Moments) -> Solution:
    return with_matrix(moments, np.ones(moments.count))


def two_stage(moments: Moments) -> Solution:
    on_mean = solve(moments.gram, moments.mean(moments.center))
    return Solution(moments.center, _shares(moments, moments.fitted_slope), moments.fitted_slope, on_mean)


def _failed(moments: Moments, cause: str) -> Solution:
    unknown = np.full(moments.count, np.nan)
    return Solution(np.nan, unknown, unknown, unknown, remainder=np.nan, failure=cause)


def _efficient(moments: Moments, weighted_at: float, estimate: float | None, *, is_cue: bool = False) -> Solution:
    """The solution under W = Ω(weighted_at)⁻¹; without an estimate, the one that this W gives."""
    (on_first_stage,) = moments.weigh(weighted_at, moments.first_stage)
    if np.isnan(on_first_stage).any():
        return _failed(
            moments,
            "Ω is singular or not positive definite where it is needed, as happens when an instrument rests on few "
            "clusters or with two-way clustering",
        )
    estimate = _estimate(moments, on_first_stage) if estimate is None else estimate
    mean = moments.mean(estimate)
    (on_mean,) = moments.weigh(weighted_at, mean)
    variance_score = on_mean @ moments.slope_times(estimate, on_mean) if is_cue else 0.0
    remainder = float(variance_score / (2 * on_first_stage @ moments.first_stage))
    shares = _shares(moments, on_first_stage)
    return Solution(estimate, shares, on_first_stage, on_mean, weighted_at, float(mean @ on_mean), remainder)


def family(moments: Moments, clusters: int) -> Family:
    """2SLS, two-step GMM from the identity, iterated GMM from 2SLS, and continuously updated GMM."""
    solutions = dict.fromkeys(LABELS, two_stage(moments))
    if moments.count == 1:
        return Family(solutions, [moments.center])
    cause = None
    if clusters <= moments.count:
        cause = f"{clusters:,} clusters are too few to estimate Ω for {moments.count:,} instruments"
    elif moments.degenerate.all():
        cause = "no instrument has clusters enough to estimate its variance"
    if cause:
        return Family(solutions | dict.fromkeys(("tsgmm", "egmm", "cue"), _failed(moments, cause)), [])

    solutions["tsgmm"] = _efficient(moments, first_step(moments).estimate, None)
    reached = search.iterate(moments)
    if reached is None:
        solutions["egmm"] = _failed(moments, f"its iteration did not converge in {search.MAX_ITERATIONS:,} steps")
    else:
        solutions["egmm"] = _efficient(moments, reached, reached)
    line = search.profile(moments, search.grid(moments, [solutions["egmm"].estimate]))
    lowest = search.cue_minimum(moments, line)
    if np.isinf(lowest):
        solutions["cue"] = _failed(moments, "its criterion has no minimum at a finite effect")
    else:
        solutions["cue"] = _efficient(moments, lowest, lowest, is_cue=True)

    points = search.fixed_points(moments, line, solutions["egmm"].estimate)
    if not solutions["egmm"].failure:
        settled = solutions["egmm"].estimate
        points = sorted([settled, *(point for point in points if abs(point - settled) > 1e-6 * moments.scale)])
    return Family(solutions, points)
