"""Two-step GMM (Chow and Kasahara, Definition 2).

    β = γ′Ω(β₁)⁻¹ḡ(0) / γ′Ω(β₁)⁻¹γ

In the paper's TSGMM, β₁ is GMM with the identity matrix. In Stata's, it is 2SLS (Baum, Schaffer and Stillman, 2003).
The influence function also carries the way in which β₁ moves Ω (Hall and Inoue, 2003).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import Efficient, Solution, reweighted_influence, with_matrix, with_omega
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.two_stage import TwoStage


def first_step(moments: Moments) -> Solution:
    """β₁."""
    return with_matrix(moments, np.ones(moments.count))


class TwoStep(Efficient):
    name, label, kind = "tsgmm", "TSGMM", "two-step"

    def reweighted(self, moments: Moments) -> Solution:
        return with_omega(moments, first_step(moments).estimate)

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        residual, of_first = (
            problem.residual(solution.estimate),
            self.weighting_influence(problem, solution, variance),
        )
        return reweighted_influence(problem, solution, residual, of_first, variance)

    def weighting_influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        design, first = problem.design, first_step(problem.moments)
        along_v, along_u = map(design.instruments.combine, (first.weighted_first_stage, first.weighted_moments))
        values = along_v * problem.residual(first.estimate) + along_u * design.treatment
        return np.asarray(values / float(problem.moments.first_stage @ first.weighted_first_stage))


class FromTwoStage(TwoStep):
    name, label, kind = "gmm2s", "GMM2S", "from 2SLS"
    is_papers = False

    def reweighted(self, moments: Moments) -> Solution:
        return with_omega(moments, moments.two_stage_estimate)

    def weighting_influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        return TwoStage().influence(problem, solution, variance)

    def sandwiched_at(self, solution: Solution) -> float:
        """ivreg2 keeps the first step's Ω, so that the variance is 1 / γ′Ω(β₁)⁻¹γ."""
        return solution.estimate if np.isnan(solution.weighted_at) else solution.weighted_at
