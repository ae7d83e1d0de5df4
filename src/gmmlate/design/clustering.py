"""No, one-way or two-way clustering, as one signed sum of squares.

Two-way clustering adds the sums of squares by each variable and subtracts that by their intersection. Stacking the
cluster sums of all three gives an estimate's *scores*: a vector that is linear in the estimate, and whose signed sum of
squares is its variance.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.leniency.reciprocity import Stretch
from gmmlate.errors import GmmlateError


class Clustering:
    """One partition of the rows, or two and their intersection. ``factors`` signs and scales them.

    ``keys`` names the variables behind each partition. Where one variable nests in the other, its term cancels against
    the intersection's. Only the coarser is then among the partitions, and the finer is ``nested``. Where scores are
    correlated between clusters in a known way, ``stretch`` adds that to an influence function.
    """

    def __init__(
        self,
        partitions: Sequence[Groups],
        factors: Sequence[float],
        keys: Sequence[tuple[str, ...]] = (),
        variables: Sequence[str] = (),
        nested: Groups | None = None,
        stretch: Stretch | None = None,
    ) -> None:
        self.stretch = stretch
        self.partitions, self.factors = list(partitions), list(factors)
        self.keys, self.variables, self.nested = list(keys), list(variables), nested
        counts = [partition.count for partition in partitions]
        self.parts = [slice(end - count, end) for count, end in zip(counts, accumulate(counts), strict=True)]
        self.signs = np.repeat(factors, counts)
        self.fewest = min(counts)

    @staticmethod
    def of(clusters: Mapping[str, Groups], n: int, stretch: Stretch | None = None) -> Clustering:
        names = list(clusters)
        partitions: dict[tuple[str, ...], Groups] = {(name,): groups for name, groups in clusters.items()}
        for (name,), partition in partitions.items():
            if partition.count < 2:
                raise GmmlateError(f"'{name}' has one cluster, which gives no variance. Cluster by something finer.")
        nested = None
        if len(partitions) == 2:
            (key, finer), (_, coarser) = sorted(partitions.items(), key=lambda item: -item[1].count)
            if finer.nests_in(coarser):
                nested = partitions.pop(key)
            else:
                partitions[tuple(sorted(names))] = finer.crossed(coarser)
        partitions = partitions or {(): Groups.rows(n)}
        return Clustering(
            [*partitions.values()], (1.0, 1.0, -1.0)[: len(partitions)], [*partitions], names, nested, stretch
        )

    def with_finite_sample_factor(self) -> Clustering:
        """Each partition's squares are multiplied by G / (G − 1), as in Stata."""
        factors = [
            sign * (one.count / (one.count - 1)) for sign, one in zip(self.factors, self.partitions, strict=True)
        ]
        return Clustering(self.partitions, factors, self.keys, self.variables, self.nested, self.stretch)

    @property
    def is_two_way(self) -> bool:
        return len(self.partitions) > 1

    @property
    def coarsest(self) -> Groups | None:
        """The partition with the fewest clusters, if the rows are clustered at all."""
        coarsest = min(self.partitions, key=lambda partition: partition.count)
        return None if coarsest.count == len(coarsest.codes) else coarsest

    def sums(self, values: Floats) -> Floats:
        return np.concatenate([partition.sums(values) for partition in self.partitions])

    def stretched(self, influence: Floats) -> Floats:
        return self.stretch(influence) if self.stretch else influence

    def scores(self, influence: Floats) -> Floats:
        return self.sums(self.stretched(influence))

    def pick(self, values: Floats) -> Floats:
        return np.concatenate([partition.pick(values) for partition in self.partitions])

    def spread(self, stacked: Floats) -> Floats:
        """For each row, the total of the stacked values of the clusters that hold it."""
        pairs = zip(self.partitions, self.parts, strict=True)
        return reduce(np.add, (partition.spread(stacked[part]) for partition, part in pairs))

    def squares(self, scores: Floats) -> Floats:
        """The signed sum of squares within each partition, along the first axis."""
        pairs = zip(self.parts, self.factors, strict=True)
        return np.array([factor * np.vecdot(scores[..., part], scores[..., part]) for part, factor in pairs])

    def split_by(self, sites: Groups) -> Clustering:
        """The same clustering with each cluster cut at the borders of sites."""
        pieces = [partition.crossed(sites) for partition in self.partitions]
        unchanged = all(piece is partition for piece, partition in zip(pieces, self.partitions, strict=True))
        return self if unchanged else Clustering(pieces, self.factors)
