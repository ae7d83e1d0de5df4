"""Leverages from a seeded random projection, where the levels are too many for exact ones.

It is scaled to keep each leverage in range (Kline, Saggio and Sølvsten, 2020).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.span import Span

SKETCH_COLUMNS, SKETCH_BATCH = 64, 8


def sketched_leverages(absorber: Absorber, seed: int) -> Floats:
    rng, cells, n = np.random.default_rng(seed), absorber.cells, len(absorber.cells.codes)
    weights = np.ones(n) if absorber.weights is None else absorber.weights
    # Rows that share all their levels share their draws, so that the order of the rows does not matter.
    alike = absorber.combinations
    unit = absorber.rooted(alike.spread(alike.sums(weights) ** -0.5))
    fitted, left = np.zeros((2, n)), np.zeros((2, n))
    for batch in progress(range(SKETCH_COLUMNS // SKETCH_BATCH), "Leverages"):
        probes = [unit * alike.spread(rng.choice([-1.0, 1.0], alike.count)) for _ in range(SKETCH_BATCH)]
        for probe in probes:
            probe -= absorber.on_cells(probe)
        sums, sizes = np.column_stack([*map(absorber.sums, probes)]), np.array([*map(np.linalg.norm, probes)])
        for probe, coefficients in zip(probes, np.ascontiguousarray(absorber.solve(sums, sizes).T), strict=True):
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
    return np.asarray(Span(absorber).leverages + beyond_cells - 1 / unbiased)
