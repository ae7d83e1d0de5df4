"""UU′v in every cluster: the fit of its own rows alone on what the effects and controls add to the cells.

It needs no basis by level. Each cluster is one more column for the fixed effects' equations.
"""

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.batches import Batch, batches_of
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber

TABLE_ENTRIES = 2**20
# Up to this many clusters, a dense product with their dummies is quicker than a sparse one.
FEW_CLUSTERS = 16


class Sweep:
    """Over the ``chosen`` clusters. The effects' equations are solved ``by_factor``, or else by iteration."""

    def __init__(self, absorber: Absorber, clusters: Groups, chosen: Mask, by_factor: bool) -> None:
        self._absorber, self._by_factor = absorber, by_factor
        self._batches = batches_of(clusters, chosen, TABLE_ENTRIES // max(absorber.starts[-1], len(absorber.controls)))

    def __call__(self, values: Floats) -> Floats:
        fitted = np.zeros(len(values))
        for batch in self._batches:
            fitted[batch.rows] = self._fitted(batch, values[batch.rows])
        return fitted

    def _fitted(self, batch: Batch, values: Floats) -> Floats:
        absorber, count = self._absorber, batch.groups.count
        root = 1.0 if absorber.root is None else absorber.root[batch.rows]

        def places(place: int) -> Codes:
            return np.asarray((absorber.starts[place] + absorber.effects[place].codes[batch.rows]) * count + codes)

        sums, codes, weighted = np.zeros((absorber.starts[-1], count)), batch.groups.codes, values * root
        for place in range(len(absorber.effects)):
            np.add.at(sums.ravel(), places(place), weighted)
        by_level = absorber.solve(sums, None if self._by_factor else np.sqrt(batch.groups.sums(values**2)))
        by_level[: absorber.cells.count] -= sums[: absorber.cells.count] / absorber.cell_weight[:, None]
        fitted = np.zeros(len(values))
        if absorber.control_names:
            by_level -= absorber.controls.on_levels @ self._add_controls(batch, values, sums, fitted)
        for place in range(len(absorber.effects)):
            fitted += root * by_level.take(places(place))
        return fitted

    def _add_controls(self, batch: Batch, values: Floats, sums: Floats, fitted: Floats) -> Floats:
        """Add the raw controls' part to the fit, and give their slopes in each cluster."""
        basis, are_few = self._absorber.controls, batch.groups.count <= FEW_CLUSTERS
        totals = -basis.on_levels.T @ sums
        for run, rows, clusters in batch.runs():
            members = clusters.matrix(values[run]).T
            totals += basis.raw(rows) @ (members.toarray() if are_few else members)
        slopes = basis.mixing @ (basis.mixing.T @ totals)
        for run, rows, clusters in batch.runs():
            if are_few:
                fitted[run] += (slopes.T @ basis.raw(rows))[clusters.codes, np.arange(len(clusters.codes))]
            else:
                fitted[run] += np.einsum("ki,ki->i", basis.raw(rows), slopes.take(clusters.codes, axis=1))
        return np.asarray(slopes)


def sweep_work(absorber: Absorber, sizes: Floats | np.integer) -> Floats:
    """For clusters of these sizes, in nanoseconds, roughly."""
    by_level = 15 * absorber.starts[-1] + (absorber.system.work if len(absorber.effects) > 1 else 0)
    return np.asarray(by_level + sizes * (50 + 10 * len(absorber.effects) + 5 * len(absorber.controls)))
