"""Iterated GMM, or EGMM: the fixed point of efficient weighting (Chow and Kasahara, Definition 3).

Let ỹ, d̃ and Z̃ be the outcome, the treatment and the instruments, net of the controls and fixed effects.
Let ḡ(β) = Z̃′(ỹ − βd̃) be the moments, Ω(β) their clustered second moment, and γ = Z̃′d̃. The estimate solves

    β = T(β),    with the *update*    T(β) = γ′Ω(β)⁻¹ḡ(0) / γ′Ω(β)⁻¹γ

There can be several fixed points. The estimate is the one that the iteration reaches from 2SLS, and ``search.py`` finds
the others. The influence function also carries the way in which β moves Ω (Hansen and Lee, 2021).

In the code, ``moments`` needs no rows: its ``first_stage`` is γ, ``moment_sums(β)`` is ḡ(β), and ``omega_slope_times``
is the derivative of Ω in β, times a vector. Its ``scale`` is the spread of the residual over that of the treatment. A
``Solution`` is an estimate without inference, with v = Ω⁻¹γ and u = Ω⁻¹ḡ at that estimate.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.progress import progress
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import (
    Efficient,
    Solution,
    failed_solution,
    influence_through_omega,
    slope_unless_flat,
    solve_with_omega,
)
from gmmlate.estimators.moments import Moments

# The iteration has converged once its step is this short, in units of ``Moments.scale``.
CONVERGED = 1e-8

# The iteration has diverged once it is this far from 2SLS, in units of ``Moments.scale``.
DIVERGED = 1e20

# An iteration that has done neither after this many steps is given up, since it may be cycling.
MAX_ITERATIONS = 2_000

# Newton's step divides by 1 − T′(β), and is not taken where that is smaller than this.
LEAST_NEWTON_SLOPE = 1e-6


class Iterated(Efficient):
    """GMM whose weighting matrix is Ω⁻¹ at its own estimate."""

    name = "egmm"
    label = "EGMM"
    kind = "iterated"

    def solve_efficiently(self, moments: Moments) -> Solution:
        """Return the solution at the fixed point that the iteration reaches from 2SLS."""
        fixed_point = iterate(moments)
        if np.isinf(fixed_point):
            return failed_solution(moments.count, f"its iteration did not converge in {MAX_ITERATIONS:,} steps")
        # If the iteration met an Ω that is not positive definite, this gives a failed solution too.
        return solve_with_omega(moments, weighted_at=fixed_point, estimate=fixed_point)

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        """Return the influence function, by implicit differentiation of γ′Ω(β)⁻¹ḡ(β) = 0.

        ``problem`` holds the rows, and gives the residual ỹ − βd̃ at any β. Only under the "robust" ``variance`` does
        the result include how the fitted controls move Ω.
        """
        design = problem.design
        moments = problem.moments
        v = solution.weighted_first_stage
        u = solution.weighted_moments
        residual = problem.residual(solution.estimate)
        # These are the columns Z̃v and Z̃u.
        along_v = design.instruments.combine(v)
        along_u = design.instruments.combine(u)

        influence = along_v * residual + along_u * design.treatment
        # A row's weight also moves Ω. This is the derivative of v′Ωu in that weight, with v and u held fixed.
        influence -= influence_through_omega(
            problem,
            left=[(along_v, residual)],
            right=[(along_u, residual)],
            variance=variance,
        )
        # β enters the equation both through the moments and through Ω. A slope of nearly zero is replaced by NaN.
        through_omega = moments.omega_slope_times(solution.estimate, u)
        slope = v @ (moments.first_stage + through_omega)
        influence /= slope_unless_flat(slope, moments, solution)
        return np.asarray(influence)


@cached_on_argument
def iterate(moments: Moments) -> float:
    """Return the fixed point that repeated updates reach from 2SLS.

    The result is NaN if they meet an Ω that is not positive definite, and infinite if they never settle.
    """
    start = moments.two_stage_estimate
    beta = start
    for _ in progress(range(MAX_ITERATIONS), "Iterated GMM", is_bounded=False):
        step = update_step(moments, beta)
        if np.isnan(step):
            return np.nan

        rounding_error = 4 * np.spacing(abs(beta))
        if abs(step) < CONVERGED * moments.scale + rounding_error:
            return _after_newton_step(moments, beta, step)

        beta += step
        if abs(beta - start) > DIVERGED * moments.scale:
            break
    return np.inf


def _after_newton_step(moments: Moments, beta: float, step: float) -> float:
    """Return β after one Newton step on T(β) − β = 0, which finishes what further updates would do.

    ``step`` is T(β) − β. Where that function is flat, β stays as it is.
    """
    slope = 1 - update_slope(moments, beta)
    if abs(slope) > LEAST_NEWTON_SLOPE:
        return beta + step / slope
    return beta


def update_step(moments: Moments, beta: float) -> float:
    """Return T(β) − β, which is NaN where Ω(β) is not positive definite."""
    (weighted_first_stage,) = moments.inverse_omega_times(beta, moments.first_stage)
    precision = weighted_first_stage @ moments.first_stage
    return float(weighted_first_stage @ moments.moment_sums(beta) / precision)


def update_slope(moments: Moments, beta: float) -> float:
    """Return T′(β). A fixed point attracts the iteration when this is below one in size."""
    # With Ω_β for the derivative of Ω, T′(β) is −v′Ω_βu / v′γ, where v = Ω(β)⁻¹γ and u = Ω(β)⁻¹ḡ(T(β)). At a fixed
    # point ḡ(β) would do. But where an instrument's variance is nearly zero, Ω⁻¹ magnifies even a tiny T(β) − β.
    step = update_step(moments, beta)
    moments_at_update = moments.moment_sums(beta) - step * moments.first_stage
    v, u = moments.inverse_omega_times(beta, moments.first_stage, moments_at_update)
    precision = v @ moments.first_stage
    return float(-v @ moments.omega_slope_times(beta, u) / precision)
