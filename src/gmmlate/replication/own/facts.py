"""What the report's prose says about a user's study. Whatever comes from the config or the data is escaped."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

import gmmlate
from gmmlate.exhibits import escape, number, p_value
from gmmlate.replication.frames import Facts, Settings, by_row
from gmmlate.replication.own import data, sources
from gmmlate.replication.own.exhibits import FIGURES, MOST_LISTED, TABLES, digits, fitted, listed, title
from gmmlate.replication.own.fitting import Findings
from gmmlate.replication.paper.wording import code, conventions, count, counted, in_brackets, joined

PYTHON = re.compile(r"\b(fit|gmmlate|data)\.\w|\brt\(|\B\.[a-z]\w+|\w='")


def facts(
    found: Findings, drawn: Collection[str], name: str, source: str | None, settings: Settings, level: float
) -> Facts:
    fit, is_rescaled = found.fit, data.formula(settings) != settings["formula"]
    first, is_many = escape(found.label(found.fits.outcomes[0])), len(found.fits) > 1
    remarks = [f"We estimate the effect on {joined(map(escape, data.outcomes(settings)))}."] * is_rescaled
    remarks += [f"The rows are those with {code(fit.where)}."] * bool(fit.where)
    warned, notes = ([_for_readers(one) for one in _bearing(found) if one.is_note is kind] for kind in (False, True))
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
        "OwnEffect": "the effect" + f" on {first}" * (is_rescaled or is_many),
        "IfOwnMany": is_many,
        "IfOwnAdjusted": len(found.fits.outcomes) > 1,
        "OwnFirst": first,
        "OwnSources": sources.credit(settings),
        "OwnLead": title(found, found.shown[0]),
        "OwnRows": count(fit.n),
        "OwnRemarks": " ".join(remarks),
        "OwnConventions": conventions(settings, code),
        "IfOwnWarnings": bool(warned),
        "OwnWarningCount": counted(len(warned), "warning"),
        "OwnWarnings": "\n".join(rf"\item{{}} {text}" for text in warned),
        "IfOwnNotes": bool(notes),
        "OwnNotes": " ".join(notes),
        **{f"IfOwn{table.title()}Table": table in listed(found) for table in TABLES},
        **{f"IfOwn{figure.title()}Figure": figure in drawn for figure in FIGURES},
        **_checks(found, 1 - level),
        **_estimates(found, 1 - level),
        **_instruments(found),
    }


def _bearing(found: Findings) -> list[gmmlate.WarningText]:
    """Those that concern something in the report. That of the dummies only says why their Wald estimates are absent."""
    shown = {*found.shown, *(found.tables["wald"].index if found.has_wald else ())}
    bearing = [one for one in found.warnings if not one.concerns or not shown.isdisjoint(one.concerns)]
    absent = (one for one in found.warnings if one.code == "exclusive_dummies")
    return [*bearing, *(gmmlate.WarningText(one.code, one, is_note=True) for one in absent)]


def _for_readers(warning: str) -> str:
    """Without the sentences that name Python's calls. The names that it quotes are set as code."""
    text = " ".join(one for one in re.split(r"(?<=[^\s.]\.) (?=[A-Z]|fit\.|rt\()", warning) if not PYTHON.search(one))
    parts = re.split(
        r"(?<![\w(\[])'([^']+)'(?!\w|[^\[]*\])",
        re.sub(r"\b(late|mte|monotonicity|balance|heterogeneity)\(\)", r"'\1'", text),
    )
    return sources.with_citations(
        "".join(code(part) if place % 2 else escape(part) for place, part in enumerate(parts))
    )


def _estimates(found: Findings, size: float) -> Facts:
    table, places = found.printed, digits(found.printed["std_error"])
    rows = by_row(table.reset_index(), "estimator")
    # The efficient estimators are much alike, so one speaks for them.
    shown = [key for key, row in rows.items() if pd.notna(row["estimate"])]
    shown = shown[:1] + [key for key in shown[1:] if not ("egmm" in shown and key in ("tsgmm", "gmm2s", "cue"))]
    lead, *others = [
        f"{fitted(rows[key]['estimate'], places)} {in_brackets(rows[key]['std_error'], places)} by {title(found, key)}"
        for key in shown
    ] or ["not estimated"]
    test = rows["egmm"]["j_pvalue"] if "egmm" in rows else math.nan
    return {
        "OwnHeadline": lead,
        "IfOwnOthers": bool(others),
        "OwnOthers": joined(others),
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
    shares = found.shares
    negative, places = [title(found, key) for key in shares.columns[(shares < 0).any()]], digits(wald["std_error"])
    return {
        "IfOwnWald": found.has_wald,
        "IfOwnSeveral": len(wald) > 1 and found.has_wald,
        "IfOwnTargets": bool(found.targets),
        "OwnTargets": joined(title(found, key) for key in found.targets),
        "OwnInstruments": counted(len(wald), "instrument"),
        # Among many, the extremes are those of the weakest instruments, and say nothing.
        "IfOwnTrimmed": len(wald) > MOST_LISTED,
        "OwnWaldMin": fitted(float(wald["estimate"].quantile(0.05 * (len(wald) > MOST_LISTED))), places),
        "OwnWaldMax": fitted(float(wald["estimate"].quantile(1 - 0.05 * (len(wald) > MOST_LISTED))), places),
        "IfOwnStrength": not math.isnan(found.effective_f),
        "OwnStrength": number(found.effective_f, 1),
        "IfOwnNegative": bool(negative),
        "OwnNegative": joined(negative),
    }
