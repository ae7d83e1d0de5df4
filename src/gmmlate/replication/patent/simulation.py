"""Samples from the calibrated patent population: a stand-in for missing data, and the coverage experiment.

The experiment is our own. It counts how often the confidence regions for the staircase policy's effect cover. That
policy moves every application up one leniency group. Its effect is only bounded, since no instrument moves the
*frontier*, the applications that it gets approved beyond the most lenient group. A *margin* holds the applications that
one group rejects and the next approves, and its *gain* is that rise in approval.

The bounds hold under a *restriction* on the effects, and a *region* is a confidence interval for them. It comes from
the numerical delta method, which moves the estimates by a step of n^−s along each of many multiplier bootstrap draws,
and solves for the bounds again. The paper, Chow and Kasahara (2026), does not give the exponent s, which the tables
here call ``step``. So this experiment compares several, and the library takes the best as its default.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import Settings, Streams, proportion_error
from gmmlate.replication.patent import cleaning, estimates, policy
from gmmlate.replication.patent.calibration import FIRST_YEAR, YEARS, Examiners

# The experiment is on the paper's main outcome.
OUTCOME = "citations"

# These rules for the sample drop no simulated application.
KEEP_ALL_ROWS = {"first_year": FIRST_YEAR, "last_year": FIRST_YEAR + YEARS, "min_examiner_cases": 1}

# A population that gives no usable sample in this many draws is refused, so that redrawing cannot go on for ever.
MAX_ATTEMPTS = 200

# This many replications are stored row by row, beside the coverage table.
STORED_REPLICATIONS = 3


class _UsableSample(NamedTuple):
    """A sample in which the policy can be evaluated, its fit, and the number of draws that it took."""

    data: pd.DataFrame
    fit: gmmlate.Fit
    attempts: int


def _draw_with_positive_gains(population: Examiners, inference: Settings, rng: np.random.Generator) -> _UsableSample:
    """Redraw until approval rises from each leniency group to the next in every technology centre.

    That is so in the real data, and without it there are no bounds.
    """
    groups = len(population.approval)
    for attempt in range(1, MAX_ATTEMPTS + 1):
        data = population.draw(rng)
        fit = estimates.fit(cleaning.sample(data, KEEP_ALL_ROWS), OUTCOME, groups, inference)
        # The reason is empty text if all gains are positive.
        if not policy.why_unavailable(fit):
            return _UsableSample(data, fit, attempt)
    raise gmmlate.GmmlateError(f"None of {MAX_ATTEMPTS} simulated samples had all its first-stage gains positive.")


def stand_in(population: Examiners, seed: int) -> pd.DataFrame:
    """Return simulated records that are like the real ones in size and shape, for a run without the data."""
    rng = np.random.default_rng(seed)
    return _draw_with_positive_gains(population, {"correction": "none"}, rng).data


def true_ranges(population: Examiners, caps: list[float]) -> dict[str, tuple[float, float]]:
    """Return the policy's least and greatest true effect, over the frontier effects that each restriction allows.

    The data say nothing of the frontier's effect, so a valid region must hold the whole range. It is at least zero
    under "nonnegative", and at least the last margin's under "increasing". Each of the ``caps`` also keeps it below
    that multiple of the largest Wald estimand in size.
    """
    # These are each threshold's Wald estimand, and the policy's weights on the margins and then on the frontier.
    wald, weights = population.truths(OUTCOME)
    # The first entry is the mean outcome without approval.
    margin_effects = population.effects[OUTCOME][1:]
    observed_part = weights[:-1] @ margin_effects
    frontier_share = weights[-1]

    frontier_effects = {
        "nonnegative": (0.0, np.inf),
        "increasing": (margin_effects[-1], np.inf),
    }
    for cap in caps:
        frontier_effects[f"cap{cap:g}"] = (margin_effects[-1], cap * np.abs(wald).max())

    return {
        name: (observed_part + frontier_share * lowest, observed_part + frontier_share * highest)
        for name, (lowest, highest) in frontier_effects.items()
    }


def replicate(
    population: Examiners,
    streams: Streams,
    inference: Settings,
    caps: list[float],
    steps: list[float],
    draws: int,
) -> pd.DataFrame:
    """Return the bounds and the paper's regions, with a row for each replication, step and restriction.

    Args:
        population: The calibrated population.
        streams: Each replication's number and random generator.
        inference: Options of ``gmmlate.fit``, with the regions' ``level``.
        caps: The ceilings on the frontier's effect, as multiples of the largest Wald estimate in size.
        steps: The exponents of the numerical delta method's step.
        draws: The number of multiplier draws for each region.
    """
    return _replicate(population, streams, inference, caps=caps, steps=steps, draws=draws, region="paper")


def replicate_hull(
    population: Examiners,
    streams: Streams,
    inference: Settings,
    caps: list[float],
    step: float,
    draws: int,
) -> pd.DataFrame:
    """Return what ``replicate`` does, but for the library's default regions, "hull", and at one step.

    The hull widens the paper's region to allow for kinks in the bounds. Equal ``streams`` give both the same samples
    and the same multipliers.
    """
    return _replicate(population, streams, inference, caps=caps, steps=[step], draws=draws, region="hull")


def _replicate(
    population: Examiners,
    streams: Streams,
    inference: Settings,
    *,
    caps: list[float],
    steps: list[float],
    draws: int,
    region: Literal["hull", "paper"],
) -> pd.DataFrame:
    """Return the bounds and regions of this kind, beside the true range, for each replication, step and restriction."""
    truths = pd.DataFrame.from_dict(true_ranges(population, caps), orient="index", columns=["true_low", "true_high"])
    restrictions = policy.restrictions(caps)

    tables = []
    for replication, rng in streams:
        sample = _draw_with_positive_gains(population, inference, rng)
        # This holds the policy's and the Wald estimates' weights on the margins, from which the bounds follow.
        projection = policy.staircase(sample.fit)
        # All steps get the same multipliers, so that their regions differ through the step alone.
        multiplier_seed = int(rng.integers(2**32))
        for step in steps:
            # Each row is a restriction, with the estimated bounds lower and upper, and the region from ci_low to
            # ci_high.
            table = projection.bounds(restrictions, draws=draws, step=step, seed=multiplier_seed, region=region)
            table = table[["lower", "upper", "ci_low", "ci_high", "failed_draws"]].join(truths).reset_index()
            tables.append(table.assign(step=step, replication=replication, attempts=sample.attempts, draws=draws))

    # With more chunks than replications, some chunks are empty.
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables).assign(level=inference["level"])


def coverage(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage for each step and restriction, from the replications' rows.

    A region covers only if it holds the whole true range, and a replication without a region counts as a miss.
    ``reach`` is the median distance from the lower bound down to the region's limit. ``has_positive_gains`` is the
    share of all drawn samples that did not have to be redrawn, which is one over the mean number of attempts.
    """
    draws = draws.assign(
        covers=(draws["ci_low"] <= draws["true_low"]) & (draws["true_high"] <= draws["ci_high"]),
        too_high=draws["ci_low"] > draws["true_low"],
        too_low=draws["ci_high"] < draws["true_high"],
        reach=draws["lower"] - draws["ci_low"],
        has_positive_gains=1 / draws["attempts"].mean(),
    )
    table = draws.groupby(["step", "restriction"], sort=False).agg(
        coverage=("covers", "mean"),
        lower_end_misses=("too_high", "mean"),
        upper_end_misses=("too_low", "mean"),
        reach=("reach", "median"),
        true_low=("true_low", "first"),
        true_high=("true_high", "first"),
        mean_lower=("lower", "mean"),
        failed_draws=("failed_draws", "sum"),
        replications=("covers", "size"),
        draws=("draws", "first"),
        level=("level", "first"),
        has_positive_gains=("has_positive_gains", "first"),
    )
    mc_error = proportion_error(table["coverage"], table["replications"])
    table.insert(1, "mc_error", mc_error)
    return table.reset_index()


def first_replications(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the first few replications.

    The experiment is too slow for every run. These rows are stored with its table, so that a test can tell in seconds
    whether the code still gives that table.
    """
    return draws[draws["replication"] < STORED_REPLICATIONS]


def preferred_step(table: pd.DataFrame) -> tuple[float, bool]:
    """Return the best step in a table from ``coverage``, and whether its regions cover.

    A step covers if its coverage under every restriction is at most two Monte Carlo errors below the level. Among such
    steps, the best has the shortest mean ``reach``. If there is none, the best has the highest worst coverage.
    """
    by_step = table.groupby("step").agg(worst=("coverage", "min"), reach=("reach", "mean"))
    mc_error = proportion_error(table["level"], table["replications"])
    least_acceptable = (table["level"] - 2 * mc_error).min()

    covering = by_step[by_step["worst"] >= least_acceptable]
    if covering.empty:
        return float(by_step.nlargest(1, "worst").index[0]), False
    return float(covering.nsmallest(1, "reach").index[0]), True
