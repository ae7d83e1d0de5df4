"""A basis for the fixed effects and controls, from which leverages come.

The cells need none: their dummies are orthogonal already. The other effects get one by level, from which any rows of it
can be rebuilt.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import linalg, sparse

from gmmlate._numerics.arrays import Codes, Floats, Mask, Rows
from gmmlate._numerics.batches import batches_of, runs_of
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import StoredBasis

# Where a cluster's rows have less leverage than this from the controls, the terms between them move its score by under
# half of this share.
LIGHT_CLUSTER = 1e-3

# An exact basis needs a dense factor of the levels beyond the cells, and a table of all levels by those.
MAX_EXACT_LEVELS, MAX_TABLE_ENTRIES = 6_000, 100_000_000
MAX_EXACT_WORK = 2_000_000_000
RUN_ENTRIES, BATCH_ENTRIES = 2**18, 2**21
# A product of matrices takes this many terms in the time that looking up one entry does.
PRODUCT_SPEED = 25


class Span:
    """Unless it ``is_exact``, it is that of the cells and the controls alone."""

    def __init__(self, absorber: Absorber, *, is_exact: bool = False) -> None:
        self.absorber, self.is_whole = absorber, is_exact or len(absorber.effects) == 1
        self._others = len(absorber.system.factor[0]) if is_exact and len(absorber.effects) > 1 else 0
        self.width = self._others + len(absorber.controls)

    def block(self, rows: Rows) -> Floats:
        """Row × column."""
        on_controls = self.absorber.controls.block(rows).T
        if not self._others:
            return on_controls
        block = self.absorber.by_row(self._by_level, rows)
        return np.hstack([block, on_controls]) if on_controls.size else block

    def loadings(self, clusters: Groups, values: Floats) -> Floats:
        """Cluster × column."""
        if not self.width:
            return np.empty((clusters.count, 0))
        if isinstance(self.absorber.controls, StoredBasis):
            return np.asarray(clusters.matrix(values) @ self._whole)
        return np.vstack([*self._in_batches(clusters, values, np.ones(clusters.count, dtype=bool))])

    def fitted(self, clusters: Groups, values: Floats) -> Floats:
        """Each cluster's sum of squared loadings.

        A basis that is not stored is slow to read by cluster. A *light* cluster then takes each row on its own, which
        is off by less than the cluster's total leverage, as a share of its sum of squares.
        """
        if isinstance(self.absorber.controls, StoredBasis):
            return np.asarray(np.vecdot(loadings := self.loadings(clusters, values), loadings))
        fitted = clusters.sums(values**2 * self._own_leverages)
        if (is_heavy := (clusters.sums(self._own_leverages) > LIGHT_CLUSTER) & (clusters.sizes() > 1)).any():
            batches = self._in_batches(clusters, values, is_heavy)
            fitted[is_heavy] = np.concatenate([np.vecdot(one, one) for one in batches])
        return fitted

    @cached_property
    def leverages(self) -> Floats:
        """The hat matrix's diagonal."""
        absorber = self.absorber
        of_cells = absorber.rooted(absorber.rooted(absorber.cells.spread(1 / absorber.cell_weight)))
        return of_cells + self._own_leverages if self.width else of_cells

    def by_size(self, clusters: Groups, among: Mask | None = None) -> Iterator[Codes]:
        """Cluster × row, for a few clusters of one size at a time."""
        order, sizes = clusters.order(), clusters.sizes()
        starts, chosen = np.cumsum(sizes) - sizes, sizes if among is None else sizes * among
        for size in np.unique(chosen[chosen > 0]):
            rows = order[starts[chosen == size, None] + np.arange(size)]
            yield from np.array_split(rows, min(len(rows), 1 + rows.size * self.width // RUN_ENTRIES))

    def _in_batches(self, clusters: Groups, values: Floats, chosen: Mask) -> Iterator[Floats]:
        absorber, basis = self.absorber, self.absorber.controls
        for batch in progress(batches_of(clusters, chosen, BATCH_ENTRIES // self.width), "Standard errors"):
            # Summing first leaves the effects and the mixing to act on clusters, and not on rows.
            weighted, count = absorber.rooted(values)[batch.rows], batch.groups.count
            by_effect = (
                sparse.csr_array((weighted, (batch.groups.codes, one.codes[batch.rows])), (count, one.count))
                for one in absorber.effects
            )
            by_level = sparse.hstack([*by_effect], format="csr")
            raw = sum(part.matrix(values[rows]) @ basis.raw(rows).T for _, rows, part in batch.runs())
            on_controls = (raw - by_level @ basis.on_levels) @ basis.mixing
            yield np.hstack([by_level @ self._by_level, on_controls]) if self._others else on_controls

    @cached_property
    def _own_leverages(self) -> Floats:
        """Without the cells."""
        found = self._of_others() if self._others else np.zeros(len(self.absorber.cells.codes))
        for run in runs_of(len(found) if self.absorber.control_names else 0):
            found[run] += np.einsum("ki,ki->i", *[self.absorber.controls.block(run)] * 2)
        return found

    @cached_property
    def _by_level(self) -> Floats:
        """Level × column."""
        system, (kept, factor) = self.absorber.system, self.absorber.system.factor
        by_level = np.zeros((self.absorber.starts[-1], len(kept)))
        by_level[system.cells + kept] = linalg.lapack.dtrtri(factor, lower=True)[0].T
        by_level[: system.cells] = -system.links @ by_level[system.cells :]
        by_level *= system.units
        return by_level

    @cached_property
    def _whole(self) -> Floats:
        return np.ascontiguousarray(self.block(slice(None)))

    def _of_others(self) -> Floats:
        """The leverage of the effects beyond the cells, from the basis's rows or from a table by pair of levels."""
        absorber, by_level, n = self.absorber, self._by_level, len(self.absorber.cells.codes)
        if n <= _table_work(absorber):
            ends = np.linspace(0, n, 2 + n * self._others // RUN_ENTRIES).astype(int)
            blocks = (absorber.by_row(by_level, slice(*run)) for run in progress([*pairwise(ends)], "Leverages"))
            return np.concatenate([np.vecdot(block, block) for block in blocks])
        count = absorber.cells.count
        table, found = by_level @ by_level[count:].T, absorber.cells.spread(np.vecdot(by_level, by_level)[:count])
        placed = [*zip(absorber.effects, absorber.starts, strict=False)]
        for (one, start), (other, other_start) in product(placed, placed[1:]):
            found += (1 if start else 2) * table[start + one.codes, other_start - count + other.codes]
        return absorber.rooted(absorber.rooted(found))


def _table_work(absorber: Absorber) -> float:
    """As the number of rows of the basis that take as long."""
    return absorber.starts[-1] * max((absorber.starts[-1] - absorber.cells.count) / PRODUCT_SPEED, 10)


def can_be_exact(absorber: Absorber) -> bool:
    """Whether an exact span and its leverages take seconds rather than minutes."""
    levels, others = absorber.starts[-1], absorber.starts[-1] - absorber.cells.count
    is_quick = others * min(len(absorber.cells.codes), _table_work(absorber)) <= MAX_EXACT_WORK
    return others <= MAX_EXACT_LEVELS and levels * others <= MAX_TABLE_ENTRIES and is_quick
