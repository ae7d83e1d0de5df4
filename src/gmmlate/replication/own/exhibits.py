"""The tables and figures of a user's study."""

from contextlib import suppress

import pandas as pd
from matplotlib.figure import Figure

import gmmlate
from gmmlate.exhibits import Table, escape, listing
from gmmlate.replication.frames import Tables
from gmmlate.replication.paper import drawing
from gmmlate.study import Findings

MOST_LISTED = 30
TABLES = ("wald", "weights", "balance", "monotonicity")
FIGURES = ("wald", "weights", "leniency", "compliers")

ESTIMATE = {"estimate": "Estimate", "std_error": "Std. error"}
P_VALUES = {"p_value": "$p$-value", "p_adjusted": "Adjusted"}
HEADINGS = {
    "wald": ESTIMATE | {"interval": "Interval", "first_stage": "First stage", "first_stage_f": "$F$"},
    "balance": {"n": "Rows", "mean": "Mean"} | ESTIMATE | P_VALUES,
    "monotonicity": {"share": "Share", "std_error": "Std. error"} | P_VALUES,
}


def shares(findings: Findings, made: Tables) -> pd.DataFrame:
    return made["weights"][[key for key in findings.shown if key in made["weights"]]]


def listed(findings: Findings, made: Tables) -> dict[str, pd.DataFrame]:
    """Return the optional tables that the fit has, and that are short enough for a page."""
    candidates = {}
    if "monotonicity" in made:
        # A long name would crowd out the range.
        outcome = findings.fits.outcomes[0]
        candidates["monotonicity"] = made["monotonicity"].rename(index=lambda name: name.replace(outcome, "Outcome", 1))
    if "balance" in made:
        # A trait that the controls absorb has no test to print.
        candidates["balance"] = made["balance"].dropna()
    if findings.has_wald_estimates:
        candidates |= {"wald": made["wald"], "weights": shares(findings, made)}
    return {name: table for name, table in candidates.items() if 0 < len(table) <= MOST_LISTED}


def tables(findings: Findings, made: Tables) -> dict[str, Table]:
    """A table that is not listed is empty, and the section does not show it."""
    estimators = made["estimators"].loc[list(findings.shown)].rename(index=findings.titles)
    headings = ESTIMATE | {"interval": "Interval"}
    if estimators["j_pvalue"].notna().any():
        headings |= {"j_stat": "$J$", "j_pvalue": "$p$-value"}
    printed = dict.fromkeys(TABLES, Table([""], [])) | {"estimators": listing(estimators, headings)}
    for name, table in listed(findings, made).items():
        printed[name] = listing(table, HEADINGS.get(name) or _share_headings(findings, table))
    return printed


def _share_headings(findings: Findings, table: pd.DataFrame) -> dict[str, str]:
    """The caption names the targets, so that several fit across the page."""
    targets = [key for key in table.columns if key.startswith("rt_")]
    short = {key: f"RT {place}" if len(targets) > 1 else "RT" for place, key in enumerate(targets, 1)}
    return {key: short.get(key) or escape(findings.titles[key]) for key in table.columns}


def drawn(findings: Findings, made: Tables) -> dict[str, Figure]:
    """Return the figures that the fit has."""
    kinds = ["wald", "weights"] if findings.has_wald_estimates and len(made["wald"]) > 1 else []
    if not findings.has_wald_estimates or findings.fit.leniency is not None:
        kinds.append("leniency")
    if "compliers" in made:
        kinds.append("compliers")
    figures = {}
    for kind in kinds:
        # The library draws leniency only where the instruments can be judges.
        with suppress(gmmlate.GmmlateError):
            figures[kind] = findings.figure(kind)
    return figures


def figures(drawn: dict[str, Figure]) -> dict[str, Figure]:
    return {kind: drawn.get(kind) or drawing.absent(f"This study has no {kind} figure.") for kind in FIGURES}
