"""Hansen's (1982) J test, read as a test that all instruments have one Wald estimand (Proposition 5).

J = ḡ(β)′Ω⁻¹ḡ(β),    at an efficient estimate of β
"""

import numpy as np

from gmmlate.estimators.table import EFFICIENT
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.null_distribution import NullDistribution, null_distribution
from gmmlate.results import JTest


def j_test(analysis: Analysis, name: str, *, is_chi2: bool = False) -> JTest:
    """NaN for an estimator that has no J."""
    count, statistic = analysis.design.count, np.nan
    if name in EFFICIENT and not (solution := analysis.solution(name)).failure:
        # A captured estimate is not where the other instruments agree best, so J would reject there. CUE is.
        if analysis.errors.corrected and not is_chi2 and analysis.moments.dominating(solution.shares).any():
            solution = analysis.solution("cue")
        statistic = float(solution.j_stat)
    distribution = NullDistribution(count) if is_chi2 or np.isnan(statistic) else null_distribution(analysis)
    return JTest(statistic, count - 1, distribution.p_value(statistic), distribution.method)
