"""Influence functions of the GMM family that stay valid when the Wald estimands differ.

Each function gives, for every row, the derivative of the estimate in that row's weight. With g = z̃(ỹ − βd̃), b = z̃d̃,
v = Wγ and u = Wḡ(β), the condition γ′Wḡ = 0 gives (v′g + u′b − v′·dW⁻¹·u) / γ′v. The conventional sandwich keeps
only v′g, which is right when u vanishes in the limit.

``variance`` is "robust" for the whole derivative; "fixed_residuals" to leave out how the fitted fixed effects and
controls move Ω, which gives the paper's numbers; or "conventional".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.absorb import Projection
from gmmlate.design.build import Design
from gmmlate.design.instruments import times
from gmmlate.errors import GmmlateError
from gmmlate.estimators import gmm
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.layout import Layout
from gmmlate.estimators.moments import Moments

VARIANCES = ("robust", "fixed_residuals", "conventional")
# An estimating equation whose slope is below this share of γ′Wγ does not pin its root down.
FLAT = 1e-9


class Influence:
    """``sums`` are the cluster sums of z̃(ỹ − anchor·d̃) and of z̃d̃."""

    def __init__(
        self, design: Design, layout: Layout, moments: Moments, sums: tuple[Floats, Floats], variance: str
    ) -> None:
        self.design, self.layout, self.moments, self.sums, self.variance = design, layout, moments, sums, variance

    def of(self, name: str | None, solution: Solution) -> Floats:
        """The influence of the named estimator; without a name, of GMM with a matrix that is given, not estimated."""
        return self.design.sample.in_data_order(np.concatenate([part for _, part in self._by_block(name, solution)]))

    def scores(self, name: str | None, solution: Solution) -> Floats:
        """The cluster sums of ``of``."""
        totals = np.zeros(len(self.layout.clustering.signs))
        for rows, values in self._by_block(name, solution):
            self.layout.clustering.add(totals, values, rows)
        return totals

    def of_wald(self, index: int) -> Floats:
        design, moments = self.design, self.moments
        if not moments.relevant[index]:
            raise GmmlateError(f"'{design.names[index]}' has a zero first stage, and so no Wald estimate.")
        contrast = design.instruments.combine((np.arange(moments.count) == index) / moments.first_stage[index])
        return design.sample.in_data_order(contrast * (design.outcome - moments.wald[index] * design.treatment))

    def _by_block(self, name: str | None, solution: Solution) -> Iterator[tuple[slice, Floats]]:
        if solution.failure:
            raise GmmlateError(f"There is no estimate, and so no influence function: {solution.failure}.")
        design, moments, along = self.design, self.moments, self.design.instruments.along
        v, u = solution.on_first_stage, solution.on_mean
        is_textbook = self.variance == "conventional" or moments.count == 1
        if name in ("tsgmm", "egmm", "cue") and not is_textbook:
            yield from self._efficient(name, solution)
            return
        along_v, along_u = along(v), along(u)
        for rows in design.absorber.blocks:
            v_rows, treatment = along_v(rows), design.treatment[rows]
            values = v_rows * (design.outcome[rows] - solution.estimate * treatment)
            if not is_textbook:
                values += along_u(rows) * (treatment - v_rows if name == "2sls" else treatment)
            yield rows, values / (moments.first_stage @ v)

    def _efficient(self, name: str, solution: Solution) -> Iterator[tuple[slice, Floats]]:
        moments, along = self.moments, self.design.instruments.along
        v, u, weighted_at = solution.on_first_stage, solution.on_mean, solution.weighted_at
        precision, slope = float(moments.first_stage @ v), moments.slope_times(weighted_at, u)
        # The main terms are z̃′on_residual·(ỹ − weighted_at·d̃) + z̃′on_treatment·d̃.
        on_residual, on_treatment = v, u
        if name == "tsgmm":
            first = gmm.first_step(moments)
            carried = v @ slope / (moments.first_stage @ first.on_first_stage)
            on_residual = v - carried * first.on_first_stage
            on_treatment = u - carried * first.on_mean - (solution.estimate - weighted_at) * v
        elif name == "egmm":
            precision += float(v @ slope)
        else:
            # CUE's condition is γ′u + ½u′Ω_βu = 0, in which Ω⁻¹(γ + Ω_βu) takes the place of v.
            (v,) = (on_residual,) = moments.weigh(weighted_at, moments.first_stage + slope)
            precision = float(v @ (moments.first_stage + slope) - u @ times(moments.curvature, u))
        if abs(precision) < FLAT * (moments.first_stage @ solution.on_first_stage):
            precision = np.nan
        own = [along(on_residual), along(on_treatment)] if name == "tsgmm" else []
        for block, through_omega in _OmegaResponse(self, weighted_at, v, u, is_cue=name == "cue").by_block():
            left, right = [column(block.rows) for column in own] or (block.v, block.u)
            yield block.rows, (left * block.residual + right * block.treatment - through_omega) / precision


class _Block(NamedTuple):
    """Some rows' z̃′v, z̃′u, residual and treatment, and the signed sums of p and q over the clusters that hold them."""

    rows: slice
    v: Floats
    u: Floats
    residual: Floats
    treatment: Floats
    p_sums: Floats
    q_sums: Floats


class _OmegaResponse:
    """The derivative in each row's weight of the clustered covariance of p = v′g (plus u′b for CUE) and q = u′g."""

    def __init__(self, influence: Influence, beta: float, v: Floats, u: Floats, *, is_cue: bool) -> None:
        self.design, self.clustering = influence.design, influence.layout.clustering
        self.beta, self.is_cue = beta, is_cue
        self.v, self.u = self.design.instruments.along(v), self.design.instruments.along(u)
        self.refits = influence.variance == "robust"
        (anchor_sums, treatment_sums), combine = influence.sums, influence.layout.combine
        gap, signs = beta - influence.moments.anchor, self.clustering.signs
        self.p_sums = signs * (combine(anchor_sums, v) - combine(treatment_sums, gap * v - is_cue * u))
        self.q_sums = signs * (combine(anchor_sums, u) - combine(treatment_sums, gap * u))

    def by_block(self) -> Iterator[tuple[_Block, Floats]]:
        absorber, block = self.design.absorber, None
        projections = [Projection(absorber) for _ in range(3 + self.is_cue)] if self.refits else []
        for rows in absorber.blocks if projections else []:
            block = self._block(rows)
            for projection, slope in zip(projections, self._slopes(block), strict=True):
                projection.add(slope, rows)
        for rows in absorber.blocks:
            if block is None or block.rows != rows:
                block = self._block(rows)
            p = block.v * block.residual + block.u * block.treatment if self.is_cue else block.v * block.residual
            values = 0.5 * (p * block.q_sums + block.u * block.residual * block.p_sums)
            # A row's weight moves each residualised column by minus its projection on that row.
            for column, projection in zip(
                (block.v, block.u, block.residual, block.treatment), projections, strict=False
            ):
                values -= column * projection.at(rows)
            yield block, values

    def _block(self, rows: slice) -> _Block:
        design, spread, treatment = self.design, self.clustering.spread, self.design.treatment[rows]
        v, u, residual = self.v(rows), self.u(rows), design.outcome[rows] - self.beta * treatment
        return _Block(rows, v, u, residual, treatment, spread(self.p_sums, rows), spread(self.q_sums, rows))

    def _slopes(self, block: _Block) -> Iterator[Floats]:
        """The covariance's derivatives in the columns z̃′v, z̃′u, the residual and, for CUE, the treatment."""
        _, v, u, residual, treatment, p_sums, q_sums = block
        yield residual * q_sums
        yield residual * p_sums + treatment * q_sums if self.is_cue else residual * p_sums
        yield v * q_sums + u * p_sums
        if self.is_cue:
            yield u * q_sums
