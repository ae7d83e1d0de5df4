"""Confidence regions for bounds: Hong and Li's numerical delta method with Gaussian cluster multipliers.

A draw moves the shares, the gains and the Wald estimates together, by εₙ√n times a draw of their sampling error, along
a path that keeps probabilities positive. Everything is rebuilt there, and the change in a bound over εₙ√n is a draw
of the bound's error.
"""

from collections.abc import Iterator

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.compliance.ladder import Primitives
from gmmlate.compliance.ladder_fit import LadderFit
from gmmlate.errors import GmmlateError

CHUNK_ENTRIES = 2_000_000
MAX_SCORE_ENTRIES = 100_000_000


def perturbations(fitted: LadderFit, draws: int, stretch: float, seed: int) -> Iterator[tuple[Primitives, Floats]]:
    """Perturbed primitives and Wald estimates; ``stretch`` is εₙ√n."""
    analysis, (shares, gains) = fitted.analysis, fitted.primitives
    if not draws:
        return
    if gains.size * len(analysis.clustering.signs) > MAX_SCORE_ENTRIES:
        raise GmmlateError(
            f"Margins × pools × clusters passes the limit of {MAX_SCORE_ENTRIES:,} for the multiplier draws. "
            "Use wider pools, or draws=0 for the bounds alone."
        )
    share_sums = fitted.share_sums()
    units = (1.0 * (np.arange(gains.size) == place) for place in progress(range(gains.size), "First-stage gains"))
    gain_scores = np.array([fitted.gain_scores(unit.reshape(gains.shape)) for unit in units])
    wald_scores = np.array([analysis.wald.scores(unit) for unit in np.eye(len(analysis.names))])
    # A Gaussian draw cannot subtract a variance, so two-way clustering leaves the intersection in.
    spread = stretch * np.sqrt(np.maximum(analysis.clustering.signs, 0.0))
    rng, per_chunk = np.random.default_rng(seed), max(1, CHUNK_ENTRIES // max(len(spread), shares.size))
    for start in range(0, draws, per_chunk):
        multipliers = (rng.standard_normal((min(per_chunk, draws - start), len(spread))) * spread).T
        errors = (np.ascontiguousarray((sums @ multipliers).T) for sums in (share_sums, gain_scores, wald_scores))
        for in_shares, in_gains, in_wald in zip(*errors, strict=True):
            moved = _along_root(shares, in_shares.reshape(shares.shape) - shares * in_shares.sum())
            primitives = Primitives(moved / moved.sum(), _along_root(gains, in_gains.reshape(gains.shape)))
            yield primitives, analysis.wald.estimate + in_wald


def part_way(fitted: LadderFit, primitives: Primitives, wald: Floats, share: float) -> tuple[Primitives, Floats]:
    """The point that lies this share of the way from the sample to a perturbed one."""
    if share == 1:
        return primitives, wald
    pairs = zip((*fitted.primitives, fitted.analysis.wald.estimate), (*primitives, wald), strict=True)
    shares, gains, moved_wald = (start + share * (end - start) for start, end in pairs)
    return Primitives(shares, gains), moved_wald


def _along_root(values: Floats, change: Floats) -> Floats:
    """values·(1 + change / 2·values)²: the additive change to first order, and never negative. Zeros stay zero."""
    is_present = values > 0
    return np.asarray((values + change / 2) ** 2 / (values + ~is_present) * is_present)


def region(ends: Floats, errors: Floats, level: float) -> tuple[float, float]:
    """A region that holds the whole interval ``ends``, from draws of the errors in its two ends.

    One finite end gets a one-sided limit. Two share the quantile of the larger of their standardised errors.
    """
    finite, outward = np.isfinite(ends), np.array([-1.0, 1.0])
    if not finite.any():
        return ends[0], ends[1]
    if len(errors) < 2:
        return np.nan if finite[0] else ends[0], np.nan if finite[1] else ends[1]
    inward = -outward[finite] * errors[:, finite]
    spreads = inward.std(axis=0)
    spreads[spreads <= 1e-9 * np.abs(ends[finite]).max()] = 0.0
    standardised = np.divide(inward, spreads, out=np.zeros_like(inward), where=spreads > 0)
    limits = ends.copy()
    limits[finite] += outward[finite] * spreads * max(np.quantile(standardised.max(axis=1), level), 0.0)
    return limits[0], limits[1]


def hull(ends: Floats, errors: Floats, level: float) -> tuple[float, float]:
    """The outer limits of ``region`` and of its mirror image, which reads a draw as a place where the bound may lie.

    They agree where the bound is smooth. But a cap is a multiple of the *largest* Wald estimate, and when the noisiest
    one comes out low, a precise one takes its place: no draw lowers the bound much, and ``region`` is too short. The
    draws that raise it still show how high the noisy one may be. In general the mirror image covers a bound that bends
    outwards, because a convex function lies above its tangent at the truth.
    """
    (low, high), (other_low, other_high) = region(ends, errors, level), region(ends, -errors, level)
    return min(low, other_low), max(high, other_high)
