"""Standard errors from finite differences in each cluster's weight, with no influence function."""

import numpy as np

import gmmlate
from gmmlate.replication.atlas import beyond

# A cluster's weights are moved up and down by this share.
STEP = 1e-4


def weighted_arms():
    """Return a trial with four ordered arms, the row weights ``w``, the clusters ``part`` and two cells ``side``."""
    rng = np.random.default_rng(0)
    data = beyond.ordered_arms(rng, rows=3_000).data
    return data.assign(
        w=rng.uniform(0.5, 2, len(data)),
        part=data.index % 25,
        side=data["x"] > 0,
    )


def std_errors_by_reweighting(formula, data, estimates_of):
    """Return the standard errors of the estimates that ``estimates_of`` takes from a fit, clustered by ``part``."""

    def values_after_step(cluster, step):
        factor = np.where(data["part"] == cluster, 1 + step, 1.0)
        reweighted = data.assign(w=data["w"] * factor)
        fit = gmmlate.fit(formula, reweighted, weights="w", warn=False)
        return np.array([estimate.estimate for estimate in estimates_of(fit)])

    derivatives = []
    for cluster in data["part"].unique():
        above = values_after_step(cluster, STEP)
        below = values_after_step(cluster, -STEP)
        derivatives.append((above - below) / (2 * STEP))
    return np.linalg.norm(derivatives, axis=0)
