"""Cluster sums of z̃_ℓ·x for all instruments at once.

In general they fill an instruments × clusters array. In a site design each cluster (or piece of one) belongs to a
single instrument, so one vector holds them. Both layouts add and multiply elementwise, and offer the same operations.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from gmmlate.arrays import Floats
from gmmlate.design.absorb import Absorber
from gmmlate.design.blocks import row_blocks
from gmmlate.design.groups import Groups
from gmmlate.design.instruments import Columns, Instruments, SiteInstruments
from gmmlate.errors import GmmlateError
from gmmlate.estimators.clustering import Clustering
from gmmlate.estimators.leverage import Adjustment, Leverage

MAX_COUPLED_SITES = 2_000
MAX_SUMS = 100_000_000


class DenseLayout:
    def __init__(self, instruments: Columns, clustering: Clustering, absorber: Absorber) -> None:
        self.instruments, self.clustering, self.absorber = instruments, clustering, absorber
        if instruments.count * len(clustering.signs) > MAX_SUMS:
            raise GmmlateError(
                f"{instruments.count:,} instruments need sums over {len(clustering.signs):,} clusters or rows "
                f"each, and the limit is {MAX_SUMS:,} sums. Use fewer instruments, or cluster the rows."
            )

    @cached_property
    def leverage(self) -> Leverage:
        """For an estimate that fits one coefficient to all rows."""
        return Leverage(self.absorber, self.clustering)

    def sums(self, values: Floats | None = None) -> Floats:
        """Cluster sums of z̃_ℓ·values, or of z̃_ℓ² without values."""
        sums = np.zeros((self.instruments.count, len(self.clustering.signs)))
        columns = [self.instruments.column(index) for index in range(len(sums))]
        for rows in row_blocks(len(self.absorber.cells.codes)):
            for totals, column in zip(sums, columns, strict=True):
                part = column(rows)
                self.clustering.add(totals, part * (part if values is None else values[rows]), rows)
        return sums

    def spread(self, by_instrument: Floats) -> Floats:
        return by_instrument[:, None]

    def products(self, left: Floats, right: Floats) -> Floats:
        """Each instrument's signed sum of products, by partition along the first axis."""
        pairs = zip(self.clustering.parts, self.clustering.factors, strict=True)
        return np.array([factor * np.vecdot(left[:, part], right[:, part]) for part, factor in pairs])

    def cross(self, left: Floats, right: Floats) -> Floats:
        """The signed sums of products between instruments."""
        pairs = zip(self.clustering.parts, self.clustering.factors, strict=True)
        return np.sum([factor * (left[:, part] @ right[:, part].T) for part, factor in pairs], axis=0)

    def combine(self, sums: Floats, weights: Floats) -> Floats:
        """The stacked scores of a weighted sum over instruments."""
        return weights @ sums

    def adjustment(self) -> Adjustment:
        """The small-cluster correction of each instrument on its own."""
        count = self.instruments.count
        scale, df = np.empty((count, len(self.clustering.signs))), np.empty(count)
        for index in range(count):
            one = self.leverage.of(self.instruments.column(index))
            scale[index], df[index] = one.scale, one.df[0]
        return Adjustment(scale, df)


class SiteLayout:
    def __init__(self, instruments: SiteInstruments, clustering: Clustering, absorber: Absorber) -> None:
        self.instruments, self.clustering, self.absorber = instruments, clustering, absorber
        self.pieces = clustering.split_by(instruments.sites)
        self.owner = Groups(self.pieces.pick(instruments.sites.codes), instruments.sites.count)
        pairs = zip(self.pieces.partitions, clustering.partitions, clustering.parts, strict=True)
        self.cluster = np.concatenate([piece.pick(whole.codes) + part.start for piece, whole, part in pairs])
        varies = self.pieces.sums(instruments.values**2) > 0
        self.is_diagonal = bool(np.bincount(self.cluster[varies]).max() == 1)
        if not self.is_diagonal and self.owner.count > MAX_COUPLED_SITES:
            raise GmmlateError(
                f"Clusters that cross sites tie the {self.owner.count:,} instruments together, and the limit for that "
                f"is {MAX_COUPLED_SITES:,}. Use clusters that lie within sites, or pool sites."
            )

    @cached_property
    def leverage(self) -> Leverage:
        return Leverage(self.absorber, self.clustering)

    def sums(self, values: Floats | None = None) -> Floats:
        return self.pieces.sums(self.instruments.values * (self.instruments.values if values is None else values))

    def spread(self, by_instrument: Floats) -> Floats:
        return self.owner.spread(by_instrument)

    def products(self, left: Floats, right: Floats) -> Floats:
        products = self.pieces.signs * left * right
        owners, count = self.owner.codes, self.owner.count
        return np.array([np.bincount(owners[part], products[part], count) for part in self.pieces.parts])

    def cross(self, left: Floats, right: Floats) -> Floats:
        if self.is_diagonal:
            return self.products(left, right).sum(axis=0)
        places, shape = (self.owner.codes, self.cluster), (self.owner.count, len(self.clustering.signs))
        signed = sparse.csr_array((left * self.pieces.signs, places), shape=shape)
        return (signed @ sparse.csr_array((right, places), shape=shape).T).toarray()

    def combine(self, sums: Floats, weights: Floats) -> Floats:
        return np.bincount(self.cluster, sums * self.spread(weights), len(self.clustering.signs))

    def adjustment(self) -> Adjustment:
        leverage = self.leverage if self.pieces is self.clustering else Leverage(self.absorber, self.pieces)
        return leverage.adjust(self.instruments.values, self.owner)


Layout = DenseLayout | SiteLayout


def layout_of(instruments: Instruments, clustering: Clustering, absorber: Absorber) -> Layout:
    if isinstance(instruments, SiteInstruments):
        return SiteLayout(instruments, clustering, absorber)
    return DenseLayout(instruments, clustering, absorber)
