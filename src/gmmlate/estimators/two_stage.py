"""Two-stage least squares: GMM with W = (Z̃′Z̃)⁻¹ (Chow and Kasahara, Proposition 4).

    β = d̂′ỹ / d̂′d̃,    where d̂ is the treatment's projection on the instruments

Its influence function also carries the estimation of that projection (Lee, 2018).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import solve
from gmmlate.estimators.base import Linearised, NoEstimate, Problem
from gmmlate.estimators.gmm import Gmm, Solution
from gmmlate.estimators.moments import Moments


class TwoStage(Gmm):
    name, label = "2sls", "2SLS"
    has_robust_set = True

    def from_moments(self, moments: Moments) -> Solution:
        estimate, slope = moments.two_stage_estimate, moments.fitted_slope
        return Solution(estimate, moments.shares(slope), slope, solve(moments.gram, moments.moment_sums(estimate)))

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        return _influence(problem)

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        if not problem.design.withheld:
            return super().estimate(problem, variance)
        # Thousands of dummies have no moments of their own, and 2SLS needs only d̂.
        estimate, fitted = problem.two_stage_estimate, problem.design.fitted
        direction = fitted / float(fitted @ problem.design.treatment)
        influence = direction * problem.residual(estimate) if variance == "conventional" else _influence(problem)
        return Linearised(estimate, influence, direction)


def _influence(problem: Problem) -> Floats:
    design, residual = problem.design, problem.residual(problem.two_stage_estimate)
    through_first_stage = design.project(residual) * (design.treatment - design.fitted)
    return np.asarray((design.fitted * residual + through_first_stage) / float(design.fitted @ design.treatment))
