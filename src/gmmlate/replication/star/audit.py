"""Two checks on the calibrated population at the sample's own size: the standard errors, and the J test's size."""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import EFFICIENT, ESTIMATORS, Row, Settings, Streams, Tables, proportion_error
from gmmlate.replication.star import estimates
from gmmlate.replication.star.calibration import Schools
from gmmlate.replication.star.cleaning import FORMULA


def _both_errors(plain: gmmlate.Fit) -> list[Row]:
    found, corrected = estimates.reported(plain), estimates.reported(estimates.corrected(plain))
    return [
        {
            "estimator": name,
            "estimate": one.estimate,
            "std_error": one.std_error,
            "corrected": corrected[name].std_error,
        }
        for name, one in found.items()
    ]


def replicate(population: Schools, streams: Streams, inference: Settings) -> pd.DataFrame:
    """Each draw is fitted as it is, and again with every school given the mean effect."""
    rows, mean_effect = [], population.schools["effect"].mean()
    for number, rng in streams:
        data = population.draw(1, rng)
        data["equal"] = data["untreated"] + mean_effect * data["small"]
        plain = gmmlate.fit(FORMULA, data, **inference, warn=False)
        null = plain.refit(outcome="equal")
        for row in _both_errors(plain):
            if row["estimator"] in EFFICIENT:
                test = null.j_test(row["estimator"], method="chi2")
                row |= {"null_j_stat": test.statistic, "null_j_pvalue": test.p_value}
            rows.append(row | {"replication": number})
    return pd.DataFrame(rows)


def summarise(draws: pd.DataFrame, sample: pd.DataFrame, inference: Settings) -> Tables:
    fit = gmmlate.fit(FORMULA, sample, **inference, warn=False)
    return {
        "standard_errors": _standard_errors(draws, pd.DataFrame(_both_errors(fit))),
        "j_size": _j_size(draws, fit.tidy(ESTIMATORS), 1 - inference["level"]),
    }


def _standard_errors(draws: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """The benchmark is the estimator's standard deviation over replications; its error allows for heavy tails."""
    draws = draws.assign(square=(draws["estimate"] - draws.groupby("estimator")["estimate"].transform("mean")) ** 2)
    by_estimator = draws.groupby("estimator")
    simulated = by_estimator.agg(
        std_dev=("estimate", "std"),
        median_std_error=("std_error", "median"),
        median_corrected=("corrected", "median"),
        replications=("estimate", "count"),
    )
    simulated.insert(1, "mc_error", by_estimator["square"].sem() / (2 * simulated["std_dev"]))
    return observed.join(simulated, on="estimator")


def _j_size(draws: pd.DataFrame, observed: pd.DataFrame, size: float) -> pd.DataFrame:
    rows = []
    for name in EFFICIENT:
        null, j_stat = draws[draws["estimator"] == name].dropna(subset="null_j_stat"), observed["j_stat"][name]
        row = {"estimator": name, "replications": len(null), "rejection": (null["null_j_pvalue"] < size).mean()}
        row |= {"critical_value": null["null_j_stat"].quantile(1 - size), "j_stat": j_stat}
        as_large = (1 + (null["null_j_stat"] >= j_stat).sum()) / (1 + len(null))
        rows.append(row | {"simulated_p": np.nan if np.isnan(j_stat) or null.empty else as_large})
    table = pd.DataFrame(rows)
    table.insert(3, "mc_error", proportion_error(table["rejection"], table["replications"]))
    return table
