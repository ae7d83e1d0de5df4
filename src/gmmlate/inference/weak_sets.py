"""Confidence sets that hold however weak the instruments are (Anderson and Rubin, 1949)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError
from gmmlate.estimators import search
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.null_distribution import null_distribution
from gmmlate.inference.quadratic_sets import WHOLE_LINE, where_not_positive
from gmmlate.inference.wald import InstrumentScores
from gmmlate.results import ConfidenceSet, union
from gmmlate.scores import critical_value

MAX_AVERAGED, MAX_SCORE_ENTRIES = 2_000, 200_000_000
STEPS = np.r_[1.0, 0.75, 0.5 ** np.arange(1, 24)]
MAX_CLIMBS, EXTRA_STARTS = 200, 3


def of_each(analysis: Analysis) -> list[ConfidenceSet]:
    """For each instrument, the β at which its coefficient in a regression of y − βd is not significant."""
    wald, moments = analysis.wald, analysis.moments

    def products(own: InstrumentScores) -> list[Floats]:
        outcome, treatment = own.reduced_form(), own.first_stage
        return [own.sums.products(*pair) for pair in ((treatment, treatment), (outcome, treatment), (outcome, outcome))]

    # Follow the Wald interval where two-way clustering fell back on one way.
    larger = wald.by_partition.argmax(axis=0), np.arange(moments.count)
    of_treatment, of_both, of_outcome = (
        np.where(wald.fell_back, parts[larger], parts.sum(axis=0)) for parts in wald.for_each(products)
    )
    cutoff, reduced_form = critical_value(analysis.level, wald.df) ** 2, moments.at_origin / wald.variation
    square = wald.first_stage**2 - cutoff * of_treatment
    half = wald.first_stage * reduced_form - cutoff * of_both
    constant = reduced_form**2 - cutoff * of_outcome
    sets = [
        WHOLE_LINE if degenerate else where_not_positive(*map(float, terms))
        for degenerate, *terms in zip(moments.degenerate, square, half, constant, moments.origin, strict=True)
    ]
    # That test is symmetric, and so would miss where a symmetric interval does.
    for place in np.flatnonzero(analysis.wald_slopes * np.isfinite(wald.std_error)):
        low, high = (float(limit[place]) for limit in analysis.wald_limits)
        sets[place] = union([sets[place], ConfidenceSet(((low, high),))])
    return sets


def joint(analysis: Analysis) -> ConfidenceSet:
    """The β at which ḡ(β)′Ω(β)⁻¹ḡ(β) is not significant. It supposes one Wald estimand, and is empty if none fits."""
    moments = analysis.moments
    if moments.count == 1:
        return of_each(analysis)[0]
    if moments.clusters <= moments.count:
        return WHOLE_LINE
    if np.isnan(analysis.solution("egmm").estimate) and np.isnan(search.scan(moments).criterion).all():
        return WHOLE_LINE
    limit, lowest = null_distribution(analysis).anderson_rubin_limit(analysis.level), search.lowest_criterion(moments)

    def excess(beta: Floats) -> Floats:
        """Where Ω is not positive definite there is no test, and so no rejection."""
        return np.asarray(np.nan_to_num(search.profile(moments, beta).criterion) - limit)

    grid = np.union1d(search.scan(moments).beta, [lowest] if np.isfinite(lowest) else [])
    inside = excess(grid) <= 0
    ends = [
        scipy.optimize.brentq(
            lambda beta: excess(np.array([beta]))[0], *grid[left : left + 2], xtol=1e-10 * moments.scale
        )
        for left in np.flatnonzero(inside[:-1] != inside[1:])
    ]
    return ConfidenceSet(tuple(pairwise([-math.inf, *ends, math.inf]))[0 if inside[0] else 1 :: 2])


def of_ratio(analysis: Analysis, value: float, scores: Floats, of_denominator: Floats, df: float) -> ConfidenceSet:
    """Fieller's set for a ratio, from its scores and those of the log of its denominator."""
    cutoff, signs = float(critical_value(analysis.level, df)) ** 2, _variance_signs(analysis, scores)
    bottom, both, top = (cutoff * signs @ one for one in (of_denominator**2, of_denominator * scores, scores**2))
    return where_not_positive(1 - bottom, -both, -top, value)


def of_average(analysis: Analysis, value: float, weights: Floats, scores: Floats, df: float) -> ConfidenceSet:
    """The averages of all Wald vectors at which the joint statistic is below the critical value for one parameter.

    That is the image of an ellipsoid around the reduced forms and first stages. The weights' drift is one more axis.
    """
    wald, used = analysis.wald, np.flatnonzero(weights)
    if len(used) > MAX_AVERAGED or 2 * len(used) * len(scores) > MAX_SCORE_ENTRIES:
        raise GmmlateError(
            f"confidence_set() averages at most {MAX_AVERAGED:,} instruments, and {MAX_SCORE_ENTRIES:,} cluster sums."
        )
    units = [(np.arange(len(weights)) == index) / 1.0 for index in used]
    of_wald = np.array([wald.scores(unit) for unit in units])
    of_stage = (
        np.array([wald.scores(unit, lambda own: own.first_stage) for unit in units]) / wald.first_stage[used, None]
    )
    spread = analysis.errors.of(scores)
    stacked = np.vstack([of_wald * weights[used, None] / spread, of_stage, (scores - weights[used] @ of_wald) / spread])
    variances, axes = np.linalg.eigh((stacked * _variance_signs(analysis, scores)) @ stacked.T)
    ball = _Ball(
        *np.split(axes * np.sqrt(np.maximum(variances, 0)) * critical_value(analysis.level, df), [len(used), -1])
    )
    return ConfidenceSet(tuple((value + spread * low, value + spread * high) for low, high in ball.image()))


def _variance_signs(analysis: Analysis, scores: Floats) -> Floats:
    """Where two-way clustering fell back on one way, so does the set."""
    clustering = analysis.clustering
    squares = clustering.squares(scores)
    if squares.sum() > 1e-12 * squares.max():
        return clustering.signs
    signs = np.zeros(len(scores))
    signs[clustering.parts[int(squares.argmax())]] = clustering.factors[int(squares.argmax())]
    return signs


@dataclass(frozen=True)
class _Ball:
    """f(u) = Σ (top·u) / (1 + bottom·u) + drift·u, on the unit ball."""

    top: Floats
    bottom: Floats
    drift: Floats

    def image(self) -> list[tuple[float, float]]:
        reach, centre = np.linalg.norm(self.bottom, axis=1), np.zeros(self.top.shape[1])
        weak = np.flatnonzero(reach >= 1)
        if not len(weak):
            # The extremes can lie where one first stage is at its least, which a climb from the centre would miss.
            starts = [
                centre,
                *(-self.bottom[one] / reach[one] for one in np.argsort(-reach)[:EXTRA_STARTS] if reach[one] > 0.3),
            ]
            return [(-max(self._climb(u, -1) for u in starts), max(self._climb(u, 1) for u in starts))]
        top, bottom = self.top[weak[0]], self.bottom[weak[0]]
        nearest = -bottom / (bottom @ bottom)
        across = top + (top @ nearest) * bottom
        # Two first stages that can vanish, or one that can with its reduced form, leave almost nothing out.
        if len(weak) > 1 or abs(top @ nearest) <= np.linalg.norm(across) * np.sqrt(1 - nearest @ nearest):
            return [(-math.inf, math.inf)]
        # The first stage's zero cuts the ball in two, and f runs off to one infinity in each part.
        sign = int(np.sign(top @ nearest))
        near, far = self._climb(centre, -sign), self._climb(-bottom / np.linalg.norm(bottom), sign)
        low, high = sorted([-sign * near, sign * far])
        return [(-math.inf, low), (high, math.inf)] if near + far < 0 else [(-math.inf, math.inf)]

    def _climb(self, u: Floats, sign: int) -> float:
        """The highest sign·f that Frank–Wolfe steps reach from u, with no first stage changing its sign."""
        side = np.sign(1 + self.bottom @ u)

        def height(points: Floats) -> Floats:
            stages = 1 + points @ self.bottom.T
            is_same_side = (stages * side > 0).all(axis=-1)
            ratios = (points @ self.top.T) / np.where(stages == 0, 1.0, stages)
            return np.where(is_same_side, sign * (ratios.sum(axis=-1) + points @ self.drift[0]), -np.inf)

        best = float(height(u))
        for _ in range(MAX_CLIMBS):
            stages = 1 + self.bottom @ u
            slope = sign * ((1 / stages) @ self.top - (self.top @ u / stages**2) @ self.bottom + self.drift[0])
            points = u + STEPS[:, None] * (slope / np.linalg.norm(slope) - u)
            heights = height(points)
            if heights.max() <= best + 1e-11 * (1 + abs(best)):
                break
            best, u = float(heights.max()), points[heights.argmax()]
        return best
