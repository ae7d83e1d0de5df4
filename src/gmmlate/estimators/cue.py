"""Continuously updated GMM (Chow and Kasahara, Definition 4).

    β minimises ḡ(β)′Ω(β)⁻¹ḡ(β),    so that    γ′u + ½u′Ω_βu = 0,    with u = Ω(β)⁻¹ḡ(β)

The second term is why it is not an average of the Wald estimates: it is one plus a remainder.
"""

from dataclasses import replace

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import times
from gmmlate.estimators import search
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import Efficient, Solution, failed, pinned, through_omega, with_omega
from gmmlate.estimators.moments import Moments


class ContinuouslyUpdated(Efficient):
    name, label, kind = "cue", "CUE", "continuous"
    is_average = False

    def reweighted(self, moments: Moments) -> Solution:
        lowest = search.lowest_criterion(moments)
        if np.isinf(lowest):
            return failed(moments.count, "its criterion has no minimum at a finite effect")
        solution = with_omega(moments, lowest, lowest)
        v, u = solution.weighted_first_stage, solution.weighted_moments
        return replace(solution, remainder=float(u @ moments.slope_times(lowest, u) / (2 * v @ moments.first_stage)))

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        design, moments, beta, u = problem.design, problem.moments, solution.estimate, solution.weighted_moments
        # In this condition Ω⁻¹(γ + Ω_βu) takes the place of v.
        moved = moments.first_stage + moments.slope_times(beta, u)
        (v,) = moments.weigh(beta, moved)
        along_v, along_u, residual = (
            design.instruments.combine(v),
            design.instruments.combine(u),
            problem.residual(beta),
        )
        values = along_v * residual + along_u * design.treatment
        left = [along_v, residual, along_u, design.treatment]
        values -= through_omega(problem, left, [along_u, residual], variance)
        values /= pinned(v @ moved - u @ times(moments.curvature, u), moments, solution)
        return np.asarray(values)
