"""Each instrument on its own: the Wald estimate (Proposition 1), the first stage, and their scores."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on
from gmmlate._numerics.matrices import diagonal, full
from gmmlate.design.instruments.cluster_sums import ClusterSums
from gmmlate.design.instruments.operators import apart
from gmmlate.estimators.moments import Moments
from gmmlate.inference.standard_errors import StandardErrors
from gmmlate.intervals import Quadratic
from gmmlate.scores import variance_from


class InstrumentScores:
    """The scores of some instruments' own regressions, in the shape of their cluster sums."""

    def __init__(self, moments: Moments, sums: ClusterSums, adjusted: tuple[Floats, Floats, Floats]) -> None:
        self.sums, self._moments, self.chosen = sums, moments, sums.chosen
        self.scale, self.df, self.lone_share = adjusted
        self.total = sums.total

    @cached_property
    def wald(self) -> Floats:
        moments = self._moments
        inverse = np.divide(1.0, moments.first_stage, out=np.zeros(moments.count), where=moments.relevant)
        at_wald = self._sums_at(np.where(moments.relevant, moments.wald, moments.origin))
        return np.asarray(at_wald * self.scale * self.sums.spread(inverse[self.chosen]))

    @cached_property
    def first_stage(self) -> Floats:
        return self._of_slope(self.sums.treatment_sums, self._moments.first_stage * self._moments.relevant)

    def reduced_form(self) -> Floats:
        """Of y − origin·d, whose coefficient is zero at a Wald estimate."""
        return self._of_slope(self._sums_at(self._moments.origin), self._moments.at_origin)

    def slope_at(self, effect: float) -> Floats:
        """Of y − effect·d."""
        return self._of_slope(self._sums_at(np.full(self._moments.count, effect)), self._moments.moment_sums(effect))

    def _sums_at(self, effects: Floats) -> Floats:
        gaps = self.sums.spread(effects[self.chosen] - self._moments.two_stage_estimate)
        return np.asarray(self.sums.residual_sums - gaps * self.sums.treatment_sums)

    def _of_slope(self, sums: Floats, totals: Floats) -> Floats:
        variation = diagonal(self._moments.gram)[self.chosen]
        fitted = self.sums.of() * self.sums.spread(totals[self.chosen] / variation)
        return np.asarray((sums - fitted) * self.scale / self.sums.spread(variation))


class Wald:
    """``first_stage`` is π, the coefficient of the treatment on one instrument."""

    def __init__(self, moments: Moments, sums: ClusterSums, errors: StandardErrors) -> None:
        self._moments, self._sums, self._errors = moments, sums, errors
        self.estimate = moments.wald
        self.variation = diagonal(moments.gram)
        self.first_stage = np.where(moments.relevant, moments.first_stage / self.variation, 0.0)

        def variances(own: InstrumentScores) -> list[Floats]:
            products = own.sums.products
            return [own.df, own.lone_share, products(own.wald, own.wald), products(own.first_stage, own.first_stage)]

        self.df, self.lone_share, self.by_partition, first_stage_variances = self.for_each(variances, with_df=True)
        self.first_stage_se, self.first_stage_f = self._strength(variance_from(first_stage_variances)[0])
        variance, self.fell_back = variance_from(self.by_partition)
        usable = moments.relevant & ~moments.degenerate
        self.fell_back &= usable
        self.std_error = np.where(usable, np.sqrt(variance), np.nan)

    def for_each(self, function: Callable[[InstrumentScores], list[Floats]], *, with_df: bool = False) -> list[Floats]:
        """Arrays whose last axis runs over the instruments."""
        return [np.concatenate(one, axis=-1) for one in zip(*map(function, self._parts(with_df=with_df)), strict=True)]

    def scores(self, weights: Floats, of: Callable[[InstrumentScores], Floats] = lambda own: own.wald) -> Floats:
        """The stacked scores of a weighted sum of the Wald estimates, or of another statistic of each instrument."""
        parts = (own.sums.combine(of(own), weights[own.chosen]) for own in self._parts(weights))
        return sum(parts, np.zeros(len(self._sums.clustering.signs)))

    def ratio(self, offset: float, other: "Wald", other_offset: float) -> tuple[Floats, Quadratic]:
        """Return each estimate over the same instrument's for another outcome, after adding the offsets.

        With it comes its variance under any other value. The first stage cancels, so it is a ratio of reduced forms.
        """
        denominator = other.estimate + other_offset
        ratio = (self.estimate + offset) / denominator
        inverse = np.divide(1.0, self.first_stage, out=np.zeros(len(ratio)), where=self._moments.relevant)
        products = []
        for ours, theirs in zip(self._parts(), other._parts(), strict=True):
            sums, chosen = ours.sums, ours.chosen
            scores = ours.wald - sums.spread(np.nan_to_num(ratio[chosen])) * theirs.wald
            below = theirs.wald + sums.spread(np.nan_to_num(denominator * inverse)[chosen]) * ours.first_stage
            products.append([sums.products(scores, scores), sums.products(scores, below), sums.products(below, below)])
        of_ratio, of_both, of_denominator = np.concatenate(products, axis=-1)
        variance = np.where(np.isnan(self.std_error), np.nan, variance_from(of_ratio)[0])
        quadratic = Quadratic.of_ratio(variance, of_both.sum(axis=0), variance_from(of_denominator)[0])
        return ratio, quadratic.times(denominator**-2.0)

    def influence(self, index: int) -> Floats:
        """Of one Wald estimate, by row."""
        moments, sums = self._moments, self._sums
        contrast = sums.instruments.combine((np.arange(moments.count) == index) / moments.first_stage[index])
        return np.asarray(
            contrast * (sums.residual - (moments.wald[index] - moments.two_stage_estimate) * sums.treatment)
        )

    def covariance(self) -> Floats:
        """Of the Wald estimates."""
        scores = np.concatenate([own.wald for own in self._parts()])
        covariance, unknown = full(self._sums.cross(scores, scores)), np.isnan(self.std_error)
        covariance[unknown] = covariance[:, unknown] = np.nan
        return covariance

    def slope_covariance(self, effect: float) -> Floats:
        """Of the slopes of y − effect·d on each instrument. Where sites share no cluster, only its diagonal."""
        scores = np.concatenate([own.slope_at(effect) for own in self._parts()])
        return self._sums.cross(scores, scores)

    @cached_property
    def whole(self) -> InstrumentScores:
        # The corrections are the same for every outcome, and outcomes share their ``StandardErrors``.
        shared = cached_on(Wald._adjusted, lambda wald: wald._errors)
        return InstrumentScores(self._moments, self._sums, shared(self))

    def _adjusted(self) -> tuple[Floats, Floats, Floats]:
        return self._sums.adjusted(self._errors.adjust)

    def _parts(self, needed: Floats | None = None, *, with_df: bool = False) -> Iterator[InstrumentScores]:
        """The degrees of freedom are the costly part, and may be left infinite unless it is called ``with_df``."""
        adjust = partial(self._errors.adjust, with_df=with_df)
        for part in self._sums.parts(needed):
            yield self.whole if part is self._sums else InstrumentScores(self._moments, part, part.adjusted(adjust))

    def _strength(self, variance: Floats) -> tuple[Floats, Floats]:
        """The first stages' standard errors and F statistics."""
        std_error, relevant = np.sqrt(variance), self._moments.relevant
        # Full compliance leaves only rounding error. So do too few clusters, which say nothing about strength.
        vanished = std_error < 1e-10 * np.abs(self.first_stage)
        std_error[vanished] = 0.0
        f_stat = np.divide(self.first_stage**2, variance, out=np.where(relevant, np.inf, 0.0), where=std_error > 0)
        unknown = self._leaves_residual(vanished)
        std_error[unknown] = f_stat[unknown] = np.nan
        return std_error, f_stat

    def _leaves_residual(self, among: Mask) -> Mask:
        """Which of these instruments do not determine the treatment in the rows where they vary."""
        instruments, treatment, found = self._sums.instruments, self._sums.treatment, np.zeros_like(among)
        for chosen, column, owners in apart(instruments, among):
            fitted = column * owners.spread(self.first_stage[chosen])
            left, explained = (owners.sums((column * part) ** 2) for part in (treatment - fitted, fitted))
            found[chosen] = among[chosen] & (left > 1e-18 * explained)
        return found
