"""The variance that averaging ``leniency()`` over sets of folds adds, and that a sum of squared scores leaves out.

The instruments Z̃ are made from the judges' treatment rates in other folds of the cases, net of the controls. A case's
*score* is its instrument times an error. In the average, any two cases of a judge learn from each other. With ε the
outcome's error and v the first stage's, case i's score then holds εᵢvⱼ and case j's holds εⱼvᵢ, whose covariance is
Cov(ε, v)². It is the second term in the variance of jackknife IV (Chao, Swanson, Hausman, Newey and Woutersen, 2012).

The way to include it is our own. Write ε = λv + u. The term belongs to λv alone, where it raises the variance of Z̃′v
from Z̃′Z̃ to Z̃′Z̃ + K, in units of Var(v). K is the part of Z̃′Z̃ that is sampling error in the judges' rates, and the
differences between the sets estimate it. Take combinations of the instruments in which Z̃′Z̃ is the identity and K is
diagonal, with the entries k. The part of any influence function that lies along such a combination's first-stage scores
is multiplied by √(1 + k). All variances and tests then have the term.
"""

from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.leniency.folds import FoldSampler
from gmmlate.design.leniency.measure import Measure
from gmmlate.tolerances import INDEPENDENT


@dataclass(frozen=True)
class ReciprocityCorrection:
    """The linear map that gives an influence function the missing variance.

    Attributes:
        first_stage_scores: Each combination of the instruments times the first stage's error, as combination × row.
        to_coefficients: The combination × row matrix that turns an influence function into the multiples of those
            scores that it gains.
    """

    first_stage_scores: Floats
    to_coefficients: Floats

    def apply(self, influence: Floats) -> Floats:
        """Return the corrected influence function."""
        coefficients = self.to_coefficients @ influence
        return np.asarray(influence + coefficients @ self.first_stage_scores)


def reciprocity_correction(
    measure: Measure, sampler: FoldSampler, absorber: Absorber, treatment: Floats
) -> ReciprocityCorrection | None:
    """Return the correction for a measure, given the residualised treatment, or None if it needs none.

    The ``measure`` has the raw instruments in ``columns``, and K in ``sampling_noise``. That is None for a single set,
    in which no two cases learn from each other. Clusters that hold whole judges need no correction either, since they
    have the term in their own squares.
    """
    if measure.sampling_noise is None or sampler.clusters_hold_judges:
        return None

    instruments = np.array([absorber.residualise(column) for column in measure.columns])
    combinations, noise_shares = _diagonalised(instruments, measure.sampling_noise)
    stage_error = treatment - (combinations @ treatment) @ combinations
    scores = combinations * stage_error

    # What counts is the errors' sum over a judge's cases in one cluster, or without clusters a single case. The folds
    # keep the ``whole_clusters`` together, and cut through any ``crossing_clusters`` of a second kind.
    clusters = sampler.crossing_clusters or sampler.whole_clusters
    units = Groups.rows(len(treatment)) if clusters is None else sampler.judges.crossed(clusters)
    if sampler.crossing_clusters is not None and stage_error.any():
        # K comes from the differences between sets, whose folds treat these clusters' cases as independent. So it
        # misses their common shock, and is scaled by the ratio of the clustered variance to the unclustered one.
        design_effect = np.sum(units.sums(stage_error) ** 2) / (stage_error @ stage_error)
        noise_shares *= design_effect

    # An influence function is regressed on the scores, with both summed within the units. ``spread`` gives each row its
    # unit's sum.
    summed_scores = np.array([units.spread(units.sums(score)) for score in scores])
    inverse_gram = np.linalg.pinv(summed_scores @ scores.T, hermitian=True)
    # ``apply`` adds to the influence function, so multiplying a part by √(1 + k) means adding it √(1 + k) − 1 times.
    # An estimate of k can be negative by chance, and then counts as zero.
    gains = np.sqrt(1 + np.maximum(noise_shares, 0.0)) - 1
    return ReciprocityCorrection(scores, (gains[:, None] * inverse_gram) @ summed_scores)


def _diagonalised(instruments: Floats, sampling_noise: Floats) -> tuple[Floats, Floats]:
    """Return the orthonormal combinations of the instruments in which K is diagonal, and that diagonal.

    The instruments come as instrument × row, and the combinations go as combination × row. They are fewer if the
    instruments are collinear.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(instruments @ instruments.T)
    is_independent = eigenvalues > INDEPENDENT * eigenvalues.max()
    to_orthonormal = eigenvectors[:, is_independent] / np.sqrt(eigenvalues[is_independent])
    noise_shares, rotation = np.linalg.eigh(to_orthonormal.T @ sampling_noise @ to_orthonormal)
    combinations = (to_orthonormal @ rotation).T @ instruments
    return combinations, noise_shares
