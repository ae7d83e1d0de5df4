"""How much of the patent result lies in the outcome's upper tail. This check is our own.

A few applications hold much of all citations, so the estimates and the J test are repeated on other scales. The
instruments are thresholds between groups of the examiners' leniency, and EGMM is iterated efficient GMM.
"""

import math

import pandas as pd

from gmmlate.replication import scales
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, scalars
from gmmlate.replication.patent import cleaning, estimates, labels


def tails(
    as_given: pd.DataFrame,
    outcome: str,
    groups: int,
    inference: Settings,
    top: float,
    winsorise: list[float],
    transform: list[str],
) -> Tables:
    """Return the table ``tails``, with 2SLS, EGMM and its J test on each scale, and the table ``concentration``.

    The first row is of the outcome as the data give it, whatever the run's own scale.

    Args:
        as_given: The analysis sample, with its outcomes not rescaled.
        outcome: The outcome's column.
        groups: The number of leniency groups.
        inference: Options of ``gmmlate.fit``.
        top: A share of the applications. ``concentration`` says how much of the outcome the highest so many hold.
        winsorise: The quantiles to winsorise at, each without a transform.
        transform: The transforms to apply, each without winsorising, among "log1p", "asinh" and "positive".
    """
    outcome_scales: list[tuple[float | None, str]] = [(None, "none")]
    outcome_scales += [(quantile, "none") for quantile in winsorise]
    outcome_scales += [(None, name) for name in transform]
    title = labels.OUTCOMES[outcome].lower()

    rows = []
    # A scale that the config lists twice gets one row.
    for quantile, transform_name in dict.fromkeys(outcome_scales):
        sample = cleaning.rescaled(as_given, quantile, transform_name)
        # This has a row for each estimator, with its estimate, standard error and J test.
        table = estimates.fit(sample, outcome, groups, inference).tidy(ESTIMATORS)
        rows.append(
            {
                "outcome": scales.name_in_prose(title, quantile, transform_name),
                "2sls": table["estimate"]["2sls"],
                "2sls_se": table["std_error"]["2sls"],
                "egmm": table["estimate"]["egmm"],
                "egmm_se": table["std_error"]["egmm"],
                "j_stat": table["j_stat"]["egmm"],
                "j_pvalue": table["j_pvalue"]["egmm"],
            }
        )
    return {
        "tails": pd.DataFrame(rows),
        "concentration": _concentration(as_given[outcome], top),
    }


def _concentration(values: pd.Series, top: float) -> pd.DataFrame:
    """Return the number of ``rows`` in the highest fraction ``top``, rounded up, and their ``share`` of the total."""
    largest = values.nlargest(math.ceil(top * len(values)))
    return scalars({"rows": len(largest), "share": largest.sum() / values.sum()})
