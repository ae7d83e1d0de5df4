"""Deal the cases into folds. A fold is made of whole cells and clusters, since a case is compared with its cell's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate.formula.numeric import Cases
from gmmlate.statistical_thresholds import LENIENCY_FOLDS

# A cell that holds over this share of its judges' cases is split between folds, so that the others can show their
# leniency.
LARGEST_CELL_SHARE = 0.25
# It is split only if each part keeps this many rows to compare.
ROWS_IN_PART = 4
# Clusters that hold this share of a judge's cases are in effect the judges, and cannot be left out whole.
HOLDS_JUDGE = 0.5


@dataclass(frozen=True)
class Folds:
    """``cells`` are cut wherever the folds cut them."""

    of_row: Codes
    cells: Groups


class Dealer:
    """``keys`` tell apart the rows that differ, so that a deal does not follow the order of the rows.

    ``units`` are the clusters that stay whole. A second kind, ``crossing``, cannot stay whole too.
    """

    def __init__(self, cases: Cases, seed: int) -> None:
        judges, cells, clusters = cases.judges, cases.cells, cases.clusters
        self.term, self.judges, self.cells = cases.term, judges, cells
        self._keys, self._rng = cases.keys, np.random.default_rng(seed)
        usable = [one for one in clusters if own_share(judges, one).mean() < HOLDS_JUDGE]
        self.clusters_hold_judges = len(usable) < len(clusters)
        self.units = min(usable, key=lambda one: one.count, default=None)
        self.crossing = next((one for one in usable if self.units and not one.nests_in(self.units)), None)
        is_large = cells.sizes() >= LENIENCY_FOLDS * ROWS_IN_PART
        holds_judges = cells.sums(own_share(judges, cells)) > LARGEST_CELL_SHARE * cells.sizes()
        self._is_split = cells.spread(is_large & holds_judges) | bool(self.units and not self.units.nests_in(cells))

    @cached_property
    def _order(self) -> Codes:
        return np.lexsort([*self._keys[::-1], self.cells.codes, self.judges.codes])

    @cached_property
    def only_deal(self) -> Folds | None:
        """Where the term asks for one set. The fit then absorbs the cells as this deal cuts them."""
        return self.deal() if self.term.sets == 1 else None

    def deal(self) -> Folds:
        rng = self._rng
        fold = self.cells.spread(rng.permutation(self.cells.count))
        if self.units is not None:
            fold = np.where(self._is_split, self.units.spread(rng.permutation(self.units.count)), fold)
        elif self._is_split.any():
            ranks = np.empty(len(fold), dtype=np.intp)
            ranks[self._order] = rng.permutation(len(fold))
            fold = np.where(self._is_split, ranks, fold)
        return Folds(fold % LENIENCY_FOLDS, self.cells.crossed(Groups.of(fold % LENIENCY_FOLDS)))


def own_share(whole: Groups, parts: Groups) -> Floats:
    """For each row, the share of its group in ``whole`` that lies in its group in ``parts``."""
    both = whole.crossed(parts)
    return np.asarray(both.spread(both.sizes()) / whole.spread(whole.sizes()))
