"""``leniency(judge)``: each case gets its judge's treatment rate in other cases, net of the controls.

The cases go into seven folds, and each fold learns from the three that follow it, round the circle. So of any two folds
only one learns from the other. Their scores are then uncorrelated, and ordinary standard errors hold; with learning in
both directions they would be too small. A fold is made of whole cells, since a case is compared with its cell's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.joint import joint
from gmmlate.errors import GmmlateError
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Formula, Leniency, Variable, columns_in
from gmmlate.formula.values.columns import in_label_order
from gmmlate.formula.values.quantiles import cuts_of
from gmmlate.statistical_thresholds import (
    HOLDS_JUDGE,
    LARGEST_CELL_SHARE,
    LEARNED_FROM,
    LENIENCY_FOLDS,
    MOST_UNKNOWN,
    ROWS_IN_PART,
)


@dataclass(frozen=True)
class Folds:
    """``cells`` are cut wherever the folds cut them."""

    of_row: Codes
    cells: Groups

    @staticmethod
    def of(judges: Groups, cells: Groups, clusters: Sequence[Groups], keys: Sequence[Floats], seed: int) -> "Folds":
        """``keys`` tell apart the rows that differ, so that the draw does not follow the order of the rows."""
        rng, n = np.random.default_rng(seed), len(cells.codes)
        usable = [one for one in clusters if _own_share(judges, one).mean() < HOLDS_JUDGE]
        units = min(usable, key=lambda one: one.count, default=None)
        is_large = cells.sizes() >= LENIENCY_FOLDS * ROWS_IN_PART
        is_split = cells.spread(is_large & (cells.sums(_own_share(judges, cells)) > LARGEST_CELL_SHARE * cells.sizes()))
        fold = cells.spread(rng.permutation(cells.count) % LENIENCY_FOLDS)
        if units is not None:
            fold = np.where(is_split | (not units.nests_in(cells)), units.spread(rng.permutation(units.count)), fold)
        elif is_split.any():
            ranks = np.empty(n, dtype=np.intp)
            ranks[np.lexsort([*keys[::-1], cells.codes, judges.codes])] = rng.permutation(n)
            fold = np.where(is_split, ranks, fold)
        return Folds(fold % LENIENCY_FOLDS, cells.crossed(Groups.of(fold % LENIENCY_FOLDS)))

    def __iter__(self) -> Iterator[tuple[Mask, Mask]]:
        """Each fold's rows, and the rows that it learns from."""
        for fold in range(LENIENCY_FOLDS):
            ahead = (self.of_row - fold) % LENIENCY_FOLDS
            yield ahead == 0, (ahead > 0) & (ahead <= LEARNED_FROM)


class CrossFitted:
    """``by_fold`` is fold × judge. A judge without cases to learn from counts as average, and is marked ``unknown``."""

    def __init__(self, judges: Groups, treatment: Floats, absorber: Absorber, folds: Folds) -> None:
        self.judges, self.folds = judges, folds
        self.by_fold, self.unknown = np.zeros((LENIENCY_FOLDS, judges.count)), np.ones(len(treatment), dtype=bool)
        for fold, (rows, others) in enumerate(folds):
            if others.any():
                learner, codes = joint(absorber, [], others), judges.codes[others]
                # The raw rate of a cell's only judge is all cell, and tells nothing about the judge.
                is_compared = _own_share(learner.cells, Groups.of(codes)) < 1
                weights = is_compared * (1.0 if learner.weights is None else learner.weights)
                residual = learner.residualise(treatment[others]) / learner.rooted(np.ones(len(codes)))
                self.by_fold[fold] = _shrunk_means(codes, residual, weights, judges.count)
                self.unknown[rows] = np.bincount(codes, weights, judges.count)[judges.codes[rows]] == 0

    @property
    def values(self) -> Floats:
        return np.asarray(self.by_fold[self.folds.of_row, self.judges.codes])

    def groups(self, count: int) -> Codes:
        """Each row's quantile group, from 0. The cuts weight each judge by all of their cases."""
        groups = np.zeros(len(self.unknown), dtype=np.intp)
        for by_judge, (rows, _) in zip(self.by_fold, self.folds, strict=True):
            by_row = self.judges.spread(by_judge)
            groups[rows] = cuts_of(by_row, count).searchsorted(by_row[rows])
        return groups


def _judge(formula: Formula) -> Variable | None:
    return next((term.judge for term in formula.instruments if isinstance(term, Leniency)), None)


def folds_of(
    formula: Formula, sample: Sample, effects: Sequence[Sequence[Variable]], cluster: list[str], seed: int
) -> Folds | None:
    if (judge := _judge(formula)) is None:
        return None

    @cache
    def groups(name: Variable) -> Groups:
        return in_label_order(sample.column(name), sample.distinct(name))

    crossed = (reduce(Groups.crossed, map(groups, variables)) for variables in effects)
    cells = max(crossed, key=lambda effect: effect.count, default=Groups.whole(sample.n))
    # The outcome comes last, so that another outcome leaves the first stage as it is.
    names = [formula.treatment, *formula.columns[len(columns_in(formula.outcome)) :], *cluster]
    keys = [groups(name).codes for name in [*names, sample.weights_name or names[0], formula.outcome]]
    folds = Folds.of(groups(judge), cells, [*map(groups, cluster)], keys, seed)
    if effects and folds.cells.count > cells.count:
        sample.notes.add(
            "split_cells",
            f"leniency() splits the {cells.count:,} cells into {folds.cells.count:,} parts, and absorbs those: a judge "
            "has too many cases in one cell, or a cluster spans cells. A case is compared within its part.",
        )
    return folds


def cross_fitted(formula: Formula, sample: Sample, absorber: Absorber, folds: Folds) -> CrossFitted:
    judge = _judge(formula)
    assert judge is not None
    leniency = CrossFitted(sample.groups(judge), sample.numbers(formula.treatment), absorber, folds)
    if leniency.unknown.all():
        raise GmmlateError(
            "leniency() finds no judge with other cases to learn from, beside another judge's in the same cell. "
            "Check the column of judges, and that the fixed effects do not absorb it."
        )
    if (share := leniency.unknown.mean()) > MOST_UNKNOWN:
        sample.notes.add(
            "few_cases",
            f"In {share:.0%} of the rows the judge has no case to learn from, and counts as average. That weakens the "
            "instruments, and does not bias them. UJIVE on the judges' dummies uses every other case.",
        )
    return leniency


def _own_share(whole: Groups, parts: Groups) -> Floats:
    """For each row, the share of its group in ``whole`` that lies in its group in ``parts``."""
    both = whole.crossed(parts)
    return np.asarray(both.spread(both.sizes()) / whole.spread(whole.sizes()))


def _shrunk_means(codes: Codes, values: Floats, weights: Floats, count: int) -> Floats:
    """Means drawn towards zero by their noise, so that a judge with three cases does not come out as the extreme."""
    mass, totals, squares = (np.bincount(codes, one, count) for one in (weights, weights * values, weights**2))
    if not totals.any():
        return np.zeros(count)
    means, variance = (
        np.divide(totals, mass, out=np.zeros(count), where=mass > 0),
        np.average(values**2, weights=weights),
    )
    noise = np.divide(variance * squares, mass**2, out=np.zeros(count), where=mass > 0)
    spread = np.average(means**2, weights=mass)
    signal = max(spread - np.average(noise, weights=mass), 0.1 * spread)
    # Rounding makes judges who tie do so in any order of the rows.
    return np.asarray(
        np.round(means * signal / (signal + noise) / np.sqrt(variance), 11) * np.float32(np.sqrt(variance))
    )
