"""The test that several estimates on one data frame are all zero.

Their Wald statistic Q is referred to Hotelling's T², with degrees of freedom η that match the total variance of their
estimated covariance (Pustejovsky and Tipton, 2018). For q linearly independent estimates,

    Q·(η − q + 1) / (q·η)    has the distribution    F(q, η − q + 1)

The variance of each entry of the covariance is taken from its two estimates' own degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate.results import Estimate
from gmmlate.scores import covariance
from gmmlate.tolerances import INDEPENDENT

# This stands in for an estimate's infinite degrees of freedom, so that η stays finite.
MOST_DF = 1e12

# Beyond this η, the χ² limit is used, because older releases of SciPy lose digits in F there.
CHI_SQUARED_FROM = 1e8


def joint_p_value(estimates: Sequence[Estimate], clusters: int) -> float:
    """Return the p-value of the hypothesis that all the estimands are zero, given the number of clusters.

    Estimates without a standard error are left out, and those that others imply count once. The result is NaN if none
    is left, or if the clusters are too few for so many estimates.
    """
    usable = [estimate for estimate in estimates if estimate.std_error > 0]
    if not usable:
        return np.nan
    if len(usable) == 1:
        return usable[0].p_value

    t_stats = _uncorrelated_t_statistics(usable)
    rank = len(t_stats)
    df = _hotelling_degrees_of_freedom(usable)
    # F needs η − q + 1 to be positive. And the scores of G clusters add up to about zero, so they show about G − 1 axes
    # at most. A rank that reaches that number may have been cut short by it.
    if not 0 < rank < min(df + 1, clusters - 1):
        return np.nan

    wald_statistic = t_stats @ t_stats
    if df > CHI_SQUARED_FROM:
        return float(special.chdtrc(rank, wald_statistic))
    f_statistic = wald_statistic * (df - rank + 1) / (rank * df)
    return float(special.fdtrc(rank, df - rank + 1, f_statistic))


def _uncorrelated_t_statistics(estimates: Sequence[Estimate]) -> Floats:
    """Return a t statistic for each principal axis of the estimates' covariance. Their squares add up to Q.

    Each estimate is tested as its own p-value tests it, with the variance that it would have if the effect were zero.
    Its ``_evidence`` holds that test, whose t statistic at any effect is its ``numerator`` over the root of its
    ``variance``. It also gives the numerator's *scores* there, which are the cluster totals of its influence function.
    """
    numerators = []
    test_variances = []
    std_errors = []
    standardised_scores = []
    for estimate in estimates:
        test = estimate._evidence.test
        scores = estimate._evidence.scores_at(0.0)
        test_variance = test.variance(0.0)
        score_variance, _ = scores.variance()
        # The scores can all vanish at zero while the test still has a variance.
        std_error = np.sqrt(score_variance or test_variance)

        numerators.append(test.numerator(0.0))
        test_variances.append(test_variance)
        std_errors.append(std_error)
        standardised_scores.append(scores.times(1 / std_error))

    # A test's variance can differ from that of its scores. What it takes out of a variance, it takes out of the
    # covariances too. What it adds is independent of the other estimates.
    variance_ratios = np.array(test_variances) / np.array(std_errors) ** 2
    kept = np.sqrt(np.minimum(variance_ratios, 1.0))
    added = np.maximum(variance_ratios - 1, 0.0)
    # ``covariance`` lines the scores up by cluster, and adds their products.
    correlation = covariance(standardised_scores)
    test_covariance = correlation * np.outer(kept, kept) + np.diag(added)

    # An axis has no positive variance where some estimates imply others. Two-way clustering can leave one too.
    variances, axes = np.linalg.eigh(test_covariance)
    has_variance = variances > INDEPENDENT
    along_axes = np.divide(numerators, std_errors) @ axes[:, has_variance]
    return np.asarray(along_axes / np.sqrt(variances[has_variance]))


def _hotelling_degrees_of_freedom(estimates: Sequence[Estimate]) -> float:
    """Return η. If all the estimates have the same degrees of freedom, it equals those.

    Under T², the variances of all entries of the standardised covariance add up to q(q + 1) / η. With ν for each
    estimate's degrees of freedom, an entry is given the variance 2 / ν_j on the diagonal, and 1 / √(ν_j·ν_k) off it.
    """
    count = len(estimates)
    inverse_dfs = 1 / np.minimum([estimate.df for estimate in estimates], MOST_DF)
    total_variance = inverse_dfs.sum() + np.sqrt(inverse_dfs).sum() ** 2
    return float(count * (count + 1) / total_variance)
