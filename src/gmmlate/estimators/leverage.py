"""The small-cluster correction, and its degrees of freedom.

A residual is smaller than its error, the more so the more its cluster counts in the fit. For an estimate a′y, with hat
matrix H, cluster g's score is scaled by √(a_g′a_g / a_g′(I − H_gg)a_g). Like CR2, that makes the variance exactly
unbiased under independent errors of equal variance. It *is* CR2 where a_g is an eigenvector of H_gg, as when clusters
lie within cells and are assigned whole, and it is HC2 without clusters. It needs no matrix root, so it costs one pass.

H holds the finest fixed effect, the controls and a itself. The degrees of freedom are Bell and McCaffrey's.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from gmmlate.arrays import Codes, Floats
from gmmlate.design.absorb import Absorber
from gmmlate.design.blocks import Column, row_blocks
from gmmlate.design.groups import Groups
from gmmlate.design.instruments import Instruments
from gmmlate.estimators.clustering import Clustering

# A cluster that keeps less than this share of its variance is fitted perfectly, and tells nothing about it.
PERFECT_FIT = 1e-9
# From here on the terms between clusters move a 95% critical value by under half a percent, and cost the most.
MANY_DEGREES = 300.0
TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Adjustment:
    """``scale`` multiplies the stacked scores; ``df`` has one entry for each site."""

    scale: Floats
    df: Floats


class Leverage:
    def __init__(self, absorber: Absorber, clustering: Clustering) -> None:
        self._parts = clustering.parts
        self._partitions = [_Partition(absorber, clusters) for clusters in clustering.partitions]

    def along(self, instruments: Instruments, coefficients: Floats) -> Adjustment:
        """``adjust`` for the direction Z̃v, which is never held whole."""
        scaled = coefficients / (np.abs(coefficients).max() or 1.0)
        return self.of(instruments.along(scaled))

    def adjust(self, direction: Floats, sites: Groups | None = None) -> Adjustment:
        """The correction for an estimate that weights the errors by ``direction``, in the instruments' span.

        With ``sites``, which groups the stacked clusters, each site is a regression of its own.
        """
        unit = 1 / (max(direction.max(), -direction.min()) or 1.0)
        return self.of(lambda rows: direction[rows] * unit, sites)

    def of(self, direction: Column, sites: Groups | None = None) -> Adjustment:
        """``adjust`` for a direction whose fourth powers stay within floating point."""
        results = []
        for index, (partition, part) in enumerate(zip(self._partitions, self._parts, strict=True)):
            own_sites = Groups(sites.codes[part], sites.count) if sites else partition.one_site
            # The intersection in two-way clustering has the most clusters, so it never sets the degrees of freedom.
            results.append(partition.adjust(direction, own_sites, with_df=index < 2))
        if len(results) == 1:
            return results[0]
        return Adjustment(np.concatenate([one.scale for one in results]), np.minimum(results[0].df, results[1].df))


class _Partition:
    """A piece is the part of one cluster that lies in one cell."""

    def __init__(self, absorber: Absorber, clusters: Groups) -> None:
        self.absorber = absorber
        self.clusters = clusters
        self.pieces = clusters.crossed(absorber.cells)
        self.piece_cluster = Groups(self.pieces.pick(clusters.codes), clusters.count, self.pieces is clusters)
        self.piece_cell = self.pieces.pick(absorber.cells.codes)
        self.cell_unit = absorber.cell_weight**-0.5
        self.one_site = Groups.whole(clusters.count)

    def adjust(self, direction: Column, sites: Groups, *, with_df: bool) -> Adjustment:
        total, on_cells, on_controls = self._loadings(direction)
        on_regressors = [total / sites.spread(np.sqrt(np.maximum(sites.sums(total), TINY))), *on_controls]
        fitted = reduce(np.add, (loading**2 for loading in on_regressors))
        for pieces in row_blocks(len(on_cells)):
            self.piece_cluster.add(fitted, on_cells[pieces] ** 2, pieces)
        left = total - fitted
        informative = left > PERFECT_FIT * total
        # A cluster outside the direction's support can still carry the weight-drift terms, which stay as they are.
        scale = np.sqrt(np.divide(total, left, out=np.ones(len(total)), where=informative))
        if not with_df:
            return Adjustment(scale, np.full(sites.count, np.inf))

        # The variance estimate is a quadratic form e′Be in the errors, and df = (tr B)² / tr(B²).
        total *= informative
        trace, square = sites.sums(total), np.maximum(sites.sums(total**2), TINY)
        few = trace**2 < MANY_DEGREES * square
        if few.any():
            used = scale * informative * sites.spread(few)
            square += self._overlaps(on_cells, on_regressors, used, sites) - sites.sums((used**2 * fitted) ** 2)
        return Adjustment(scale, np.maximum(trace**2 / np.maximum(square, TINY), 1.0))

    def _loadings(self, direction: Column) -> tuple[Floats, Floats, Floats]:
        """Each cluster's sum of squares, each piece's loading on its cell, and each cluster's on each control."""
        absorber, clusters = self.absorber, self.clusters
        total, on_cells = np.zeros(clusters.count), np.zeros(self.pieces.count)
        on_controls = np.zeros((len(absorber.controls), clusters.count))
        for rows in row_blocks(len(clusters.codes)):
            values = direction(rows)
            clusters.add(total, values**2, rows)
            self.pieces.add(on_cells, absorber.rooted(values, rows), rows)
            for totals, control in zip(on_controls, absorber.controls, strict=True):
                clusters.add(totals, values * control[rows], rows)
        for pieces in row_blocks(len(on_cells)):
            on_cells[pieces] *= self.cell_unit.take(self.piece_cell[pieces])
        return total, on_cells, on_controls

    def _overlaps(self, on_cells: Floats, on_regressors: list[Floats], scale: Floats, sites: Groups) -> Floats:
        """Σ (w_g′w_h)² over the pairs of clusters in each site, w_g being a cluster's scaled loadings on H's basis."""
        cells, clusters = self.absorber.cells.count, self.clusters.count
        loadings = on_cells * self.piece_cluster.spread(scale)
        cell_site: Codes = np.zeros(cells, dtype=np.intp)
        cell_site[self.piece_cell] = self.piece_cluster.spread(sites.codes)
        if self.piece_cluster.is_rows:
            overlaps = np.bincount(cell_site, np.bincount(self.piece_cell, loadings**2, cells) ** 2, sites.count)
        else:
            matrix = sparse.csr_array((loadings, (self.piece_cluster.codes, self.piece_cell)), shape=(clusters, cells))
            matrix.eliminate_zeros()
            # Both products have the same sum of squares; take the smaller.
            product, owner = (matrix @ matrix.T, sites.codes) if clusters < cells else (matrix.T @ matrix, cell_site)
            overlaps = np.bincount(owner[product.indices], product.data**2, sites.count).astype(float)
        regressors = np.array(on_regressors) * scale
        for regressor in regressors:
            with_cells = np.bincount(self.piece_cell, loadings * self.piece_cluster.spread(regressor), cells)
            overlaps += 2 * np.bincount(cell_site, with_cells**2, sites.count)
        # Several sites come without controls, and so with one regressor each.
        among = ((regressors @ regressors.T) ** 2).sum() if sites.count == 1 else sites.sums(regressors[0] ** 2) ** 2
        return overlaps + among
