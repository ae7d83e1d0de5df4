"""Each instrument on its own: the Wald estimate, the first stage, and their scores."""

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.instruments import diagonal
from gmmlate.estimators.inference import variance_from
from gmmlate.estimators.layout import Layout
from gmmlate.estimators.moments import Moments


class Wald:
    """``first_stage`` is π, the coefficient of the treatment on one instrument. Scores are in the layout's shape."""

    def __init__(
        self, moments: Moments, layout: Layout, anchor_sums: Floats, treatment_sums: Floats, *, corrected: bool
    ) -> None:
        self._layout = layout
        self.estimate = moments.wald
        self.variation = diagonal(moments.gram)
        self.first_stage = np.where(moments.relevant, moments.first_stage / self.variation, 0.0)
        self.df = np.full(moments.count, np.inf)
        self.scale: Floats | float = 1.0
        if corrected:
            adjustment = layout.adjustment()
            self.scale, self.df = adjustment.scale, adjustment.df

        own = layout.sums()
        self.first_stage_scores = self._slope_scores(treatment_sums, own * layout.spread(self.first_stage))
        # The reduced form of y − anchor·d; at a Wald estimate its coefficient is zero.
        self.anchor_slope = moments.at_anchor / self.variation
        own *= layout.spread(self.anchor_slope)
        self.anchor_scores = self._slope_scores(anchor_sums, own)
        gap = np.where(moments.relevant, moments.wald - moments.anchor, 0.0)
        inverse = np.divide(1.0, self.first_stage, out=np.zeros(moments.count), where=moments.relevant)
        self.scores = self.first_stage_scores * layout.spread(-gap)
        self.scores += self.anchor_scores
        self.scores *= layout.spread(inverse)

        variance, self.fell_back = variance_from(layout.products(self.scores, self.scores))
        usable = moments.relevant & ~moments.degenerate
        self.fell_back &= usable
        self.std_error = np.where(usable, np.sqrt(variance), np.nan)

        variance, _ = variance_from(layout.products(self.first_stage_scores, self.first_stage_scores))
        self.first_stage_se = np.sqrt(variance)
        # Full compliance leaves only rounding error.
        self.first_stage_se[self.first_stage_se < 1e-10 * np.abs(self.first_stage)] = 0.0
        infinite = np.where(moments.relevant, np.inf, 0.0)
        self.first_stage_f = np.divide(self.first_stage**2, variance, out=infinite, where=self.first_stage_se > 0)

    def _slope_scores(self, sums: Floats, fitted_sums: Floats) -> Floats:
        """The scores of each instrument's regression slope, written over ``fitted_sums`` to spare memory."""
        scores = np.subtract(sums, fitted_sums, out=fitted_sums)
        scores *= self.scale
        scores /= self._layout.spread(self.variation)
        return scores
