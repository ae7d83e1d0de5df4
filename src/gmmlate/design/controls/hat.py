"""The projection H on the fixed effects and controls, and the residual maker M = I − H, as each cluster sees them.

H is the sum of the projections on the cells and on a ``Span``. A cluster's *loadings* are those of a column's part in
that cluster. A *piece* is the part of a cluster that lies in one cell.
"""

from functools import cached_property

import numpy as np
import scipy
from scipy import sparse

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.span import Span
from gmmlate.tolerances import PERFECT_FIT

# Effects with fewer levels than this share of the rows overlap too little to matter.
NEGLIGIBLE_LEVELS = 0.02

# On more rows than this, the pieces of the effects beyond the cells are made anew for each use, to save memory.
MAX_KEPT_ROWS = 2**21


class Pieces:
    """The clusters, cut at the borders of one effect's levels."""

    def __init__(self, absorber: Absorber, place: int, clusters: Groups) -> None:
        effect, self._absorber = absorber.effects[place], absorber
        self.rows = clusters.crossed(effect)
        self.cluster = Groups(self.rows.pick(clusters.codes), clusters.count, self.rows is clusters)
        self.level = self.rows.pick(effect.codes)
        self.unit = (absorber.level_weight[absorber.starts[place] :] ** -0.5)[self.level]

    def loadings(self, values: Floats) -> Floats:
        """Each piece's loading on its level."""
        return np.asarray(self.rows.sums(self._absorber.rooted(values)) * self.unit)

    def fitted(self, values: Floats) -> Floats:
        """Each cluster's sum of squared loadings."""
        return self.cluster.sums(self.loadings(values) ** 2)


class Hat:
    def __init__(self, span: Span, clusters: Groups) -> None:
        self.span, self.absorber, self.clusters = span, span.absorber, clusters
        self._other_pieces: dict[int, Pieces] = {}

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.absorber, 0, self.clusters)

    def loadings(self, values: Floats) -> tuple[sparse.csr_array, Floats]:
        """Cluster × cell, and cluster × column of the span."""
        pieces, shape = self.pieces, (self.clusters.count, self.absorber.cells.count)
        on_cells = sparse.csr_array((pieces.loadings(values), (pieces.cluster.codes, pieces.level)), shape=shape)
        return on_cells, self.span.loadings(self.clusters, values)

    def left(self, values: Floats, total: Floats) -> Floats:
        """v_g′M_gg·v_g for each cluster, given the ``total`` v_g′v_g."""
        if self.clusters.is_rows:
            return np.asarray(total * self._left_by_row)
        fitted = self.pieces.fitted(values)
        if self.span.width:
            fitted += self.span.fitted(self.clusters, values)
        if self.span.is_whole:
            return np.asarray(total - fitted)
        others = (self._pieces_of(place).fitted(values) for place in range(1, len(self.absorber.effects)))
        size = np.maximum(total, np.finfo(float).tiny)
        return np.asarray(
            total / (1 + self._overlap * sum((_odds(one / size) for one in others), _odds(fitted / size)))
        )

    def _pieces_of(self, place: int) -> Pieces:
        pieces = self._other_pieces.get(place) or Pieces(self.absorber, place, self.clusters)
        if len(self.clusters.codes) <= MAX_KEPT_ROWS:
            self._other_pieces[place] = pieces
        return pieces

    @cached_property
    def _left_by_row(self) -> Floats:
        if self.span.is_whole:
            return 1 - self.span.leverages
        return 1 / (1 + self._overlap * self._odds_by_row(self.span.leverages))

    def _odds_by_row(self, main: Floats) -> Floats:
        absorber = self.absorber
        weights = absorber.weights if absorber.weights is not None else 1.0
        pairs = zip(absorber.effects[1:], absorber.starts[1:], strict=False)
        shares = (weights / effect.spread(absorber.level_weight[start:]) for effect, start in pairs)
        return np.asarray(sum(map(_odds, shares), _odds(main)))

    @cached_property
    def _overlap(self) -> float:
        """Where the span leaves effects out, the odds h / (1 − h) of the parts are added, and scaled by this number.

        It makes the rows' leverages add up to the rank, as they must.
        """
        absorber, n = self.absorber, len(self.clusters.codes)
        if absorber.starts[-1] - absorber.cells.count < NEGLIGIBLE_LEVELS * n:
            return 1.0
        odds, rank = self._odds_by_row(self.span.leverages), absorber.rank + len(absorber.controls)

        def excess(factor: float) -> float:
            return float(n - (1 / (1 + factor * odds)).sum() - rank)

        return float(scipy.optimize.brentq(excess, 0.05, 20, rtol=1e-6)) if excess(0.05) < 0 < excess(20) else 1.0


def _odds(share: Floats) -> Floats:
    return np.asarray(share / np.maximum(1 - share, PERFECT_FIT**2))
