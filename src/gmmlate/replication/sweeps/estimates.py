"""The main estimates at each point of a sweep, by the same steps as a run of that variant takes."""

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


def of_star(records: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    sample = star_cleaning.sample(records, settings["outcome"], settings["sample"])
    return _from_columns(star_estimates.residualise(sample), settings, star_estimates.TARGETS)


def of_patents(records: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    as_given = patent_cleaning.sample(records, settings["sample"])
    sample = patent_cleaning.rescaled(as_given, settings["winsorise"], settings["transform"])
    columns = patent_estimates.residualise(sample, settings["outcomes"][0], settings["groups"])
    return _from_columns(columns, settings, patent_estimates.TARGETS)


def _from_columns(columns: pd.DataFrame, settings: Settings, targets: Mapping[str, str]) -> pd.DataFrame:
    """Return the main table, with what the paper's conclusions also rest on: the least Wald estimate and share."""
    fit = stages.fit(columns, settings["inference"] | {"level": settings["level"]})
    tables = stages.main_table(stages.targeted(fit, targets), stages.gmm(fit))
    lowest_shares = tables["shares"].set_index("instrument").min()
    estimators = tables["estimators"]
    return estimators.assign(
        lowest_wald=fit.wald["estimate"].min(), lowest_share=estimators["estimator"].map(lowest_shares)
    )


def or_refusal(estimate: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Return a point's estimates. A grid can have corners that no fit can serve; such a point has one row, with why."""
    try:
        with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
            return estimate().assign(refusal="")
    except GmmlateError as error:
        return pd.DataFrame({"refusal": [str(error)]})
