"""Draw the seven random folds of the cases, from which ``leniency()`` learns each judge's treatment rate.

A case is compared with the others in its *cell*, which is its level of the finest fixed effect. So it must not learn
from them, and a fold is made of whole cells where possible. The exceptions are these:

- A large cell that holds over a quarter of its judges' cases is split between the folds, by cluster if there are
  clusters. A case is then compared within its part of the cell.
- Clusters that span cells stay whole, which splits the cells too.
- Of two kinds of cluster, such as weeks and defendants, the coarser stays whole.
- Clusters that are in effect the judges are ignored.

Judges, cells and clusters are partitions of the rows. A partition's ``sums`` totals a column by group, ``spread`` gives
each row its group's value, and ``crossed`` intersects it with another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.formula.numeric import Cases
from gmmlate.statistical_thresholds import LENIENCY_FOLDS

# A cell that holds over this share of its judges' cases is split, so that the other folds can show their leniency.
LARGEST_CELL_SHARE = 0.25

# It is split only if its parts keep this many rows to compare, on average.
ROWS_IN_PART = 4

# Clusters that hold this share of a judge's cases are in effect the judges, and cannot be left out whole.
HOLDS_JUDGE = 0.5


@dataclass(frozen=True)
class Folds:
    """One draw: the fold of each row, and the cells cut wherever the folds cut them."""

    of_row: Codes
    cells: Groups


class FoldSampler:
    """A seeded source of draws of the folds, which do not depend on the order of the rows.

    Attributes:
        term: The formula's ``leniency()`` term, with any number of ``sets`` of folds that it asks to average over.
        judges: The partition of the rows by judge.
        cells: The partition by cell.
        whole_clusters: The clusters that no fold cuts, if there are any.
        crossing_clusters: A second kind of cluster, which does not nest in those and so cannot stay whole too.
        clusters_hold_judges: Whether some kind of cluster is in effect the judges.
    """

    def __init__(self, cases: Cases, seed: int) -> None:
        self.term = cases.term
        self.judges = cases.judges
        self.cells = cases.cells
        # For each column of the fit, these number the rows by their values.
        self._sort_keys = cases.keys
        self._rng = np.random.default_rng(seed)

        usable = [clusters for clusters in cases.clusters if share_inside(self.judges, clusters).mean() < HOLDS_JUDGE]
        self.clusters_hold_judges = len(usable) < len(cases.clusters)
        self.whole_clusters: Groups | None = None
        self.crossing_clusters: Groups | None = None
        if usable:
            coarsest = min(usable, key=lambda clusters: clusters.count)
            crossing = (clusters for clusters in usable if not clusters.nests_in(coarsest))
            self.whole_clusters = coarsest
            self.crossing_clusters = next(crossing, None)

        self._is_in_split_cell = self._rows_of_split_cells()

    @cached_property
    def single_draw(self) -> Folds | None:
        """The only draw if the term has ``sets=1``, and otherwise None. The fit absorbs the cells as it cuts them."""
        if self.term.sets == 1:
            return self.draw()
        return None

    def draw(self) -> Folds:
        """Return the next draw of the folds."""
        # Each cell, cluster or row gets a random rank, and the ranks go to the folds in turn.
        ranks = self.cells.spread(self._rng.permutation(self.cells.count))
        if self.whole_clusters is not None:
            cluster_ranks = self._rng.permutation(self.whole_clusters.count)
            ranks = np.where(self._is_in_split_cell, self.whole_clusters.spread(cluster_ranks), ranks)
        elif self._is_in_split_cell.any():
            row_ranks = np.empty(len(ranks), dtype=np.intp)
            row_ranks[self._rows_by_content] = self._rng.permutation(len(ranks))
            ranks = np.where(self._is_in_split_cell, row_ranks, ranks)

        fold_of_row = ranks % LENIENCY_FOLDS
        return Folds(fold_of_row, self.cells.crossed(Groups.from_keys(fold_of_row)))

    def _rows_of_split_cells(self) -> Mask:
        """Return the mask of the rows whose cell does not go into one fold as a whole."""
        cells = self.cells
        if self.whole_clusters is not None and not self.whole_clusters.nests_in(cells):
            return np.ones(len(cells.codes), dtype=bool)
        sizes = cells.sizes()
        is_large = sizes >= LENIENCY_FOLDS * ROWS_IN_PART
        holds_its_judges = cells.sums(share_inside(self.judges, cells)) > LARGEST_CELL_SHARE * sizes
        return cells.spread(is_large & holds_its_judges)

    @cached_property
    def _rows_by_content(self) -> Codes:
        """The rows sorted by judge, by cell and then by their other values, whatever their order in the data."""
        keys = [self.judges.codes, self.cells.codes, *self._sort_keys]
        # The last key is lexsort's first.
        return np.lexsort(keys[::-1])


def share_inside(groups: Groups, other: Groups) -> Floats:
    """Return, for each row, the share of its group's rows that are also in its group of the ``other`` partition."""
    both = groups.crossed(other)
    return np.asarray(both.spread(both.sizes()) / groups.spread(groups.sizes()))
