"""Confidence sets that hold however weak the instruments are (Anderson and Rubin, 1949)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse

from gmmlate._numerics.arrays import Floats, Matrix
from gmmlate.errors import GmmlateError
from gmmlate.estimators import search
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.null_distribution import null_distribution
from gmmlate.inference.quadratic_sets import WHOLE_LINE, where_not_positive
from gmmlate.inference.wald import InstrumentScores
from gmmlate.results import ConfidenceSet, union
from gmmlate.scores import critical_value

MAX_AVERAGED = 2_000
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

    line = search.scan(moments)
    grid, inside = line.beta, np.nan_to_num(line.criterion) <= limit
    if np.isfinite(lowest) and lowest not in grid:
        place = np.searchsorted(grid, lowest)
        grid, inside = np.insert(grid, place, lowest), np.insert(inside, place, excess(np.array([lowest])) <= 0)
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
    wald, used, signs = analysis.wald, np.flatnonzero(weights), _variance_signs(analysis, scores)
    if len(used) > MAX_AVERAGED and signs.min() < 0:
        raise GmmlateError(
            f"Under two-way clustering, confidence_set() averages at most {MAX_AVERAGED:,} instruments. "
            "Cluster one way."
        )
    spread = analysis.errors.of(scores)
    of_wald, of_stage = wald.each(used, lambda own: own.wald), wald.each(used, lambda own: own.first_stage)
    parts = [
        sparse.diags_array(weights[used] / spread) @ of_wald,
        sparse.diags_array(1 / wald.first_stage[used]) @ of_stage,
        (scores - weights[used] @ of_wald)[None] / spread,
    ]
    stacked = sparse.vstack([*map(sparse.csr_array, parts)], "csr") if sparse.issparse(of_wald) else np.vstack(parts)
    root = _root(stacked, signs) * critical_value(analysis.level, df)
    ball = _Ball(root[: len(used)], root[len(used) : -1], _row(root, 2 * len(used)))
    return ConfidenceSet(tuple((value + spread * low, value + spread * high) for low, high in ball.image()))


def _root(scores: Matrix, signs: Floats) -> Matrix:
    """F, where FF′ is the covariance. Sparse scores serve as they are, unless some of their squares are subtracted."""
    if sparse.issparse(scores) and signs.min() >= 0:
        return scores @ sparse.diags_array(np.sqrt(signs))
    covariance = scores @ sparse.diags_array(signs) @ scores.T
    variances, axes = np.linalg.eigh(sparse.csr_array(covariance).toarray())
    return axes * np.sqrt(np.maximum(variances, 0))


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

    top: Matrix
    bottom: Matrix
    drift: Floats

    def image(self) -> list[tuple[float, float]]:
        reach, centre = np.sqrt((self.bottom * self.bottom).sum(axis=1)), np.zeros(self.top.shape[1])
        weak = np.flatnonzero(reach >= 1)
        if not len(weak):
            # The extremes can lie where one first stage is at its least, which a climb from the centre would miss.
            widest = [one for one in np.argsort(-reach)[:EXTRA_STARTS] if reach[one] > 0.3]
            starts = [centre, *(-_row(self.bottom, one) / reach[one] for one in widest)]
            return [(-max(self._climb(u, -1) for u in starts), max(self._climb(u, 1) for u in starts))]
        top, bottom = _row(self.top, weak[0]), _row(self.bottom, weak[0])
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

        def height(top: Floats, bottom: Floats, drift: Floats) -> Floats:
            is_same_side = ((stages := 1 + bottom) * side > 0).all(axis=-1)
            ratios = top / np.where(stages == 0, 1.0, stages)
            return np.where(is_same_side, sign * (ratios.sum(axis=-1) + drift[..., 0]), -np.inf)

        # A point matters only through its products, which are linear in it.
        here = self._products(u)
        best = float(height(*here))
        for _ in range(MAX_CLIMBS):
            stages = 1 + here[1]
            slope = sign * ((1 / stages) @ self.top - (here[0] / stages**2) @ self.bottom + self.drift)
            ends = zip(here, self._products(slope / np.linalg.norm(slope)), strict=True)
            points = [start + STEPS[:, None] * (end - start) for start, end in ends]
            if (heights := height(*points)).max() <= best + 1e-11 * (1 + abs(best)):
                break
            best, here = float(heights.max()), [part[heights.argmax()] for part in points]
        return best

    def _products(self, u: Floats) -> list[Floats]:
        return [self.top @ u, self.bottom @ u, self.drift[None] @ u]


def _row(matrix: Matrix, place: int) -> Floats:
    return np.asarray(np.ones(1) @ matrix[place : place + 1])
