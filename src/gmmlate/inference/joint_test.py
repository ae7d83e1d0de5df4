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
    correlation = covariance([one._scores.times(1 / one.std_error) for one in known])
    # A skewed estimate would have more variance if it were truly zero.
    added = [one._scores.added_variance(-one.estimate) / one.std_error**2 for one in known]
    variances, axes = np.linalg.eigh(correlation + np.diag(added))
    # Two-way clustering can leave a direction without a positive variance.
    used = variances > INDEPENDENT
    t_stats = [one.estimate / one.std_error for one in known] @ axes[:, used] / np.sqrt(variances[used])
    count, inverses = len(t_stats), 1 / np.minimum([one.df for one in known], 1e12)
    df = len(known) * (len(known) + 1) / (inverses.sum() + np.sqrt(inverses).sum() ** 2)
    if not 0 < count < min(df + 1, clusters - 1):
        return np.nan
    # Older releases of SciPy lose digits in F with so many degrees of freedom.
    if df > 1e8:
        return float(special.chdtrc(count, t_stats @ t_stats))
    return float(special.fdtrc(count, df - count + 1, t_stats @ t_stats * (df - count + 1) / (count * df)))
