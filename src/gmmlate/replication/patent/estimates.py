"""The headline patent fit."""

from contextlib import suppress
from typing import Any

import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.patent.cleaning import CELLS, formula

TARGETS = {"ew_ate": "equal"}


def fit(sample: pd.DataFrame, outcome: str, groups: int, inference: Settings) -> gmmlate.Fit:
    return gmmlate.fit(formula(outcome, groups), sample, **inference, warn=False)


def fits(sample: pd.DataFrame, outcomes: list[str], specification: Settings) -> dict[str, gmmlate.Fit]:
    first = fit(sample, outcomes[0], specification["groups"], specification["inference"])
    return {outcomes[0]: first} | {outcome: first.refit(outcome=outcome) for outcome in outcomes[1:]}


def residualise(sample: pd.DataFrame, outcome: str, groups: int) -> pd.DataFrame:
    return stages.residualise(formula(outcome, groups), sample, cell=CELLS.split("^"), groups=["examiner", "art_unit"])


def rt(on_sample: gmmlate.Fit, on_columns: gmmlate.Fit, sample: pd.DataFrame, gmm: Tables) -> Tables:
    """Return the main table, with RT from the residualised columns, and what only the sample's own rows can give."""
    counts = {
        "examiners": sample["examiner"].nunique(),
        "cells": sample.groupby(["art_unit", "year"]).ngroups,
        "singletons": on_sample.singletons,
    }
    tables = stages.main_table(stages.targeted(on_columns, TARGETS), gmm)
    return tables | stages.described(on_sample, TARGETS, counts, gmm) | {"compliers": _compliers(on_sample)}


def _compliers(result: gmmlate.Fit) -> pd.DataFrame:
    """The effect on all compliers, and then that at each margin. What these groups cannot give is left out."""
    rows: dict[str, Any] = {}
    with suppress(gmmlate.GmmlateError):
        late = result.late()
        rows["all"] = {name: getattr(late, name) for name in ("estimate", "std_error", "rests_on", "left_out")}
        rows["all"]["first_stage"] = late.compliers
    with suppress(gmmlate.GmmlateError):
        rows |= {str(margin): row for margin, row in result.margins().to_dict("index").items()}
    columns = ["estimate", "std_error", "first_stage", "rests_on", "left_out"]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="compliers"), columns).reset_index()


def on_examiners(sample: pd.DataFrame, outcome: str, level: float) -> pd.DataFrame:
    """Without clustering, since each application is assigned to its examiner on its own."""
    dummies = f"{outcome} ~ [approved ~ C(examiner)] | {CELLS}"
    tidy = gmmlate.fit(dummies, sample, correction="none", level=level, warn=False).tidy(["ols", "2sls", "ujive"])
    return tidy[["estimate", "std_error", "ci_low", "ci_high"]].reset_index()
