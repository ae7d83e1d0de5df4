"""Cluster sums of z̃_ℓ·x for all instruments at once.

In general they fill an instruments × clusters array. In a site design each cluster (or piece of one) belongs to a
single instrument, so one vector holds them. Both add and multiply elementwise, and offer the same operations.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Floats, Matrix
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import DENSE_FROM
from gmmlate._numerics.matrices import diagonal
from gmmlate._numerics.progress import progress
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.design.instruments.dummies import DummyInstruments
from gmmlate.design.instruments.operators import Columns, DenseInstruments, SiteInstruments
from gmmlate.errors import GmmlateError

MAX_COUPLED_SITES = 2_000
MAX_COVARIANCE_SUMS = 100_000_000
# Beyond this many cluster sums, they are made a run of this many at a time, and not kept.
WHOLE_ENTRIES, RUN_ENTRIES = 2**23, 2**18
# From a column, its clusters and their sites, to a factor for each cluster and a number for each site.
Adjust = Callable[[Floats, Clustering, Groups | None], tuple[Floats, Floats, Floats]]


class _Sums:
    """``residual`` is ỹ − βd̃ at the 2SLS estimate. ``chosen`` gives the places of the instruments that it holds."""

    def __init__(self, clustering: Clustering, residual: Floats, treatment: Floats) -> None:
        self.clustering, self.residual, self.treatment = clustering, residual, treatment
        self.chosen = slice(None)

    def of(self, values: Floats | None = None) -> Floats:
        raise NotImplementedError

    @cached_property
    def residual_sums(self) -> Floats:
        return self.of(self.residual)

    @cached_property
    def treatment_sums(self) -> Floats:
        return self.of(self.treatment)


class ColumnSums(_Sums):
    def __init__(self, instruments: Columns, clustering: Clustering, residual: Floats, treatment: Floats) -> None:
        super().__init__(clustering, residual, treatment)
        self.instruments = instruments
        self.size = instruments.count * len(clustering.signs)
        self.is_whole = self.size <= WHOLE_ENTRIES or instruments.count == 1 or bool(clustering.stretch)

    def parts(self, needed: Floats | None = None) -> Iterator["ColumnSums"]:
        """The sums of a few instruments each, leaving out those where ``needed`` is zero."""
        if self.is_whole:
            yield self
            return
        for index in progress(
            np.arange(self.instruments.count) if needed is None else np.flatnonzero(needed), "Wald estimates"
        ):
            one = DenseInstruments(self.instruments.column(int(index))[None])
            part = ColumnSums(one, self.clustering, self.residual, self.treatment)
            part.chosen = slice(index, index + 1)
            yield part

    def of(self, values: Floats | None = None) -> Floats:
        """Cluster sums of z̃_ℓ·values, or of z̃_ℓ² without values."""
        if self._by_row is not None:
            factors, table = (np.ones(len(self._by_row)), self._by_row**2) if values is None else (values, self._by_row)
            sums = [partition.matrix(factors) @ table for partition in self.clustering.partitions]
            return np.ascontiguousarray((sums[0] if len(sums) == 1 else np.vstack(sums)).T)
        if isinstance(self.instruments, DummyInstruments) and values is not None and not self.clustering.stretch:
            sums = [self.instruments.sums_within(partition, values) for partition in self.clustering.partitions]
            return np.ascontiguousarray(np.hstack(sums))
        columns = map(self.instruments.column, range(self.instruments.count))
        # One array serves for all the products: on millions of rows, fresh memory costs more than the arithmetic.
        rows = np.empty(len(self.residual))
        products = (np.multiply(column, column if values is None else values, out=rows) for column in columns)
        return np.array([*map(self.clustering.scores, products)])

    def second_moments(self, gaps: Floats) -> tuple[Floats, Floats, Floats]:
        """The clustered products of a = z̃(residual − gaps·d̃) and b = z̃d̃: aa′, ab′ and bb′."""
        count = self.instruments.count
        if dummies := self._dummies_by_row:
            pairs = self.residual**2, self.residual * self.treatment, self.treatment**2
            square, both, curvature = dummies.weighted_grams(*(self.clustering.signs * one for one in pairs))
            mixed = both - gaps[:, None] * curvature
            return square - gaps[:, None] * both - mixed * gaps, mixed, curvature
        total = np.zeros((2 * count, 2 * count))
        kept = [self.residual_sums, self.treatment_sums] if self.is_whole else None
        for factor, _, sums in self._runs([self.residual, self.treatment], kept):
            sums[:count] -= gaps[:, None] * sums[count:]
            total += factor * (sums @ sums.T)
        return total[:count, :count].copy(), total[:count, count:].copy(), total[count:, count:].copy()

    def covariance(self, by_partition: list[Floats]) -> Floats:
        """The clustered products of z̃·values, with values of its own for each partition."""
        places = {part.start: place for place, part in enumerate(self.clustering.parts)}
        total, place, count = np.zeros((self.instruments.count,) * 2), 0, self.instruments.count
        whole = [*map(self.of, by_partition)] if self.clustering.stretch else None
        for factor, clusters, sums in self._runs(by_partition, whole):
            place = places.get(clusters.start, place)
            total += factor * sums[place * count : (place + 1) * count] @ sums[place * count : (place + 1) * count].T
        return total

    def pulls(self, gap: float, vectors: list[Floats], omega: Floats) -> tuple[Floats, Floats, Floats]:
        """With g a cluster's sums of z̃(residual − gap·d̃): its products with two vectors, and g′Ω⁻¹g."""
        units = np.sqrt(np.abs(np.diag(omega)))
        inverse = np.linalg.inv(omega / (both := np.outer(units, units))) / both
        if dummies := self._dummies_by_row:
            errors = self.residual - gap * self.treatment
            along_first, along_second = (dummies.combine(vector) * errors for vector in vectors)
            return along_first, along_second, dummies.quadratic(inverse) * errors**2
        if self.is_whole:
            runs: Iterable[Floats] = [self.residual_sums - gap * self.treatment_sums]
        else:
            runs = (sums for _, _, sums in self._runs([self.residual - gap * self.treatment], None))
        pulls = [[vectors[0] @ sums, vectors[1] @ sums, np.einsum("lg,lg->g", inverse @ sums, sums)] for sums in runs]
        first, second, leverage = pulls[0] if len(pulls) == 1 else np.hstack(pulls)
        return first, second, leverage

    def columns_by_partition(self) -> Iterator[tuple[Floats, Groups]]:
        """The columns and clusters whose sums, end to end, have the shape of ``of``."""
        return product(map(self.instruments.column, range(self.instruments.count)), self.clustering.partitions)

    def totals(self, stack: Floats) -> Floats:
        """Each instrument's sum over all rows, for a stack of sums."""
        return np.asarray(stack[..., self.clustering.parts[0]].sum(axis=-1))

    def cross_each(self, stack: Floats, right: Floats) -> Floats:
        """``cross`` for a stack of sums."""
        return np.asarray((stack * self.clustering.signs if len(self.clustering.parts) > 1 else stack) @ right.mT)

    @cached_property
    def _by_row(self) -> Floats | None:
        """Row × instrument, where that copy is small. One pass over it then sums all instruments within clusters."""
        instruments, clustering = self.instruments, self.clustering
        if not isinstance(instruments, DenseInstruments) or clustering.stretch or not clustering.coarsest:
            return None
        is_worth = instruments.count >= 4 and instruments.matrix.size <= RUN_ENTRIES
        return np.ascontiguousarray(instruments.matrix.T) if is_worth else None

    @property
    def _dummies_by_row(self) -> DummyInstruments | None:
        """Sparse instruments without clusters, whose products need not be made row by row."""
        first, *others = self.clustering.partitions
        is_by_row = first.is_rows and not others and not self.clustering.stretch
        return self.instruments if is_by_row and isinstance(self.instruments, DummyInstruments) else None

    def _runs(self, columns: list[Floats], whole: list[Floats] | None) -> Iterator[tuple[float, slice, Floats]]:
        """Each run's factor, its place among the stacked clusters, and its sums for all columns and instruments."""
        clustering = self.clustering
        for partition, part, factor in zip(clustering.partitions, clustering.parts, clustering.factors, strict=True):
            if whole is not None:
                yield factor, part, np.vstack([sums[:, part] for sums in whole])
                continue
            order, ends = partition.order(), np.r_[0, np.cumsum(partition.sizes())]
            firsts = np.searchsorted(ends, np.arange(0, len(order), 1 + RUN_ENTRIES // self.instruments.count))
            for first, last in progress([*pairwise(np.unique([*firsts, partition.count]))], "Moments"):
                rows = order[ends[first] : ends[last]]
                block = self.instruments.block(rows).T
                sums = np.hstack([block * column[rows, None] for column in columns])
                if not partition.is_rows:
                    sums = np.add.reduceat(sums, ends[first:last] - ends[first])
                yield factor, slice(part.start + first, part.start + last), sums.T

    def spread(self, by_instrument: Floats) -> Floats:
        return by_instrument[:, None]

    def for_each_instrument(self, scores: Floats) -> Floats:
        """Return one estimate's stacked scores in the shape of these sums."""
        return scores[None]

    def total(self, values: Floats) -> Floats:
        """Return each instrument's signed sum over the clusters."""
        return np.asarray(values @ self.clustering.signs)

    def products(self, left: Floats, right: Floats) -> Floats:
        """Each instrument's signed sum of products, by partition along the first axis."""
        pairs = zip(self.clustering.parts, self.clustering.factors, strict=True)
        return np.array([factor * np.vecdot(left[:, part], right[:, part]) for part, factor in pairs])

    def cross(self, left: Floats, right: Floats) -> Floats:
        """The signed sums of products between instruments."""
        pairs = zip(self.clustering.parts, self.clustering.factors, strict=True)
        return np.asarray(np.sum([factor * (left[:, part] @ right[:, part].T) for part, factor in pairs], axis=0))

    def combine(self, sums: Floats, weights: Floats) -> Floats:
        """The stacked scores of a weighted sum over instruments."""
        return weights @ sums

    def adjusted(self, adjust: Adjust) -> tuple[Floats, Floats, Floats]:
        """Of each instrument on its own."""
        columns = map(self.instruments.column, progress(range(self.instruments.count), "Wald estimates"))
        scales, dfs, lone = zip(*(adjust(column, self.clustering, None) for column in columns), strict=True)
        return np.array(scales), np.concatenate(dfs), np.concatenate(lone)

    def by_instrument(self, sums: Floats) -> Matrix:
        """Instrument × stacked cluster."""
        return sums

    def require_room_for(self, count: int) -> None:
        """For so many instruments' scores at once."""
        if count * len(self.clustering.signs) > MAX_COVARIANCE_SUMS:
            raise GmmlateError(
                f"Instruments × clusters passes the limit of {MAX_COVARIANCE_SUMS:,} for the Wald estimates' "
                "covariance. rt(weights) gives the standard error of any one average."
            )


class SiteSums(_Sums):
    def __init__(
        self, instruments: SiteInstruments, clustering: Clustering, residual: Floats, treatment: Floats
    ) -> None:
        super().__init__(clustering, residual, treatment)
        self.instruments = instruments
        self.pieces = clustering.split_by(instruments.sites)
        self.owner = Groups(self.pieces.pick(instruments.sites.codes), instruments.sites.count)
        pairs = zip(self.pieces.partitions, clustering.partitions, clustering.parts, strict=True)
        self.cluster = np.concatenate([piece.pick(whole.codes) + part.start for piece, whole, part in pairs])
        self.size = len(self.cluster)
        varies = self.pieces.sums(instruments.values**2) > 0
        self.is_diagonal = bool(np.bincount(self.cluster[varies]).max() == 1)
        if not self.is_diagonal and self.owner.count > MAX_COUPLED_SITES:
            raise GmmlateError(
                f"Clusters that cross sites, or hold several, tie the {self.owner.count:,} instruments together, and "
                f"the limit for that is {MAX_COUPLED_SITES:,}. Pool sites, or use one instrument for all of them and "
                "absorb the sites, as in [d ~ z] | site."
            )

    def parts(self, needed: Floats | None = None) -> Iterator["SiteSums"]:
        yield self

    def second_moments(self, gaps: Floats) -> tuple[Floats, Floats, Floats]:
        moved, sums = self.residual_sums - self.spread(gaps) * self.treatment_sums, self.treatment_sums
        return self.cross(moved, moved), self.cross(moved, sums), self.cross(sums, sums)

    def pulls(self, gap: float, vectors: list[Floats], omega: Floats) -> tuple[Floats, Floats, Floats]:
        """Where clusters cross sites, the leverage leaves out the terms between sites."""
        sums, variances = self.residual_sums - gap * self.treatment_sums, diagonal(omega)
        inverse = np.divide(1.0, variances, out=np.zeros(len(variances)), where=variances > 0)
        return self.combine(sums, vectors[0]), self.combine(sums, vectors[1]), self.combine(sums**2, inverse)

    def columns_by_partition(self) -> Iterator[tuple[Floats, Groups]]:
        return product([self.instruments.values], self.pieces.partitions)

    def totals(self, stack: Floats) -> Floats:
        return np.asarray((self.owner.matrix(1.0 * (np.arange(self.size) < self.pieces.parts[0].stop)) @ stack.T).T)

    def cross_each(self, stack: Floats, right: Floats) -> Floats:
        if self.is_diagonal:
            return np.asarray((self.owner.matrix(self.pieces.signs) @ (stack * right).T).T)
        return np.array([*map(self.cross, stack, np.broadcast_to(right, stack.shape))])

    def of(self, values: Floats | None = None) -> Floats:
        return self.pieces.sums(self.instruments.values * (self.instruments.values if values is None else values))

    def spread(self, by_instrument: Floats) -> Floats:
        return self.owner.spread(by_instrument)

    def for_each_instrument(self, scores: Floats) -> Floats:
        return np.asarray(scores[self.cluster])

    def total(self, values: Floats) -> Floats:
        return self.owner.sums(self.pieces.signs * values)

    def products(self, left: Floats, right: Floats) -> Floats:
        products = self.pieces.signs * left * right
        owners, count = self.owner.codes, self.owner.count
        return np.array([np.bincount(owners[part], products[part], count) for part in self.pieces.parts])

    def cross(self, left: Floats, right: Floats) -> Floats:
        if self.is_diagonal:
            return np.asarray(self.products(left, right).sum(axis=0))
        signed, plain = self.by_instrument(left * self.pieces.signs), self.by_instrument(right)
        # Clusters that each meet many sites are quicker dense.
        if self.size * DENSE_FROM > self.owner.count * len(self.clustering.signs):
            return np.asarray(signed.toarray() @ plain.toarray().T)
        return np.asarray((signed @ plain.T).toarray())

    def combine(self, sums: Floats, weights: Floats) -> Floats:
        terms = sums * self.spread(weights)
        return terms if self.pieces is self.clustering else np.bincount(self.cluster, terms, len(self.clustering.signs))

    def adjusted(self, adjust: Adjust) -> tuple[Floats, Floats, Floats]:
        return adjust(self.instruments.values, self.pieces, self.owner)

    def by_instrument(self, sums: Floats) -> Matrix:
        return sparse.csr_array(
            (sums, (self.owner.codes, self.cluster)), (self.owner.count, len(self.clustering.signs))
        )

    def require_room_for(self, count: int) -> None:
        """One vector holds them."""


ClusterSums = ColumnSums | SiteSums


def cluster_sums(
    design: Design, clustering: Clustering, residual: Floats, treatment: Floats | None = None
) -> ClusterSums:
    """``treatment`` is the design's, unless another column takes its place."""
    treatment = design.treatment if treatment is None else treatment
    if isinstance(design.instruments, SiteInstruments):
        return SiteSums(design.instruments, clustering, residual, treatment)
    return ColumnSums(design.instruments, clustering, residual, treatment)
