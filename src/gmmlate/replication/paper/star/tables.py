"""The STAR tables of the report."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from gmmlate.exhibits import Table, number
from gmmlate.replication.frames import ESTIMATORS, NAMES, Tables, by_row, records, values_of
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.main_table import main_table, p_or_dash
from gmmlate.replication.paper.wording import count, or_blank, or_dash, percent

TRAITS = {"female": "Female", "african_american": "African American", "white": "White", "treated": "In a small class"}
SPECIFICATIONS = {"math": "Math", "reading": "Reading", "pre_switch": "Math, before a change of class"}
COUNTS = {"rows": "Student-years", "schools": "Schools", "classrooms": "Classrooms", "students": "Students"}
INTERVALS = {"naive": "naive", "full": "full influence function", "corrected": "corrected"}
# The paper's robustness table repeats its main table, whose ids these are.
MATH_IDS = {"rows": "count.rows", "schools": "count.schools", "j": "j.egmm", "p": "math.p"}


def tables(results: Tables, published: Comparison) -> dict[str, Table]:
    scalars = values_of(results["scalars"])
    counts = {title: (f"count.{name}", scalars[name]) for name, title in COUNTS.items()}
    return {
        "estimators": main_table(results["estimators"], counts, published, digits=3),
        "compensatory": _compensatory(results["compensatory"], results["coverage"], results["coverage_rescaled"]),
        "attrition": _attrition(results["attrition"], published),
        "robustness": _robustness(results["robustness"], published),
        "many_instruments": _many_instruments(results["many_instruments"], scalars, published),
        "standard_errors": _standard_errors(results["standard_errors"], published),
        "without_degenerate": _without_degenerate(results["without_degenerate"]),
        "j_size": _j_size(results["j_size"]),
    }


def _heading(text: str) -> list[str]:
    return [rf"\emph{{{text}}}"]


def _compensatory(policy: pd.DataFrame, coverage: pd.DataFrame, rescaled: pd.DataFrame) -> Table:
    table = policy.merge(coverage, on=["share", "interval"])
    by_interval = {INTERVALS[str(name)]: rows for name, rows in table.groupby("interval", sort=False)}
    first = table[table["interval"] == "full"]
    titles = {"tilt": "Tilt $t$", "plug_in": "Gain, without cross-fitting", "estimate": "Gain, cross-fitted"}
    in_data = [_heading("In the data"), *([title, *map(number, first[column])] for column, title in titles.items())]
    in_data += [[f"Standard error, {name}", *map(or_dash, rows["std_error"])] for name, rows in by_interval.items()]
    titles = {"truth": "True gain", "bias": "Bias", "std_dev": "Standard deviation"}
    simulated = [_heading("In the simulation")]
    simulated += [[title, *map(number, first[column])] for column, title in titles.items()]
    covering = by_interval | {"full, errors of the published size": rescaled} if len(rescaled) else by_interval
    for name, rows in covering.items():
        simulated.append([f"Coverage, {name}", *(percent(rate, 1) for rate in rows["coverage"])])
    return Table(["Share of places to the lower half", *map(percent, first["share"])], [in_data, simulated])


def _attrition(table: pd.DataFrame, published: Comparison) -> Table:
    rows = by_row(table, "trait")
    columns = ("in_sample", "excluded", "difference", "se", "p")
    traits = [
        [title, *(published.marked(f"attrition.{name}.{column}", or_blank(rows[name][column])) for column in columns)]
        for name, title in TRAITS.items()
    ]
    kept = published.marked("count.rows", count(rows["rows"]["in_sample"]))
    dropped = published.marked("attrition.rows.excluded", count(rows["rows"]["excluded"]))
    return Table(["", "Kept", "Dropped", "Difference", "Std. error", "$p$-value"], [traits, [["Rows", kept, dropped]]])


def _robustness(table: pd.DataFrame, published: Comparison) -> Table:
    """The specifications go across, where the paper has them down, to leave room for the published values."""
    specifications = records(table)

    def rows_of(title: str, column: str, show: Callable[[float], str]) -> list[list[str]]:
        cells = []
        for row in specifications:
            name = f"{row['specification']}.{column}"
            if row["specification"] == "math":
                name = MATH_IDS.get(column, f"estimate.{column}")
            mark = r"$^{\mathrm{c}}$" if column == "egmm" and row["captured"] else ""
            cells.append((name, show(row[column]) + mark))
        return published.with_published(title, cells)

    estimates = [row for name in [*ESTIMATORS, "cs_ate"] for row in rows_of(NAMES[name], name, or_dash)]
    tests = rows_of("$J$ statistic", "j", partial(or_dash, digits=2)) + rows_of("$p$-value", "p", p_or_dash)
    sizes = rows_of("Student-years", "rows", count) + rows_of("Schools", "schools", count)
    return Table(["", *(SPECIFICATIONS[row["specification"]] for row in specifications)], [estimates, tests, sizes])


def _many_instruments(table: pd.DataFrame, scalars: dict[str, float], published: Comparison) -> Table:
    titles = NAMES | {"liml": "LIML", "jive": "JIVE", "loo": "LOO-IV"}
    rows = by_row(table, "estimator")

    def cells(column: str) -> list[tuple[str, str]]:
        # Where this table only repeats the main one, its numbers have the main table's ids.
        ids = {name: f"many.{name}.{column}" for name in rows}
        ids = {name: own if own in published.printed else f"{column}.{name}" for name, own in ids.items()}
        return [(ids[name], or_dash(row[column])) for name, row in rows.items()]

    estimates = published.with_published("Estimate", cells("estimate"))
    estimates += published.with_published("Standard error", cells("se"))
    kappas = [("many.kappa" if name == "liml" else "", or_blank(row["kappa"], 4)) for name, row in rows.items()]
    per_row = [("many.instruments_per_row", number(scalars["schools"] / scalars["rows"]))]
    further = published.with_published(r"$\kappa$", kappas) + published.with_published("Instruments per row", per_row)
    return Table(["", *(titles[name] for name in rows)], [estimates, further])


def _standard_errors(table: pd.DataFrame, published: Comparison) -> Table:
    def row(title: str, column: str) -> list[str]:
        return [title, *(or_dash(value, 4) for value in table[column])]

    in_data = [_heading("In the data"), row("Ours", "std_error"), row("Ours, corrected", "corrected")]
    if published.printed:
        in_data.insert(1, ["Published", *(published.printed[f"se.{name}"] for name in table["estimator"])])
    simulated = [
        _heading("In the simulation"),
        row("Standard deviation of the estimate", "std_dev"),
        row("Its simulation error", "mc_error"),
        row("Median of ours", "median_std_error"),
        row("Median of ours, corrected", "median_corrected"),
    ]
    return Table(["", *(NAMES[name] for name in table["estimator"])], [in_data, simulated])


def _without_degenerate(table: pd.DataFrame) -> Table:
    samples = {"all": "All schools", "without": "The other schools"}
    panels = []
    for outcome, of_outcome in table.groupby("outcome", sort=False):
        panel = [_heading(SPECIFICATIONS[str(outcome)])]
        for row in records(of_outcome):
            panel.append([samples[row["schools"]], *(or_dash(row[name], 4) for name in NAMES), or_dash(row["j"], 1)])
        panels.append(panel)
    return Table(["", *NAMES.values(), "$J$"], panels)


def _j_size(table: pd.DataFrame) -> Table:
    rows = [
        ["Samples in which $J$ exists", *map(count, table["replications"])],
        ["Share in which it rejects", *(percent(value, 1) for value in table["rejection"])],
        ["Its simulation error", *(percent(value, 1) for value in table["mc_error"])],
        ["Simulated critical value", *(or_dash(value, 1) for value in table["critical_value"])],
        ["$J$ in the data", *(or_dash(value, 1) for value in table["j_stat"])],
        ["Simulated $p$-value", *map(or_dash, table["simulated_p"])],
    ]
    return Table(["", *(NAMES[name] for name in table["estimator"])], [rows])
