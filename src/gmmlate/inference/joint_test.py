"""The test that several estimates on one frame are all zero.

Their Wald statistic is referred to Hotelling's T², with degrees of freedom that match the total variance of their
estimated covariance (Pustejovsky and Tipton, 2018). An entry's variance is taken from its two estimates' own degrees.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gmmlate.results import Estimate
from gmmlate.scores import covariance
from gmmlate.tolerances import INDEPENDENT


def joint_p_value(estimates: Sequence[Estimate], clusters: int) -> float:
    """Those without a standard error are left out, and those that others imply count once. NaN if none is left."""
    known = [one for one in estimates if one.std_error > 0]
    if len(known) < 2:
        return known[0].p_value if known else np.nan
    # Each estimate is tested as its own p-value tests it, with the variance that it would have if it were zero.
    at_zero = [one._evidence.scores_at(0.0) for one in known]
    tests = [one._evidence.test for one in known]
    units = np.sqrt([scores.variance()[0] or test.variance(0.0) for scores, test in zip(at_zero, tests, strict=True)])
    correlation = covariance([scores.times(1 / unit) for scores, unit in zip(at_zero, units, strict=True)])
    ratios = np.array([test.variance(0.0) for test in tests]) / units**2
    # What a test takes out of a variance, it takes out of the covariances too. What it adds is its own.
    kept = np.sqrt(np.minimum(ratios, 1.0))
    variances, axes = np.linalg.eigh(correlation * np.outer(kept, kept) + np.diag(np.maximum(ratios - 1, 0.0)))
    # Two-way clustering can leave a direction without a positive variance.
    used = variances > INDEPENDENT
    t_stats = np.divide([test.numerator(0.0) for test in tests], units) @ axes[:, used] / np.sqrt(variances[used])
    count, inverses = len(t_stats), 1 / np.minimum([one.df for one in known], 1e12)
    df = len(known) * (len(known) + 1) / (inverses.sum() + np.sqrt(inverses).sum() ** 2)
    if not 0 < count < min(df + 1, clusters - 1):
        return np.nan
    # Older releases of SciPy lose digits in F with so many degrees of freedom.
    if df > 1e8:
        return float(special.chdtrc(count, t_stats @ t_stats))
    return float(special.fdtrc(count, df - count + 1, t_stats @ t_stats * (df - count + 1) / (count * df)))
