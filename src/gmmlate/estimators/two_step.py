"""Two-step GMM (Chow and Kasahara, Definition 2).

    β = γ′Ω(β₁)⁻¹ḡ(0) / γ′Ω(β₁)⁻¹γ,    where β₁ is GMM with the identity matrix

Its influence function also carries the way in which β₁ moves Ω (Hall and Inoue, 2003).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import Efficient, Solution, reweighted_influence, with_matrix, with_omega
from gmmlate.estimators.moments import Moments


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
