"""Coverage of the compensatory policy's intervals on the calibrated population."""

import pandas as pd
from scipy import special

import gmmlate
from gmmlate.replication.frames import Settings, Streams, proportion_error
from gmmlate.replication.star import estimates
from gmmlate.replication.star.calibration import Schools
from gmmlate.replication.star.cleaning import FORMULA


def replicate(
    population: Schools, streams: Streams, inference: Settings, shares: list[float], splits: int, blocks: int
) -> pd.DataFrame:
    """One row for each replication, share and interval. A policy's tilt is fixed at its population value."""
    baselines, effects = population.schools["baseline"].to_numpy(), population.schools["effect"].to_numpy()
    tilts = [gmmlate.Compensatory(share=share).solve(baselines) for share in shares]
    truths = [special.softmax(-tilt * baselines) @ effects for tilt in tilts]
    rows = []
    for number, rng in streams:
        plain = gmmlate.fit(FORMULA, population.draw(blocks, rng), **inference, warn=False)
        adjusted, halves = estimates.corrected(plain), plain.split(splits, by="student", seed=rng)
        for share, tilt, truth in zip(shares, tilts, truths, strict=True):
            policy, labels = gmmlate.Compensatory(tilt=tilt), {"replication": number, "share": share, "truth": truth}
            found = estimates.intervals(plain.rt(policy, splits=halves), adjusted.rt(policy, splits=halves))
            rows += [labels | row for row in found]
    return pd.DataFrame(rows)


def coverage(draws: pd.DataFrame) -> pd.DataFrame:
    """A replication without an interval counts as a miss."""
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
    table.insert(1, "mc_error", proportion_error(table["coverage"], table["replications"]))
    return table.reset_index()


def coverage_if_rescaled(draws: pd.DataFrame, ratio: float) -> pd.DataFrame:
    """Return the full interval's coverage with each standard error multiplied by ``ratio``.

    At equal shares the policy is the equally weighted average, whose published standard error is larger than ours. Our
    simulation therefore tests our reading of the paper's formula. This shows what errors of the published size do.
    """
    full = draws[draws["interval"] == "full"]
    half_width = ratio * (full["ci_high"] - full["estimate"])
    rescaled = full.assign(ci_low=full["estimate"] - half_width, ci_high=full["estimate"] + half_width)
    return coverage(rescaled)[["share", "coverage", "mc_error"]].assign(ratio=ratio)
