"""How many clusters an average of Wald estimates, or each instrument, effectively has."""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate.inference.analysis import Analysis
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS


def of_average(analysis: Analysis, weights: Floats) -> float:
    """The degrees of freedom of a weighted average of Wald estimates."""
    if not analysis.errors.corrected:
        return np.inf
    moments, wald = analysis.moments, analysis.wald
    coefficients = np.divide(weights, moments.first_stage, out=np.zeros(moments.count), where=moments.relevant)
    if analysis.design.sites is None:
        return float(analysis.errors.adjust(analysis.design.instruments.combine(coefficients))[1][0])
    # Sites are separate regressions, so their degrees of freedom combine by Welch and Satterthwaite's rule.
    variances = coefficients**2 * wald.variation * ~moments.degenerate
    if not variances.any():
        return np.nan
    shares = variances / variances.sum()
    return float(min(1 / (shares**2 / wald.df).sum(), analysis.clustering.fewest - 1))


@cached_on_argument
def clusters_per_instrument(analysis: Analysis) -> float:
    """The degrees of freedom of 2SLS over the number of instruments. They depend on the design alone."""
    count = analysis.design.count
    if not analysis.errors.corrected:
        return analysis.clustering.fewest / count
    df = float(np.nan_to_num(analysis.estimate_of("2sls").df, nan=1.0))
    # Above 300, the degrees of freedom ignore the fixed effects, so correct for them here.
    if MANY_DEGREES <= df < PLENTY_OF_CLUSTERS * count:
        df /= analysis.errors.shrinkage(analysis.design.fitted)[2]
    return df / count
