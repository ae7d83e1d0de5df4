"""The skew that unequal arms give an estimate when the outcome is rare or skewed, even if no score shows it.

A small arm that draws none of the outcome's large values has a low mean and a low standard error too, so a symmetric
interval misses on that side. A score interval, such as Wilson's (1927), takes the variance under each value that it
tests. Here that value is reached by making outcomes above the fitted line more frequent, or less, each row in
proportion to its weight in the estimate a′y. With errors e, the variance then moves with the estimate at

    slope = Cov(e², sign e) / Cov(e, sign e) · Σa³ / Σa²

So the variance under β is the estimated one plus slope·(β − estimate). For one proportion, that is Wilson's interval.
The errors' moments are pooled over all rows, since the small arm is the one that cannot show them. That supposes arms
of like shape, so it shortens an interval only as far as the estimate's own scores agree. See ``intervals.py``.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate.design.instruments.operators import apart
from gmmlate.estimators.base import Problem
from gmmlate.statistical_thresholds import SKEWED_ESTIMATE
from gmmlate.tolerances import EXACT_FIT


@cached_on_argument
def _shape(problem: Problem) -> tuple[float, float]:
    """The skewness of the residuals of 2SLS, and the slope of their variance in their mean."""
    residual, root = problem.two_stage_residual(), problem.design.absorber.root
    if residual @ residual <= EXACT_FIT * (problem.outcome.values @ problem.outcome.values):
        return 0.0, 0.0
    # A row that is fitted exactly, as one alone in its cell is, shows no error and has no sign.
    shows = residual**2 > EXACT_FIT * np.mean(residual**2)
    residual = (residual if root is None else residual / root)[shows]
    residual = residual - residual.mean()
    residual /= (spread := float(np.linalg.norm(residual) / np.sqrt(len(residual))))
    squares, signs = residual**2, np.sign(residual)
    return float(squares @ residual / len(residual)), float(spread * ((squares - 1) @ signs) / (residual @ signs))


def can_matter(problem: Problem) -> bool:
    """No estimate is more skewed than the errors are."""
    return abs(_shape(problem)[0]) > SKEWED_ESTIMATE


def variance_slope(problem: Problem, direction: Floats) -> float:
    """Of the estimate direction′y. It is zero where the estimate is nearly symmetric."""
    weights = problem.design.absorber.rooted(direction)
    if not (size := float(np.linalg.norm(weights))) > 0:
        return 0.0
    weights = weights / size
    return float(size * _slopes(problem, np.asarray(weights**2 @ weights)))


def of_wald_estimates(problem: Problem) -> Floats:
    """``variance_slope`` for each instrument's own estimate."""
    moments, instruments, slopes = problem.moments, problem.design.instruments, np.zeros(problem.moments.count)
    for chosen, column, owners in apart(instruments, moments.relevant):
        is_relevant, weights = moments.relevant[chosen], problem.design.absorber.rooted(column)
        sizes = np.sqrt(owners.sums(weights**2))
        weights = weights / owners.spread(sizes)
        scales = np.divide(sizes, moments.first_stage[chosen], out=np.zeros(len(sizes)), where=is_relevant)
        slopes[chosen] = scales * _slopes(problem, owners.sums(weights**2 * weights))
    return slopes


def _slopes(problem: Problem, cubes: Floats) -> Floats:
    """For weights a of unit length, from Σa³."""
    skewness, slope = _shape(problem)
    return np.where(np.abs(skewness * cubes) > SKEWED_ESTIMATE, slope * cubes, 0.0)
