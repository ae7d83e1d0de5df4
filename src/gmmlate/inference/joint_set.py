"""The joint Anderson–Rubin (1949) set for an effect that all instruments share."""

import math
from itertools import pairwise

import numpy as np
import scipy

from gmmlate._numerics.arrays import Floats
from gmmlate.estimators import search
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.null_distribution import null_distribution
from gmmlate.results import WHOLE_LINE, ConfidenceSet


def joint_set(analysis: Analysis) -> ConfidenceSet:
    """The β at which ḡ(β)′Ω(β)⁻¹ḡ(β) is not significant. It supposes one Wald estimand, and is empty if none fits."""
    moments = analysis.moments
    if moments.count == 1:
        return analysis.wald_sets()[0]
    if moments.clusters <= moments.count:
        return WHOLE_LINE
    if np.isnan(analysis.solution("egmm").estimate) and np.isnan(search.scan(moments).criterion).all():
        return WHOLE_LINE
    limit, lowest = null_distribution(analysis).anderson_rubin_limit(analysis.level), search.lowest_criterion(moments)

    def excess(beta: Floats) -> Floats:
        """Where Ω is not positive definite there is no test, and so no rejection."""
        return np.asarray(np.nan_to_num(search.profile(moments, beta).criterion) - limit)

    line = search.scan(moments)
    grid, inside = line.beta, np.nan_to_num(line.criterion) <= limit
    if np.isfinite(lowest) and lowest not in grid:
        place = np.searchsorted(grid, lowest)
        grid, inside = np.insert(grid, place, lowest), np.insert(inside, place, excess(np.array([lowest])) <= 0)
    ends = [
        scipy.optimize.brentq(
            lambda beta: excess(np.array([beta]))[0], *grid[left : left + 2], xtol=1e-10 * moments.scale
        )
        for left in np.flatnonzero(inside[:-1] != inside[1:])
    ]
    return ConfidenceSet(tuple(pairwise([-math.inf, *ends, math.inf]))[0 if inside[0] else 1 :: 2])
