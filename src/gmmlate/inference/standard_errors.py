"""From an influence function to its scores: the cluster totals, with the correction for few clusters.

A residual is smaller than its error, the more so the more its cluster counts in the fit. So for an estimate a′y, with
hat matrix H, the leverage correction scales cluster g's score by

    √(a_g′a_g / a_g′(I − H_gg)a_g)

Like CR2, that makes the variance exactly unbiased under independent errors of equal variance. It *is* CR2 where a_g is
an eigenvector of H_gg, as when clusters lie within cells and are assigned whole, and it is HC2 without clusters. It
needs no matrix root, so it costs one pass. H holds the fixed effects, the controls and a itself; UJIVE's a is
only nearly orthogonal to the rest, so its correction is only nearly exact. The degrees of freedom
are Bell and McCaffrey's. A *lone* cluster, such as the only treated one, is fitted perfectly and leaves no residual.
The other scores are scaled up to stand in for it.

Under two-way clustering, each partition's correction takes its own clusters to be independent. They are tied by the
other kind, and fitting the estimate hides a share k = Σ (factor × the cluster's share of a′a)² of that covariance. So
the other partition's squares, less those of the intersection, count 1 + k times. That is a rule of our own.
"""

from functools import cached_property, reduce

import numpy as np
from scipy import linalg
from xxhash import xxh3_128_intdigest

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate._numerics.overlaps import overlaps
from gmmlate._numerics.progress import progress
from gmmlate.design.clustering import Clustering
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.hat import Hat
from gmmlate.design.controls.span import Span
from gmmlate.estimators.base import Linearised
from gmmlate.scores import variance_from
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS
from gmmlate.tolerances import PERFECT_FIT

# A cluster is as good as lone when its residual keeps less than this share of its variance.
LONE_CLUSTER = 0.01
# In a large sample, clusters that together cannot move the degrees of freedom by this share are left out of them.
FAINT_CLUSTERS = 1e-3
# The efficient estimators' variance allows for each cluster's leverage in Ω where that raises it by this factor.
NOISY_WEIGHTS = 1.1

CORRECTIONS = ("leverage", "cr1", "none")
# Rows × levels beyond the cells, up to which their leverage is exact. Beyond it, ``Hat`` approximates.
EXACT_ENTRIES = 4_000_000
# The corrections of the last directions are kept: two at least, and more while they hold fewer scores than this.
REMEMBERED_SCORES = 2**16
# Up to this many pieces of clusters, all their overlaps are quick to find.
FEW_PIECES = 5_000
TINY = float(np.finfo(float).tiny)


class StandardErrors:
    """A fit's small-sample correction. For "cr1", G / (G − 1) is already in ``clustering.factors``."""

    def __init__(self, absorber: Absorber, clustering: Clustering, correction: str) -> None:
        self.absorber, self.clustering, self.corrected = absorber, clustering, correction == "leverage"
        self.correction = correction
        self._hats: dict[Groups, Hat] = {}
        self._recent: dict[int, tuple[Floats, Floats, Floats]] = {}

    @cached_property
    def span(self) -> Span:
        return affordable_span(self.absorber)

    def hat(self, clusters: Groups) -> Hat:
        """Made once for each partition."""
        if clusters not in self._hats:
            self._hats[clusters] = Hat(self.span, clusters)
        return self._hats[clusters]

    def scores(self, influence: Floats, direction: Floats, regressor: Floats | None = None) -> tuple[Floats, float]:
        """The scores and degrees of freedom of an influence function that is mainly ``direction`` times a residual."""
        scale, df, _ = self.adjust(direction, regressor=regressor)
        return self.clustering.scores(influence) * scale, float(df[0])

    def of_reweighted(self, found: Linearised, instruments: int) -> tuple[Floats, float]:
        """``scores`` for an estimator whose weights may rest on a few clusters, as with rare events in small sites.

        A cluster with the leverage h in Ω lowers its own weight, and so its score, by the share h. HC2 would divide its
        square by 1 − h. To first order that is a factor of 1 + h, which stays finite for a site's only event.
        """
        (scale, df, _), sums = self.adjust(found.direction), self.clustering.scores(found.influence)
        variance = self.of(scores := sums * scale) ** 2
        # With few clusters all have a high leverage, whatever the outcome, and the intervals are long already.
        has_plenty = self.clustering.fewest >= PLENTY_OF_CLUSTERS * instruments
        if self.corrected and has_plenty and found.in_weights is not None and variance > 0:
            raised = sums * np.maximum(scale, np.sqrt(1 + np.clip(found.in_weights(), 0, 1)))
            scores = raised if self.of(raised) ** 2 > NOISY_WEIGHTS * variance else scores
        return scores, float(df[0])

    def of(self, scores: Floats) -> float:
        """The standard error."""
        return float(np.sqrt(variance_from(self.clustering.squares(scores))[0]))

    def shrinkage(self, direction: Floats) -> tuple[Groups, Floats, float]:
        """The coarsest clusters, their factors, and the mean squared factor, by which the fit shrinks a variance."""
        place = int(np.argmin([partition.count for partition in self.clustering.partitions]))
        clusters, scale = self.clustering.partitions[place], self.adjust(direction)[0][self.clustering.parts[place]]
        total = clusters.sums(direction**2)
        return clusters, scale, float(total @ scale**2 / total.sum())

    def adjust(
        self,
        direction: Floats,
        clustering: Clustering | None = None,
        sites: Groups | None = None,
        regressor: Floats | None = None,
        *,
        with_df: bool = True,
    ) -> tuple[Floats, Floats, Floats]:
        """The factor on each stacked score, the degrees of freedom, and the lone clusters' share of the variance.

        With ``sites``, which groups the stacked clusters, each site is a regression of its own. A direction that lies
        partly in the controls' span comes with the ``regressor`` that the hat matrix holds in its place.
        """
        if (
            not self.corrected
            or clustering not in (None, self.clustering)
            or sites
            or regressor is not None
            or not with_df
        ):
            return self._adjust(direction, clustering or self.clustering, sites, regressor, with_df=with_df)
        # Outcomes share the directions of the estimators whose weights ignore them.
        key = xxh3_128_intdigest(np.ascontiguousarray(direction).data)
        found = self._recent.pop(key, None) or self._adjust(direction, self.clustering, None, None, with_df=True)
        self._recent = dict([*self._recent.items(), (key, found)][-2 - min(REMEMBERED_SCORES // len(found[0]), 10) :])
        return found

    def _adjust(
        self,
        direction: Floats,
        clustering: Clustering,
        sites: Groups | None,
        regressor: Floats | None,
        *,
        with_df: bool,
    ) -> tuple[Floats, Floats, Floats]:
        if not self.corrected:
            count = sites.count if sites else 1
            return np.ones(len(clustering.signs)), np.full(count, np.inf), np.full(count, np.nan)
        # Fourth powers must stay within floating point.
        if not 1e-30 < abs(direction[linalg.blas.idamax(direction)]) < 1e30:
            direction = direction / (np.abs(direction).max() or 1.0)
        found, df = {}, np.full(sites.count if sites else 1, np.inf)
        hidden: dict[int, Floats] = {}
        by_count = sorted(enumerate(clustering.partitions), key=lambda pair: pair[1].count)
        for place, clusters in progress(by_count, "Standard errors"):
            part = clustering.parts[place]
            own_sites = Groups(sites.codes[part], sites.count) if sites else Groups.whole(clusters.count)
            # The intersection in two-way clustering has the most clusters, so it never sets the degrees of freedom.
            scale, df, lone, hidden[place] = _leverage(
                self.hat(clusters), direction, own_sites, regressor, df, with_df=with_df and place < 2
            )
            found[place] = scale, lone
        scales, lones = zip(*(found[place] for place in sorted(found)), strict=True)
        stacked = np.concatenate(scales)
        if clustering.is_two_way:
            for part, share in zip(clustering.parts, (hidden[1], hidden[0], hidden[0] + hidden[1]), strict=True):
                stacked[part] *= np.sqrt(1 + (share[sites.codes[part]] if sites else share))
        return stacked, df, reduce(np.maximum, lones)


def affordable_span(absorber: Absorber) -> Span:
    """All the fixed effects where that costs little, and otherwise the cells alone."""
    others = absorber.starts[-1] - absorber.cells.count
    is_cheap = others <= FEW_LEVELS and others * len(absorber.cells.codes) <= EXACT_ENTRIES
    return Span(absorber, is_exact=is_cheap)


def _leverage(
    hat: Hat, direction: Floats, sites: Groups, regressor: Floats | None, known_df: Floats, *, with_df: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return one partition's factors, degrees of freedom, lone share, and share k of the other's covariance.

    Its degrees of freedom count only where they are below ``known_df``.
    """
    total = hat.clusters.sums(direction**2)
    whole = np.maximum(sites.sums(total), TINY)
    if regressor is None:
        on_own = total / sites.spread(np.sqrt(whole))
    else:
        on_own = hat.clusters.sums(direction * regressor) / np.linalg.norm(regressor)
    left = hat.left(direction, total) - on_own**2
    informative = left > PERFECT_FIT * total
    # A cluster with a = 0 can still have a score, from the estimation of the weights. It is not rescaled.
    scale = np.sqrt(np.where(informative, total, 1.0) / np.where(informative, left, 1.0))

    is_lone = left < LONE_CLUSTER * total
    lone = np.bincount(sites.codes[is_lone], total[is_lone], sites.count) / whole

    # The variance estimate is a quadratic form e′Be in the errors, and df = (tr B)² / tr(B²).
    total *= informative
    trace, square = sites.sums(total), np.maximum(sites.sums(total**2), TINY)
    # B is at most the diagonal matrix of the scaled totals, which puts a floor under df at no cost.
    most_square = sites.sums((scale**2 * total) ** 2) + TINY
    if with_df and (few := trace**2 < np.minimum(MANY_DEGREES * square, known_df * most_square)).any():
        used = scale * informative * sites.spread(few)
        if hat.pieces.rows.count > FEW_PIECES:
            # A cluster's overlaps add at most twice its fitted part times B's largest eigenvalue, which is under
            # √most_square. Beside controls, a site's instrument is nearly zero in all other sites, and these drop out.
            allowed = FAINT_CLUSTERS * square / (2 * np.sqrt(most_square) * len(total))
            used *= scale**2 * (total - left) > sites.spread(allowed)
        square += overlaps(*hat.loadings(direction * hat.clusters.spread(used)), on_own * used, sites, used)
    if (borrows := (trace < whole) & (trace > PERFECT_FIT * whole)).any():
        scale[informative] *= sites.spread(np.sqrt(whole / np.where(borrows, trace, whole)))[informative]
    df = np.minimum(np.maximum(trace**2 / square, 1.0), known_df) if with_df else known_df
    return scale, df, lone, np.minimum(sites.sums((scale * total / sites.spread(whole)) ** 2), 1.0)
