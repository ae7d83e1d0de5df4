"""Learn each case's measure from other folds.

The seven folds stand in a circle. In one *set*, each learns from the fold one step ahead or the one behind, and
likewise at two steps and three. So of any two folds only one learns from the other, and their scores are uncorrelated.
The three choices give eight sets for each deal.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.joint import joint
from gmmlate.design.leniency.folds import Dealer, Folds, own_share
from gmmlate.formula.values.quantiles import cuts_of_repeated
from gmmlate.statistical_thresholds import LEARNED_FROM, LENIENCY_FOLDS

# Set × how far ahead each fold that it learns from lies.
SETS = np.array([*product(*((step, LENIENCY_FOLDS - step) for step in range(1, LEARNED_FROM + 1)))])


class Learned(NamedTuple):
    """Set × row: the measure, and its quantile group from 0. A row is ``unknown`` if no set could learn its measure."""

    values: Floats
    groups: Codes
    unknown: Mask


def learn(dealer: Dealer, folds: Folds, sets: Codes, treatment: Floats, absorber: Absorber) -> Learned:
    """The cuts between groups weight each judge by all of their cases. An unknown judge counts as average."""
    judges, groups, shape = dealer.judges, dealer.term.groups or 1, (len(sets), len(treatment))
    found, caseloads = Learned(np.zeros(shape), np.zeros(shape, dtype=np.intp), np.ones(shape[1], bool)), judges.sizes()
    # A case does not learn from its own second cluster, such as the defendant's other cases.
    pairs = dealer.crossing and judges.crossed(dealer.crossing)
    for fold in range(LENIENCY_FOLDS):
        ahead = (folds.of_row - fold) % LENIENCY_FOLDS
        rows, others = np.flatnonzero(ahead == 0), np.isin(np.arange(LENIENCY_FOLDS), sets)[ahead]
        if not others.any():
            continue
        terms = _terms(joint(absorber, [], others), judges.codes[others], treatment[others])
        by_judge = _sums(terms, judges, ahead, others)
        by_row = by_judge[..., judges.codes[rows]]
        if pairs:
            by_row -= _sums(terms, pairs, ahead, others)[..., pairs.codes[rows]]
        for place, steps in enumerate(sets):
            whole, own = by_judge[steps].sum(axis=0), by_row[steps].sum(axis=0)
            own *= own[0] > 1e-9 * whole[0, judges.codes[rows]]
            found.unknown[rows] &= own[0] == 0
            if whole[1].any():
                shrinkage = _Shrinkage.of(whole)
                found.values[place, rows] = values = shrinkage.means(own)
                found.groups[place, rows] = cuts_of_repeated(shrinkage.means(whole), caseloads, groups).searchsorted(
                    values
                )
    return found


def _terms(learner: Absorber, judges: Codes, treatment: Floats) -> list[Floats]:
    """With the weights w and the treatment's residual r: w, wr, w² and wr²."""
    # The raw rate of a cell's only judge is all cell, and tells nothing about the judge.
    is_compared = own_share(learner.cells, Groups.of(judges)) < 1
    weights = is_compared * (1.0 if learner.weights is None else learner.weights)
    residual = learner.residualise(treatment) / learner.rooted(np.ones(len(judges)))
    return [weights, weights * residual, weights**2, weights * residual**2]


def _sums(terms: list[Floats], groups: Groups, ahead: Codes, rows: Mask) -> Floats:
    """Fold × term × group."""
    places = ahead[rows] * groups.count + groups.codes[rows]
    sums = [np.bincount(places, term, LENIENCY_FOLDS * groups.count).reshape(LENIENCY_FOLDS, -1) for term in terms]
    return np.stack(sums, axis=1)


@dataclass(frozen=True)
class _Shrinkage:
    """Draws means towards zero by their noise, so that a judge with three cases does not come out as the extreme."""

    variance: float
    signal: float

    @staticmethod
    def of(sums: Floats) -> "_Shrinkage":
        mass, totals, squares, second_moments = sums[:, sums[0] > 0]
        variance, spread = second_moments.sum() / mass.sum(), (totals**2 / mass).sum() / mass.sum()
        return _Shrinkage(variance, max(spread - variance * (squares / mass).sum() / mass.sum(), 0.1 * spread))

    def means(self, sums: Floats) -> Floats:
        mass, totals, squares, _ = sums
        mass, unit = np.where(mass > 0, mass, 1.0), np.sqrt(self.variance)
        shrunk = totals / mass * self.signal / (self.signal + self.variance * squares / mass**2)
        # Rounding makes judges who tie do so in any order of the rows.
        return np.asarray(np.round(shrunk / unit, 11) * np.float32(unit))
