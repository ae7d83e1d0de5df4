"""The patent study's main estimates.

The ``sample`` has a row for each application, and the treatment is ``approved``. The instruments are nested thresholds
between the ``groups`` quantile groups of the examiners' leniency. A *margin* holds the applications that one group
rejects and the next approves, and the fits absorb an effect for each *cell*, which is an art unit in a year.
``inference`` holds options of ``gmmlate.fit``, such as ``cluster`` and ``correction``.

The main table has 2SLS, three efficient GMM estimators and RT (Representativeness Targeting), which averages the
instruments' Wald estimates with the weights that a target asks for.
"""

from contextlib import suppress
from typing import Any

import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.patent.cleaning import CELL_COLUMNS, CELLS, formula

# The main table has RT at this target. Its name there maps to the library's.
TARGETS = {"ew_ate": "equal"}


def fit(sample: pd.DataFrame, outcome: str, groups: int, inference: Settings) -> gmmlate.Fit:
    """Fit the study's formula to a sample, without raising the fit's warnings."""
    return gmmlate.fit(formula(outcome, groups), sample, **inference, warn=False)


def fits(sample: pd.DataFrame, outcomes: list[str], specification: Settings) -> dict[str, gmmlate.Fit]:
    """Return a fit for each outcome. They share one design, with the ``specification``'s groups and inference."""
    first_fit = fit(sample, outcomes[0], specification["groups"], specification["inference"])
    by_outcome = {outcomes[0]: first_fit}
    for outcome in outcomes[1:]:
        by_outcome[outcome] = first_fit.refit(outcome=outcome)
    return by_outcome


def residualise(sample: pd.DataFrame, outcome: str, groups: int) -> pd.DataFrame:
    """Return the outcome, the treatment and each threshold, with the cells' effects taken out.

    The variances in Chow and Kasahara (2026) are those from these columns, clustered by examiner, times G / (G − 1) for
    G examiners.
    """
    return stages.residualise(
        formula(outcome, groups),
        sample,
        cell=CELL_COLUMNS,
        groups=["examiner", "art_unit"],
    )


def rt(on_sample: gmmlate.Fit, on_columns: gmmlate.Fit, sample: pd.DataFrame, gmm: Tables) -> Tables:
    """Return the main table, the sample's counts and warnings, and the effects on compliers.

    Args:
        on_sample: The fit of the sample's own rows. The warnings and the compliers need to know who is treated.
        on_columns: The fit of the residualised columns, which gives RT.
        sample: The analysis sample.
        gmm: The stored estimates of 2SLS and efficient GMM, and their weights on the Wald estimates.
    """
    counts = {
        "examiners": sample["examiner"].nunique(),
        "cells": sample.groupby(CELL_COLUMNS).ngroups,
        # These are the rows that are alone in their cell.
        "singletons": on_sample.singletons,
    }
    tables = stages.main_table(stages.rt_at_targets(on_columns, TARGETS), gmm)
    tables |= stages.counts_and_warnings(on_sample, TARGETS, counts, gmm)
    tables["compliers"] = _effects_on_compliers(on_sample)
    return tables


def _effects_on_compliers(result: gmmlate.Fit) -> pd.DataFrame:
    """Return the effect on all compliers, and then that at each margin. What the library refuses is left out.

    The effect on all compliers compares the strictest group with the most lenient one, within cells. In each row,
    ``first_stage`` is the rise in approval between the two groups that are compared, and ``rests_on`` is the share of
    the sample that the comparison uses. Only the row of all compliers has ``left_out``, the share in cells that lack
    one of its two groups.
    """
    rows: dict[str, Any] = {}
    with suppress(gmmlate.GmmlateError):
        late = result.late()
        rows["all"] = {
            "estimate": late.estimate,
            "std_error": late.std_error,
            "first_stage": late.compliers,
            "rests_on": late.rests_on,
            "left_out": late.left_out,
        }
    with suppress(gmmlate.GmmlateError):
        for margin, row in result.margins().to_dict("index").items():
            rows[str(margin)] = row

    table = pd.DataFrame(
        list(rows.values()),
        index=pd.Index(list(rows), name="compliers"),
        columns=["estimate", "std_error", "first_stage", "rests_on", "left_out"],
    )
    return table.reset_index()


def on_examiners(sample: pd.DataFrame, outcome: str, level: float) -> pd.DataFrame:
    """Return OLS, and 2SLS and UJIVE with a dummy for each examiner as the instruments.

    The report sets these beside the main estimates, since dummies need no measure of leniency and no groups. With so
    many instruments 2SLS is biased towards OLS, and UJIVE, the unbiased jackknife estimator, removes that bias.

    The fit is not clustered, since each application is assigned to its examiner on its own.
    """
    with_dummies = f"{outcome} ~ [approved ~ C(examiner)] | {CELLS}"
    result = gmmlate.fit(with_dummies, sample, correction="none", level=level, warn=False)
    table = result.tidy(["ols", "2sls", "ujive"])
    return table[["estimate", "std_error", "ci_low", "ci_high"]].reset_index()
