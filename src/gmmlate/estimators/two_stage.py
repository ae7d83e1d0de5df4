"""Two-stage least squares: GMM with W = (Z̃′Z̃)⁻¹ (Chow and Kasahara, Proposition 4).

    β = d̂′ỹ / d̂′d̃,    where d̂ is the treatment's projection on the instruments

Its influence function also carries the estimation of that projection (Lee, 2018).

Its test of an effect b is a rule of our own. It is Anderson and Rubin's with d̂ as the one instrument, less the noise
that d̂ picks up in the other L − 1 directions. Let S(b) be the covariance of Z̃′(ỹ − bd̃) with Z̃′d̃, for orthonormal
instruments and without the direction of d̂. Then

    t(b) = (d̂′(ỹ − bd̃) − tr S(b)) / √(V(b) + ‖S(b)‖²)

V is the variance of the first term, with the part that unequal effects add. The trace is the mean of the product of the
two stages' errors in those directions, and the squared norm is the part of its variance that V lacks. With one
instrument both vanish.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import full, solve
from gmmlate.design.instruments.cluster_sums import cluster_sums
from gmmlate.estimators.base import Linearised, NoEstimate, Problem, Ratio
from gmmlate.estimators.gmm import Gmm, Solution
from gmmlate.estimators.moments import Moments
from gmmlate.intervals import ANDERSON_RUBIN, FITTED_INSTRUMENT, Quadratic
from gmmlate.tolerances import EXACT_FIT


class TwoStage(Gmm):
    name, label = "2sls", "2SLS"
    aims_at_two_stage = True

    def from_moments(self, moments: Moments) -> Solution:
        estimate, slope = moments.two_stage_estimate, moments.fitted_slope
        return Solution(estimate, moments.shares(slope), slope, solve(moments.gram, moments.moment_sums(estimate)))

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        return _influence(problem)

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        if not problem.design.withheld:
            found = super().estimate(problem, variance)
            return replace(found, ratio=partial(_ratio, problem)) if isinstance(found, Linearised) else found
        # Thousands of dummies have no moments of their own, and 2SLS needs only d̂.
        estimate, fitted = problem.two_stage_estimate, problem.design.fitted
        direction = fitted / float(fitted @ problem.design.treatment)
        influence = direction * problem.residual(estimate) if variance == "conventional" else _influence(problem)
        return Linearised(estimate, influence, direction)


def _influence(problem: Problem) -> Floats:
    design, residual = problem.design, problem.residual(problem.two_stage_estimate)
    through_first_stage = design.project(residual) * (design.treatment - design.fitted)
    return np.asarray((design.fitted * residual + through_first_stage) / float(design.fitted @ design.treatment))


def _ratio(problem: Problem) -> Ratio:
    design, moments = problem.design, problem.moments
    error = design.treatment - design.fitted
    explained = float(design.fitted @ design.treatment)
    denominator = design.fitted * error / explained
    if design.count == 1:
        return Ratio(ANDERSON_RUBIN, denominator)
    if error @ error <= EXACT_FIT * explained:
        return Ratio(FITTED_INSTRUMENT, denominator)
    sums = cluster_sums(design, problem.clustering, problem.residual(problem.two_stage_estimate), error)
    _, mixed, of_error = sums.second_moments(np.zeros(design.count))
    traces, products = _in_other_directions(moments, np.array([mixed, of_error]) / explained)
    of_noise = Quadratic(products[0, 0], -2 * products[0, 1], products[1, 1])
    return Ratio(FITTED_INSTRUMENT, denominator, bias=float(traces[0]), noise=float(traces[1]), of_noise=of_noise)


def _in_other_directions(moments: Moments, covariances: Floats) -> tuple[Floats, Floats]:
    """Return the traces and inner products of these matrices, for orthonormal instruments and without d̂'s direction."""
    if covariances.ndim == 2:
        # Sites have diagonal matrices, which would be too large to write out.
        shares = moments.shares(moments.fitted_slope)
        diagonals = covariances / moments.gram
        along = diagonals @ shares
        return diagonals.sum(axis=1) - along, diagonals * (1 - 2 * shares) @ diagonals.T + np.outer(along, along)
    to_orthonormal = np.linalg.inv(np.linalg.cholesky(full(moments.gram)))
    direction = to_orthonormal @ moments.first_stage
    direction /= np.linalg.norm(direction)
    to_others = to_orthonormal - np.outer(direction, direction @ to_orthonormal)
    matrices = to_others @ covariances @ to_others.T
    flat = matrices.reshape(len(matrices), -1)
    return np.trace(matrices, axis1=1, axis2=2), flat @ flat.T
