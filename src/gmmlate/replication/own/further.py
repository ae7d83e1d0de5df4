"""A study's main table, and the part of its section on the methods that its config asks for."""

import io
import math

import pandas as pd

from gmmlate.exhibits import Table, escape, p_value
from gmmlate.replication.own.exhibits import MOST_LISTED, digits, fitted, title
from gmmlate.replication.own.fitting import Findings
from gmmlate.replication.paper.wording import percent

# For each table: its caption, and the columns to print with their headings.
ESTIMATE = {"estimate": "Estimate", "std_error": "Std. error"}
TESTED = ESTIMATE | {"p_value": "$p$-value"}
PRINTED = {
    "differences": (
        "The difference in the effect between subgroups. The adjustment is that of \\citet{RomanoWolf2005}.",
        TESTED | {"p_adjusted": "Adjusted"},
    ),
    "reduced_form": ("The reduced form: each outcome on all instruments together.", TESTED),
    "complier_means": ("The compliers' mean outcome without treatment and with it \\citep{Abadie2003}.", ESTIMATE),
    "late": (
        "The effect on all compliers \\citep{Frolich2007}, with their share and that of the rows that lack overlap.",
        TESTED | {"compliers": "Compliers", "left_out": "Left out"},
    ),
    "margins": ("The effect at each step of take-up.", ESTIMATE | {"first_stage": "Step"}),
    "mte": (
        "The effects on everyone (ATE), the treated (ATT) and the untreated (ATU), from a polynomial marginal "
        "treatment effect \\citep{HeckmanVytlacil2005}. They extrapolate beyond the compliers. The last column tests "
        "the curve's fit.",
        TESTED | {"p_fit": "Fit"},
    ),
    "doses": ("The weight on each step of the treatment \\citep{AngristImbens1995}.", {}),
    "heterogeneity": (
        "The test of equal Wald estimands, and their standard deviation net of sampling error.",
        {"statistic": "Statistic", "p_value": "$p$-value", "sd": "Std. deviation"},
    ),
    "check_controls": (
        "The test that each instrument's mean is linear in the controls \\citep{Blandhol2022}.",
        {"statistic": "$F$", "p_value": "$p$-value"},
    ),
}
# These do not depend on the outcome, so the first one's rows stand for all.
OF_DESIGN = ("doses", "check_controls")


def files(found: Findings) -> dict[str, str | bytes]:
    found.results.to_docx().save(word := io.BytesIO())
    floats = [_float(found, name) for name in PRINTED if name in found.tables]
    opening = "\\paragraph{Further results.} The config asks for those in the tables below.\n\n"
    methods = "".join([opening * bool(floats), *floats])
    return {"results_tex": found.results.to_latex(), "methods_tex": methods, "word": word.getvalue()}


def _float(found: Findings, name: str) -> str:
    (caption, columns), table = PRINTED[name], found.tables[name]
    table = table.loc[found.fits.outcomes[:1]] if name in OF_DESIGN else table
    if len(table) > MOST_LISTED:
        return f"The file \\texttt{{{escape(name)}.csv}} has a table that is too long to print.\n\n"
    shown = [key for key in table.columns if key in found.shown] or table.columns[-1:]
    columns = columns or {key: title(found, key) for key in shown}
    levels = list(range(table.index.nlevels))[name in OF_DESIGN or len(found.fits.outcomes) == 1 :]
    rows, earlier = [], None
    for key, (_, row) in zip(table.index, table.iterrows(), strict=True):
        names = [escape(found.label(str(key[level]))) for level in levels]
        if levels[0] == 0:
            names[0], earlier = names[0] * (key[0] != earlier), key[0]
        rows.append([*names, *(_cell(row, column) for column in columns)])
    heads = [str(table.index.names[level]).capitalize() * (name == "differences") for level in levels]
    latex = Table([*heads, *columns.values()], [rows], left=len(levels)).latex()
    return f"\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{latex}\\end{{table}}\n\n"


def _cell(row: pd.Series, column: str) -> str:
    if column.startswith("p_"):
        return "" if math.isnan(row[column]) else p_value(row[column], 3)
    if column in ("compliers", "left_out"):
        return percent(row[column])
    return fitted(row[column], digits(pd.Series([row["std_error"]])) if column in ESTIMATE else 3)
