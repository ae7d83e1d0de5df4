"""The variance that averaging over sets of folds adds, and that a sum of squared scores leaves out.

In the average, any two cases of a judge learn from each other. With v the first stage's error, case i's score then
holds εᵢvⱼ and case j's holds εⱼvᵢ, whose covariance is Cov(ε, v)². It is the second term in the variance of jackknife
IV (Chao, Swanson, Hausman, Newey and Woutersen, 2012).

Write ε = λv + u. The term belongs to λv alone, where it raises the variance of Z̃′v from Z̃′Z̃ to Z̃′Z̃ + K, in units of
Var(v). K is the part of Z̃′Z̃ that is error in the judges' rates. So the part of any influence function that lies along
the first stage's scores is stretched by that much, and all variances and tests then have the term.
"""

from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.leniency.folds import Dealer
from gmmlate.design.leniency.measure import Measure
from gmmlate.tolerances import INDEPENDENT


@dataclass(frozen=True)
class Stretch:
    """``scores`` are the first stage's, by row. ``added`` times a column gives how much of each it gains."""

    scores: Floats
    added: Floats

    @staticmethod
    def of(measure: Measure, dealer: Dealer, absorber: Absorber, treatment: Floats) -> "Stretch | None":
        # Clusters that hold a judge's cases have the term in their own squares.
        if measure.sampling_noise is None or dealer.clusters_hold_judges:
            return None
        columns = np.array([*map(absorber.residualise, measure.columns)])
        sizes, axes = np.linalg.eigh(columns @ columns.T)
        to_orthonormal = axes[:, (used := sizes > INDEPENDENT * sizes.max())] / np.sqrt(sizes[used])
        shares, turn = np.linalg.eigh(to_orthonormal.T @ measure.sampling_noise @ to_orthonormal)
        basis = (to_orthonormal @ turn).T @ columns
        error, clusters = treatment - basis @ treatment @ basis, dealer.crossing or dealer.units
        # What counts is the errors' sums over a judge's cases in one cluster.
        pieces, scores = dealer.judges.crossed(clusters) if clusters else Groups.rows(len(error)), basis * error
        if dealer.crossing and error.any():
            # The folds part these clusters' cases, so the differences between sets do not show their common shock.
            shares *= np.sum(pieces.sums(error) ** 2) / (error @ error)
        summed = np.array([pieces.spread(pieces.sums(one)) for one in scores])
        gains = np.sqrt(1 + np.maximum(shares, 0.0)) - 1
        return Stretch(scores, gains[:, None] * np.linalg.pinv(summed @ scores.T, hermitian=True) @ summed)

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values + self.added @ values @ self.scores)
