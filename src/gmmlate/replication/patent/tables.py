"""The patent tables of the report."""

from collections.abc import Callable

import pandas as pd

import gmmlate
from gmmlate.exhibits import Table, escape, estimator_table, number, p_value
from gmmlate.replication.frames import ESTIMATORS, NAMES, Row, Tables, records
from gmmlate.replication.paper.wording import count, in_brackets, interval, or_blank, percent
from gmmlate.replication.patent import labels
from gmmlate.replication.patent.appendix import LAST_EARLY_YEAR

SUBGROUPS = {"all": "All", "early": f"Filed up to {LAST_EARLY_YEAR}", "late": f"Filed after {LAST_EARLY_YEAR}"}


def tables(fit: gmmlate.Fit, results: Tables) -> dict[str, Table]:
    of_policy: dict[str, Callable[[pd.DataFrame], Table]] = {
        "bounds": _bounds,
        "regions": lambda table: _regions(results["bounds"], table),
        "type_weights": _type_weights,
        "surrogates": _surrogates,
        "steps": _steps,
        "weighting_check": _weighting_check,
    }
    reasons = [[escape(reason)] for reason in results["absence"]["reason"]]
    return {
        "estimators": estimator_table(fit, [], digits=2),
        "examiners": _examiners(results["estimators"], results["examiners"]),
        "compliers": _compliers(results["estimators"], results["compliers"]),
        "groups": _groups(results["groups"]),
        "monotonicity": _monotonicity(results["monotonicity"]),
        "tails": _tails(results["tails"]),
        "coverage": _coverage(results["coverage"]),
    } | {name: Table(["Absent"], [reasons]) if reasons else build(results[name]) for name, build in of_policy.items()}


def _examiners(by_groups: pd.DataFrame, by_examiners: pd.DataFrame) -> Table:
    def panel(instruments: str, table: pd.DataFrame, names: list[str]) -> list[list[str]]:
        return [
            [
                *(instruments * (row["estimator"] == names[0]), row["estimator"].upper()),
                *(
                    number(row["estimate"], 2),
                    in_brackets(row["std_error"], 2),
                    interval(row["ci_low"], row["ci_high"]),
                ),
            ]
            for row in records(table[table["estimator"].isin(names)])
        ]

    panels = [panel("None", by_examiners, ["ols"]), panel("Leniency thresholds", by_groups, ["2sls", "egmm"])]
    panels.append(panel("Examiner dummies", by_examiners, ["2sls", "ujive"]))
    return Table(["Instruments", "", "Estimate", "Std. error", "Interval"], panels, left=2)


def _compliers(estimators: pd.DataFrame, compliers: pd.DataFrame) -> Table:
    def effect(row: Row) -> list[str]:
        return [number(row["estimate"], 2), in_brackets(row["std_error"], 2)]

    pooled = [row for row in records(estimators) if row["estimator"] in ("2sls", "egmm")]
    rows = [
        [
            row["compliers"].replace("all", "All compliers"),
            *effect(row),
            number(row["first_stage"]),
            percent(row["rests_on"]),
        ]
        for row in records(compliers)
    ]
    whole = int((compliers["compliers"] == "all").sum())
    panels = [[[NAMES[row["estimator"]], *effect(row), "", ""] for row in pooled], rows[:whole], rows[whole:]]
    return Table(["", "Estimate", "Std. error", "Gain in approval", "Rests on"], panels)


def _groups(table: pd.DataFrame) -> Table:
    rows = [
        [
            *(row["group"].replace("group", "group ").capitalize(), count(row["rows"]), count(row["examiners"])),
            *(
                number(row["lenience"]),
                number(row["approved"]),
                number(row["citations"], 2),
                number(row["follow_on"], 2),
            ),
        ]
        for row in records(table)
    ]
    return Table(["", "$N$", "Examiners", "Leniency", "Approved", "Citations", "Follow-on"], [rows[:-1], rows[-1:]])


def _monotonicity(table: pd.DataFrame) -> Table:
    rows = [
        [
            SUBGROUPS.get(row["subgroup"]) or row["subgroup"].replace("tc", "Technology centre ").replace("_", "--"),
            count(row["rows"]),
            *(f"{number(row[name])} {in_brackets(row[name + '_se'])}" for name in ("single", "joint")),
            number(row["f_stat"], 1),
        ]
        for row in records(table)
    ]
    return Table(["", "$N$", "One at a time", "All together", "$F$"], [rows[:1], rows[1:]])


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
    """A panel for each outcome, which its first row names."""
    return [
        [[labels.OUTCOMES[str(outcome)] * (place == 0), *row_of(row)] for place, row in enumerate(records(rows))]
        for outcome, rows in table.groupby("outcome", sort=False)
    ]


def _region(row: Row, low: str, high: str) -> str:
    return "infeasible" if row["status"] == "infeasible" else interval(row[low], row[high])


def _bounds(table: pd.DataFrame) -> Table:
    ends = (("lower", "upper"), ("ci_low", "ci_high"), ("gap_lower", "gap_upper"))

    def row_of(row: Row) -> list[str]:
        return [
            labels.restriction(row["restriction"]),
            *(_region(row, *end) for end in ends),
            count(row["failed_draws"]),
        ]

    return Table(["", "", "PRTE", "Region", "Gap", "Failed"], _by_outcome(table, row_of), left=2)


def _regions(paper: pd.DataFrame, hull: pd.DataFrame) -> Table:
    def row_of(row: Row) -> list[str]:
        ends = (("lower", "upper"), ("ci_low", "ci_high"), ("hull_low", "hull_high"))
        return [labels.restriction(row["restriction"]), *(_region(row, *end) for end in ends)]

    both = paper.assign(hull_low=hull["ci_low"], hull_high=hull["ci_high"])
    return Table(["", "", "PRTE", "The paper's region", "Ours"], _by_outcome(both, row_of), left=2)


def _type_weights(table: pd.DataFrame) -> Table:
    columns = ["target", "surrogate", *ESTIMATORS]
    rows = [
        [escape(row["type"]).capitalize().replace(" q", " Q"), *(or_blank(row[name]) for name in columns)]
        for row in records(table)
    ]
    return Table(["Margin", "Policy", "Surrogate", *(NAMES[name] for name in ESTIMATORS)], [rows])


def _surrogates(table: pd.DataFrame) -> Table:
    def row_of(row: Row) -> list[str]:
        errors = (in_brackets(row[name], 2) for name in ("std_error", "naive_std_error"))
        return [
            labels.DICTIONARIES[row["dictionary"]],
            number(row["estimate"]),
            *errors,
            "no" if row["unstable"] else "yes",
        ]

    return Table(["", "Types", "Surrogate", "Std. error", "Naive", "Stable set"], _by_outcome(table, row_of), left=2)


def _steps(table: pd.DataFrame) -> Table:
    names = list(table["restriction"].unique())
    regions = table.assign(region=[_region(row, "ci_low", "ci_high") for row in records(table)])
    wide = regions.groupby(["outcome", "step"], sort=False).agg(
        regions=("region", list), failed=("failed_draws", "sum")
    )
    panels = _by_outcome(wide.reset_index(), lambda row: [f"{row['step']:g}", *row["regions"], count(row["failed"])])
    return Table(["", "$s$", *map(labels.restriction, names), "Failed"], panels)


def _weighting_check(table: pd.DataFrame) -> Table:
    titles = {"estimate": "Coefficient", "p_value": "Clustered $p$-value", "bootstrap_p_value": "Bootstrap $p$-value"}
    rows = [[title, *map(number, table[column])] for column, title in titles.items()]
    rows.append(["Failed draws", *map(count, table["failed_draws"])])
    return Table(["", *(labels.OUTCOMES[name] for name in table["outcome"])], [rows])


def _coverage(table: pd.DataFrame) -> Table:
    rows = [
        [f"{step:g}", *(percent(value, 1) for value in own["coverage"]), number(own["reach"].mean(), 2)]
        for step, own in table.groupby("step")
    ]
    return Table(["$s$", *map(labels.restriction, table["restriction"].unique()), "Reach"], [rows])
