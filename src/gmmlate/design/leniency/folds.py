"""Deal the cases into folds. A fold is made of whole cells and clusters, since a case is compared with its cell's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Formula, Leniency, Variable, columns_in
from gmmlate.formula.values.columns import in_label_order
from gmmlate.statistical_thresholds import HOLDS_JUDGE, LARGEST_CELL_SHARE, LENIENCY_FOLDS, ROWS_IN_PART


@dataclass(frozen=True)
class Folds:
    """``cells`` are cut wherever the folds cut them."""

    of_row: Codes
    cells: Groups


class Dealer:
    """``keys`` tell apart the rows that differ, so that a deal does not follow the order of the rows.

    ``units`` are the clusters that stay whole. A second kind, ``crossing``, cannot stay whole too.
    """

    def __init__(
        self,
        term: Leniency,
        judges: Groups,
        cells: Groups,
        clusters: Sequence[Groups],
        keys: Sequence[Floats],
        seed: int,
    ) -> None:
        self.term, self.judges, self.cells = term, judges, cells
        self._keys, self._rng = keys, np.random.default_rng(seed)
        usable = [one for one in clusters if own_share(judges, one).mean() < HOLDS_JUDGE]
        self.clusters_hold_judges = len(usable) < len(clusters)
        self.units = min(usable, key=lambda one: one.count, default=None)
        self.crossing = next((one for one in usable if self.units and not one.nests_in(self.units)), None)
        is_large = cells.sizes() >= LENIENCY_FOLDS * ROWS_IN_PART
        holds_judges = cells.sums(own_share(judges, cells)) > LARGEST_CELL_SHARE * cells.sizes()
        self._is_split = cells.spread(is_large & holds_judges) | bool(self.units and not self.units.nests_in(cells))

    @staticmethod
    def of(
        formula: Formula, sample: Sample, effects: Sequence[Sequence[Variable]], cluster: list[str], seed: int
    ) -> "Dealer | None":
        if (term := next((one for one in formula.instruments if isinstance(one, Leniency)), None)) is None:
            return None

        @cache
        def groups(name: Variable) -> Groups:
            return in_label_order(sample.column(name), sample.distinct(name))

        crossed = (reduce(Groups.crossed, map(groups, variables)) for variables in effects)
        cells = max(crossed, key=lambda effect: effect.count, default=Groups.whole(sample.n))
        # The outcome comes last, so that another outcome leaves the first stage as it is.
        names = [formula.treatment, *formula.columns[len(columns_in(formula.outcome)) :], *cluster]
        keys = [groups(name).codes for name in [*names, sample.weights_name or names[0], formula.outcome]]
        return Dealer(term, groups(term.judge), cells, [*map(groups, cluster)], keys, seed)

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
