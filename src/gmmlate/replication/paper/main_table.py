"""A replicated study's main table: a column for each estimator, with the published values below ours.

The published values are those of Chow and Kasahara (2026). A ``Cell`` holds one of our numbers in LaTeX, after the id
by which ``published`` finds the paper's. ``rows_with_published`` gives a row of our cells with the paper's row below
it, and a number that differs is marked with a dagger. A table's *panels* are lists of rows, with rules between them.
"""

from collections.abc import Mapping

import pandas as pd

from gmmlate.exhibits import Table
from gmmlate.replication.frames import EFFICIENT, ESTIMATOR_LABELS, by_row
from gmmlate.replication.paper.comparison import Cell, Comparison
from gmmlate.replication.paper.wording import number_or_dash, p_value_or_dash


def main_table(estimators: pd.DataFrame, counts: Mapping[str, Cell], published: Comparison, digits: int) -> Table:
    """Return a table of three panels: the estimates, the J tests and the sample's size.

    Args:
        estimators: A row for each ``estimator``, with its ``estimate``, ``std_error``, ``j_stat`` and ``j_pvalue``.
        counts: The last panel's numbers, by the titles of their rows.
        published: The paper's numbers for this study.
        digits: The decimals of the estimates and their standard errors.
    """
    header = [""]
    estimates = []
    std_errors = []
    j_statistics = []
    p_values = []
    for name, row in by_row(estimators, "estimator").items():
        header.append(ESTIMATOR_LABELS[name])
        estimates.append(Cell(f"estimate.{name}", number_or_dash(row["estimate"], digits)))
        std_errors.append(Cell(f"se.{name}", number_or_dash(row["std_error"], digits)))

        # Only the efficient estimators have a J test. A dash would say that the others' tests had failed.
        j_statistic = ""
        p_value = ""
        if name in EFFICIENT:
            j_statistic = number_or_dash(row["j_stat"], 2)
            p_value = p_value_or_dash(row["j_pvalue"])
        j_statistics.append(Cell(f"j.{name}", j_statistic))
        p_values.append(Cell(f"p.{name}", p_value))

    estimate_panel = [
        *published.rows_with_published("Estimate", estimates),
        *published.rows_with_published("Standard error", std_errors),
    ]
    test_panel = [
        *published.rows_with_published("$J$ statistic", j_statistics),
        *published.rows_with_published("$p$-value", p_values),
    ]
    size_panel = []
    for title, cell in counts.items():
        size_panel.append([title, published.mark_if_different(cell.number_id, cell.text)])
    return Table(header, [estimate_panel, test_panel, size_panel])
