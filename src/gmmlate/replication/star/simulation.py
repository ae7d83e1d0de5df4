"""How often the compensatory policy's intervals cover, in samples from the calibrated STAR population.

The policy weights school s by ω_s ∝ exp(−tilt × baseline_s), where the tilt sends a given *share* of the weight to the
half of the schools with the lowest baselines. A *baseline* is a school's mean score in regular classes, and the
policy's effect is the average of the schools' effects with these weights. Its cross-fitted estimate has three
intervals. "naive" treats the weights as known, "full" allows for their estimation, and "corrected" adds the library's
leverage correction.
"""

import pandas as pd
from scipy import special

import gmmlate
from gmmlate.replication.frames import Settings, Streams, proportion_error
from gmmlate.replication.star import estimates
from gmmlate.replication.star.calibration import Schools


def replicate(
    population: Schools,
    streams: Streams,
    inference: Settings,
    shares: list[float],
    splits: int,
    blocks: int,
) -> pd.DataFrame:
    """Return a row for each replication, share and interval, with the policy's true effect in ``truth``.

    Each policy's tilt is fixed at its value in the population, so that only the baselines and effects are estimated.

    Args:
        population: The calibrated population.
        streams: Each replication's number and random generator.
        inference: Options of ``gmmlate.fit``.
        shares: The shares of the weight that go to the lower half of the schools.
        splits: The number of random halvings that cross-fitting averages over.
        blocks: The size of a simulated sample, in multiples of the real one.
    """
    baselines = population.schools["baseline"].to_numpy()
    effects = population.schools["effect"].to_numpy()
    tilts = [gmmlate.Compensatory(share=share).solve(baselines) for share in shares]
    truths = [special.softmax(-tilt * baselines) @ effects for tilt in tilts]

    rows = []
    for replication, rng in streams:
        # The fit has one instrument for each school. The same random halves of each school's students serve all shares.
        uncorrected = estimates.fit(population.draw(blocks, rng), inference)
        corrected = estimates.with_leverage_correction(uncorrected)
        halves = uncorrected.split(splits, by="student", seed=rng)

        for share, tilt, truth in zip(shares, tilts, truths, strict=True):
            policy = gmmlate.Compensatory(tilt=tilt)
            # Each is a row with the interval's name, the estimate, its standard error and the two limits.
            intervals = estimates.three_intervals(
                uncorrected.rt(policy, splits=halves),
                corrected.rt(policy, splits=halves),
            )
            labels = {"replication": replication, "share": share, "truth": truth}
            rows += [labels | interval for interval in intervals]
    return pd.DataFrame(rows)


def coverage(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the coverage, bias and spread for each share and interval, from the rows that ``replicate`` gives.

    A replication without an interval counts as a miss. ``mc_error`` is the coverage's Monte Carlo standard error.
    """
    draws = draws.assign(
        covers=(draws["ci_low"] <= draws["truth"]) & (draws["truth"] <= draws["ci_high"]),
        error=draws["estimate"] - draws["truth"],
    )
    table = draws.groupby(["share", "interval"], sort=False).agg(
        coverage=("covers", "mean"),
        truth=("truth", "first"),
        bias=("error", "mean"),
        std_dev=("error", "std"),
        mean_std_error=("std_error", "mean"),
        replications=("covers", "size"),
    )
    mc_error = proportion_error(table["coverage"], table["replications"])
    table.insert(1, "mc_error", mc_error)
    return table.reset_index()


def coverage_if_rescaled(draws: pd.DataFrame, ratio: float) -> pd.DataFrame:
    """Return the full interval's coverage with each standard error multiplied by ``ratio``.

    At a share of one half the policy is the equally weighted average, whose standard error in Chow and Kasahara (2026)
    is ``ratio`` times ours. The simulation uses our smaller standard errors, so it may be unfair to the paper's
    interval, and this shows what errors of the published size would do. It is only a guide, since the paper prints no
    standard error for another share.
    """
    full = draws[draws["interval"] == "full"]
    half_width = ratio * (full["ci_high"] - full["estimate"])
    rescaled = full.assign(
        ci_low=full["estimate"] - half_width,
        ci_high=full["estimate"] + half_width,
    )
    table = coverage(rescaled)[["share", "coverage", "mc_error"]]
    return table.assign(ratio=ratio)
