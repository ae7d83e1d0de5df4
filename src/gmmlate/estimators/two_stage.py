"""Two-stage least squares: GMM with W = (Z̃′Z̃)⁻¹ (Chow and Kasahara, Proposition 4).

    β = d̂′ỹ / d̂′d̃,    where d̂ is the treatment's projection on the instruments

Its influence function also carries the estimation of that projection (Lee, 2018).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import solve
from gmmlate.estimators.gmm import Gmm, Problem, Solution, without_shares
from gmmlate.estimators.moments import Moments


class TwoStage(Gmm):
    name, label = "2sls", "2SLS"

    def from_moments(self, moments: Moments) -> Solution:
        weighted_moments = solve(moments.gram, moments.moment_sums(moments.two_stage_estimate))
        return Solution(
            moments.two_stage_estimate, moments.shares(moments.fitted_slope), moments.fitted_slope, weighted_moments
        )

    def solve(self, problem: Problem) -> Solution:
        if not problem.design.withheld:
            return self.from_moments(problem.moments)
        return without_shares(problem, problem.fitted @ problem.design.outcome / (problem.fitted @ problem.fitted))

    def direction(self, problem: Problem, solution: Solution) -> Floats:
        return problem.fitted / float(problem.fitted @ problem.design.treatment)

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        fitted, treatment, residual = (
            problem.fitted,
            problem.design.treatment,
            problem.design.residual(solution.estimate),
        )
        return np.asarray(
            (fitted * residual + problem.project(residual) * (treatment - fitted)) / float(fitted @ treatment)
        )
