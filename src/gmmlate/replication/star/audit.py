"""Two checks of STAR's inference, in samples of the real one's size from the calibrated population.

The first sets each standard error beside its estimator's standard deviation over the samples. The second gives every
school the same effect, and counts how often the J test rejects that true null. Both checks are our own.

The *main table* has 2SLS, the three efficient GMM estimators (two-step, iterated and continuously updated), and two
averages of the schools' Wald estimates. ``estimates.fit`` fits STAR's model, with one instrument for each school, under
the options of ``gmmlate.fit`` that ``inference`` holds.
"""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import EFFICIENT, ESTIMATORS, Row, Settings, Streams, Tables, proportion_error
from gmmlate.replication.star import estimates
from gmmlate.replication.star.calibration import Schools


def replicate(population: Schools, streams: Streams, inference: Settings) -> pd.DataFrame:
    """Return a row for each replication and each estimator of the main table.

    ``streams`` has each replication's number and random generator. Each sample is fitted as it is, for the estimate and
    its two standard errors. It is fitted again with every school given the mean effect, for the efficient estimators'
    ``null_j_stat`` and its chi-square ``null_j_pvalue``.
    """
    mean_effect = population.schools["effect"].mean()
    rows = []
    for replication, rng in streams:
        # One block is as large as the real sample. Its column "untreated" is the score without a small class.
        data = population.draw(blocks=1, rng=rng)
        data["equal"] = data["untreated"] + mean_effect * data["small"]
        fit = estimates.fit(data, inference)
        fit_under_null = fit.refit(outcome="equal")

        for row in _estimates_with_both_errors(fit):
            if row["estimator"] in EFFICIENT:
                test = fit_under_null.j_test(row["estimator"], method="chi2")
                row["null_j_stat"] = test.statistic
                row["null_j_pvalue"] = test.p_value
            row["replication"] = replication
            rows.append(row)
    return pd.DataFrame(rows)


def summarise(draws: pd.DataFrame, sample: pd.DataFrame, inference: Settings) -> Tables:
    """Return both checks' tables, which set the real ``sample``'s results beside the ``draws`` from ``replicate``."""
    fit = estimates.fit(sample, inference)
    observed = pd.DataFrame(_estimates_with_both_errors(fit))
    return {
        "standard_errors": _standard_errors(draws, observed),
        "j_size": _j_size(draws, fit.tidy(ESTIMATORS), size=1 - inference["level"]),
    }


def _estimates_with_both_errors(fit: gmmlate.Fit) -> list[Row]:
    """Return the main table's estimates, each with the fit's ``std_error`` and with one ``corrected`` for leverage."""
    uncorrected = estimates.main_estimates(fit)
    corrected = estimates.main_estimates(estimates.with_leverage_correction(fit))
    return [
        {
            "estimator": name,
            "estimate": estimate.estimate,
            "std_error": estimate.std_error,
            "corrected": corrected[name].std_error,
        }
        for name, estimate in uncorrected.items()
    ]


def _standard_errors(draws: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """Return the ``observed`` standard errors beside each estimator's standard deviation over the replications."""
    mean_estimate = draws.groupby("estimator")["estimate"].transform("mean")
    draws = draws.assign(squared_deviation=(draws["estimate"] - mean_estimate) ** 2)

    by_estimator = draws.groupby("estimator")
    simulated = by_estimator.agg(
        std_dev=("estimate", "std"),
        median_std_error=("std_error", "median"),
        median_corrected=("corrected", "median"),
        replications=("estimate", "count"),
    )

    # This is the Monte Carlo error of std_dev. The variance is a mean of squared deviations, and so has a mean's
    # standard error. By the delta method, its root has that error over 2 × std_dev. This holds for heavy tails too.
    mc_error = by_estimator["squared_deviation"].sem() / (2 * simulated["std_dev"])
    simulated.insert(1, "mc_error", mc_error)
    return observed.join(simulated, on="estimator")


def _j_size(draws: pd.DataFrame, observed: pd.DataFrame, size: float) -> pd.DataFrame:
    """Return how often each J test rejects a true null at the nominal ``size``.

    The table also has the simulated critical value, and the ``observed`` statistic's p-value among the simulated ones.
    """
    rows = []
    for name in EFFICIENT:
        under_null = draws[draws["estimator"] == name].dropna(subset="null_j_stat")
        j_stat = observed["j_stat"][name]
        rows.append(
            {
                "estimator": name,
                "replications": len(under_null),
                "rejection": (under_null["null_j_pvalue"] < size).mean(),
                "critical_value": under_null["null_j_stat"].quantile(1 - size),
                "j_stat": j_stat,
                "simulated_p": _simulated_p_value(j_stat, under_null["null_j_stat"]),
            }
        )
    table = pd.DataFrame(rows)
    mc_error = proportion_error(table["rejection"], table["replications"])
    table.insert(3, "mc_error", mc_error)
    return table


def _simulated_p_value(statistic: float, simulated: pd.Series) -> float:
    """Return the share of statistics that are at least as large as this one, counting it among the simulated."""
    if np.isnan(statistic) or simulated.empty:
        return np.nan
    at_least_as_large = (simulated >= statistic).sum()
    return float((1 + at_least_as_large) / (1 + len(simulated)))
