"""The test behind every interval and p-value.

An effect b is tested by how far it lies from the estimate, in units of the standard error *under b*. With the gap
δ = b − estimate,

    t(b) = −(rate·δ + bias) / √V(δ)

The textbook's t test has a constant V. For a ratio, V is the variance of the numerator less b times the denominator,
which is quadratic in δ. That is Fieller's test, and with one instrument Anderson and Rubin's (1949). A skewed estimate
adds a term that is linear in δ. Where there are several candidates for V, the largest counts. So the effects that the
test accepts are a union of sets that each solve a quadratic inequality.

Every number here may be an array, with an entry for each instrument or coefficient.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.scores import critical_value, probability_below
from gmmlate.statistical_thresholds import SKEWED_ESTIMATE

# What a table's note calls each test.
T_TEST = "t test"
ANDERSON_RUBIN = "Anderson–Rubin test"
FITTED_INSTRUMENT = "Anderson–Rubin test on the fitted treatment, net of its noise"
JACKKNIFE_SCORE = "jackknife score test"
SUM_OF_RATIOS = "Fieller test for a sum of ratios"

# Skew can shorten one side of an interval to half at most, since the larger arm's noise does not shrink with it.
LEAST_VARIANCE_UNDER_SKEW = 0.25
# Scores count as skewed only this many standard errors beyond what normal errors would give.
SKEW_BEYOND_CHANCE = 3.0

# A float, or an array of them.
Numbers = Any
Pieces = tuple[tuple[float, float], ...]


class Quadratic(NamedTuple):
    """A variance as a function of the gap δ."""

    constant: Numbers
    linear: Numbers = 0.0
    square: Numbers = 0.0

    @staticmethod
    def of_ratio(variance: Numbers, covariance: Numbers, of_denominator: Numbers) -> Quadratic:
        """Return the variance of s − δ·q. Two-way clustering could otherwise give them a correlation beyond one."""
        limit = np.sqrt(variance) * np.sqrt(of_denominator)
        return Quadratic(variance, -2 * np.clip(covariance, -limit, limit), of_denominator)

    def at(self, gap: Numbers) -> Numbers:
        return self.constant + gap * (self.linear + gap * self.square)

    def plus(self, other: Quadratic) -> Quadratic:
        return Quadratic(self.constant + other.constant, self.linear + other.linear, self.square + other.square)

    def times(self, factor: Numbers) -> Quadratic:
        return Quadratic(factor * self.constant, factor * self.linear, factor * self.square)


@dataclass(frozen=True, eq=False)
class EffectTest:
    """A test of any value of an effect, with Student's t as its null distribution.

    Attributes:
        origin: The effect from which the gap δ is measured. It is usually the estimate.
        variances: The candidates for V, before any allowance for skew.
        skews: The candidates for the slope in δ that skew adds to V. The steepest lengthens one side of the interval.
            The other side is shortened only if all have one sign, and then by the flattest.
    """

    name: str
    origin: Numbers
    variances: tuple[Quadratic, ...]
    df: Numbers
    bias: Numbers = 0.0
    rate: Numbers = 1.0
    skews: tuple[Numbers, ...] = ()

    @property
    def is_skewed(self) -> bool:
        return any(np.any(slope) for slope in self.skews)

    def numerator(self, effect: float) -> Numbers:
        return -(self.rate * (effect - self.origin) + self.bias)

    def variance(self, effect: float) -> Numbers:
        return reduce(np.maximum, (candidate.at(effect - self.origin) for candidate in self._candidates()))

    def p_value(self, effect: float = 0.0) -> Numbers:
        """Return the two-sided p-value."""
        std_error = np.sqrt(np.maximum(self.variance(effect), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * probability_below(-np.abs(self.numerator(effect)) / std_error, self.df)

    def limits(self, level: float) -> tuple[Numbers, Numbers]:
        """Return the lowest and the highest effect that the test accepts."""
        lows, highs = [], []
        for first, second, is_bounded in self._roots(level):
            lows.append(np.where(is_bounded, first, -np.inf))
            highs.append(np.where(is_bounded, second, np.inf))
        is_unknown = np.isnan(self.variances[0].constant + self.origin)
        low = np.where(is_unknown, np.nan, reduce(np.fmin, lows))
        high = np.where(is_unknown, np.nan, reduce(np.fmax, highs))
        return low, high

    def sets(self, level: float) -> list[Pieces]:
        """Return the effects that the test accepts, as a list with one set for each entry."""
        by_candidate = []
        for roots in self._roots(level):
            entries = zip(*(np.atleast_1d(part).tolist() for part in np.broadcast_arrays(*roots)), strict=True)
            by_candidate.append([_accepted(*entry) for entry in entries])
        return [_joined(sum(pieces, ())) for pieces in zip(*by_candidate, strict=True)]

    def moved(self, factor: float, shift: float) -> EffectTest:
        """Return the same test for the effect times ``factor``, plus ``shift``."""
        variances = [Quadratic(factor**2 * one.constant, factor * one.linear, one.square) for one in self.variances]
        return replace(
            self,
            origin=factor * self.origin + shift,
            variances=tuple(variances),
            bias=factor * self.bias,
            skews=tuple(factor * slope for slope in self.skews),
        )

    def _candidates(self) -> list[Quadratic]:
        if not self.is_skewed:
            return list(self.variances)
        slopes = reduce(np.minimum, self.skews), reduce(np.maximum, self.skews)
        skewed = [variance.plus(Quadratic(0.0, slope)) for variance in self.variances for slope in slopes]
        return [*skewed, self.variances[-1].times(LEAST_VARIANCE_UNDER_SKEW)]

    def _roots(self, level: float) -> list[tuple[Numbers, Numbers, Numbers]]:
        """Return, for each candidate, the two effects at which t is critical, and whether it accepts those between.

        They are NaN where there are none.
        """
        cutoff = critical_value(level, self.df) ** 2
        roots = []
        for variance in self._candidates():
            # The test accepts where square·δ² − 2·half·δ + constant is not positive.
            square = self.rate**2 - cutoff * variance.square
            half = cutoff * variance.linear / 2 - self.rate * self.bias
            constant = self.bias**2 - cutoff * variance.constant
            with np.errstate(divide="ignore", invalid="ignore"):
                # This form loses no digits when the square is nearly zero.
                larger = half + np.copysign(np.sqrt(half**2 - square * constant), half)
                gaps = larger / square, np.where(larger == 0, 0.0, constant / larger)
            roots.append((self.origin + np.minimum(*gaps), self.origin + np.maximum(*gaps), square > 0))
        return roots


def _accepted(first: float, second: float, is_bounded: bool) -> Pieces:
    if math.isnan(first):
        return () if is_bounded else ((-math.inf, math.inf),)
    return ((first, second),) if is_bounded else ((-math.inf, first), (second, math.inf))


def _joined(pieces: Pieces) -> Pieces:
    joined: list[tuple[float, float]] = []
    for low, high in sorted(pieces):
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return tuple(joined)


def skews_of(scores: Floats, total: Callable[[Floats], Numbers], df: Numbers) -> tuple[Numbers, Numbers]:
    """Return two slopes of the variance in the gap, from an estimate's own scores s. Symmetric ones give zeros.

    This is a rule of our own. Making each cluster more frequent in proportion to t moves the estimate by Σts and its
    variance by Σts². With t = s the slope is Σs³ / Σs². A sample that misses has drawn too few of the largest scores,
    and so understates that. The second slope therefore takes t = s² on the skewed side alone. For a count of equal
    events the two agree, and give the score interval of a Poisson mean. ``total`` adds over the clusters.
    """
    unit = max(scores.max(), -scores.min())
    if not unit > 0:
        return 0.0, 0.0
    scores = scores / unit
    squares = scores**2
    cubes = squares * scores
    variance = np.maximum(total(squares), np.finfo(float).eps)
    third_moment = total(cubes)
    # Under normal errors, the skewness of a sum of G scores has the standard deviation √6 / G.
    least = np.maximum(SKEWED_ESTIMATE, SKEW_BEYOND_CHANCE * np.sqrt(6) / df)
    is_skewed = np.abs(third_moment) > least * variance**1.5
    if not np.any(is_skewed):
        return 0.0, 0.0
    tails = []
    for side in (np.maximum(cubes, 0.0), np.minimum(cubes, 0.0)):
        mass = total(side)
        tails.append(total(side * scores) / np.where(mass == 0, 1.0, mass))
    of_tail = np.where(third_moment > 0, *tails)
    return unit * is_skewed * third_moment / variance, unit * is_skewed * of_tail
