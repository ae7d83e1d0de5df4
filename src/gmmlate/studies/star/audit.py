"""Two checks on the calibrated population at the sample's own size: the standard errors, and the J test's size."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.estimators.inference import Estimate
from gmmlate.studies.refits import j_tests, quiet_fit
from gmmlate.studies.results import EFFICIENT, ESTIMATORS, Settings, Tables, proportion_error
from gmmlate.studies.star import estimates
from gmmlate.studies.star.calibration import Population
from gmmlate.studies.star.cleaning import FORMULA


def _estimates(fit: gmmlate.Fit) -> dict[str, Estimate]:
    found = {name: fit.gmm(name) for name in ESTIMATORS}
    return found | {name: fit.rt(target) for name, target in estimates.TARGETS.items()}


def _both_errors(data: pd.DataFrame, inference: Settings) -> list[dict[str, Any]]:
    plain = quiet_fit(FORMULA, data, inference)
    found, corrected = _estimates(plain), _estimates(estimates.corrected(plain))
    return [
        {"estimator": name, "estimate": one.estimate, "std_error": one.std_error, "corrected": other.std_error}
        for (name, one), other in zip(found.items(), corrected.values(), strict=True)
    ]


def replicate(population: Population, numbers: Iterable[int], inference: Settings, *, seed: int) -> pd.DataFrame:
    """Each draw is fitted as it is, and again with every school given the mean effect."""
    rows = []
    for number in numbers:
        data = population.draw(1, np.random.default_rng([seed, number]))
        equal = data.assign(score=data["untreated"] + population.schools["effect"].mean() * data["small"])
        null = dict(zip(ESTIMATORS, j_tests(FORMULA, equal, inference), strict=True))
        for row in _both_errors(data, inference):
            j_stat, p_value = null.get(row["estimator"], (np.nan, np.nan))
            rows.append(row | {"null_j_stat": j_stat, "null_j_pvalue": p_value, "replication": number})
    return pd.DataFrame(rows)


def summarise(draws: pd.DataFrame, sample: pd.DataFrame, inference: Settings) -> Tables:
    return {
        "standard_errors": _standard_errors(draws, pd.DataFrame(_both_errors(sample, inference))),
        "j_size": _j_size(draws, estimates.fit(sample, inference).tidy(), 1 - inference["level"]),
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
