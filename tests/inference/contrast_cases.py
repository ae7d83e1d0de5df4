"""The data and the helpers that the tests of sums, differences and ratios of estimates share."""

import numpy as np

FORMULA = "y ~ [d ~ z1 + z2] | town"

# These are no clustering, one-way clustering and two-way clustering.
CLUSTERS = [None, "room", ["room", "year"]]


def with_second_outcome(pupils):
    """Return the pupils with the outcome ``later``, which is correlated with y, and wings that hold whole rooms."""
    noise = np.random.default_rng(0).normal(size=len(pupils))
    later = pupils["y"] / 2 + pupils["d"] + noise
    return pupils.assign(later=later, wing=pupils["room"] // 3)


def all_numbers(estimate):
    return [
        estimate.estimate,
        estimate.std_error,
        estimate.ci_low,
        estimate.ci_high,
        estimate.df,
        estimate.p_value,
    ]
