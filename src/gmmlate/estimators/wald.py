"""Each instrument on its own: the Wald estimate, the first stage, and their scores."""

from functools import cached_property

import numpy as np

from gmmlate.arrays import Floats, Mask
from gmmlate.design.instruments import SiteInstruments, diagonal
from gmmlate.estimators.inference import variance_from
from gmmlate.estimators.layout import Layout
from gmmlate.estimators.moments import Moments


class Wald:
    """``first_stage`` is π, the coefficient of the treatment on one instrument. Scores are in the layout's shape."""

    def __init__(
        self, moments: Moments, layout: Layout, treatment: Floats, sums: tuple[Floats, Floats], *, corrected: bool
    ) -> None:
        self._layout, (self._anchor_sums, self._treatment_sums) = layout, sums
        self.estimate = moments.wald
        self.variation = diagonal(moments.gram)
        self.first_stage = np.where(moments.relevant, moments.first_stage / self.variation, 0.0)
        self.df = np.full(moments.count, np.inf)
        self.scale: Floats | float = 1.0
        if corrected:
            adjustment = layout.adjustment()
            self.scale, self.df = adjustment.scale, adjustment.df

        self.first_stage_se, self.first_stage_f = self._strength(treatment, moments.relevant)

        # The reduced form of y − anchor·d; at a Wald estimate its coefficient is zero.
        self.anchor_slope = moments.at_anchor / self.variation
        gap = np.where(moments.relevant, moments.wald - moments.anchor, 0.0)
        inverse = np.divide(1.0, moments.first_stage, out=np.zeros(moments.count), where=moments.relevant)
        self.scores = self._treatment_sums * layout.spread(-gap)
        self.scores += self._anchor_sums
        self.scores *= self.scale
        self.scores *= layout.spread(inverse)

        variance, self.fell_back = variance_from(layout.products(self.scores, self.scores))
        usable = moments.relevant & ~moments.degenerate
        self.fell_back &= usable
        self.std_error = np.where(usable, np.sqrt(variance), np.nan)

    @cached_property
    def first_stage_scores(self) -> Floats:
        return self._slope_scores(self._treatment_sums, self.first_stage)

    def anchor_scores(self) -> Floats:
        """The scores of ``anchor_slope``."""
        return self._slope_scores(self._anchor_sums, self.anchor_slope)

    def _strength(self, treatment: Floats, relevant: Mask) -> tuple[Floats, Floats]:
        """The first stages' standard errors and F statistics. Their scores are large and seldom needed, so not kept."""
        scores = self._slope_scores(self._treatment_sums, self.first_stage)
        variance, _ = variance_from(self._layout.products(scores, scores))
        std_error = np.sqrt(variance)
        # Full compliance leaves only rounding error. So do too few clusters, which say nothing about strength.
        vanished = std_error < 1e-10 * np.abs(self.first_stage)
        std_error[vanished] = 0.0
        f_stat = np.divide(self.first_stage**2, variance, out=np.where(relevant, np.inf, 0.0), where=std_error > 0)
        unknown = self._leaves_residual(treatment, vanished)
        std_error[unknown] = f_stat[unknown] = np.nan
        return std_error, f_stat

    def _leaves_residual(self, treatment: Floats, among: Mask) -> Mask:
        """Which of these instruments do not determine the treatment in the rows where they vary."""
        instruments, found = self._layout.instruments, np.zeros_like(among)
        # Sites share no rows, so one pass serves them all.
        is_sites = isinstance(instruments, SiteInstruments) and among.any()
        for chosen in [among] if is_sites else (np.arange(len(among)) == index for index in np.flatnonzero(among)):
            own, fitted = instruments.combine(1.0 * chosen), instruments.combine(self.first_stage * chosen)
            left, explained = (instruments.totals(own * part**2) for part in (treatment - fitted, fitted))
            found |= chosen & (left > 1e-18 * explained)
        return found

    def _slope_scores(self, sums: Floats, slopes: Floats) -> Floats:
        """The scores of each instrument's regression slope, in one array to spare memory."""
        scores = self._layout.sums()
        scores *= self._layout.spread(-slopes)
        scores += sums
        scores *= self.scale
        scores /= self._layout.spread(self.variation)
        return scores
