"""Each cluster's block M_gg of the residual maker: its product, its inverse and a root of that, with a column.

With A the cells' part of M_gg, and U the cluster's rows of the span beyond them,

    M_gg = A − UU′ = A^½·B·A^½,    where    B = I − VV′    and    V = A^−½·U

Any power of A is plain, as it acts on each cell alone. For a small cluster, B's eigenvectors are found once and kept.
A large one is solved by conjugate gradients, each step of which is a *sweep* over its rows. Each cluster goes the way
that is estimated to cost less. The inverses leave out what is fitted perfectly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.conjugate import Iteration, power_of
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.hat import Pieces
from gmmlate.design.controls.span import Span
from gmmlate.design.controls.sweep import Sweep, sweep_work
from gmmlate.tolerances import PERFECT_FIT, ROUGH

# The iteration that leaves out large clusters stops at this residual, relative to the column.
LEFT_OUT = 1e-8

# Work is in nanoseconds on one core, roughly. So little is not worth a choice, and so much is worth an approximation.
LITTLE_WORK, MOST_WORK = 100_000_000, 30_000_000_000
EASY_STEPS, HARD_SWEEPS, HARD_WORK, CLOSER = 20, 400, 5_000_000_000, 1e-2
MAX_KEPT_ENTRIES = 2**25
MAX_ROOT_WORK = 2_000_000_000


class RowBlocks:
    """Where each row is a cluster, and its block is one less its leverage."""

    def __init__(self, leverages: Floats) -> None:
        self._left = 1 - leverages

    def times(self, values: Floats) -> Floats:
        return np.asarray(values * power_of(self._left, 1))

    def inverse(self, values: Floats, *, is_rough: bool = False, is_residual: bool = False) -> Floats:
        return np.asarray(values * power_of(self._left, -1))

    def inverse_root(self, values: Floats) -> Floats:
        return np.asarray(values * power_of(self._left, -0.5))

    def unseen(self, values: Floats, *, is_rough: bool = False) -> Floats:
        return np.zeros(len(values))


class _Eigen(NamedTuple):
    """For a stack of clusters of one size, I − VV′ has the eigenvalues ``left`` along ``vectors``, and else one."""

    rows: Codes
    left: Floats
    vectors: Floats

    @staticmethod
    def of(rows: Codes, factors: Floats, scaled: Callable[[Floats], Floats] = lambda values: values) -> "_Eigen":
        """Through the smaller of VV′ and V′V, where V is the ``scaled`` factors."""
        if factors.shape[1] <= factors.shape[2]:
            fitted, vectors = np.linalg.eigh(scaled(scaled(factors @ factors.mT).mT))
        else:
            fitted, vectors = np.linalg.eigh((factors := scaled(factors)).mT @ factors)
            vectors = factors @ vectors / np.sqrt(np.maximum(fitted, PERFECT_FIT))[:, None]
        return _Eigen(rows, 1 - fitted, vectors)

    def change(self, values: Floats, power: float) -> Floats:
        """What a power of I − VV′ adds to the values in these rows."""
        along = np.einsum("gik,gi->gk", self.vectors, values[self.rows]) * (power_of(self.left, power) - 1)
        return np.asarray(np.einsum("gik,gk->gi", self.vectors, along))


class ClusterBlocks:
    """About so many ``sweeps`` will be asked for. Without an exact ``span``, every cluster is swept.

    Blocks that will be ``inverted`` are first tried on a random column. They are *hard* if that takes many steps, as
    with skewed weights or judges of few cases. More of them are then kept, and the rest are solved more closely.
    """

    def __init__(
        self, absorber: Absorber, span: Span | None, clusters: Groups, sweeps: int, *, inverted: bool = False
    ) -> None:
        self._absorber, self._clusters = absorber, clusters
        pieces = Pieces(absorber, 0, clusters)
        self._pieces = pieces.rows
        weight = pieces.rows.sizes() if absorber.weights is None else pieces.rows.sums(absorber.weights)
        left = 1 - weight * pieces.unit**2
        # What a root of A, or of its inverse, adds to each row of a piece, for each unit of the piece's sum.
        self._changes = {power: (power_of(left, power) - 1) / weight for power in (0.5, -0.5)}
        self._tolerances = {False: LEFT_OUT, True: ROUGH}
        self._choose(span, sweeps, LITTLE_WORK)
        if inverted and self._sweep and not self._probe(EASY_STEPS):
            # The iteration for the effects' equations could not keep up with a closer one.
            self._tolerances = {False: LEFT_OUT * (CLOSER if span else 1), True: ROUGH * CLOSER}
            self._choose(span, HARD_SWEEPS, HARD_WORK)
        stacks = [*span.by_size(clusters, ~self._is_swept)] if span and span.width else []
        self._kept = [self._decomposed(span, rows) for rows in progress(stacks, "Small clusters") if span]
        self._has_exact_fit = any((one <= PERFECT_FIT).any() for one in [left, *(one.left for one in self._kept)])

    def times(self, values: Floats) -> Floats:
        """M_gg·v."""
        return self._on_cells(self._power(self._on_cells(values, 0.5), 1), 0.5)

    def inverse(self, values: Floats, *, is_rough: bool = False, is_residual: bool = False) -> Floats:
        """M_gg⁻¹·v. A rough one has four digits. No part of a residual is fitted perfectly, which spares some work."""
        values = self._on_cells(values, -0.5)
        if self._sweep and not is_residual and self._is_singular:
            values = self._power(values, 0, is_rough)
        return self._on_cells(self._power(values, -1, is_rough), -0.5)

    def inverse_root(self, values: Floats) -> Floats:
        """M_gg^−½·v, with the symmetric root. The column must be a residual."""
        if not (size := float(np.abs(values).max())):
            return values
        scaled = values / size
        squares, sizes = self._clusters.sums(scaled**2), self._clusters.sizes()
        limits = LEFT_OUT**2 * np.maximum(squares, sizes * squares.sum() / sizes.sum())
        return size * Iteration(self.times, self._clusters, limits).inverse_root(scaled)

    def unseen(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """v − M_gg⁻¹·M_gg·v: the part that no other cluster could fit."""
        if not (self._has_exact_fit or (self._sweep and self._is_singular)):
            return np.zeros(len(values))
        return np.asarray(values - self._on_cells(self._power(self._on_cells(values, 0.5), 0, is_rough), -0.5))

    def _choose(self, span: Span | None, sweeps: int, little: float) -> None:
        absorber, clusters = self._absorber, self._clusters
        self._is_swept = (
            _plan(span, clusters, sweeps, little)[0] if span and span.width else np.full(clusters.count, not span)
        )
        self._sweep = Sweep(absorber, clusters, self._is_swept, span is not None) if self._is_swept.any() else None
        self._singular: bool | None = None

    def _on_cells(self, values: Floats, power: float) -> Floats:
        """A root of A, or of its inverse, times a column."""
        rooted, change = self._absorber.rooted, self._changes[power]
        return np.asarray(values + rooted(self._pieces.spread(change * self._pieces.sums(rooted(values)))))

    def _decomposed(self, span: Span, rows: Codes) -> _Eigen:
        places, root = self._pieces.codes[rows.ravel()], self._absorber.root
        pieces, root = Groups.of(places), np.ones(rows.size) if root is None else root[rows.ravel()]
        members, change = pieces.matrix(root), root * self._changes[-0.5][places]

        def scaled(stack: Floats) -> Floats:
            flat = stack.reshape(rows.size, -1)
            return np.asarray(flat + change[:, None] * (members @ flat)[pieces.codes]).reshape(stack.shape)

        return _Eigen.of(rows, span.block(rows.ravel()).reshape(*rows.shape, -1), scaled)

    def _power(self, values: Floats, power: float, is_rough: bool = False) -> Floats:
        """Of B, times a column. The power zero projects on its range, where a negative one needs the column."""
        result = values.copy()
        for one in self._kept:
            result[one.rows] += one.change(values, power)
        if self._sweep and (power or self._is_singular) and (size := float(np.abs(values).max())):
            is_swept = self._clusters.spread(self._is_swept)
            np.copyto(result, size * self._iterated(values * is_swept / size, power, is_rough), where=is_swept)
        return result

    def _iterated(self, values: Floats, power: float, is_rough: bool) -> Floats:
        if power == 1:
            return self._swept(values)
        iteration = self._iteration(values, self._tolerances[is_rough])
        return iteration.inverse(values if power else self._swept(values))

    def _iteration(self, values: Floats, tolerance: float) -> Iteration:
        # A cluster that holds only rounding error is judged by the size of the others.
        squares, sizes = self._clusters.sums(values**2), self._clusters.sizes() * self._is_swept
        typical = sizes * (squares.sum() / sizes.sum())
        return Iteration(self._swept, self._clusters, tolerance**2 * np.maximum(squares, typical))

    def _swept(self, values: Floats) -> Floats:
        """B times a column that is zero outside the swept clusters."""
        assert self._sweep is not None
        return np.asarray(values - self._on_cells(self._sweep(self._on_cells(values, -0.5)), -0.5))

    @property
    def _is_singular(self) -> bool:
        """Whether a swept cluster has a direction that is fitted perfectly."""
        if self._singular is None:
            self._probe(None)
        return bool(self._singular)

    def _probe(self, most_steps: int | None) -> bool:
        """Whether a random column is recovered in time. What is not recovered of it is fitted perfectly."""
        probe = np.random.default_rng(0).standard_normal(len(self._clusters.codes))
        probe *= self._clusters.spread(self._is_swept)
        found = self._iteration(probe, self._tolerances[False]).within(most_steps, self._swept(probe))
        if found is not None:
            self._singular = bool(self._clusters.sums((probe - found) ** 2).max() > ROUGH**2)
        return found is not None


Blocks = RowBlocks | ClusterBlocks


def exact_blocks(span: Span, clusters: Groups, sweeps: int, *, inverted: bool = False) -> Blocks:
    if clusters.is_rows:
        return RowBlocks(span.leverages)
    return ClusterBlocks(span.absorber, span, clusters, sweeps, inverted=inverted)


def work_of(span: Span, partitions: list[Groups], sweeps: int) -> float:
    """Of ``exact_blocks``, with their use."""
    return sum(_plan(span, clusters, sweeps)[1] for clusters in partitions if span.width and not clusters.is_rows)


def _plan(span: Span, clusters: Groups, sweeps: int, little: float = LITTLE_WORK) -> tuple[Mask, float]:
    """Which clusters to sweep, and the work of all. None is swept to save a ``little`` work."""
    sizes = clusters.sizes().astype(float)
    ranks, swept = np.minimum(sizes, span.width), sweeps * sweep_work(span.absorber, sizes)
    kept = sizes * span.width * (len(span.absorber.effects) + ranks / 12) + 1500 + ranks**2 * (120 + ranks / 8)
    is_kept = (kept <= swept) | (kept.sum() <= little)
    if (entries := sizes * ranks * is_kept).sum() > MAX_KEPT_ENTRIES:
        order = np.argsort(sizes, kind="stable")
        is_kept[order] &= np.cumsum(entries[order]) <= MAX_KEPT_ENTRIES
    return ~is_kept, float(np.where(is_kept, kept, swept).sum())


def symmetric_root(span: Span, clusters: Groups, column: Floats) -> Floats | None:
    """M_gg^−½ times each cluster's values, as in CR2; or nothing where that would take long."""
    pieces, sizes = Pieces(span.absorber, 0, clusters), clusters.sizes()
    counts = pieces.cluster.sizes()
    widths = span.width + counts.astype(float)
    if clusters.is_rows or (sizes * widths) @ np.minimum(sizes, widths) > MAX_ROOT_WORK:
        return None
    # Each piece's place among those of its cluster.
    places = np.empty(pieces.rows.count, dtype=np.intp)
    places[pieces.cluster.order()] = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts)
    places, on_cell = pieces.rows.spread(places), span.absorber.rooted(pieces.rows.spread(pieces.unit))
    result = column.copy()
    for rows in span.by_size(clusters):
        dummies = on_cell[rows, None] * (places[rows, None] == np.arange(places[rows].max() + 1))
        block = span.block(rows.ravel()).reshape(*rows.shape, span.width)
        result[rows] += _Eigen.of(rows, np.concatenate([dummies, block], axis=-1)).change(column, -0.5)
    return result
