"""The report's tables for STAR, the Tennessee class-size experiment with one instrument for each school.

``results`` has the study's result tables, by the names of their files. ``records`` gives a table's rows as
dictionaries, and ``by_row`` keys those by one column. A ``Table`` takes a header and *panels*, which are lists of rows.

Where the paper, Chow and Kasahara (2026), prints the same table, a number's *id* such as "se.egmm" finds its value in
``published.printed``. A ``Cell`` pairs that id with our text. ``published.rows_with_published`` sets the paper's row
below ours, and a number of ours that differs is marked with a dagger.

The *compensatory policy* sends a given ``share`` of new small-class places to the lower-scoring half of the schools.
A *degenerate* school is one whose clustered variance vanishes at its own Wald estimate. It *captures* iterated
efficient GMM (EGMM) if the iteration ends at that estimate.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

from gmmlate.exhibits import Table, number
from gmmlate.replication.frames import ESTIMATOR_LABELS, ESTIMATORS, Tables, by_row, records, values_of
from gmmlate.replication.paper.comparison import Cell, Comparison
from gmmlate.replication.paper.main_table import main_table
from gmmlate.replication.paper.wording import (
    in_italics,
    number_or_blank,
    number_or_dash,
    p_value_or_dash,
    percent,
    whole_number,
)

COUNT_TITLES = {
    "rows": "Student-years",
    "schools": "Schools",
    "classrooms": "Classrooms",
    "students": "Students",
}
TRAIT_TITLES = {
    "female": "Female",
    "african_american": "African American",
    "white": "White",
    "treated": "In a small class",
}
SPECIFICATION_TITLES = {
    "math": "Math",
    "reading": "Reading",
    "pre_switch": "Math, before a change of class",
}
# The naive interval holds the policy's weights fixed, the full one allows for their estimation, and the corrected one
# adds the leverage correction for few clusters.
INTERVAL_TITLES = {
    "naive": "naive",
    "full": "full influence function",
    "corrected": "corrected",
}
MANY_INSTRUMENT_TITLES = ESTIMATOR_LABELS | {"liml": "LIML", "jive": "JIVE", "loo": "LOO-IV"}

# For math, the paper's robustness table repeats its main table, and so these columns have that table's ids.
MAIN_TABLE_IDS = {"rows": "count.rows", "schools": "count.schools", "j": "j.egmm"}

# The caption explains this letter, which follows an estimate that one school has captured.
CAPTURED_MARK = r"$^{\mathrm{c}}$"

# A formatter turns a number into the LaTeX of a cell.
Formatter = Callable[[float], str]


def tables(results: Tables, published: Comparison) -> dict[str, Table]:
    """Return STAR's tables, by the names of their files."""
    counts = values_of(results["scalars"])
    count_cells = {}
    for name, title in COUNT_TITLES.items():
        count_cells[title] = Cell(f"count.{name}", whole_number(counts[name]))

    return {
        "estimators": main_table(results["estimators"], count_cells, published, digits=3),
        "compensatory": _policy_table(results["compensatory"], results["coverage"], results["coverage_rescaled"]),
        "attrition": _attrition_table(results["attrition"], published),
        "robustness": _robustness_table(results["robustness"], published),
        "many_instruments": _many_instruments_table(results["many_instruments"], counts, published),
        "standard_errors": _standard_errors_table(results["standard_errors"], published),
        "without_degenerate": _without_degenerate_table(results["without_degenerate"]),
        "j_size": _j_size_table(results["j_size"]),
    }


def _row(title: str, values: pd.Series, formatter: Formatter) -> list[str]:
    """Return a table's row: its title, and then a cell for each value."""
    cells = [formatter(value) for value in values]
    return [title, *cells]


def _policy_table(compensatory: pd.DataFrame, coverage: pd.DataFrame, rescaled: pd.DataFrame) -> Table:
    """Return the compensatory policy in the data and in the simulation, with a column for each share.

    ``compensatory`` and ``coverage`` have a row for each share and kind of interval. ``rescaled`` has the full
    interval's coverage with standard errors of the published size, and may have no rows. The policy weights a school by
    exp(−tilt × its mean score in regular classes).
    """
    policy = compensatory.merge(coverage, on=["share", "interval"])
    as_rate = partial(percent, digits=1)

    # Only the standard error and the coverage differ between the kinds of interval.
    by_share = policy[policy["interval"] == "full"]
    data_panel = [
        [in_italics("In the data")],
        _row("Tilt $t$", by_share["tilt"], number),
        _row("Gain, without cross-fitting", by_share["plug_in"], number),
        _row("Gain, cross-fitted", by_share["estimate"], number),
    ]
    simulation_panel = [
        [in_italics("In the simulation")],
        _row("True gain", by_share["truth"], number),
        _row("Bias", by_share["bias"], number),
        _row("Standard deviation", by_share["std_dev"], number),
    ]

    for interval, rows in policy.groupby("interval", sort=False):
        kind = INTERVAL_TITLES[str(interval)]
        data_panel.append(_row(f"Standard error, {kind}", rows["std_error"], number_or_dash))
        simulation_panel.append(_row(f"Coverage, {kind}", rows["coverage"], as_rate))
    if not rescaled.empty:
        simulation_panel.append(_row("Coverage, full, errors of the published size", rescaled["coverage"], as_rate))

    header = _row("Share of places to the lower half", by_share["share"], percent)
    return Table(header, [data_panel, simulation_panel])


def _attrition_table(attrition: pd.DataFrame, published: Comparison) -> Table:
    """Return the traits' means in the rows that the sample keeps and in those that it drops, and both counts."""
    by_trait = by_row(attrition, "trait")

    trait_rows = []
    for trait, title in TRAIT_TITLES.items():
        row = [title]
        for column in ("in_sample", "excluded", "difference", "se", "p"):
            text = number_or_blank(by_trait[trait][column])
            row.append(published.mark_if_different(f"attrition.{trait}.{column}", text))
        trait_rows.append(row)

    counts = by_trait["rows"]
    kept = published.mark_if_different("count.rows", whole_number(counts["in_sample"]))
    dropped = published.mark_if_different("attrition.rows.excluded", whole_number(counts["excluded"]))
    count_row = ["Rows", kept, dropped]

    header = ["", "Kept", "Dropped", "Difference", "Std. error", "$p$-value"]
    return Table(header, [trait_rows, [count_row]])


def _robustness_table(robustness: pd.DataFrame, published: Comparison) -> Table:
    """Return the estimates and EGMM's J test for other scores and samples.

    ``robustness`` has a row for each specification, with a column for each estimator. The specifications go across,
    where the paper has them down, to leave room for the published values.
    """
    specifications = records(robustness)

    def rows_for(title: str, column: str, formatter: Formatter) -> list[list[str]]:
        """Return a row with one column's value in each specification, above the published values."""
        cells = []
        for row in specifications:
            text = formatter(row[column])
            if column == "egmm" and row["captured"]:
                text += CAPTURED_MARK
            number_id = _robustness_id(row["specification"], column)
            cells.append(Cell(number_id, text))
        return published.rows_with_published(title, cells)

    estimate_panel = []
    for estimator in [*ESTIMATORS, "cs_ate"]:
        estimate_panel.extend(rows_for(ESTIMATOR_LABELS[estimator], estimator, number_or_dash))
    test_panel = [
        *rows_for("$J$ statistic", "j", partial(number_or_dash, digits=2)),
        *rows_for("$p$-value", "p", p_value_or_dash),
    ]
    size_panel = [
        *rows_for("Student-years", "rows", whole_number),
        *rows_for("Schools", "schools", whole_number),
    ]

    titles = [SPECIFICATION_TITLES[row["specification"]] for row in specifications]
    return Table(["", *titles], [estimate_panel, test_panel, size_panel])


def _robustness_id(specification: str, column: str) -> str:
    """Return the id of a number of the robustness table. For math, only the p-value has an id of its own."""
    if specification != "math" or column == "p":
        return f"{specification}.{column}"
    return MAIN_TABLE_IDS.get(column, f"estimate.{column}")


def _many_instruments_table(estimates: pd.DataFrame, counts: dict[str, float], published: Comparison) -> Table:
    """Return the estimators for many instruments beside 2SLS and EGMM, with LIML's κ and the instruments per row."""

    def number_id(estimator: str, quantity: str) -> str:
        """Return this table's id for a number, or the main table's where this one only repeats it."""
        many_id = f"many.{estimator}.{quantity}"
        if many_id in published.printed:
            return many_id
        return f"{quantity}.{estimator}"

    header = [""]
    estimate_cells = []
    std_error_cells = []
    kappa_cells = []
    for estimator, row in by_row(estimates, "estimator").items():
        header.append(MANY_INSTRUMENT_TITLES[estimator])
        estimate_cells.append(Cell(number_id(estimator, "estimate"), number_or_dash(row["estimate"])))
        std_error_cells.append(Cell(number_id(estimator, "se"), number_or_dash(row["se"])))
        kappa_id = "many.kappa" if estimator == "liml" else ""
        kappa_cells.append(Cell(kappa_id, number_or_blank(row["kappa"], 4)))

    instruments_per_row = counts["schools"] / counts["rows"]
    ratio_cell = Cell("many.instruments_per_row", number(instruments_per_row))

    estimate_panel = [
        *published.rows_with_published("Estimate", estimate_cells),
        *published.rows_with_published("Standard error", std_error_cells),
    ]
    diagnostic_panel = [
        *published.rows_with_published(r"$\kappa$", kappa_cells),
        *published.rows_with_published("Instruments per row", [ratio_cell]),
    ]
    return Table(header, [estimate_panel, diagnostic_panel])


def _standard_errors_table(errors: pd.DataFrame, published: Comparison) -> Table:
    """Return each estimator's standard errors in the data, above its standard deviation in the simulation.

    ``errors`` has a row for each estimator. Its ``corrected`` standard error adds the leverage correction to ours.
    """
    four_decimals = partial(number_or_dash, digits=4)
    estimators = errors["estimator"]

    data_panel = [[in_italics("In the data")]]
    if published.printed:
        printed = [published.printed[f"se.{name}"] for name in estimators]
        data_panel.append(["Published", *printed])
    data_panel.append(_row("Ours", errors["std_error"], four_decimals))
    data_panel.append(_row("Ours, corrected", errors["corrected"], four_decimals))

    simulation_panel = [
        [in_italics("In the simulation")],
        _row("Standard deviation of the estimate", errors["std_dev"], four_decimals),
        _row("Its simulation error", errors["mc_error"], four_decimals),
        _row("Median of ours", errors["median_std_error"], four_decimals),
        _row("Median of ours, corrected", errors["median_corrected"], four_decimals),
    ]

    titles = [ESTIMATOR_LABELS[name] for name in estimators]
    return Table(["", *titles], [data_panel, simulation_panel])


def _without_degenerate_table(estimates: pd.DataFrame) -> Table:
    """Return every estimate and EGMM's J with and without the degenerate schools, in a panel for each score."""
    sample_titles = {"all": "All schools", "without": "The other schools"}

    panels = []
    for outcome, rows in estimates.groupby("outcome", sort=False):
        heading = in_italics(SPECIFICATION_TITLES[str(outcome)])
        panel = [[heading]]
        for row in records(rows):
            cells = [number_or_dash(row[estimator], 4) for estimator in ESTIMATOR_LABELS]
            j_statistic = number_or_dash(row["j"], 1)
            panel.append([sample_titles[row["schools"]], *cells, j_statistic])
        panels.append(panel)
    return Table(["", *ESTIMATOR_LABELS.values(), "$J$"], panels)


def _j_size_table(j_size: pd.DataFrame) -> Table:
    """Return how each efficient estimator's J test behaves in simulated samples where all schools have one effect."""
    as_rate = partial(percent, digits=1)
    one_decimal = partial(number_or_dash, digits=1)
    rows = [
        _row("Samples in which $J$ exists", j_size["replications"], whole_number),
        _row("Share in which it rejects", j_size["rejection"], as_rate),
        _row("Its simulation error", j_size["mc_error"], as_rate),
        _row("Simulated critical value", j_size["critical_value"], one_decimal),
        _row("$J$ in the data", j_size["j_stat"], one_decimal),
        _row("Simulated $p$-value", j_size["simulated_p"], number_or_dash),
    ]
    titles = [ESTIMATOR_LABELS[name] for name in j_size["estimator"]]
    return Table(["", *titles], [rows])
