"""The STAR tables of the report."""

from collections.abc import Mapping

import pandas as pd

import gmmlate
from gmmlate.exhibits import Table, estimator_table, number, p_value
from gmmlate.replication.frames import ESTIMATORS, NAMES, Tables, by_row, records
from gmmlate.replication.paper.wording import count, in_brackets, or_blank, percent
from gmmlate.replication.star.estimates import TARGETS

TRAITS = {"female": "Female", "african_american": "African American", "white": "White", "treated": "In a small class"}
SPECIFICATIONS = {"math": "Math", "reading": "Reading", "pre_switch": "Math, pre-switch"}


def tables(fit: gmmlate.Fit, results: Tables, printed: Mapping[str, float]) -> dict[str, Table]:
    targets, labels = [fit.rt(target) for target in TARGETS.values()], [NAMES[name] for name in TARGETS]
    return {
        "estimators": estimator_table(fit, targets, digits=3, target_labels=labels),
        "compensatory": _compensatory(results["compensatory"], results["coverage"]),
        "attrition": _attrition(results["attrition"]),
        "robustness": _robustness(results["robustness"]),
        "many_instruments": _many_instruments(results["many_instruments"]),
        "standard_errors": _standard_errors(results["standard_errors"], printed),
        "without_degenerate": _without_degenerate(results["without_degenerate"]),
        "j_size": _j_size(results["j_size"]),
    }


def _compensatory(policy: pd.DataFrame, coverage: pd.DataFrame) -> Table:
    table = policy.merge(coverage, on=["share", "interval"])
    by_interval = {str(name): rows for name, rows in table.groupby("interval", sort=False)}
    first = by_interval["full"]
    titles = {"tilt": "Tilt", "plug_in": "Plug-in", "estimate": "Cross-fitted"}
    values = [[title, *map(number, first[column])] for column, title in titles.items()]
    values += [[f"Standard error, {name}", *map(number, rows["std_error"])] for name, rows in by_interval.items()]
    titles = {"truth": "Simulation: true value", "bias": "Bias", "std_dev": "Standard deviation"}
    simulated = [[title, *map(number, first[column])] for column, title in titles.items()]
    simulated += [
        [f"Coverage, {name}", *(percent(v, 1) for v in rows["coverage"])] for name, rows in by_interval.items()
    ]
    return Table(["Share to the lower half", *map(percent, first["share"])], [values, simulated])


def _attrition(table: pd.DataFrame) -> Table:
    rows = by_row(table, "trait")
    columns = dict.fromkeys(("in_sample", "excluded", "difference"), or_blank) | {"se": in_brackets, "p": or_blank}
    traits = [
        [title, *(show(rows[name][column]) for column, show in columns.items())] for name, title in TRAITS.items()
    ]
    sizes = [["Observations", count(rows["rows"]["in_sample"]), count(rows["rows"]["excluded"])]]
    return Table(["", "In sample", "Excluded", "Difference", "Std. error", "$p$-value"], [traits, sizes])


def _robustness(table: pd.DataFrame) -> Table:
    names = [*ESTIMATORS, "cs_ate"]
    rows = [
        [
            *(SPECIFICATIONS[row["specification"]], count(row["rows"]), count(row["schools"])),
            *(number(row[name]) + (r"$^\dagger$" if row["captured"] and name == "egmm" else "") for name in names),
            *(number(row["j"], 1), p_value(row["p"])),
        ]
        for row in records(table)
    ]
    return Table(["", "$N$", "$L$", *(NAMES[name] for name in names), "$J$", "$p$"], [rows])


def _many_instruments(table: pd.DataFrame) -> Table:
    titles = NAMES | {"liml": "LIML", "jive": "JIVE", "loo": "LOO-IV"}
    rows = [
        ["Estimate", *map(number, table["estimate"])],
        ["Standard error", *map(in_brackets, table["se"])],
        [r"$\kappa$", *(or_blank(value, 4) for value in table["kappa"])],
    ]
    return Table(["", *(titles[name] for name in table["estimator"])], [rows])


def _standard_errors(table: pd.DataFrame, printed: Mapping[str, float]) -> Table:
    def row(title: str, column: str) -> list[str]:
        return [title, *(number(value, 4) for value in table[column])]

    theirs = [["Published", *(number(printed[name]) for name in table["estimator"])]] if printed else []
    observed = [*theirs, row("Ours", "std_error"), row("Ours, corrected", "corrected")]
    benchmark = [row("Simulation: standard deviation", "std_dev")]
    benchmark.append(["Its Monte Carlo error", *(in_brackets(value, 4) for value in table["mc_error"])])
    benchmark += [row("Median of ours", "median_std_error"), row("Median of ours, corrected", "median_corrected")]
    return Table(["", *(NAMES[name] for name in table["estimator"])], [observed, benchmark])


def _without_degenerate(table: pd.DataFrame) -> Table:
    kept = {"all": "all schools", "without": "without"}
    rows = [
        [
            f"{SPECIFICATIONS[row['outcome']]}, {kept[row['schools']]}",
            *(number(row[name], 4) for name in NAMES),
            number(row["j"], 1),
        ]
        for row in records(table)
    ]
    return Table(["", *NAMES.values(), "$J$"], [rows])


def _j_size(table: pd.DataFrame) -> Table:
    rows = [
        ["Replications that gave a $J$", *(number(value, 0) for value in table["replications"])],
        ["Rejections with equal effects", *(percent(value, 1) for value in table["rejection"])],
        ["Monte Carlo error", *(f"({percent(value, 1)})" for value in table["mc_error"])],
        ["Simulated critical value", *(number(value, 1) for value in table["critical_value"])],
        ["$J$ in the data", *(number(value, 1) for value in table["j_stat"])],
        ["Simulated $p$-value", *map(number, table["simulated_p"])],
    ]
    return Table(["", *(NAMES[name] for name in table["estimator"])], [rows])
