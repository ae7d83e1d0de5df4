"""The variance of a′Gν, a sum over pairs of clusters, where G is UJIVE's matrix and ν the first stage's error.

Write A for the products of two clusters' errors through G, in both orders. The variance is the sum of A² over the
pairs. Flipping each cluster's sign at random makes the cross terms in a cluster's total cancel, so a few products with
G estimate it without a loop over the pairs.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.multipliers import Multipliers
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Design
from gmmlate.design.leave_out import LeaveOut, leave_out_of

# Each draw averages over the instruments, so fewer draws serve where those are many.
MOST_DRAWS = 8
DRAWS_TIMES_INSTRUMENTS = 2_000


def pair_covariance(left_out: LeaveOut, columns: list[Floats], seed: int) -> Floats:
    """Return the covariance matrix of a′Gν, with each of these columns of errors as a."""
    clustering, unexplained = left_out.clustering, left_out.unexplained
    clusters = clustering.coarsest or clustering.partitions[0]
    multipliers = Multipliers(clusters.sums(left_out.put(left_out.instrument * columns[0])), seed)
    draws = min(MOST_DRAWS, 1 + DRAWS_TIMES_INSTRUMENTS // left_out.count)
    total = np.zeros((len(columns), len(columns)))
    for signs in progress(multipliers.signs(draws).T, "UJIVE's variance"):
        flips = clusters.spread(signs)[left_out.rows]
        from_others = left_out.times(flips * unexplained, is_rough=True)
        scores = []
        for column in columns:
            rows = column * from_others + unexplained * left_out.transposed(flips * column, is_rough=True)
            scores.append(clustering.sums(left_out.put(flips * rows)))
        total += np.multiply(scores, clustering.signs) @ np.transpose(scores)
    return total / draws / 2


@cached_on_argument
def jackknife_f(design: Design) -> float:
    """Return Mikusheva and Sun's (2022) statistic, with clusters in the place of their rows.

    It is d′Gd over its standard deviation were there no first stage. As their cross-fit variance does, this pairs each
    residual with one that leaves its own cluster out, so that the fit's degrees of freedom do not shrink it.
    """
    left_out = leave_out_of(design)
    variance = pair_covariance(left_out, [left_out.prediction_error()], design.seed)[0, 0]
    explained = left_out.net_instrument @ left_out.net_treatment
    return float(explained / np.sqrt(variance)) if variance > 0 else np.inf
