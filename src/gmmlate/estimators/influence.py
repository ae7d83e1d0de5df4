"""Influence functions of the GMM family that stay valid when the Wald estimands differ.

Each function gives, for every row, the derivative of the estimate in that row's weight. With g = z̃(ỹ − βd̃), b = z̃d̃,
v = Wγ and u = Wḡ(β), the condition γ′Wḡ = 0 gives (v′g + u′b − v′·dW⁻¹·u) / γ′v. The conventional sandwich keeps
only v′g, which is right when u vanishes in the limit.

``variance`` is "robust" for the whole derivative; "fixed_residuals" to leave out how the fitted fixed effects and
controls move Ω, which gives the paper's numbers; or "conventional".
"""

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.build import Design
from gmmlate.design.instruments import times
from gmmlate.errors import GmmlateError
from gmmlate.estimators import gmm
from gmmlate.estimators.clustering import Clustering
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments

VARIANCES = ("robust", "fixed_residuals", "conventional")


class Influence:
    def __init__(self, design: Design, clustering: Clustering, moments: Moments, variance: str) -> None:
        self.design, self.clustering, self.moments, self.variance = design, clustering, moments, variance

    def of(self, name: str | None, solution: Solution) -> Floats:
        """The influence of the named estimator; without a name, of GMM with a matrix that is given, not estimated."""
        if solution.failure:
            raise GmmlateError(f"There is no estimate, and so no influence function: {solution.failure}.")
        moments, treatment = self.moments, self.design.treatment
        residual = self._residual(solution.estimate)
        v_rows = self.design.instruments.combine(solution.on_first_stage)
        precision = moments.first_stage @ solution.on_first_stage
        if self.variance == "conventional" or moments.count == 1:
            return v_rows * residual / precision
        u_rows = self.design.instruments.combine(solution.on_mean)
        if name == "cue":
            return self._cue(solution, residual, u_rows)

        rows = v_rows * residual + u_rows * treatment
        if name == "2sls":
            rows -= v_rows * u_rows
        elif name is not None:
            at_weighting = self._residual(solution.weighted_at)
            rows -= self._share((v_rows, at_weighting), (u_rows, at_weighting))
            feedback = solution.on_first_stage @ moments.slope_times(solution.weighted_at, solution.on_mean)
            if name == "tsgmm":
                rows -= feedback * self.of(None, gmm.first_step(moments))
            else:
                precision += feedback
        return rows / precision

    def of_wald(self, index: int) -> Floats:
        if not self.moments.relevant[index]:
            raise GmmlateError(f"'{self.design.names[index]}' has a zero first stage, and so no Wald estimate.")
        unit = np.arange(self.moments.count) == index
        contrast = self.design.instruments.combine(1.0 * unit) / self.moments.first_stage[index]
        return contrast * self._residual(self.moments.wald[index])

    def _cue(self, solution: Solution, residual: Floats, u_rows: Floats) -> Floats:
        """From the condition γ′u + ½u′Ω_βu = 0, in which m = Ω⁻¹(γ + Ω_βu) takes the place of v."""
        moments, treatment, u = self.moments, self.design.treatment, solution.on_mean
        tilted = moments.first_stage + moments.slope_times(solution.estimate, u)
        (m,) = moments.weigh(solution.estimate, tilted)
        m_rows = self.design.instruments.combine(m)
        rows = m_rows * residual + u_rows * treatment
        rows -= self._share((m_rows, residual), (u_rows, residual))
        rows -= self._share((u_rows, treatment), (u_rows, residual))
        return rows / (m @ tilted - u @ times(moments.curvature, u))

    def _residual(self, beta: float) -> Floats:
        return self.design.outcome - beta * self.design.treatment

    def _share(self, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        """Each row's share of the clustered covariance of two products of residualised columns."""
        return self._half_share(first, second) + self._half_share(second, first)

    def _half_share(self, own: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> Floats:
        left, right = own
        partner = self.clustering.neighbours(other[0] * other[1])
        rows = 0.5 * left * right * partner
        if self.variance == "robust":
            fitted = self.design.absorber.fitted
            rows -= left * fitted(right * partner) + right * fitted(left * partner)
        return rows
