"""A basis for the fixed effects and controls, from which leverages come.

The cells need none: their dummies are orthogonal already. The other effects get one by level, from which any rows of it
can be rebuilt. It is exact where the levels are few enough, and otherwise a seeded random sketch.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber

# An exact basis needs a dense factor of the levels beyond the cells, and a table of all levels by those.
MAX_EXACT_LEVELS, MAX_TABLE_ENTRIES = 6_000, 100_000_000
MAX_EXACT_WORK = 2_000_000_000
SKETCH_COLUMNS, SKETCH_BATCH = 64, 8
RUN_ENTRIES = 2**20


class Span:
    """``by_level`` is level × column. Without it, the span is that of the cells and the controls alone."""

    def __init__(self, absorber: Absorber, by_level: Floats | None = None, sketched: Floats | None = None) -> None:
        self.absorber, self.by_level, self.sketched = absorber, by_level, sketched
        self.width = len(absorber.controls) + (0 if by_level is None else by_level.shape[1])
        self.is_whole = by_level is not None or len(absorber.effects) == 1

    @staticmethod
    def exact(absorber: Absorber) -> "Span":
        if len(absorber.effects) == 1:
            return Span(absorber)
        system, (kept, factor) = absorber.system, absorber.system.factor
        by_level = np.zeros((absorber.starts[-1], len(kept)))
        if len(kept):
            by_level[system.cells + kept] = linalg.lapack.dtrtri(factor, lower=True)[0].T
            by_level[: system.cells] = -system.links @ by_level[system.cells :]
            by_level *= system.units
        return Span(absorber, by_level)

    @staticmethod
    def sketch(absorber: Absorber, seed: int) -> "Span":
        """A random projection, scaled to keep each leverage in range (Kline, Saggio and Sølvsten, 2020)."""
        rng, cells, n = np.random.default_rng(seed), absorber.cells, len(absorber.cells.codes)
        weights = np.ones(n) if absorber.weights is None else absorber.weights
        # Rows that share all their levels share their draws, so that the order of the rows does not matter.
        alike = absorber.combinations
        unit = absorber.rooted(alike.spread(alike.sums(weights) ** -0.5))
        fitted, left, columns = np.zeros((2, n)), np.zeros((2, n)), []
        for batch in progress(range(SKETCH_COLUMNS // SKETCH_BATCH), "Leverages"):
            probes = [unit * alike.spread(rng.choice([-1.0, 1.0], alike.count)) for _ in range(SKETCH_BATCH)]
            for probe in probes:
                probe -= absorber.rooted(cells.spread(cells.sums(absorber.rooted(probe)) / absorber.cell_weight))
            sums, sizes = np.column_stack([*map(absorber.sums, probes)]), np.array([*map(np.linalg.norm, probes)])
            columns.append(absorber.solve(sums, sizes))
            for probe, coefficients in zip(probes, np.ascontiguousarray(columns[-1].T), strict=True):
                fit = absorber.spread(coefficients)
                fitted[batch % 2] += fit**2
                left[batch % 2] += (probe - fit) ** 2
        beyond_cells, tiny = 1 - weights / cells.spread(absorber.cell_weight), np.finfo(float).eps

        def inverse(fitted: Floats, left: Floats) -> Floats:
            others = (beyond_cells - 1 + unit**2) * fitted / np.maximum(fitted + left, tiny**2)
            return np.asarray(1 / np.maximum(beyond_cells - others, tiny))

        # UJIVE needs 1 / (1 − h), whose bias would add up over the rows. A jackknife over two halves removes it.
        of_all = inverse(fitted.sum(axis=0), left.sum(axis=0))
        unbiased = np.maximum(2 * of_all - inverse(fitted, left).mean(axis=0), of_all / 2)
        return Span(absorber, np.hstack(columns) / np.sqrt(SKETCH_COLUMNS), beyond_cells - 1 / unbiased)

    def block(self, rows: Codes) -> Floats:
        """Row × column."""
        absorber, on_controls = self.absorber, self.absorber.controls[:, rows].T
        if self.by_level is None:
            return on_controls
        block = absorber.by_row(self.by_level, rows)
        return np.hstack([block, on_controls]) if on_controls.size else block

    @cached_property
    def whole(self) -> Floats:
        """Row × column, for all rows."""
        return np.ascontiguousarray(self.block(np.arange(len(self.absorber.cells.codes))))

    @cached_property
    def leverages(self) -> Floats:
        """The hat matrix's diagonal."""
        absorber, n = self.absorber, len(self.absorber.cells.codes)
        of_cells = absorber.rooted(absorber.rooted(absorber.cells.spread(1 / absorber.cell_weight)))
        if self.by_level is None or self.sketched is not None:
            of_others = 0.0 if self.sketched is None else self.sketched
            return np.asarray(of_cells + of_others + np.einsum("ki,ki->i", absorber.controls, absorber.controls))
        runs = np.array_split(np.arange(n), 1 + n * self.width // RUN_ENTRIES)
        return np.asarray(of_cells + np.concatenate([np.vecdot(block, block) for block in map(self.block, runs)]))

    def by_size(self, clusters: Groups) -> Iterator[Codes]:
        """Cluster × row, for a few clusters of one size at a time."""
        order, sizes = clusters.order(), clusters.sizes()
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            yield from np.array_split(rows, min(len(rows), 1 + rows.size * self.width // RUN_ENTRIES))


def can_be_exact(absorber: Absorber) -> bool:
    """Whether ``Span.exact`` and its leverages take seconds rather than minutes."""
    levels, others = absorber.starts[-1], absorber.starts[-1] - absorber.cells.count
    is_quick = others * len(absorber.cells.codes) <= MAX_EXACT_WORK
    return others <= MAX_EXACT_LEVELS and levels * others <= MAX_TABLE_ENTRIES and is_quick
