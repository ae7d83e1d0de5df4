"""The tables that the workflow keeps of a user's study. ``gmmlate.study`` makes each, as it does for the command."""

import warnings
from functools import partial

import pandas as pd

import gmmlate
from gmmlate import exhibits
from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.own import data
from gmmlate.study import Findings

# The tables that a fit may lack, each with its first column, and its name in a note.
OPTIONAL = {
    "balance": ("trait", "the balance test"),
    "compliers": ("trait", "the compliers' traits"),
    "monotonicity": ("compliers with", "the monotonicity test"),
    "influential": ("by", "the influential clusters"),
    "differences": ("outcome", "the subgroups' differences"),
    "reduced_form": ("outcome", "the reduced form"),
    "complier_means": ("outcome", "the compliers' means"),
    "late": ("outcome", "the effect on all compliers"),
    "margins": ("outcome", "the effect at each step"),
    "mte": ("outcome", "the marginal treatment effect"),
    "doses": ("outcome", "the weights on the doses"),
    "heterogeneity": ("outcome", "the test of equal estimands"),
    "check_controls": ("outcome", "the test of the controls"),
}


def check(name: str, source: str | None, settings: Settings, level: float) -> None:
    """Raise what the user could have got wrong, without estimating anything that can wait."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = data.fitted(source, settings, level).fit
            for weights in (target for target in settings["targets"] if not isinstance(target, str)):
                fit.rt(weights)
            if settings["traits"]:
                fit.compliers(settings["traits"], estimators=["2sls"])
    except gmmlate.GmmlateError as error:
        raise gmmlate.GmmlateError(f"studies.{name}: {error}") from error


def lead(findings: Findings) -> list[str] | None:
    """Return the estimator of the main table. None is the headline, which leads unless the user left it out."""
    name = next(iter(findings.shown.values())).name
    return None if name == findings.fit.shown[0] else [name]


def tables(findings: Findings, settings: Settings) -> Tables:
    """Return those that were asked for and have a meaning for this fit. The findings' warnings say why others lack."""
    makers = {
        "monotonicity": partial(findings.first_outcome_table, "monotonicity", with_traits=False),
        "influential": partial(findings.first_outcome_table, "influential"),
    }
    if settings["traits"]:
        makers |= {name: partial(findings.first_outcome_table, name) for name in ("balance", "compliers")}
    makers |= {name: partial(findings.table_by_outcome, name) for name in settings["methods"]}
    optional = {name: findings.attempt(OPTIONAL[name][1], make) for name, make in makers.items()}
    return {
        "estimators": findings.estimators_table(),
        "wald": findings.wald_table(),
        "weights": findings.weights_table(),
        **findings.comparison_tables(lead(findings) or [None]),
        **{name: table for name, table in optional.items() if table is not None},
    }


def main_estimates(source: str | None, settings: Settings, level: float) -> pd.DataFrame:
    """Return the rows of estimators.csv alone, each with the codes of its warnings."""
    findings = data.fitted(source, settings, level)
    codes = [
        " ".join(dict.fromkeys(warning.code for warning in estimate.warnings if not warning.is_note))
        for estimate in findings.estimates.values()
    ]
    return findings.estimators_table().assign(warnings=codes).reset_index()


def files(findings: Findings, made: Tables) -> dict[str, bytes]:
    """Return the CSV files. A table that is left out has no rows."""
    empty = {name: pd.DataFrame().rename_axis(first) for name, (first, _) in OPTIONAL.items()}
    rows = [(warning.code, warning, warning.is_note) for warning in findings.warnings]
    said = pd.DataFrame(rows, columns=["code", "warning", "is_note"]).set_index("code")
    made = made | findings.tables_marked_flexible()
    return {name: exhibits.to_csv(table) for name, table in (empty | made | {"warnings": said}).items()}
