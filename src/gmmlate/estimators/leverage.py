"""The small-cluster correction, and its degrees of freedom.

A residual is smaller than its error, the more so the more its cluster counts in the fit. For an estimate a′y, with hat
matrix H, cluster g's score is scaled by √(a_g′a_g / a_g′(I − H_gg)a_g). Like CR2, that makes the variance exactly
unbiased under independent errors of equal variance. It *is* CR2 where a_g is an eigenvector of H_gg, as when clusters
lie within cells and are assigned whole, and it is HC2 without clusters. It needs no matrix root, so it costs one pass.

H holds the finest fixed effect, the controls and a itself. The degrees of freedom are Bell and McCaffrey's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmmlate.arrays import Codes, Floats
from gmmlate.design.absorb import Absorber
from gmmlate.design.groups import Groups
from gmmlate.estimators.clustering import Clustering

# A cluster that keeps less than this share of its variance is fitted perfectly, and tells nothing about it.
PERFECT_FIT = 1e-9
# From here on the terms between clusters move a 95% critical value by under half a percent, and cost the most.
MANY_DEGREES = 300.0


@dataclass(frozen=True)
class Adjustment:
    """``scale`` multiplies the stacked scores; ``df`` has one entry for each block."""

    scale: Floats
    df: Floats


class Leverage:
    """With ``blocks``, each block of rows (a site) is a regression of its own, and no cluster may straddle two."""

    def __init__(self, absorber: Absorber, clustering: Clustering, blocks: Groups | None = None) -> None:
        self._partitions = [_Partition(absorber, clusters, blocks) for clusters in clustering.partitions]

    def adjust(self, direction: Floats) -> Adjustment:
        """The correction for an estimate that weights the errors by ``direction``, in the instruments' span."""
        direction = direction / (np.abs(direction).max() or 1.0)
        # The intersection in two-way clustering has the most clusters, so it never sets the degrees of freedom.
        results = [part.adjust(direction, with_df=index < 2) for index, part in enumerate(self._partitions)]
        return Adjustment(np.concatenate([one.scale for one in results]), np.min([one.df for one in results], axis=0))


class _Partition:
    """A piece is the part of one cluster that lies in one cell."""

    def __init__(self, absorber: Absorber, clusters: Groups, blocks: Groups | None) -> None:
        self.absorber = absorber
        self.clusters = clusters
        self.pieces = clusters.crossed(absorber.cells)
        self.piece_cluster = Groups(self.pieces.pick(clusters.codes), clusters.count, self.pieces is clusters)
        self.piece_cell = self.pieces.pick(absorber.cells.codes)
        self.piece_unit = (absorber.cell_weight**-0.5)[self.piece_cell]
        self.blocks = Groups(clusters.pick(blocks.codes), blocks.count) if blocks else Groups.whole(clusters.count)

    def adjust(self, direction: Floats, *, with_df: bool) -> Adjustment:
        total = self.clusters.sums(direction**2)
        on_cells = self.pieces.sums(self.absorber.rooted(direction)) * self.piece_unit
        block_total = np.maximum(self.blocks.sums(total), np.finfo(float).tiny)
        on_regressors = [total / self.blocks.spread(np.sqrt(block_total))]
        on_regressors += [self.clusters.sums(direction * control) for control in self.absorber.controls]
        fitted = self.piece_cluster.sums(on_cells**2) + sum(loading**2 for loading in on_regressors)
        informative = total - fitted > PERFECT_FIT * total
        # A cluster outside the direction's support can still carry the weight-drift terms, which stay as they are.
        scale = np.sqrt(np.divide(total, total - fitted, out=np.ones(len(total)), where=informative))
        if not with_df:
            return Adjustment(scale, np.full(self.blocks.count, np.inf))

        # The variance estimate is a quadratic form e′Be in the errors, and df = (tr B)² / tr(B²).
        trace = self.blocks.sums(total * informative)
        square = np.maximum(self.blocks.sums(total**2 * informative), np.finfo(float).tiny)
        few = trace**2 < MANY_DEGREES * square
        if few.any():
            used = scale * informative * self.blocks.spread(few)
            square += self._overlaps(on_cells, on_regressors, used) - self.blocks.sums((used**2 * fitted) ** 2)
        return Adjustment(scale, np.maximum(trace**2 / square, 1.0))

    def _overlaps(self, on_cells: Floats, on_regressors: list[Floats], scale: Floats) -> Floats:
        """Σ (w_g′w_h)² over the pairs of clusters in each block, w_g being a cluster's scaled loadings on H's basis."""
        cells, clusters, blocks = self.absorber.cells.count, self.clusters.count, self.blocks
        loadings = on_cells * self.piece_cluster.spread(scale)
        cell_block: Codes = np.zeros(cells, dtype=np.intp)
        cell_block[self.piece_cell] = self.piece_cluster.spread(blocks.codes)
        if self.piece_cluster.is_rows:
            overlaps = np.bincount(cell_block, np.bincount(self.piece_cell, loadings**2, cells) ** 2, blocks.count)
        else:
            matrix = sparse.csr_array((loadings, (self.piece_cluster.codes, self.piece_cell)), shape=(clusters, cells))
            matrix.eliminate_zeros()
            # Both products have the same sum of squares; take the smaller.
            product, owner = (matrix @ matrix.T, blocks.codes) if clusters < cells else (matrix.T @ matrix, cell_block)
            overlaps = np.bincount(owner[product.indices], product.data**2, blocks.count).astype(float)
        regressors = np.array(on_regressors) * scale
        for regressor in regressors:
            with_cells = np.bincount(self.piece_cell, loadings * self.piece_cluster.spread(regressor), cells)
            overlaps += 2 * np.bincount(cell_block, with_cells**2, blocks.count)
        # Several blocks come without controls, and so with one regressor each.
        among = ((regressors @ regressors.T) ** 2).sum() if blocks.count == 1 else blocks.sums(regressors[0] ** 2) ** 2
        return overlaps + among
