"""The normal equations of several fixed effects, once the finest is eliminated.

They are singular: each set of connected levels leaves a constant free, and three effects can leave more. Few levels are
solved by a Cholesky factor that finds the rank, and many by conjugate gradients, which also check that factor's answer.
"""

from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import ABSORPTION_TOLERANCE, IMPLIED_LEVEL

FEW_LEVELS = 1_000
MAX_STEPS = 20_000
# A dense product is about this many times as quick for each entry as a sparse one.
DENSE_SPEED = 100
# Times many columns, a matrix is quicker dense once one entry in this many is not zero.
DENSE_FROM = 7
CHUNK_ENTRIES = 4_000_000


def not_converged() -> GmmlateError:
    return GmmlateError(
        "Absorbing the fixed effects did not converge, as happens when few rows, or rows of tiny weight, connect their "
        "groups. Cross them into one effect (a^b), or enter the smaller one as a control, C(b)."
    )


class LevelSystem:
    """With every dummy scaled to unit length, ``links`` is cell × other level and ``among`` is other × other."""

    def __init__(self, effects: list[Groups], weights: Floats | None, level_weight: Floats) -> None:
        self.units, self.cells = level_weight[:, None] ** -0.5, effects[0].count
        starts = list(accumulate(effect.count for effect in effects[:-1]))
        cells, *others = zip(effects, np.split(self.units[:, 0], starts), strict=True)
        self.links = sparse.hstack([_overlap(*cells, *other, weights) for other in others], format="csr")
        above = [
            [_overlap(*one, *other, weights) if row < column else None for column, other in enumerate(others)]
            for row, one in enumerate(others)
        ]
        self._counts = [other.count for other in effects[1:]]
        for place, count in enumerate(self._counts):
            above[place][place] = sparse.eye_array(count) / 2
        upper = sparse.block_array(above, format="csr")
        self.among = upper + upper.T
        self.count = self.links.shape[1]

    def solve(self, sums: Floats, sizes: Floats | None) -> Floats:
        """Level × column coefficients, from the columns' sums by level and their norms.

        Without norms, the factor alone gives them, and nothing checks its answer.
        """
        on_cells, on_others = np.split(sums * self.units, [self.cells])
        links = self.links if sizes is not None else self._quickest_links
        wanted = on_others - links.T @ on_cells
        others = np.zeros_like(wanted)
        if self.count <= FEW_LEVELS or sizes is None:
            kept, factor = self.factor
            others[kept] = linalg.cho_solve((factor, True), wanted[kept], check_finite=False) if len(kept) else 0.0
        if sizes is not None:
            left = wanted - self._times(others) if others.any() else wanted
            others += self._iterate(left, ABSORPTION_TOLERANCE * sizes)
        return np.asarray(np.vstack([on_cells - links @ others, others]) * self.units)

    @property
    def work(self) -> float:
        """About how many nanoseconds the factor takes for each of many columns."""
        return float(min(self.links.nnz, self.cells * self.count / DENSE_FROM) + self.count**2 / 12)

    @cached_property
    def _quickest_links(self) -> Floats | sparse.csr_array:
        return self.links.toarray() if self.links.nnz * DENSE_FROM > self.cells * self.count else self.links

    @cached_property
    def factor(self) -> tuple[Codes, Floats]:
        """The levels that the others do not imply, and the lower Cholesky factor of their equations."""
        matrix = self.among.toarray()
        if (np.diff(self.links.indptr) ** 2.0).sum() * DENSE_SPEED < self.cells * self.count**2:
            matrix -= (self.links.T @ self.links).toarray()
        else:
            for start in range(0, self.cells, step := max(1, CHUNK_ENTRIES // self.count)):
                chunk = self.links[start : start + step].toarray()
                matrix -= chunk.T @ chunk
        # LAPACK takes the first pivot whatever its size.
        if matrix.diagonal().max() <= IMPLIED_LEVEL:
            return np.empty(0, dtype=np.intp), np.empty((0, 0))
        factor, order, rank, _ = linalg.lapack.dpstrf(matrix.T, tol=IMPLIED_LEVEL, lower=True, overwrite_a=True)
        return order[:rank] - 1, np.triu(factor[:rank, :rank].T).T

    @cached_property
    def rank(self) -> int:
        """Of these equations. With many levels and three effects or more, it can be a few too high."""
        if self.count <= FEW_LEVELS or "factor" in vars(self):
            return len(self.factor[0])
        by_effect = (self.links[:, start:end] for start, end in pairwise(accumulate(self._counts, initial=0)))
        graphs = (sparse.block_array([[None, links], [links.T, None]]) for links in by_effect)
        return int(self.count - sum(csgraph.connected_components(graph, directed=False)[0] for graph in graphs))

    def _times(self, coefficients: Floats) -> Floats:
        # SciPy multiplies two columns more slowly together than apart.
        if coefficients.shape[1] == 2:
            return np.hstack([self._times(column) for column in np.hsplit(coefficients, 2)])
        return np.asarray(self.among @ coefficients - self.links.T @ (self.links @ coefficients))

    @cached_property
    def _preconditioner(self) -> Floats:
        left = 1 - np.bincount(self.links.indices, self.links.data**2, self.count)
        return 1 / np.where(left > IMPLIED_LEVEL, left, 1.0)[:, None]

    def _iterate(self, wanted: Floats, tolerances: Floats) -> Floats:
        """Conjugate gradients on all columns at once; SciPy's take one at a time. Each stops at its own tolerance."""
        solution, direction, residual = np.zeros_like(wanted), np.zeros_like(wanted), wanted.copy()
        previous = np.ones(len(tolerances))
        for _ in progress(range(MAX_STEPS), "Absorbing the fixed effects", is_bounded=False):
            is_open = np.einsum("ij,ij->j", residual, residual) > tolerances**2
            if not is_open.any():
                return solution
            step = residual * self._preconditioner
            alignment = np.einsum("ij,ij->j", residual, step)
            direction = is_open * (step + alignment / previous * direction)
            moved = self._times(direction)
            curvature = np.einsum("ij,ij->j", direction, moved)
            if (curvature[is_open] <= 0).any():
                break
            length = np.divide(alignment, curvature, out=np.zeros_like(alignment), where=is_open)
            solution += length * direction
            residual -= length * moved
            previous = np.where(is_open, alignment, 1.0)
        raise not_converged()


def _overlap(
    one: Groups, units: Floats, other: Groups, other_units: Floats, weights: Floats | None
) -> sparse.csr_array:
    """The inner products of two effects' unit dummies."""
    shape, n = (one.count, other.count), len(one.codes)
    if one.count * other.count <= n:
        table = np.bincount(one.codes * other.count + other.codes, weights, one.count * other.count)
        shared = sparse.csr_array(table.reshape(shape), dtype=float)
    else:
        places = one.codes.astype(np.int32), other.codes.astype(np.int32)
        shared = sparse.csr_array((np.ones(n) if weights is None else weights, places), shape=shape)
    shared.data *= np.repeat(units, np.diff(shared.indptr)) * other_units[shared.indices]
    return shared
