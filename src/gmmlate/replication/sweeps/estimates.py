"""Estimate a study's main table at one point of a sweep, which is one combination of config values.

The steps are those of a whole run with these values, so a point's rows are those of that run's estimators.csv. A
point's ``settings`` are the study's section of the config with the point's values in it, and the confidence ``level``.
Among them, ``sample`` has the rules that pick the rows, and ``inference`` has the clusters, the correction and the kind
of variance.
"""

import warnings
from collections.abc import Callable, Mapping

import pandas as pd

import gmmlate
from gmmlate import GmmlateError
from gmmlate.replication import stages
from gmmlate.replication.frames import Settings
from gmmlate.replication.patent import cleaning as patent_cleaning
from gmmlate.replication.patent import estimates as patent_estimates
from gmmlate.replication.star import cleaning as star_cleaning
from gmmlate.replication.star import estimates as star_estimates


def estimate_star(records: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return STAR's main table under a point's ``settings``. ``records`` has the rows before any sample rule."""
    sample = star_cleaning.sample(records, settings["outcome"], settings["sample"])
    columns = star_estimates.residualise(sample)
    return _main_table(columns, settings, star_estimates.TARGETS)


def estimate_patents(records: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the patents' main table under a point's ``settings``. ``records`` has the rows before any sample rule."""
    unscaled_sample = patent_cleaning.sample(records, settings["sample"])
    sample = patent_cleaning.rescaled(unscaled_sample, settings["winsorise"], settings["transform"])
    headline_outcome = settings["outcomes"][0]
    columns = patent_estimates.residualise(sample, headline_outcome, settings["groups"])
    return _main_table(columns, settings, patent_estimates.TARGETS)


def _main_table(columns: pd.DataFrame, settings: Settings, targets: Mapping[str, str]) -> pd.DataFrame:
    """Return a row for each GMM estimator and each target of Representativeness Targeting (RT).

    RT averages the instruments' Wald estimates with the weights that a target asks for. Chow and Kasahara's (2026)
    conclusions also rest on two more columns. ``lowest_wald`` is the least of the instruments' Wald estimates, and
    ``lowest_share`` is the least weight that the row's estimator puts on any of them.

    Args:
        columns: The outcome, the treatment and the instruments, net of the fixed effects.
        settings: The point's settings, of which ``inference`` and ``level`` are used.
        targets: RT's targets, by their names in the table.
    """
    inference = settings["inference"] | {"level": settings["level"]}
    fit = stages.fit(columns, inference)
    rt_estimates = stages.rt_at_targets(fit, targets)
    gmm_tables = stages.gmm(fit)
    # "estimators" has a row for each estimator, and "shares" has its weights on the instruments in a column.
    tables = stages.main_table(rt_estimates, gmm_tables)

    estimators = tables["estimators"]
    lowest_share_by_estimator = tables["shares"].set_index("instrument").min()
    return estimators.assign(
        lowest_wald=fit.wald["estimate"].min(),
        lowest_share=estimators["estimator"].map(lowest_share_by_estimator),
    )


def estimates_or_refusal(estimate_point: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Return the table that ``estimate_point`` gives, with an empty column ``refusal``. Its warnings are silenced.

    A grid can have corners that cannot be fitted, as when a condition leaves no rows, and these should not stop the
    run. Such a point gets one row, whose only column, ``refusal``, holds the error's message.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
            estimates = estimate_point()
    except GmmlateError as error:
        return pd.DataFrame({"refusal": [str(error)]})
    return estimates.assign(refusal="")
