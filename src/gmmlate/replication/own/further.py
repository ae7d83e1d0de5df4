"""A study's main table, and the part of its section on the methods that its config asks for."""

import io

from gmmlate.exhibits import escape, listing
from gmmlate.replication.frames import Tables
from gmmlate.replication.own import fitting
from gmmlate.replication.own.exhibits import ESTIMATE, MOST_LISTED
from gmmlate.study import Findings

# For each table: its caption, and the columns to print with their headings.
TESTED = ESTIMATE | {"interval": "Interval", "p_value": "$p$-value"}
PRINTED = {
    "differences": (
        "The effect in the first subgroup less that in the second. The adjustment is that of \\citet{RomanoWolf2005}.",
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
        {"statistic": "$t^2$", "p_value": "$p$-value"},
    ),
}
# These do not depend on the outcome, so the first one's rows stand for all.
OF_DESIGN = ("doses", "check_controls")


def files(findings: Findings, made: Tables) -> dict[str, str | bytes]:
    results = findings.results_table(fitting.lead(findings))
    word = io.BytesIO()
    results.to_docx().save(word)
    floats = [_float(findings, made, name) for name in PRINTED if name in made]
    if floats:
        floats.insert(0, "\\paragraph{Further results.} They are in the tables below.\n\n")
    return {"results_tex": results.to_latex(), "methods_tex": "".join(floats), "word": word.getvalue()}


def _float(findings: Findings, made: Tables, name: str) -> str:
    caption, headings = PRINTED[name]
    outcomes = findings.fits.outcomes
    table = made[name]
    if name in OF_DESIGN or len(outcomes) == 1:
        table = table.loc[outcomes[:1]].droplevel("outcome")
    if len(table) > MOST_LISTED:
        return f"The file \\texttt{{{escape(name)}.csv}} has a table that is too long to print.\n\n"
    if name == "differences":
        caption = f"The subgroups are by \\texttt{{{escape(str(findings.fits.split))}}}. {caption}"
    if not headings:
        headings = {key: escape(findings.titles[key]) for key in table.columns if key in findings.titles}
    titles = {effect: effect.upper() for effect in ("late", "ate", "att", "atu")} | findings.variable_labels
    latex = listing(table.rename(index=titles), headings).latex()
    return f"\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{latex}\\end{{table}}\n\n"
