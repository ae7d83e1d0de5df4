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
from gmmlate.statistical_thresholds import NEGLIGIBLE_LEVELS
from gmmlate.tolerances import PERFECT_FIT

MAX_ROOT_WORK = 2_000_000_000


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


class Hat:
    def __init__(self, span: Span, clusters: Groups) -> None:
        self.span, self.absorber, self.clusters = span, span.absorber, clusters

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.absorber, 0, self.clusters)

    def loadings(self, values: Floats) -> tuple[sparse.csr_array, Floats]:
        """Cluster × cell, and cluster × column of the span."""
        pieces, shape = self.pieces, (self.clusters.count, self.absorber.cells.count)
        on_cells = sparse.csr_array((pieces.loadings(values), (pieces.cluster.codes, pieces.level)), shape=shape)
        return on_cells, self._on_span(values)

    def left(self, values: Floats, total: Floats) -> Floats:
        """v_g′M_gg·v_g for each cluster, given the ``total`` v_g′v_g."""
        if self.clusters.is_rows:
            return np.asarray(total * self._left_by_row)
        on_span = self._on_span(values)
        fitted = self.pieces.cluster.sums(self.pieces.loadings(values) ** 2) + np.vecdot(on_span, on_span)
        if self.span.is_whole:
            return np.asarray(total - fitted)
        others = [pieces.cluster.sums(pieces.loadings(values) ** 2) for pieces in self._other_pieces]
        size = np.maximum(total, np.finfo(float).tiny)
        return np.asarray(total / (1 + self._overlap * sum(_odds(one / size) for one in [fitted, *others])))

    def within(self, columns: Floats, power: float) -> Floats:
        """M_gg, its inverse (−1) or a root of its inverse (−½), times each cluster's rows of row × column values.

        With A the cells' part of M_gg and U the span's rows, M_gg = A − UU′ = A^½(I − VV′)A^½. The inverses leave out
        what is fitted perfectly.
        """
        if self.clusters.is_rows:
            return np.asarray(columns * _power(self._left_by_row, power)[:, None])
        everything = np.arange(len(columns))
        result = self._on_cells(columns, everything, 1.0 if power == 1 else -0.5)
        for rows in self.span.by_size(self.clusters) if self.span.width else ():
            block = self.span.block(rows.ravel())
            if power == 1:
                block = block.reshape(*rows.shape, -1)
                result[rows] -= block @ (block.mT @ columns[rows])
            else:
                result[rows] = _less_outer(self._on_cells(block, rows.ravel(), -0.5), result[rows], power)
        return self._on_cells(result, everything, -0.5) if power == -1 else result

    def symmetric_root(self, column: Floats) -> Floats:
        """M_gg^−½ times each cluster's values, as in CR2. Where that would take minutes, ``within``'s root serves."""
        pieces, sizes = self.pieces, self.clusters.sizes()
        widths = self.span.width + pieces.cluster.sizes().astype(float)
        if self.clusters.is_rows or (sizes * widths) @ np.minimum(sizes, widths) > MAX_ROOT_WORK:
            return self.within(column[:, None], -0.5)[:, 0]
        # Each piece's place among those of its cluster.
        counts, places = pieces.cluster.sizes(), np.empty(pieces.rows.count, dtype=np.intp)
        places[pieces.cluster.order()] = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts)
        places, on_cell = pieces.rows.spread(places), self.absorber.rooted(pieces.rows.spread(pieces.unit))
        result = np.empty_like(column)
        for rows in self.span.by_size(self.clusters):
            dummies = on_cell[rows, None] * (places[rows, None] == np.arange(places[rows].max() + 1))
            block = self.span.block(rows.ravel()).reshape(*rows.shape, self.span.width)
            result[rows] = _less_outer(np.concatenate([dummies, block], axis=-1), column[rows, None], -0.5)[..., 0]
        return result

    def _on_cells(self, values: Floats, rows: Floats, power: float) -> Floats:
        """A power of A times some whole clusters' rows."""
        root = np.ones(len(rows)) if self.absorber.root is None else self.absorber.root[rows]
        pieces = Groups.of(self.pieces.rows.codes[rows])
        weight, unit = pieces.sums(root**2), pieces.pick(self.pieces.unit[self.pieces.rows.codes[rows]])
        change = (_power(1 - weight * unit**2, power) - 1) / weight
        return np.asarray(
            values + (root * pieces.spread(change))[:, None] * (pieces.matrix(root) @ values)[pieces.codes]
        )

    def _on_span(self, values: Floats) -> Floats:
        if not self.span.width:
            return np.empty((self.clusters.count, 0))
        return np.asarray(self.clusters.matrix(values) @ self.span.whole)

    @cached_property
    def _left_by_row(self) -> Floats:
        if self.span.is_whole:
            return 1 - self.span.leverages
        return 1 / (1 + self._overlap * self._odds_by_row(self.span.leverages))

    @cached_property
    def _other_pieces(self) -> list[Pieces]:
        return [Pieces(self.absorber, place, self.clusters) for place in range(1, len(self.absorber.effects))]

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


def _power(shares: Floats, power: float) -> Floats:
    return np.where(shares > PERFECT_FIT, np.maximum(shares, PERFECT_FIT) ** power, 0.0)


def _less_outer(factors: Floats, values: Floats, power: float) -> Floats:
    """A power of I − VV′ times the values, for a stack of clusters, through the smaller of VV′ and V′V."""
    factors = factors.reshape(*values.shape[:2], -1)
    if factors.shape[1] <= factors.shape[2]:
        fitted, vectors = np.linalg.eigh(factors @ factors.mT)
    else:
        fitted, vectors = np.linalg.eigh(factors.mT @ factors)
        vectors = factors @ vectors / np.sqrt(np.maximum(fitted, PERFECT_FIT))[:, None]
    return np.asarray(values + vectors @ ((_power(1 - fitted, power) - 1)[..., None] * (vectors.mT @ values)))
