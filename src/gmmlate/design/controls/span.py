"""An orthonormal basis U for what the other fixed effects and the controls add to the cells, and its leverages.

The *cells* are the levels of the finest effect. They need no basis, since their dummies are orthogonal already. So the
hat matrix is

    H = (the projection on the cells) + UU′.

The small-sample corrections of the standard errors, and the leave-out estimator UJIVE, need parts of H.

U has columns for the other effects, and then those of the controls. The former are held as coefficients by level, from
which any of their rows can be rebuilt. With row weights w, U is scaled by √w. The *loadings* of a column v in cluster g
are U_g′v_g, where only that cluster's rows count.

The ``absorber`` is the regression. With D for the dummies of all its effects, the cells first, its ``spread_columns``
gives some rows of D times a table of coefficients. Its ``controls`` hold the last columns of U, and their ``block``
gives some rows of those, transposed. They are a ``StoredBasis`` if they fit in memory, and else are rebuilt on demand.

Effects and clusters are partitions of the rows, with each row's group in ``codes``. A partition's ``sums`` totals a
column by group, ``matrix(v) @ X`` does so for v times each column of X, and ``spread`` gives each row its group's
value.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from gmmlate._numerics.arrays import Codes, Floats, Mask, Matrix, Rows
from gmmlate._numerics.batches import Batch, batches_of, runs_of
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import StoredBasis

# A cluster is light if its rows together have less leverage than this from U. Ignoring the entries of UU′ between those
# rows then changes its term in a variance by under this share.
LIGHT_CLUSTER = 1e-3

# An exact basis needs a dense Cholesky factor of the levels beyond the cells, so those may be this many at most.
MAX_EXACT_LEVELS = 6_000

# It also needs a table of all levels × the levels beyond the cells, which may have this many entries at most.
MAX_TABLE_ENTRIES = 100_000_000

# Its leverages may cost as much as rebuilding this many entries of U, which takes seconds.
MAX_EXACT_WORK = 2_000_000_000

# Rows of U are rebuilt about this many entries at a time, so that they stay in the processor's cache.
RUN_ENTRIES = 2**18

# Loadings on a basis that is not stored are formed this many clusters × columns at a time, to limit the memory.
BATCH_ENTRIES = 2**21

# A product of matrices takes this many terms in the time that looking up one entry does.
PRODUCT_SPEED = 25


class Span:
    """The basis U of an absorber's regressors beyond the cells.

    Args:
        absorber: The regression on the fixed effects and controls.
        is_exact: Whether to include the effects other than the cells, which can be costly. If not, U has only the
            controls.

    Attributes:
        is_whole: Whether the cells and U together span all the absorber's regressors.
        width: The number of columns of U.
    """

    def __init__(self, absorber: Absorber, *, is_exact: bool = False) -> None:
        self.absorber = absorber
        self.is_whole = is_exact or absorber.has_one_effect
        self._effect_columns = 0
        if is_exact and not absorber.has_one_effect:
            # The other effects get a column for each of their levels that is linearly independent.
            independent_levels, _ = absorber.system.factor
            self._effect_columns = len(independent_levels)
        self.width = self._effect_columns + len(absorber.controls)

    def block(self, rows: Rows) -> Floats:
        """Return these rows of U, as row × column."""
        of_controls = self.absorber.controls.block(rows).T
        if not self._effect_columns:
            return of_controls
        of_effects = self.absorber.spread_columns(self._by_level, rows)
        if not of_controls.size:
            return of_effects
        return np.hstack([of_effects, of_controls])

    def loadings(self, clusters: Groups, values: Floats) -> Floats:
        """Return U_g′v_g for each cluster g, as cluster × column."""
        if not self.width:
            return np.empty((clusters.count, 0))
        if isinstance(self.absorber.controls, StoredBasis):
            return np.asarray(clusters.matrix(values) @ self._all_rows)
        all_clusters = np.ones(clusters.count, dtype=bool)
        return np.vstack(list(self._loadings_in_batches(clusters, values, all_clusters)))

    def explained_squares(self, clusters: Groups, values: Floats) -> Floats:
        """Return v_g′U_g·U_g′v_g for each cluster g, which is its sum of squared loadings.

        Controls that are too large to store are slow to read by cluster. A cluster of little leverage then takes each
        row on its own. As a share of v_g′v_g, that is off by less than the cluster's total leverage.
        """
        if isinstance(self.absorber.controls, StoredBasis):
            loadings = self.loadings(clusters, values)
            return np.asarray(np.vecdot(loadings, loadings))

        squares = clusters.sums(values**2 * self._leverages_beyond_cells)
        has_leverage = clusters.sums(self._leverages_beyond_cells) > LIGHT_CLUSTER
        is_heavy = has_leverage & (clusters.sizes() > 1)
        if is_heavy.any():
            batches = self._loadings_in_batches(clusters, values, is_heavy)
            squares[is_heavy] = np.concatenate([np.vecdot(batch, batch) for batch in batches])
        return squares

    @cached_property
    def leverages(self) -> Floats:
        """Each row's leverage from the cells and U together, which is the diagonal of H."""
        absorber = self.absorber
        # A row's leverage from the cells is its share of its cell's weight.
        of_cells = absorber.weighted(absorber.cells.spread(1 / absorber.cell_weight))
        if not self.width:
            return of_cells
        return of_cells + self._leverages_beyond_cells

    def stacks_of_equal_size(self, clusters: Groups, among: Mask | None = None) -> Iterator[Codes]:
        """Yield the row numbers of a few clusters of one size at a time, as cluster × row.

        NumPy can decompose such a stack of equal matrices in one call. ``among`` marks the clusters to take, if not
        all. A stack's rows of U hold about ``RUN_ENTRIES`` entries, or those of one cluster if that is more.
        """
        # This lists the rows' positions, cluster by cluster.
        rows_by_cluster = clusters.order()
        sizes = clusters.sizes()
        starts = np.cumsum(sizes) - sizes
        if among is not None:
            sizes = np.where(among, sizes, 0)

        for size in np.unique(sizes[sizes > 0]):
            rows = rows_by_cluster[starts[sizes == size, None] + np.arange(size)]
            stack_count = min(len(rows), 1 + rows.size * self.width // RUN_ENTRIES)
            yield from np.array_split(rows, stack_count)

    @cached_property
    def _all_rows(self) -> Floats:
        """The whole of U, as row × column."""
        return np.ascontiguousarray(self.block(slice(None)))

    @cached_property
    def _by_level(self) -> Floats:
        """The level × column coefficients that turn the effects' dummies into the effects' columns of U."""
        # These are the effects' normal equations, with each dummy scaled to unit length by ``units``. ``links`` has
        # the cells' products with the other levels. ``factor`` is the Cholesky factor once the cells are eliminated.
        system = self.absorber.system
        independent_levels, factor = system.factor
        by_level = np.zeros((self.absorber.level_count, len(independent_levels)))

        # The inverse Cholesky factor makes the other effects' unit dummies orthonormal, once net of the cells.
        by_level[system.cell_count + independent_levels] = linalg.lapack.dtrtri(factor, lower=True)[0].T
        # These coefficients on the cells are what takes the cells out of them.
        by_level[: system.cell_count] = -system.links @ by_level[system.cell_count :]
        by_level *= system.units
        return by_level

    def _loadings_in_batches(self, clusters: Groups, values: Floats, chosen: Mask) -> Iterator[Floats]:
        """Yield the cluster × column loadings of the chosen clusters, a batch at a time, without forming U.

        The controls' columns of U are (X − D·on_levels)·mixing, where ``raw`` gives the rows of X. A batch is some
        whole clusters, and its ``runs`` go through their rows a few at a time.
        """
        basis = self.absorber.controls
        batches = batches_of(clusters, chosen, BATCH_ENTRIES // self.width)
        for batch in progress(batches, "Standard errors"):
            # Summing first leaves the effects and the mixing to act on clusters, and not on rows.
            on_dummies = self._sums_by_level(batch, values)
            on_raw = sum(groups.matrix(values[rows]) @ basis.raw(rows).T for _, rows, groups in batch.runs())
            on_controls = (on_raw - on_dummies @ basis.on_levels) @ basis.mixing
            if self._effect_columns:
                yield np.hstack([on_dummies @ self._by_level, on_controls])
            else:
                yield on_controls

    def _sums_by_level(self, batch: Batch, values: Floats) -> Matrix:
        """Return a column's products with the effects' dummies in each cluster of a batch, as cluster × level."""
        weighted = self.absorber.times_root_weights(values)[batch.rows]
        clusters = batch.groups
        by_effect = []
        for effect in self.absorber.effects:
            positions = (clusters.codes, effect.codes[batch.rows])
            by_effect.append(sparse.csr_array((weighted, positions), shape=(clusters.count, effect.count)))
        return sparse.hstack(by_effect, format="csr")

    @cached_property
    def _leverages_beyond_cells(self) -> Floats:
        """The diagonal of UU′."""
        absorber = self.absorber
        if not self._effect_columns:
            leverages = np.zeros(absorber.n)
        elif absorber.n <= _table_work(absorber):
            leverages = self._effect_leverages_from_rows()
        else:
            leverages = self._effect_leverages_from_table()

        if absorber.control_names:
            for run in runs_of(absorber.n):
                block = absorber.controls.block(run)
                leverages[run] += np.einsum("ki,ki->i", block, block)
        return leverages

    def _effect_leverages_from_rows(self) -> Floats:
        """Return each row's leverage from the other effects, by rebuilding their columns of U."""
        by_level = self._by_level
        n = self.absorber.n
        run_count = 1 + n * self._effect_columns // RUN_ENTRIES
        borders = np.linspace(0, n, run_count + 1).astype(int)

        leverages = []
        for start, end in progress(list(pairwise(borders)), "Leverages"):
            block = self.absorber.spread_columns(by_level, slice(start, end))
            leverages.append(np.vecdot(block, block))
        return np.concatenate(leverages)

    def _effect_leverages_from_table(self) -> Floats:
        """Return each row's leverage from the other effects, by looking it up in a table of pairs of levels.

        A row of U is the sum of its levels' rows of coefficients, so its square is a sum over the pairs of its levels.
        """
        absorber = self.absorber
        by_level = self._by_level
        cell_count = absorber.cells.count

        # The table is all levels × other levels. Cells × cells would be too large, and only its diagonal is needed.
        table = by_level @ by_level[cell_count:].T
        leverages = absorber.cells.spread(np.vecdot(by_level, by_level)[:cell_count])
        # Each of the other effects comes with the place where its levels start among all levels. A pair of a cell and
        # another level occurs in both orders, but the table has only one, and so it counts twice.
        for other, other_start in absorber.other_effects:
            leverages += 2 * table[absorber.cells.codes, other_start - cell_count + other.codes]
        for effect, start in absorber.other_effects:
            for other, other_start in absorber.other_effects:
                leverages += table[start + effect.codes, other_start - cell_count + other.codes]
        return absorber.weighted(leverages)


def _table_work(absorber: Absorber) -> float:
    """Return the cost of the table of pairs of levels, as the number of rows of U that take as long to rebuild."""
    # A level's row of the table is as long as a row of U, and each entry is a product over the other levels. However
    # few those are, the row counts as ten rows of U at least.
    rows_for_each_level = max(absorber.other_level_count / PRODUCT_SPEED, 10)
    return absorber.level_count * rows_for_each_level


def can_be_exact(absorber: Absorber) -> bool:
    """Return whether an exact span and its leverages take seconds rather than minutes."""
    other_levels = absorber.other_level_count
    table_entries = absorber.level_count * other_levels
    work = other_levels * min(absorber.n, _table_work(absorber))
    return other_levels <= MAX_EXACT_LEVELS and table_entries <= MAX_TABLE_ENTRIES and work <= MAX_EXACT_WORK
