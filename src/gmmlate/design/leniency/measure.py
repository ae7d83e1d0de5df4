"""The instruments of ``leniency()``: those of one set of folds, or their average over many.

One set learns from three sevenths of the cases, so its estimates move with the seed. The average moves much less, and
is nearly as precise as UJIVE. What is averaged is each instrument, so a threshold becomes the share of the sets in
which a case passes it. Cutting the averaged measure instead would sort a judge's cases by their own treatment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.instruments.storage import MAX_DENSE_ENTRIES
from gmmlate.design.leniency.folds import Dealer
from gmmlate.design.leniency.learning import SETS, Learned, learn
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.statistical_thresholds import LEARNED_FROM, LENIENCY_FOLDS

# It deals the folds again until another seed would move each Wald estimate by about this share of its standard error,
# or until it has dealt this many times.
SEED_NOISE = 0.2
# It deals the folds again until another seed would move each Wald estimate by about this share of its standard error,
# or until it has dealt this many times.
MOST_DEALS = 50
# A warning is due when over this share of the cases have a judge whom the other folds do not show.
MOST_UNKNOWN = 0.05


@dataclass(frozen=True)
class Measure:
    """``columns`` are the instruments, and ``sampling_noise`` is the part of their Z′Z that is error in the rates."""

    values: Floats
    columns: list[Floats]
    sets: int
    sampling_noise: Floats | None = None


def measure_of(dealer: Dealer, treatment: Floats, absorber: Absorber, notes: WarningList) -> Measure:
    if (folds := dealer.only_deal) is None:
        return _averaged(dealer, treatment, absorber, notes)
    if folds.cells.count > dealer.cells.count > 1:
        notes.add(
            "note",
            f"leniency() splits the {dealer.cells.count:,} cells into {folds.cells.count:,} parts, and absorbs those: "
            "a judge has too many cases in one cell, or a cluster spans cells. A case is compared within its part.",
        )
    (values,), (groups,), unknown = learn(dealer, folds, SETS[:1], treatment, absorber)
    _check_known(unknown, notes)
    return Measure(values, [groups > one for one in np.unique(groups)[:-1]] if dealer.term.groups else [values], 1)


def _averaged(dealer: Dealer, treatment: Floats, absorber: Absorber, notes: WarningList) -> Measure:
    """Over the sets that the term asks for, or else until the seed's part in every instrument is small."""
    term = dealer.term
    width = min(term.groups, dealer.judges.count) - 1 if term.groups else 1
    if 4 * width * len(treatment) > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"Averaging {width:,} thresholds on {len(treatment):,} rows passes the limit of "
            f"{MAX_DENSE_ENTRIES // 4:,} entries. Use fewer groups, or leniency({term.judge}, sets=1)."
        )
    sums = _Sums(width, absorber, dealer.cells)
    for deals in progress(count(1), "Sets of folds for leniency()"):
        folds = dealer.deal()
        learned = learn(dealer, folds, SETS, treatment, absorber)
        sums.add(learned, _columns(learned, width, is_cut=bool(term.groups)), folds.cells)
        if sums.sets >= term.sets if term.sets else deals == MOST_DEALS or (deals > 1 and sums.has_settled()):
            break
    _check_known(sums.unknown, notes)
    used = sums.raw.any(axis=1) | (not term.groups)
    columns = [
        sums.cell_means(raw) + centred / deals for raw, centred in zip(sums.raw / sums.sets, sums.centred, strict=True)
    ]
    noise = sums.sampling_noise()[np.ix_(used, used)]
    return Measure(sums.measure / sums.sets, [*np.array(columns)[used]], sums.sets, noise)


def _columns(learned: Learned, width: int, *, is_cut: bool) -> Iterator[Floats]:
    """Instrument × row, for each set."""
    if is_cut:
        return (1.0 * (groups > np.arange(width)[:, None]) for groups in learned.groups)
    return iter(learned.values[:, None])


class _Sums:
    """Over the sets so far. ``centred`` adds up each deal's mean instruments, less their means in that deal's cells.

    A case is thus compared only with those of its own fold, whose measures did not learn from it.
    """

    def __init__(self, width: int, absorber: Absorber, cells: Groups) -> None:
        n = len(cells.codes)
        self.weights, self.cells = np.ones(n) if absorber.weights is None else absorber.weights, cells
        self.raw, self.centred, self.with_measure = np.zeros((3, width, n))
        self.measure, self.measure_squares = np.zeros((2, n))
        self.gram, self.centred_squares = np.zeros((width, width)), np.zeros(width)
        self.sets, self.deals, self.unknown = 0, 0, np.ones(n, dtype=bool)

    def add(self, learned: Learned, columns: Iterator[Floats], parts: Groups) -> None:
        total = np.zeros_like(self.raw)
        for values, own in zip(learned.values, columns, strict=True):
            total += own
            self.with_measure += own * values
            self.gram += own * self.weights @ own.T
        centred = np.array([column - self.cell_means(column, parts) for column in total / len(learned.values)])
        self.raw += total
        self.centred += centred
        self.centred_squares += centred**2 @ self.weights
        self.measure += learned.values.sum(axis=0)
        self.measure_squares += (learned.values**2).sum(axis=0)
        self.sets, self.deals = self.sets + len(learned.values), self.deals + 1
        self.unknown &= learned.unknown

    def cell_means(self, column: Floats, cells: Groups | None = None) -> Floats:
        cells = cells or self.cells
        return cells.spread(cells.sums(self.weights * column) / cells.sums(self.weights))

    def has_settled(self) -> bool:
        """The seed's share of an instrument's variance is also its share of that Wald estimate's variance."""
        of_mean = (self.centred / self.deals) ** 2 @ self.weights
        from_seed = (self.centred_squares / self.deals - of_mean) / (self.deals - 1)
        return bool((from_seed <= SEED_NOISE**2 * of_mean).all())

    def sampling_noise(self) -> Floats:
        """Σ slope·slope′·Var(rate) over the rows, where the slope is that of the instruments in the measure.

        A set learns from a share p of the other cases, so its measure varies between sets 1/p − 1 times as much as that
        from all of them varies between samples. Each deal leaves out a fold, which adds a little to the latter.
        """
        mean, measure = self.raw / self.sets, self.measure / self.sets
        variance = self.measure_squares / self.sets - measure**2
        varies = variance > 1e-12 * self.measure_squares.mean() / self.sets
        covariances = (self.with_measure / self.sets - mean * measure)[:, varies]
        explained = covariances * (self.weights[varies] / variance[varies]) @ covariances.T
        # A regression over the sets also explains a part of the rest by chance.
        explained -= (self.gram / self.sets - mean * self.weights @ mean.T - explained) / self.sets
        left_out = 1 / ((LENIENCY_FOLDS - 1) * self.deals)
        return np.asarray(explained * (1 + left_out) / (LENIENCY_FOLDS / LEARNED_FROM - 1 - left_out))


def _check_known(unknown: Mask, notes: WarningList) -> None:
    if unknown.all():
        raise GmmlateError(
            "leniency() finds no judge with other cases to learn from, beside another judge's in the same cell. "
            "Check the column of judges, and that the fixed effects do not absorb it."
        )
    if (share := unknown.mean()) > MOST_UNKNOWN:
        notes.add(
            "note",
            f"In {share:.0%} of the rows the judge has no case to learn from, and counts as average. That weakens the "
            "instruments, and does not bias them. UJIVE on the judges' dummies uses every other case.",
        )
