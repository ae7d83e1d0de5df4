"""What the report's prose says about a user's study. Whatever comes from the config or the data is escaped."""

import math
from collections.abc import Collection
from pathlib import Path

import pandas as pd

import gmmlate
from gmmlate.exhibits import escape, listing, number, p_value
from gmmlate.replication.frames import Facts, Settings, Tables
from gmmlate.replication.own import data, exhibits, sources
from gmmlate.replication.own.exhibits import ESTIMATE, FIGURES, MOST_LISTED, TABLES
from gmmlate.replication.paper.wording import code, conventions, count, counted, joined
from gmmlate.study import Findings


def facts(
    findings: Findings, made: Tables, drawn: Collection[str], name: str, source: str | None, settings: Settings
) -> Facts:
    fit = findings.fit
    outcomes = findings.fits.outcomes
    is_rescaled = data.is_rescaled(settings)
    is_many = len(findings.fits) > 1
    first = escape(findings.variable_labels.get(outcomes[0], outcomes[0]))
    bearing = _bearing(findings, made)
    warned = [_for_readers(warning) for warning in bearing if not warning.is_note]
    notes = [_for_readers(warning) for warning in bearing if warning.is_note]

    remarks = []
    if findings.as_written:
        remarks.append(
            "The instruments' means are not linear in those controls, so the model as written need not average the "
            f"compliers' effects. Unless a row says otherwise, this section therefore uses {code(fit.formula)}."
        )
    if is_rescaled:
        remarks.append(f"We estimate the effect on {joined(map(escape, outcomes))}.")
    if fit.where:
        remarks.append(f"The rows are those with {code(fit.where)}.")
    if fit.row_weights:
        verb = "repeated" if fit.weights_type == "fweights" else "weighted"
        remarks.append(f"Rows are {verb} by {code(fit.row_weights)}.")
    remarks += [f"By {code(column)} there are {counted(many, 'cluster')}." for column, many in fit.clusters.items()]
    if fit.dropped:
        remarks.append(f"The sample leaves out {counted(sum(fit.dropped.values()), 'row')} that cannot be used.")
    return {
        "OwnTitle": escape(settings["title"] or name),
        "OwnAbout": escape(settings["about"] or ""),
        "OwnSource": code(Path(source).name if source else settings["dataset"]),
        "OwnFormula": code(settings["formula"]),
        "OwnEffect": "the effect" + f" on {first}" * (is_rescaled or is_many),
        "IfOwnMany": is_many,
        "IfOwnAdjusted": len(outcomes) > 1,
        "OwnFirst": first,
        "OwnSources": sources.credit(settings),
        "OwnLead": findings.titles[next(iter(findings.shown))],
        "OwnRows": count(fit.n),
        "OwnRemarks": " ".join(remarks),
        "OwnConventions": conventions(settings, code),
        "IfOwnWarnings": bool(warned),
        "OwnWarningCount": counted(len(warned), "warning"),
        "OwnWarnings": "\n".join(rf"\item{{}} {text}" for text in warned),
        "IfOwnNotes": bool(notes),
        "OwnNotes": " ".join(notes),
        **{f"IfOwn{table.title()}Table": table in exhibits.listed(findings, made) for table in TABLES},
        **{f"IfOwn{figure.title()}Figure": figure in drawn for figure in FIGURES},
        **_checks(made, 1 - fit.level),
        **_estimates(findings, made, 1 - fit.level),
        **_instruments(findings, made),
    }


def _bearing(findings: Findings, made: Tables) -> list[gmmlate.WarningText]:
    """Return those that concern something in the report. That of the dummies only says why Wald estimates lack."""
    shown = {*findings.shown, *(made["wald"].index if findings.has_wald_estimates else ())}
    warnings = findings.warnings
    bearing = [warning for warning in warnings if not warning.concerns or not shown.isdisjoint(warning.concerns)]
    absent = [warning for warning in warnings if warning.code == "exclusive_dummies"]
    return [*bearing, *(gmmlate.WarningText(warning.code, warning, is_note=True) for warning in absent)]


def _for_readers(warning: gmmlate.WarningText) -> str:
    # Straight quotes keep a formula that the warning suggests fit to paste.
    return escape(warning).replace("'", r"\textquotesingle{}") + sources.cited_by(warning.code)


def _rounded(results: pd.DataFrame) -> list[list[str]]:
    """Return each row's estimate and standard error, as the tables print them."""
    return [list(row[1:]) for row in listing(results, ESTIMATE).panels[0]]


def _estimates(findings: Findings, made: Tables, size: float) -> Facts:
    table = made["estimators"].loc[list(findings.shown)]
    keys = list(table["estimate"].dropna().index)
    if "egmm" in keys:
        # The efficient estimators are much alike, so one speaks for them.
        keys[1:] = [key for key in keys[1:] if key not in ("tsgmm", "gmm2s", "cue")]
    phrases = []
    for key, (estimate, std_error) in zip(keys, _rounded(table.loc[keys]), strict=True):
        value = f"{estimate} ({std_error})" if std_error else estimate
        caution = ", whose interval is unbounded" if math.isinf(table["ci_low"][key]) else ""
        phrases.append(f"{value} by {findings.titles[key]}{caution}")
    lead, *others = phrases or ["not estimated"]
    test = table["j_pvalue"].get("egmm", math.nan)
    return {
        "OwnHeadline": lead,
        "IfOwnOthers": bool(others),
        "OwnOthers": joined(others),
        "IfOwnTested": not math.isnan(test),
        "IfOwnRejects": bool(test < size),
        "IfOwnTestDoubted": any(warning.code == "many_instruments" for warning in findings.warnings),
        "OwnTestP": p_value(test, 3),
    }


def _checks(made: Tables, size: float) -> Facts:
    facts: Facts = {}
    for name in ("balance", "monotonicity"):
        adjusted = made[name]["p_adjusted"] if name in made else pd.Series(dtype=float)
        facts[f"IfOwn{name.title()}"] = bool(adjusted.notna().any())
        facts[f"IfOwn{name.title()}Fails"] = bool((adjusted < size).any())
    return facts


def _instruments(findings: Findings, made: Tables) -> Facts:
    wald = made["wald"].reindex(columns=list(ESTIMATE)).astype(float)
    shares = exhibits.shares(findings, made)
    targets = [findings.titles[key] for key in findings.shown if key.startswith("rt_")]
    negative = [findings.titles[key] for key in shares.columns[(shares < 0).any()]]
    # Among many, the extremes are those of the weakest instruments, and say nothing.
    trimmed = 0.05 if len(wald) > MOST_LISTED else 0
    ends = wald["estimate"].quantile([trimmed, 1 - trimmed]).to_frame().assign(std_error=wald["std_error"].median())
    (lowest, _), (highest, _) = _rounded(ends)
    return {
        "IfOwnWald": findings.has_wald_estimates,
        "IfOwnSeveral": len(wald) > 1 and findings.has_wald_estimates,
        "IfOwnTargets": bool(targets),
        "OwnTargets": joined(targets),
        "OwnInstruments": counted(len(wald), "instrument"),
        "IfOwnTrimmed": trimmed > 0,
        "OwnWaldMin": lowest,
        "OwnWaldMax": highest,
        "IfOwnStrength": not math.isnan(findings.effective_f),
        "OwnStrength": number(findings.effective_f, 1),
        "IfOwnNegative": bool(negative),
        "OwnNegative": joined(negative),
    }
