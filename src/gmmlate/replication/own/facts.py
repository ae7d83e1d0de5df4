"""What the report's prose says about a user's study. Whatever comes from the config or the data is escaped."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from gmmlate.exhibits import escape, number, p_value
from gmmlate.replication.frames import ESTIMATORS, Facts, Settings, by_row
from gmmlate.replication.own import data
from gmmlate.replication.own.exhibits import FIGURES, TABLES, digits, listed, title
from gmmlate.replication.own.fitting import Findings
from gmmlate.replication.paper.wording import code, conventions, count, counted, in_brackets, joined


def facts(
    found: Findings, drawn: Collection[str], name: str, source: str | None, settings: Settings, level: float
) -> Facts:
    fit, is_rescaled = found.fit, found.fit.formula != settings["formula"]
    remarks = [f"The outcome is {escape(data.outcome(settings))}."] * is_rescaled
    verb = "repeated" if fit.weights_type == "fweights" else "weighted"
    remarks += [f"Rows are {verb} by {code(fit.row_weights)}."] * bool(fit.row_weights)
    remarks += [f"By {code(column)} there are {counted(many, 'cluster')}." for column, many in fit.clusters.items()]
    remarks += [f"The sample leaves out {counted(sum(fit.dropped.values()), 'row')} that cannot be used."] * bool(
        fit.dropped
    )
    return {
        "OwnTitle": escape(settings["title"] or name),
        "OwnAbout": escape(settings["about"] or ""),
        "OwnSource": code(Path(source).name if source else settings["dataset"]),
        "OwnFormula": code(settings["formula"]),
        "OwnEffect": "the effect" + f" on {escape(data.outcome(settings))}" * is_rescaled,
        "OwnRows": count(fit.n),
        "OwnRemarks": " ".join(remarks),
        "OwnConventions": conventions(settings, code),
        "IfOwnWarnings": bool(found.warnings),
        "OwnWarningCount": counted(len(found.warnings), "warning"),
        "OwnWarnings": "\n".join(rf"\item{{}} {_with_names(doubt)}" for doubt in found.warnings),
        **{f"IfOwn{table.title()}Table": table in listed(found) for table in TABLES},
        **{f"IfOwn{figure.title()}Figure": figure in drawn for figure in FIGURES},
        **_checks(found, 1 - level),
        **_estimates(found, 1 - level),
        **_instruments(found),
    }


def _with_names(doubt: str) -> str:
    """The names that a warning quotes are set as code."""
    parts = re.split(r"(?<![\w(\[])'([^']+)'(?!\w)", doubt)
    return "".join(code(part) if place % 2 else escape(part) for place, part in enumerate(parts))


def _estimates(found: Findings, size: float) -> Facts:
    table = found.tables["estimators"]
    rows, places = by_row(table.reset_index(), "estimator"), digits(table["std_error"])
    # The three efficient estimators are much alike, so one speaks for them.
    shown = [key for key, row in rows.items() if pd.notna(row["estimate"])]
    shown = [key for key in shown if not ("egmm" in shown and key in ("tsgmm", "cue"))]
    values = (
        f"{number(rows[key]['estimate'], places)} {in_brackets(rows[key]['std_error'], places)} by {title(found, key)}"
        for key in shown
    )
    test = rows["egmm"]["j_pvalue"] if "egmm" in rows else math.nan
    return {
        "OwnHeadline": joined(values) if shown else "not estimated",
        "IfOwnTested": not math.isnan(test),
        "IfOwnRejects": test < size,
        "IfOwnTestDoubted": any(doubt.code == "many_instruments" for doubt in found.warnings),
        "OwnTestP": p_value(test, 3),
    }


def _checks(found: Findings, size: float) -> Facts:
    facts: Facts = {}
    for name in ("balance", "monotonicity"):
        adjusted = found.tables[name]["p_adjusted"] if name in found.tables else pd.Series(dtype=float)
        facts[f"IfOwn{name.title()}"] = bool(adjusted.notna().any())
        facts[f"IfOwn{name.title()}Fails"] = bool((adjusted < size).any())
    return facts


def _instruments(found: Findings) -> Facts:
    wald = found.tables.get("wald", pd.DataFrame(columns=["estimate", "std_error"], dtype=float))
    shares = found.tables.get("weights", pd.DataFrame(columns=ESTIMATORS))
    negative, places = [title(found, key) for key in shares.columns[(shares < 0).any()]], digits(wald["std_error"])
    return {
        "IfOwnWald": len(wald) > 0 and not found.has_dummies,
        "IfOwnSeveral": len(wald) > 1 and not found.has_dummies,
        "IfOwnTargets": bool(found.targets),
        "OwnTargets": joined(title(found, key) for key in found.targets),
        "OwnInstruments": counted(len(wald), "instrument"),
        "OwnWaldMin": number(wald["estimate"].min(), places),
        "OwnWaldMax": number(wald["estimate"].max(), places),
        "IfOwnStrength": not math.isnan(found.effective_f),
        "OwnStrength": number(found.effective_f, 1),
        "IfOwnNegative": bool(negative),
        "OwnNegative": joined(negative),
    }
