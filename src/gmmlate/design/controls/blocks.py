"""Each cluster's block M_gg of the residual maker: its product, its inverse and a root of that, with a column.

With A the cells' part of M_gg, and U the cluster's rows of the span beyond them,

    M_gg = A − UU′ = A^½·B·A^½,    where    B = I − VV′    and    V = A^−½·U

Any power of A is plain, as it acts on each cell alone. For a small cluster, B's eigenvectors are found once and kept.
A large one is solved by conjugate gradients, each step of which is a *sweep* over its rows. Each cluster goes the way
that is estimated to cost less. The inverses leave out what is fitted perfectly.
"""

from collections.abc import Callable
from functools import cached_property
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
from gmmlate.tolerances import LEFT_OUT, PERFECT_FIT, ROUGH

# Work is in nanoseconds on one core, roughly. So little is not worth a choice, and so much is worth an approximation.
LITTLE_WORK, MOST_WORK = 100_000_000, 30_000_000_000
MAX_KEPT_ENTRIES = 2**25
MAX_ROOT_WORK = 2_000_000_000


class RowBlocks:
    """Where each row is a cluster, and its block is one less its leverage."""

    def __init__(self, leverages: Floats) -> None:
        self._left = 1 - leverages

    def times(self, values: Floats) -> Floats:
        return np.asarray(values * power_of(self._left, 1))

    def inverse(self, values: Floats, *, is_rough: bool = False) -> Floats:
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
    """About so many ``sweeps`` will be asked for. Without an exact ``span``, every cluster is swept."""

    def __init__(self, absorber: Absorber, span: Span | None, clusters: Groups, sweeps: int) -> None:
        self._absorber, self._clusters = absorber, clusters
        pieces = Pieces(absorber, 0, clusters)
        self._pieces = pieces.rows
        weight = pieces.rows.sizes() if absorber.weights is None else pieces.rows.sums(absorber.weights)
        left = 1 - weight * pieces.unit**2
        # What a root of A, or of its inverse, adds to each row of a piece, for each unit of the piece's sum.
        self._changes = {power: (power_of(left, power) - 1) / weight for power in (0.5, -0.5)}
        self._kept, self._is_swept = list[_Eigen](), np.full(clusters.count, span is None)
        if span is not None and span.width:
            self._is_swept = _plan(span, clusters, sweeps)[0]
            stacks = progress([*span.by_size(clusters, ~self._is_swept)], "Small clusters")
            self._kept = [self._decomposed(span, rows) for rows in stacks]
        self._sweep = Sweep(absorber, clusters, self._is_swept, span is not None) if self._is_swept.any() else None
        self._has_exact_fit = any((one <= PERFECT_FIT).any() for one in [left, *(one.left for one in self._kept)])

    def times(self, values: Floats) -> Floats:
        """M_gg·v."""
        return self._on_cells(self._power(self._on_cells(values, 0.5), 1), 0.5)

    def inverse(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """M_gg⁻¹·v. A rough one has four digits."""
        return self._on_cells(self._power(self._on_cells(values, -0.5), -1, is_rough), -0.5)

    def inverse_root(self, values: Floats) -> Floats:
        """R·v, where R′R is M_gg⁻¹. The column must be a residual, so that no part of it is fitted perfectly."""
        return self._power(self._on_cells(values, -0.5), -0.5)

    def unseen(self, values: Floats, *, is_rough: bool = False) -> Floats:
        """v − M_gg⁻¹·M_gg·v: the part that no other cluster could fit."""
        if not (self._has_exact_fit or (self._sweep and self._is_singular)):
            return np.zeros(len(values))
        return np.asarray(values - self._on_cells(self._power(self._on_cells(values, 0.5), 0, is_rough), -0.5))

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
        """Of B, times a column. The power zero projects on its range."""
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
        iteration = self._iteration(values, ROUGH if is_rough else LEFT_OUT)
        if power == -0.5:
            return iteration.inverse_root(values)
        if self._is_singular:
            values = iteration.inverse(self._swept(values))
        return iteration.inverse(values) if power else values

    def _iteration(self, values: Floats, tolerance: float) -> Iteration:
        # A cluster that holds only rounding error is judged by the size of the others.
        squares, sizes = self._clusters.sums(values**2), self._clusters.sizes() * self._is_swept
        typical = sizes * (squares.sum() / sizes.sum())
        return Iteration(self._swept, self._clusters, tolerance**2 * np.maximum(squares, typical))

    def _swept(self, values: Floats) -> Floats:
        """B times a column that is zero outside the swept clusters."""
        assert self._sweep is not None
        return np.asarray(values - self._on_cells(self._sweep(self._on_cells(values, -0.5)), -0.5))

    @cached_property
    def _is_singular(self) -> bool:
        """Whether a swept cluster has a direction that is fitted perfectly. A random column has a part along it."""
        probe = np.random.default_rng(0).standard_normal(len(self._clusters.codes))
        probe *= self._clusters.spread(self._is_swept)
        missed = probe - self._iteration(probe, LEFT_OUT).inverse(self._swept(probe))
        return bool(self._clusters.sums(missed**2).max() > ROUGH**2)


Blocks = RowBlocks | ClusterBlocks


def exact_blocks(span: Span, clusters: Groups, sweeps: int) -> Blocks:
    return RowBlocks(span.leverages) if clusters.is_rows else ClusterBlocks(span.absorber, span, clusters, sweeps)


def work_of(span: Span, partitions: list[Groups], sweeps: int) -> float:
    """Of ``exact_blocks``, with their use."""
    return sum(_plan(span, clusters, sweeps)[1] for clusters in partitions if span.width and not clusters.is_rows)


def _plan(span: Span, clusters: Groups, sweeps: int) -> tuple[Mask, float]:
    """Which clusters to sweep, and the work of all."""
    sizes = clusters.sizes().astype(float)
    ranks, swept = np.minimum(sizes, span.width), sweeps * sweep_work(span.absorber, sizes)
    kept = sizes * span.width * (len(span.absorber.effects) + ranks / 12) + 1500 + ranks**2 * (120 + ranks / 8)
    is_kept = (kept <= swept) | (kept.sum() <= LITTLE_WORK)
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
