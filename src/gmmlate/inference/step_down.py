"""Romano and Wolf's (2005) step-down adjustment of p-values, from the estimates' influence functions.

The smallest p-value is compared with the least of all p-values under the null, the next with the least of the rest,
and so on. Each estimate keeps its own p-value, with its degrees of freedom and its allowance for skew. The scores give
their dependence: a multiplier bootstrap with normal draws has just the scores' correlation matrix, so it needs no rows.

Among m tests, the chance that any passes the cutoff of p is m·p·E[1 / S]. Here one test, picked at random, is drawn
beyond the cutoff, and S counts all that are (Owen, Maximov and Chertkov, 2019). So the result lies between p and Holm's
bound, and its relative error is as small for a tiny p-value as for a large one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate.results import Estimate
from gmmlate.scores import covariance

# Over all tests of a step. The relative error is then about half a percent with ten tests.
DRAWN_ENTRIES, FEWEST_DRAWS = 200_000, 2_000


def romano_wolf(estimates: Sequence[Estimate], seed: int) -> Floats:
    """An estimate without a p-value is left out of the family."""
    p_values = np.array([one.p_value for one in estimates])
    order = [place for place in np.argsort(p_values, kind="stable") if np.isfinite(p_values[place])]
    if len(order) > 1:
        correlation = _correlation(
            covariance([estimates[place]._scores.times(1 / estimates[place].std_error) for place in order])
        )
        p_values[order] = step_down(p_values[order], correlation, seed)
    return p_values


def step_down(p_values: Floats, correlation: Floats, seed: int) -> Floats:
    """For two-sided p-values in rising order."""
    rng, count = np.random.default_rng(seed), len(p_values)
    draws = max(DRAWN_ENTRIES // count, FEWEST_DRAWS)
    variances, axes = np.linalg.eigh(correlation)
    normals = rng.standard_normal((draws, count)) @ ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
    rows, uniforms, adjusted = np.arange(draws), 1 - rng.random(draws), np.empty(count)
    for step, p_value in enumerate(p_values):
        tail, picked = max(p_value / 2, 1e-300), step + rows % (count - step)
        beyond = -special.ndtri(uniforms * tail)
        drawn = normals[:, step:] + correlation[picked, step:] * (beyond - normals[rows, picked])[:, None]
        passing = np.maximum((np.abs(drawn) >= -special.ndtri(tail)).sum(axis=1), 1)
        adjusted[step] = p_value * np.mean((count - step) / passing)
    return np.minimum(np.maximum.accumulate(adjusted), 1.0)


def _correlation(matrix: Floats) -> Floats:
    """Two-way clustering can leave a direction with a negative variance. It gets none."""
    variances, axes = np.linalg.eigh(matrix)
    matrix = (axes * np.maximum(variances, 0)) @ axes.T + 1e-12 * np.eye(len(matrix))
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
