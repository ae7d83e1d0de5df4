"""A test that the cells share their first-stage gains, as pooled types suppose.

Where they do, the pooled first stage's scores add up to zero in each cell, but for sampling error.
"""

import numpy as np
from scipy import special

from gmmlate.compliance.first_stage import PooledFirstStage
from gmmlate.inference.analysis import Analysis

# Cells with this many effective clusters can show a first stage of their own. A test at this level decides if they do.
LARGE_CELL = 15.0


def p_value(analysis: Analysis, stage: PooledFirstStage) -> float:
    """One where no two cells of a pool are large enough to tell."""
    cells, clusters = analysis.design.absorber.cells, analysis.clustering.coarsest
    fitted = stage.combine(stage.gains)
    pieces = clusters.crossed(cells) if clusters else None

    def squares(values: np.ndarray) -> np.ndarray:
        if pieces is None:
            return cells.sums(values**2)
        return np.bincount(pieces.pick(cells.codes), pieces.sums(values) ** 2, cells.count)

    variances, sizes = squares(fitted * stage.residual), cells.sums(fitted**2)
    is_large = (sizes**2 >= LARGE_CELL * squares(fitted**2)) & (variances > 1e-12 * sizes**2 / cells.sizes())
    if (df := is_large.sum() - len(np.unique(cells.pick(stage.pools.codes)[is_large]))) < 1:
        return 1.0
    totals, pools = cells.sums(fitted * stage.residual)[is_large], cells.pick(stage.pools.codes)[is_large]
    sizes, variances = sizes[is_large], variances[is_large]
    # The large cells' own common slope takes the place of the pool's.
    common = np.bincount(pools, totals * sizes / variances)[pools] / np.bincount(pools, sizes**2 / variances)[pools]
    return float(special.chdtrc(df, np.sum((totals - common * sizes) ** 2 / variances)))
