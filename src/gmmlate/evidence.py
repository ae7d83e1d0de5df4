"""An estimate's test together with the scores that it rests on, from which the tests of sums and ratios follow.

A sum of ratios has several denominators, and its exact test would search over how the gap δ divides among its terms
(the subvector Anderson–Rubin test). The rule here is our own, and treats the sum as one ratio. Let term k have the
share λ of the sum's variance V. Let its log denominator have the scores q, their variance Q, and the covariance C with
the sum. For independent terms, expanding the exact statistic to the fourth power of δ gives the variance

    V(δ) = V − 2δ·ΣλC + δ²·(Var(Σλq) + 5·Var_λ(C) / V)

The last factor is raised to the largest Q, so that the set is unbounded whenever a term's own is. The expansion fails
where two terms are weak, since either could then take up the whole gap. So the least and the greatest C are candidates
too, and they fade into ΣλC as the second weakest term grows strong. Terms that share one denominator get Fieller's test
exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.intervals import SUM_OF_RATIOS, T_TEST, EffectTest, Quadratic, skews_of
from gmmlate.scores import Scores, covariance

# A ratio's bias is estimated only while its denominator's F is above this. Below it, the estimate of it is all noise.
LEAST_F_FOR_BIAS = 4.0
# Up to this F in the second weakest term, any one term may take up the whole gap. Beyond it that fades as 1 / F².
SECOND_WEAK_F = 8.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """``scores`` are at the test's origin. ``denominator`` has those of the log of a ratio's denominator.

    Evidence that ``is_robust`` follows the default rules of inference, and so do the sums and ratios made from it.
    """

    test: EffectTest
    scores: Scores
    denominator: Scores | None = None
    is_robust: bool = False

    @staticmethod
    def of(value: float, scores: Scores) -> Evidence:
        """Return the textbook's t test."""
        return Evidence(EffectTest(T_TEST, value, (Quadratic(scores.variance()[0]),), scores.df), scores)

    @staticmethod
    def of_ratio(name: str, value: float, scores: Scores, denominator: Scores) -> Evidence:
        """Return Fieller's test."""
        between = covariance([scores, denominator])[0, 1]
        variance = Quadratic.of_ratio(scores.variance()[0], between, denominator.variance()[0])
        return Evidence(EffectTest(name, value, (variance,), scores.df), scores, denominator)

    def with_skew(self) -> Evidence:
        scores = self.scores
        skews = scores.slope, *skews_of(scores.values, scores.layout.total, scores.df)
        return replace(self, test=replace(self.test, skews=skews), is_robust=True)

    def moved(self, factor: float, shift: float = 0.0) -> Evidence:
        return replace(self, test=self.test.moved(factor, shift), scores=self.scores.times(factor))

    def scores_at(self, effect: float) -> Scores:
        if self.denominator is None:
            return self.scores
        return self.scores.plus(self.denominator.times(self.test.origin - effect))


class Terms(NamedTuple):
    """The terms of a sum, with an entry for each.

    Attributes:
        shares: Its covariance with the sum, over the sum's variance.
        with_sum: The covariance of its log denominator with the sum.
        with_own: That with the term itself.
        weakness: The variance of its log denominator, which is one over its F.
    """

    shares: Floats
    with_sum: Floats
    with_own: Floats
    weakness: Floats


def of_terms(value: float, scores: Scores, denominator: Scores, terms: Terms) -> Evidence:
    """Return the test of a sum of ratios. ``denominator`` is the terms' own, weighted by their shares."""
    variance = scores.variance()[0]
    weights = np.abs(terms.shares) + np.finfo(float).tiny
    spread = np.average((terms.with_sum - np.average(terms.with_sum, weights=weights)) ** 2, weights=weights)
    square = max(terms.weakness.max(), denominator.variance()[0] + 5 * spread / variance)
    pooled = terms.shares @ terms.with_sum
    second_weakest = np.sort(terms.weakness)[-2] if len(terms.weakness) > 1 else 0.0
    doubt = min(SECOND_WEAK_F * second_weakest, 1.0) ** 2
    covariances = [pooled + doubt * (extreme - pooled) for extreme in (terms.with_sum.min(), terms.with_sum.max())]
    variances = tuple(Quadratic.of_ratio(variance, between, square) for between in covariances)
    # Each ratio has the bias −Cov(s, q). Over many terms those add up, and Fieller's test allows for only one.
    trust = np.maximum(1 - LEAST_F_FOR_BIAS * terms.weakness, 0.0)
    bias = float(trust @ (terms.shares * terms.with_sum - terms.with_own))
    return Evidence(EffectTest(SUM_OF_RATIOS, value, variances, scores.df, bias), scores, denominator)


def of_sum(value: float, parts: Sequence[Evidence], scores: Scores) -> Evidence:
    """Return the test of an effect whose error is the sum of the parts' errors. ``scores`` are those of that sum."""
    denominators = {place: part.denominator for place, part in enumerate(parts) if part.denominator is not None}
    if not denominators or not scores.variance()[0] > 0:
        evidence = Evidence.of(value, scores)
    else:
        evidence = _with_denominators(value, parts, scores, denominators)
    return evidence.with_skew() if any(part.is_robust for part in parts) else evidence


def _with_denominators(
    value: float, parts: Sequence[Evidence], scores: Scores, denominators: dict[int, Scores]
) -> Evidence:
    count, places = len(parts), list(denominators)
    covariances = covariance([*(part.scores for part in parts), *denominators.values()])
    shares = covariances[:count, :count].sum(axis=1)
    shares /= shares.sum() if shares.sum() > 0 else scores.variance()[0]
    between = np.zeros((count, count))
    between[places] = covariances[count:, :count]
    weakness = np.array([max(variance.square for variance in part.test.variances) for part in parts])
    weighted = [denominator.times(shares[place]) for place, denominator in denominators.items()]
    terms = Terms(shares, between.sum(axis=1), np.diag(between), weakness)
    evidence = of_terms(value, scores, reduce(Scores.plus, weighted), terms)

    # What the parts' own tests add for the noise in several instruments carries over.
    added = sum(max(part.test.variances[0].constant - part.scores.variance()[0], 0.0) for part in parts)
    test = replace(
        evidence.test,
        variances=tuple(variance.plus(Quadratic(added)) for variance in evidence.test.variances),
        bias=evidence.test.bias + sum(part.test.bias for part in parts),
        rate=min(part.test.rate for part in parts),
    )
    return replace(evidence, test=test)


def of_quotient(linear: Evidence, divisor: Evidence) -> Evidence:
    """Return the test of a / b, from that of its first-order error and from the evidence on b.

    Testing a / b = r is testing a − r·b = 0, so b joins the denominator.
    """
    relative = divisor.moved(1 / divisor.test.origin)
    joined = relative.scores if linear.denominator is None else linear.denominator.plus(relative.scores)
    before = 0.0 if linear.denominator is None else linear.denominator.variance()[0]
    with_divisor = covariance([linear.scores, relative.scores])[0, 1]
    variances = []
    for variance in linear.test.variances:
        square = joined.variance()[0] + max(variance.square - before, 0.0)
        variances.append(Quadratic.of_ratio(max(variance.constant, 0.0), with_divisor - variance.linear / 2, square))
    rate = linear.test.rate - relative.test.bias
    test = replace(linear.test, name=SUM_OF_RATIOS, variances=tuple(variances), rate=rate)
    return replace(linear, test=test, denominator=joined)
