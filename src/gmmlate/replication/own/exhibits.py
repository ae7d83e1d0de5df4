"""The tables and figures of a user's study."""

import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gmmlate
from gmmlate.exhibits import Table, escape, number, p_value
from gmmlate.replication.frames import NAMES, Row, Settings, records
from gmmlate.replication.own.fitting import Findings, has_dummies, representing
from gmmlate.replication.paper import drawing
from gmmlate.replication.paper.wording import or_blank

MOST_LISTED, MOST_DIGITS = 30, 5
TABLES, FIGURES = ("wald", "weights", "balance", "monotonicity"), ("wald", "weights", "leniency", "compliers")
Cell = Callable[[Row], str]


def title(found: Findings, key: str) -> str:
    """Of an estimator or a target. One that only approaches its target must not pass for the target."""
    if not key.startswith("rt_"):
        return NAMES.get(key, key.upper())
    is_surrogate = key in found.targets and not found.targets[key].reachable
    return f"RT ({key.removeprefix('rt_').replace('_', ' ')}{' surrogate' * is_surrogate})"


def digits(errors: pd.Series) -> int:
    """Enough to show three digits of a typical standard error, whatever the units."""
    typical = errors[errors > 0].median()
    return max(0, 2 - math.floor(math.log10(typical))) if np.isfinite(typical) else 3


def fitted(value: float, places: int) -> str:
    """A number far larger than its column's others keeps no decimals that would be noise."""
    whole = math.floor(math.log10(abs(value))) + 1 if 1 <= abs(value) < math.inf else 0
    return number(value, max(min(places, MOST_DIGITS - whole), 0) if whole else places)


def _name(name: object, longest: int = 36) -> str:
    text, half = re.sub(r">=(Q\d+)$", r" ≥ \1", str(name)), longest // 2
    return escape(text if len(text) <= longest else f"{text[: half - 3]}...{text[-half:]}")


def _listing(table: pd.DataFrame, columns: dict[str, Cell], name: Callable[[str], str] = _name) -> Table:
    rows = [
        [name(label), *(cell(row) for cell in columns.values())]
        for label, row in zip(table.index, records(table), strict=True)
    ]
    return Table(["", *columns], [rows])


def _estimate_columns(table: pd.DataFrame) -> dict[str, Cell]:
    places = digits(table["std_error"])
    return {
        "Estimate": lambda row: fitted(row["estimate"], places),
        "Std. error": lambda row: fitted(row["std_error"], places),
        "Interval": lambda row: (
            f"{{[}}{fitted(row['ci_low'], places)}, {fitted(row['ci_high'], places)}]" * (not math.isnan(row["ci_low"]))
        ),
    }


def _p_values(**titles: str) -> dict[str, Cell]:
    def cell(column: str, row: Row) -> str:
        return "" if math.isnan(row[column]) else p_value(row[column], 3)

    return {heading: partial(cell, column) for column, heading in titles.items()}


def listed(found: Findings) -> list[str]:
    """The optional tables that the fit has, and that are short enough for a page."""
    names = TABLES if found.has_wald else ("balance", "monotonicity")
    return [name for name in names if 0 < _rows(name, found.tables.get(name, pd.DataFrame())) <= MOST_LISTED]


def _rows(name: str, table: pd.DataFrame) -> int:
    """A trait that the controls absorb has no test to print."""
    return len(table.dropna() if name == "balance" else table)


def tables(found: Findings) -> dict[str, Table]:
    """A table that is not listed is empty, and the section does not show it."""
    estimators = found.printed
    columns = _estimate_columns(estimators)
    if estimators["j_stat"].notna().any():
        columns |= {"$J$": lambda row: or_blank(row["j_stat"], 2)} | _p_values(j_pvalue="$p$-value")
    makers: dict[str, Callable[[pd.DataFrame], Table]] = {"wald": _wald, "weights": partial(_shares, found)}
    makers |= {"balance": _balance, "monotonicity": _monotonicity}
    made = {name: makers[name](found.tables[name]) if name in listed(found) else Table([""], []) for name in TABLES}
    return made | {"estimators": _listing(estimators, columns, partial(title, found))}


def _wald(wald: pd.DataFrame) -> Table:
    strength: dict[str, Cell] = {
        "First stage": lambda row: number(row["first_stage"], digits(wald["first_stage_se"])),
        "$F$": lambda row: number(row["first_stage_f"], 1),
    }
    return _listing(wald, _estimate_columns(wald) | strength)


def _shares(found: Findings, weights: pd.DataFrame) -> Table:
    """The caption names the targets, so that several fit across the page."""
    heads = {key: "RT" + f" {place}" * (len(found.targets) > 1) for place, key in enumerate(found.targets, 1)}
    weights = found.shares
    header = ["", *(heads.get(key) or title(found, key) for key in weights.columns)]
    return Table(header, [[[_name(name), *map(number, row)] for name, row in weights.iterrows()]])


def _balance(table: pd.DataFrame) -> Table:
    def cell(column: str, row: Row) -> str:
        return number(row[column], digits(pd.Series([row["std_error"]])))

    titles = {"mean": "Mean", "estimate": "Estimate", "std_error": "Std. error"}
    columns: dict[str, Cell] = {heading: partial(cell, column) for column, heading in titles.items()}
    columns = {"Rows": lambda row: number(row["n"], 0), **columns}
    return _listing(table.dropna(), columns | _p_values(p_value="$p$-value", p_adjusted="Adjusted"))


def _monotonicity(table: pd.DataFrame) -> Table:
    columns: dict[str, Cell] = {
        "Share": lambda row: number(row["share"]),
        "Std. error": lambda row: number(row["std_error"]),
    }
    # A long name would crowd out the range.
    table = table.rename(index=lambda name: re.sub(r"^.*((?: from \S+ to |=)\S+, if \w+)$", r"Outcome\1", name))
    return _listing(table, columns | _p_values(p_value="$p$-value", p_adjusted="Adjusted"), partial(_name, longest=56))


def drawn(found: Findings, settings: Settings) -> dict[str, Figure]:
    """The figures that the fit has."""
    fit, figures = found.fit, {}
    wanted = dict.fromkeys(("wald", "weights"), found.has_wald and len(fit.wald) > 1) | {
        "compliers": "compliers" in found.tables
    }
    # The library draws it only for leniency(), or for the dummies of one column with many levels.
    wanted["leniency"] = has_dummies(fit) or "leniency(" in fit.formula
    targets = [target for key, target in found.targets.items() if key in found.shown]
    for kind in filter(wanted.get, FIGURES):
        names = settings["estimators"] and (representing(found.estimators) if kind == "compliers" else found.estimators)
        with suppress(gmmlate.GmmlateError), warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
            figures[kind] = fit.plot(kind, targets=targets, estimators=names or None, traits=settings["traits"])
    return figures


def figures(drawn: dict[str, Figure]) -> dict[str, Figure]:
    return {kind: drawn.get(kind) or drawing.absent(f"This study has no {kind} figure.") for kind in FIGURES}
