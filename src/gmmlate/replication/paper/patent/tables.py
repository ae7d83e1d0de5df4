"""The patent tables of the report."""

from collections.abc import Callable

import pandas as pd

from gmmlate.exhibits import Table, escape, number, p_value
from gmmlate.replication.frames import ESTIMATORS, NAMES, Row, Tables, records, values_of
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.main_table import main_table
from gmmlate.replication.paper.wording import count, in_brackets, interval, or_blank, or_dash, percent
from gmmlate.replication.patent import labels

OF_POLICY = ("bounds", "regions", "type_weights", "surrogates", "steps", "weighting_check")


def tables(results: Tables, published: Comparison) -> dict[str, Table]:
    scalars = values_of(results["scalars"])
    counts = {"Applications": ("total.rows", scalars["rows"]), "Examiners": ("total.examiners", scalars["examiners"])}
    family = results["estimators"][results["estimators"]["estimator"].isin(ESTIMATORS)]
    made = {
        "estimators": main_table(family, counts, published, digits=2),
        "examiners": _examiners(results["estimators"], results["examiners"]),
        "compliers": _compliers(results["estimators"], results["compliers"]),
        "groups": _groups(results["groups"], published),
        "monotonicity": _monotonicity(results["monotonicity"], published),
        "tails": _tails(results["tails"]),
        "coverage": _coverage(results["coverage"]),
    }
    if not results["absence"].empty:
        return made | dict.fromkeys(OF_POLICY, Table(["The policy cannot be evaluated in this run."], []))
    return made | {
        "bounds": _bounds(results["bounds"]),
        "regions": _regions(results["bounds"], results["regions"]),
        "type_weights": _type_weights(results["type_weights"]),
        "surrogates": _surrogates(results["surrogates"]),
        "steps": _steps(results["steps"]),
        "weighting_check": _weighting_check(results["weighting_check"], published),
    }


def _effect(row: Row) -> list[str]:
    return [or_dash(row["estimate"], 2), or_dash(row["std_error"], 2)]


def _examiners(by_groups: pd.DataFrame, by_examiners: pd.DataFrame) -> Table:
    def panel(instruments: str, table: pd.DataFrame, names: list[str]) -> list[list[str]]:
        rows = [
            ["", row["estimator"].upper(), *_effect(row), interval(row["ci_low"], row["ci_high"])]
            for row in records(table[table["estimator"].isin(names)])
        ]
        rows[0][0] = instruments
        return rows

    panels = [panel("None", by_examiners, ["ols"]), panel("Leniency thresholds", by_groups, ["2sls", "egmm"])]
    panels.append(panel("Examiner dummies", by_examiners, ["2sls", "ujive"]))
    return Table(["Instruments", "", "Estimate", "Std. error", "Interval"], panels, left=2)


def _compliers(estimators: pd.DataFrame, compliers: pd.DataFrame) -> Table:
    pooled = [
        [NAMES[row["estimator"]], *_effect(row)] for row in records(estimators) if row["estimator"] in ("2sls", "egmm")
    ]
    everyone, margins = [], []
    for row in records(compliers):
        cells = [*_effect(row), number(row["first_stage"]), percent(row["rests_on"])]
        if row["compliers"] == "all":
            everyone.append(["All compliers", *cells])
        else:
            margins.append([labels.margin(row["compliers"]), *cells])
    return Table(["", "Estimate", "Std. error", "Rise in approval", "Applications used"], [pooled, everyone, margins])


def _groups(table: pd.DataFrame, published: Comparison) -> Table:
    digits = {"rows": 0, "examiners": 0, "lenience": 3, "approved": 3, "citations": 2, "follow_on": 2}
    rows = []
    for row in records(table):
        cells = [published.marked(f"{row['group']}.{name}", number(row[name], digits[name])) for name in digits]
        rows.append([row["group"].replace("group", "group ").capitalize(), *cells])
    header = ["", "Applications", "Examiners", "Leniency", "Approved", "Citations", "Follow-on"]
    return Table(header, [rows[:-1], rows[-1:]])


def _monotonicity(table: pd.DataFrame, published: Comparison) -> Table:
    def cell(row: Row, column: str, text: str) -> str:
        return published.marked(f"monotonicity.{row['subgroup']}.{column}", text)

    rows = []
    for row in records(table):
        coefficients = [
            f"{cell(row, name, number(row[name]))} {cell(row, f'{name}_se', in_brackets(row[f'{name}_se']))}"
            for name in ("single", "joint")
        ]
        size = cell(row, "rows", count(row["rows"]))
        rows.append([labels.subgroup(row["subgroup"]), size, *coefficients, or_dash(row["f_stat"], 1)])
    return Table(["", "Applications", "One at a time", "All together", "$F$"], [rows[:1], rows[1:]])


def _tails(table: pd.DataFrame) -> Table:
    rows = [
        [
            escape(row["outcome"].capitalize()),
            *(f"{number(row[name])} {in_brackets(row[name + '_se'])}" for name in ("2sls", "egmm")),
            *(number(row["j_stat"], 2), p_value(row["j_pvalue"], 3)),
        ]
        for row in records(table)
    ]
    return Table(["Outcome", "2SLS", "EGMM", "$J$", "$p$-value"], [rows[:1], rows[1:]])


def _by_outcome(table: pd.DataFrame, row_of: Callable[[Row], list[str]]) -> list[list[list[str]]]:
    """Return a panel for each outcome, below its name."""
    return [
        [[rf"\emph{{{labels.OUTCOMES[str(outcome)]}}}"], *map(row_of, records(rows))]
        for outcome, rows in table.groupby("outcome", sort=False)
    ]


def _region(row: Row, low: str, high: str) -> str:
    return "contradicted" if row["status"] == "infeasible" else interval(row[low], row[high])


def _bounds(table: pd.DataFrame) -> Table:
    def row_of(row: Row) -> list[str]:
        ends = (("lower", "upper"), ("ci_low", "ci_high"), ("gap_lower", "gap_upper"))
        return [labels.restriction(row["restriction"]), *(_region(row, *end) for end in ends)]

    return Table(["Assumption", "Bounds", "Confidence region", "Less the surrogate"], _by_outcome(table, row_of))


def _regions(paper: pd.DataFrame, hull: pd.DataFrame) -> Table:
    def row_of(row: Row) -> list[str]:
        ends = (("lower", "upper"), ("ci_low", "ci_high"), ("hull_low", "hull_high"))
        return [labels.restriction(row["restriction"]), *(_region(row, *end) for end in ends)]

    both = paper.assign(hull_low=hull["ci_low"], hull_high=hull["ci_high"])
    return Table(["Assumption", "Bounds", "By the paper's method", "By our wider rule"], _by_outcome(both, row_of))


def _type_weights(table: pd.DataFrame) -> Table:
    columns = ["target", "surrogate", *ESTIMATORS]
    rows = [[labels.margin(row["type"]), *(or_blank(row[name]) for name in columns)] for row in records(table)]
    return Table(["Margin", "Policy", "Surrogate", *(NAMES[name] for name in ESTIMATORS)], [rows])


def _surrogates(table: pd.DataFrame) -> Table:
    def row_of(row: Row) -> list[str]:
        mark = r"$^{\mathrm{r}}$" if row["unstable"] else ""
        errors = [or_dash(row["std_error"], 2) + mark, or_dash(row["naive_std_error"], 2)]
        return [labels.DICTIONARIES[row["dictionary"]], number(row["estimate"], 2), *errors]

    return Table(["Types", "Surrogate", "Std. error", "Naive std. error"], _by_outcome(table, row_of))


def _steps(table: pd.DataFrame) -> Table:
    header = ["$s$", *map(labels.restriction, table["restriction"].unique())]
    rows = [
        [f"{step:g}", *(_region(row, "ci_low", "ci_high") for row in records(of_step))]
        for step, of_step in table.groupby("step")
    ]
    if table["failed_draws"].any():
        header.append("Draws without a solution")
        for row, failed in zip(rows, table.groupby("step")["failed_draws"].max(), strict=True):
            row.append(count(failed))
    return Table(header, [rows])


def _weighting_check(table: pd.DataFrame, published: Comparison) -> Table:
    rows = [["Coefficient", *map(number, table["estimate"])], ["Clustered $p$-value", *map(number, table["p_value"])]]
    drawn = [(f"weighting_check.{row['outcome']}", number(row["bootstrap_p_value"])) for row in records(table)]
    rows += published.with_published("Bootstrap $p$-value", drawn)
    if table["failed_draws"].any():
        rows.append(["Draws without an estimate", *map(count, table["failed_draws"])])
    return Table(["", *(labels.OUTCOMES[name] for name in table["outcome"])], [rows])


def _coverage(table: pd.DataFrame) -> Table:
    rates = [
        [labels.restriction(str(name)), *(percent(rate, 1) for rate in rows.sort_values("step")["coverage"])]
        for name, rows in table.groupby("restriction", sort=False)
    ]
    distances = table.groupby("step")["reach"].mean()
    last = ["Distance to the lower limit", *(number(distance, 2) for distance in distances)]
    return Table(["Assumption", *(f"$s$ = {step:g}" for step in distances.index)], [rates, [last]])
