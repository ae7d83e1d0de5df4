"""Iterated GMM, or EGMM: the fixed point of efficient weighting (Chow and Kasahara, Definition 3).

    β = T(β) = γ′Ω(β)⁻¹ḡ(0) / γ′Ω(β)⁻¹γ

Its influence function also carries the way in which β moves Ω (Hansen and Lee, 2021).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.progress import progress
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import Efficient, Solution, failed, pinned, through_omega, with_omega
from gmmlate.estimators.moments import Moments

# EGMM's iteration has diverged once it is this far from 2SLS, in units of ``Moments.scale``.
DIVERGED = 1e20

MAX_ITERATIONS = 2_000


class Iterated(Efficient):
    name, label, kind = "egmm", "EGMM", "iterated"

    def reweighted(self, moments: Moments) -> Solution:
        reached = iterate(moments)
        if np.isinf(reached):
            return failed(moments.count, f"its iteration did not converge in {MAX_ITERATIONS:,} steps")
        return with_omega(moments, reached, reached)

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        design, moments = problem.design, problem.moments
        v, u, residual = solution.weighted_first_stage, solution.weighted_moments, problem.residual(solution.estimate)
        along_v, along_u = map(design.instruments.combine, (v, u))
        values = along_v * residual + along_u * design.treatment
        values -= through_omega(problem, [along_v, residual], [along_u, residual], variance)
        slope = v @ (moments.first_stage + moments.slope_times(solution.estimate, u))
        values /= pinned(slope, moments, solution)
        return np.asarray(values)


@cached_on_argument
def iterate(moments: Moments) -> float:
    """Apply T from 2SLS on. NaN if that meets an indefinite Ω, and infinite if it never settles."""
    beta = moments.two_stage_estimate
    for _ in progress(range(MAX_ITERATIONS), "Iterated GMM", is_bounded=False):
        if np.isnan(change := step(moments, beta)):
            return np.nan
        if abs(change) < 1e-8 * moments.scale + 4 * np.spacing(abs(beta)):
            # One Newton step finishes what the iteration would, unless the update is flat there.
            remaining = 1 - update_slope(moments, beta)
            return beta + change / remaining if abs(remaining) > 1e-6 else beta
        beta += change
        if abs(beta - moments.two_stage_estimate) > DIVERGED * moments.scale:
            break
    return np.inf


def step(moments: Moments, beta: float) -> float:
    """T(β) − β."""
    (weighted_first_stage,) = moments.weigh(beta, moments.first_stage)
    return float(weighted_first_stage @ moments.moment_sums(beta) / (weighted_first_stage @ moments.first_stage))


def update_slope(moments: Moments, beta: float) -> float:
    """T′(β); a fixed point attracts when this is below one in size."""
    # ḡ is taken at T(β), not β: near a zero-variance instrument, a tiny gap between them changes the slope.
    mean = moments.moment_sums(beta) - step(moments, beta) * moments.first_stage
    weighted_first_stage, weighted_moments = moments.weigh(beta, moments.first_stage, mean)
    return float(
        -weighted_first_stage
        @ moments.slope_times(beta, weighted_moments)
        / (weighted_first_stage @ moments.first_stage)
    )
