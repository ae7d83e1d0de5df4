"""Each cluster's diagonal block M_gg of the residual maker: its product with a column, its inverse, and a root of that.

The leave-out estimator UJIVE needs M_gg⁻¹, and the CR2 variance needs M_gg^−½. Let A be the block that the *cells*
alone would give; those are the levels of the finest effect. Let U be the cluster's rows of an orthonormal basis for
what the other effects and the controls add. Then

    M_gg = A − UU′ = A^½·B·A^½,    where    B = I − VV′    and    V = A^−½·U.

Any power of A is cheap, since it acts on each cell alone. Powers of B come in one of two ways, and each cluster takes
the one that is estimated to cost less:

- A small cluster is *decomposed*: the eigenvectors of B are found once and kept.
- A large cluster is *iterated*: conjugate gradients solve it, with one product by B in each step. That is the choice
  where both its rows and the columns of U run to hundreds. It costs UJIVE about 10⁻⁷ of its estimate and 10⁻⁴ of its
  standard error, and more if the row weights span many powers of ten.

M_gg is singular if the regression fits some direction in the cluster perfectly. The inverses leave such directions out,
since ``power_of`` gives zero for any power of an eigenvalue up to the tolerance ``PERFECT_FIT``. With row weights w,
all columns are scaled by √w. *Work* is time in nanoseconds on one core, roughly.

A ``Span`` holds U for all rows. It has ``width`` columns, and ``block`` gives some of its rows. The ``clusters`` are a
partition of the rows, whose ``sums`` totals a column by cluster. Its ``spread`` gives each row its cluster's value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.conjugate import Iteration, power_of
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.hat import Intersections
from gmmlate.design.controls.span import Span
from gmmlate.design.controls.within_cluster import WithinClusterFit, product_work
from gmmlate.tolerances import PERFECT_FIT, ROUGH

# The iteration for large clusters stops at this residual, relative to the column.
ITERATION_TOLERANCE = 1e-8

# If decomposing every cluster takes under a tenth of a second, iterating could save nothing that matters.
LITTLE_WORK = 100_000_000

# Above half a minute of estimated work, callers do without exact blocks and approximate.
MOST_WORK = 30_000_000_000

# Blocks are ill-conditioned if the iteration needs more than this many steps for a random column.
WELL_CONDITIONED_STEPS = 20

# The choice between the two ways is then made again, expecting this many products.
ILL_CONDITIONED_PRODUCTS = 400

# Ill-conditioned blocks are all decomposed if that takes under five seconds.
ILL_CONDITIONED_WORK = 5_000_000_000

# Those that are still iterated have their tolerances multiplied by this, since a residual understates their error.
ILL_CONDITIONED_TIGHTENING = 1e-2

# The kept eigenvectors may have this many entries, which is a quarter of a gigabyte.
MAX_KEPT_ENTRIES = 2**25

# ``symmetric_root`` declines if its decompositions would take more than about this many multiplications.
MAX_ROOT_WORK = 2_000_000_000


class RowBlocks:
    """The blocks where each row is its own cluster, so that M_gg is one less the row's leverage.

    Its methods take the options of ``ClusterBlocks``, and have no need of them.
    """

    def __init__(self, leverages: Floats) -> None:
        self._diagonal = 1 - leverages

    def times(self, values: Floats) -> Floats:
        """Return M_gg·v."""
        return np.asarray(values * power_of(self._diagonal, 1))

    def inverse(self, values: Floats, *, is_rough: bool = False, is_residual: bool = False) -> Floats:
        """Return M_gg⁻¹·v, with zero in the rows of leverage one."""
        return np.asarray(values * power_of(self._diagonal, -1))

    def inverse_root(self, values: Floats) -> Floats:
        """Return M_gg^−½·v, with zero in the rows of leverage one."""
        return np.asarray(values * power_of(self._diagonal, -0.5))

    def perfectly_fitted(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """Return zeros, since UJIVE drops the rows of leverage one before it asks."""
        return np.zeros(len(values))


class _Eigensystem(NamedTuple):
    """The eigendecompositions of I − VV′ for a stack of clusters of one size.

    Attributes:
        rows: The row numbers, as cluster × row.
        eigenvalues: The eigenvalues along ``vectors``, as cluster × vector. In all other directions they are one.
        vectors: The eigenvectors, as cluster × row × vector.
    """

    rows: Codes
    eigenvalues: Floats
    vectors: Floats

    @staticmethod
    def from_rows(
        rows: Codes, factors: Floats, scaled: Callable[[Floats], Floats] = lambda stack: stack
    ) -> "_Eigensystem":
        """Return the decompositions, from the smaller of VV′ and V′V.

        V is ``scaled(factors)``. The factors are cluster × row × column, and ``scaled`` multiplies each cluster's
        matrix from the left.
        """
        _, row_count, column_count = factors.shape
        if row_count <= column_count:
            # Scaling the small product from both sides is cheaper than scaling the wide factors.
            explained, vectors = np.linalg.eigh(scaled(scaled(factors @ factors.mT).mT))
        else:
            # For an eigenvector r of V′V, Vr over its length is one of VV′. The floor avoids dividing by zero.
            factors = scaled(factors)
            explained, right_vectors = np.linalg.eigh(factors.mT @ factors)
            singular_values = np.sqrt(np.maximum(explained, PERFECT_FIT))
            vectors = factors @ right_vectors / singular_values[:, None]
        return _Eigensystem(rows, 1 - explained, vectors)

    def change(self, values: Floats, power: float) -> Floats:
        """Return what a power of I − VV′ adds to a whole column's values in these rows, as cluster × row."""
        coordinates = np.einsum("gik,gi->gk", self.vectors, values[self.rows])
        changes = coordinates * (power_of(self.eigenvalues, power) - 1)
        return np.asarray(np.einsum("gik,gk->gi", self.vectors, changes))


class ClusterBlocks:
    """The blocks M_gg of clusters of any size.

    Args:
        absorber: The regression whose residual maker is M.
        span: Its exact basis U. Without one, every cluster is iterated.
        clusters: The partition of the rows.
        products: About how many products by B the iteration would need, over all uses of these blocks.
        inverted: Whether ``inverse`` will be used. The iteration is then first tried on a random column. Skewed weights
            or judges of few cases can make it slow. More clusters are then decomposed, and the rest are solved more
            closely.
    """

    def __init__(
        self,
        absorber: Absorber,
        span: Span | None,
        clusters: Groups,
        products: int,
        *,
        inverted: bool = False,
    ) -> None:
        self._absorber = absorber
        self._clusters = clusters

        # Where a cluster meets a cell, A has one eigenvalue that is not one. It is along √w, and is the share of the
        # cell's weight that lies outside the cluster. The intersections' ``rows`` partition the rows by cluster and
        # cell, and their ``dummy_scale`` is one over the root of the cell's weight.
        intersections = Intersections(absorber, 0, clusters)
        self._intersections = intersections.rows
        weight = intersections.rows.sizes() if absorber.weights is None else intersections.rows.sums(absorber.weights)
        cell_eigenvalues = 1 - weight * intersections.dummy_scale**2
        # So a power of A adds to the raw values of an intersection this multiple of their weighted sum.
        self._cell_changes = {power: (power_of(cell_eigenvalues, power) - 1) / weight for power in (0.5, -0.5)}

        self._tolerance = ITERATION_TOLERANCE
        self._rough_tolerance = ROUGH
        self._choose_iterated(span, products, LITTLE_WORK)
        if inverted and self._within_fit is not None and not self._try_random_column(WELL_CONDITIONED_STEPS):
            self._allow_for_ill_conditioning(span)

        self._eigensystems = self._decompose_the_others(span)
        eigenvalues = [cell_eigenvalues] + [system.eigenvalues for system in self._eigensystems]
        self._has_zero_eigenvalue = any((values <= PERFECT_FIT).any() for values in eigenvalues)

    def times(self, values: Floats) -> Floats:
        """Return M_gg·v in every cluster."""
        values = self._power_of_a(values, 0.5)
        values = self._power_of_b(values, 1)
        return self._power_of_a(values, 0.5)

    def inverse(self, values: Floats, *, is_rough: bool = False, is_residual: bool = False) -> Floats:
        """Return M_gg⁻¹·v in every cluster. A rough one has four digits.

        ``is_residual`` promises that v is a residual of this regression. No part of it is then fitted perfectly, which
        spares some work.
        """
        values = self._power_of_a(values, -0.5)
        if not is_residual and self._iterates_a_singular_block():
            # Conjugate gradients need a column in the range of B.
            values = self._power_of_b(values, 0, is_rough=is_rough)
        values = self._power_of_b(values, -1, is_rough=is_rough)
        return self._power_of_a(values, -0.5)

    def inverse_root(self, values: Floats) -> Floats:
        """Return M_gg^−½·v in every cluster, with the symmetric root. The column must be a residual.

        That root does not follow from those of A and B. So this iterates on M_gg itself, even in decomposed clusters.
        """
        unit = float(np.abs(values).max())
        if unit == 0:
            return values
        scaled = values / unit

        # A cluster that holds only rounding error is judged by the size of the others.
        squares = self._clusters.sums(scaled**2)
        sizes = self._clusters.sizes()
        typical_squares = sizes * squares.sum() / sizes.sum()
        limits = ITERATION_TOLERANCE**2 * np.maximum(squares, typical_squares)
        # An ``Iteration`` is conjugate gradients in all clusters at once. Each stops at its limit on the squared
        # residual.
        return unit * Iteration(self.times, self._clusters, limits).inverse_root(scaled)

    def perfectly_fitted(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """Return v − M_gg⁻¹·M_gg·v in every cluster, which is the part of v that no other cluster could predict."""
        is_singular = self._has_zero_eigenvalue or self._iterates_a_singular_block()
        if not is_singular:
            return np.zeros(len(values))
        # In M_gg⁻¹·M_gg the inner powers of A cancel, which leaves A^−½·B⁰·A^½.
        recovered = self._power_of_a(values, 0.5)
        recovered = self._power_of_b(recovered, 0, is_rough=is_rough)
        recovered = self._power_of_a(recovered, -0.5)
        return np.asarray(values - recovered)

    def _choose_iterated(self, span: Span | None, products: int, little_work: float) -> None:
        """Decide which clusters are iterated, and prepare their product."""
        count = self._clusters.count
        if span is None:
            self._is_iterated = np.ones(count, dtype=bool)
        elif span.width:
            self._is_iterated = _plan(span, self._clusters, products, little_work).is_iterated
        else:
            # With nothing beyond the cells, B is the identity.
            self._is_iterated = np.zeros(count, dtype=bool)

        # This function multiplies a column by UU′ within each iterated cluster.
        self._within_fit: WithinClusterFit | None = None
        if self._is_iterated.any():
            has_factor = span is not None
            self._within_fit = WithinClusterFit(self._absorber, self._clusters, self._is_iterated, by_factor=has_factor)

        # Whether an iterated block is singular is unknown until a random column has been tried.
        self._is_singular: bool | None = None

    def _allow_for_ill_conditioning(self, span: Span | None) -> None:
        """Tighten the tolerances, and decompose more of the clusters."""
        self._rough_tolerance = ROUGH * ILL_CONDITIONED_TIGHTENING
        # Without a span the effects' equations are iterated too, and could not keep up with a tighter tolerance.
        if span is not None:
            self._tolerance = ITERATION_TOLERANCE * ILL_CONDITIONED_TIGHTENING
        self._choose_iterated(span, ILL_CONDITIONED_PRODUCTS, ILL_CONDITIONED_WORK)

    def _decompose_the_others(self, span: Span | None) -> list[_Eigensystem]:
        """Return the eigendecompositions of B in the clusters that are not iterated."""
        if span is None or not span.width:
            return []
        stacks = list(span.stacks_of_equal_size(self._clusters, among=~self._is_iterated))
        return [self._decompose(span, rows) for rows in progress(stacks, "Small clusters")]

    def _decompose(self, span: Span, rows: Codes) -> _Eigensystem:
        """Return the eigendecompositions of B for a stack of clusters, whose row numbers are cluster × row."""
        flat_rows = rows.ravel()
        root = np.ones(rows.size) if self._absorber.root is None else self._absorber.root[flat_rows]
        codes = self._intersections.codes[flat_rows]
        intersections = Groups.from_keys(codes)
        # This sparse matrix sums √w times a column within each intersection of a cluster with a cell.
        summing = intersections.matrix(root)
        change = root * self._cell_changes[-0.5][codes]

        def times_inverse_root_of_a(stack: Floats) -> Floats:
            columns = stack.reshape(rows.size, -1)
            sums = summing @ columns
            scaled = columns + change[:, None] * sums[intersections.codes]
            return np.asarray(scaled).reshape(stack.shape)

        # The rows of U get no name here, so that they can be freed once they are scaled.
        return _Eigensystem.from_rows(rows, span.block(flat_rows).reshape(*rows.shape, -1), times_inverse_root_of_a)

    def _power_of_a(self, values: Floats, power: float) -> Floats:
        """Return A^½ or A^−½ times a column."""
        rooted = self._absorber.times_root_weights
        changes = self._cell_changes[power] * self._intersections.sums(rooted(values))
        return np.asarray(values + rooted(self._intersections.spread(changes)))

    def _power_of_b(self, values: Floats, power: float, *, is_rough: bool = False) -> Floats:
        """Return B to the power 1, 0 or −1 times a column.

        The power 0 projects on the range of B. For the power −1, the column must lie in that range.
        """
        result = values.copy()
        for system in self._eigensystems:
            result[system.rows] += system.change(values, power)

        if self._within_fit is None:
            return result
        if power == 0 and not self._iterates_a_singular_block():
            return result
        # In units of its largest value, a column's squares stay within floating point.
        unit = float(np.abs(values).max())
        if unit == 0:
            return result

        is_iterated = self._clusters.spread(self._is_iterated)
        iterated = self._iterated_power(values * is_iterated / unit, power, is_rough=is_rough)
        np.copyto(result, unit * iterated, where=is_iterated)
        return result

    def _iterated_power(self, values: Floats, power: float, *, is_rough: bool) -> Floats:
        """Return B to the power 1, 0 or −1 times a column that is zero outside the iterated clusters."""
        if power == 1:
            return self._times_b(values)
        tolerance = self._rough_tolerance if is_rough else self._tolerance
        iteration = self._iteration(values, tolerance)
        if power == 0:
            # Bv has lost the part of v in the null space of B, and solving recovers the rest.
            return iteration.inverse(self._times_b(values))
        return iteration.inverse(values)

    def _iteration(self, values: Floats, tolerance: float) -> Iteration:
        """Return conjugate gradients for B that stop at this tolerance, relative to each cluster's values."""
        squares = self._clusters.sums(values**2)
        sizes = self._clusters.sizes() * self._is_iterated
        # A cluster that holds only rounding error is judged by the size of the others.
        typical_squares = sizes * (squares.sum() / sizes.sum())
        limits = tolerance**2 * np.maximum(squares, typical_squares)
        return Iteration(self._times_b, self._clusters, limits)

    def _times_b(self, values: Floats) -> Floats:
        """Return B = I − A^−½·UU′·A^−½ times a column that is zero outside the iterated clusters."""
        assert self._within_fit is not None
        fitted = self._within_fit(self._power_of_a(values, -0.5))
        fitted = self._power_of_a(fitted, -0.5)
        return np.asarray(values - fitted)

    def _iterates_a_singular_block(self) -> bool:
        """Return whether an iterated cluster has a direction that is fitted perfectly."""
        if self._within_fit is None:
            return False
        if self._is_singular is None:
            self._try_random_column(most_steps=None)
        return bool(self._is_singular)

    def _try_random_column(self, most_steps: int | None) -> bool:
        """Try to recover a random column from its product with B, and return whether the iteration ends in time.

        If it does, this also records whether B is singular: what is not recovered lies in its null space.
        """
        probe = np.random.default_rng(0).standard_normal(self._absorber.n)
        probe *= self._clusters.spread(self._is_iterated)
        iteration = self._iteration(probe, self._tolerance)
        recovered = iteration.inverse_within_steps(most_steps, self._times_b(probe))
        if recovered is None:
            return False
        lost_squares = self._clusters.sums((probe - recovered) ** 2)
        self._is_singular = bool(lost_squares.max() > ROUGH**2)
        return True


Blocks = RowBlocks | ClusterBlocks


def exact_blocks(span: Span, clusters: Groups, products: int, *, inverted: bool = False) -> Blocks:
    """Return the clusters' blocks for an exact span.

    ``products`` is about how many products by B their uses would need in all, were they iterated. ``inverted`` says
    that ``inverse`` will be among those uses.
    """
    if clusters.is_rows:
        return RowBlocks(span.leverages)
    return ClusterBlocks(span.absorber, span, clusters, products=products, inverted=inverted)


def exact_blocks_work(span: Span, partitions: list[Groups], products: int) -> float:
    """Return the work of making and using the ``exact_blocks`` of all these partitions, with so many products each."""
    work = 0.0
    for clusters in partitions:
        if span.width and not clusters.is_rows:
            work += _plan(span, clusters, products, LITTLE_WORK).work
    return work


class _Plan(NamedTuple):
    """The mask of the clusters to iterate, and the work that all clusters then take."""

    is_iterated: Mask
    work: float


def _plan(span: Span, clusters: Groups, products: int, little_work: float) -> _Plan:
    """Return the cheaper way for each cluster. As memory allows, all are decomposed if that is ``little_work``."""
    sizes = clusters.sizes().astype(float)
    ranks = np.minimum(sizes, span.width)
    # ``product_work`` is the work of one product by UU′ in a cluster of each size.
    to_iterate = products * product_work(span.absorber, sizes)

    # Decomposing pays for rebuilding U and forming its product, for the call, and for the eigenvectors.
    effect_count = len(span.absorber.effects)
    to_decompose = sizes * span.width * (effect_count + ranks / 12) + 1500 + ranks**2 * (120 + ranks / 8)

    is_decomposed = (to_decompose <= to_iterate) | (to_decompose.sum() <= little_work)
    entries = sizes * ranks * is_decomposed
    if entries.sum() > MAX_KEPT_ENTRIES:
        smallest_first = np.argsort(sizes, kind="stable")
        is_decomposed[smallest_first] &= np.cumsum(entries[smallest_first]) <= MAX_KEPT_ENTRIES

    work = np.where(is_decomposed, to_decompose, to_iterate).sum()
    return _Plan(~is_decomposed, float(work))


def symmetric_root(span: Span, clusters: Groups, column: Floats) -> Floats | None:
    """Return M_gg^−½ times each cluster's values, as in CR2, by decomposing each whole block.

    Return None if the clusters are single rows, or if that would take long. The ``inverse_root`` of ``exact_blocks``
    then serves instead.
    """
    intersections = Intersections(span.absorber, 0, clusters)
    sizes = clusters.sizes()
    # ``cluster`` groups the intersections of clusters and cells by their cluster.
    cells_met = intersections.cluster.sizes()
    widths = span.width + cells_met.astype(float)
    work = (sizes * widths) @ np.minimum(sizes, widths)
    if clusters.is_rows or work > MAX_ROOT_WORK:
        return None

    # Here V is the cluster's rows of its cells' unit dummies, beside those of U, so that M_gg = I − VV′. A cluster has
    # columns only for the cells that it meets, so each row needs its dummy's column there, and its value in it.
    dummy_column = intersections.rows.spread(_number_within_groups(intersections.cluster))
    dummy_value = span.absorber.times_root_weights(intersections.rows.spread(intersections.dummy_scale))

    result = column.copy()
    for rows in span.stacks_of_equal_size(clusters):
        dummy_count = dummy_column[rows].max() + 1
        dummies = dummy_value[rows, None] * (dummy_column[rows, None] == np.arange(dummy_count))
        beyond_cells = span.block(rows.ravel()).reshape(*rows.shape, span.width)
        result[rows] += _Eigensystem.from_rows(rows, np.concatenate([dummies, beyond_cells], axis=-1)).change(
            column, -0.5
        )
    return result


def _number_within_groups(groups: Groups) -> Codes:
    """Return each member's number within its group, counted from zero."""
    sizes = groups.sizes()
    starts = np.cumsum(sizes) - sizes
    numbers = np.empty(len(groups.codes), dtype=np.intp)
    # ``order`` lists the members group by group.
    numbers[groups.order()] = np.arange(len(numbers)) - np.repeat(starts, sizes)
    return numbers
