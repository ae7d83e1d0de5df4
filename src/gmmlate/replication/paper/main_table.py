"""A replicated study's main table: the estimators across, with the published values below ours."""

from collections.abc import Mapping

import pandas as pd

from gmmlate.exhibits import Table, p_value
from gmmlate.replication.frames import EFFICIENT, NAMES, by_row
from gmmlate.replication.paper.comparison import Comparison
from gmmlate.replication.paper.wording import DASH, count, or_dash


def main_table(
    estimators: pd.DataFrame, counts: Mapping[str, tuple[str, float]], published: Comparison, digits: int
) -> Table:
    """``counts`` has the last rows by title, each as its id among the published numbers and its value."""
    rows = by_row(estimators, "estimator")

    def of_all(kind: str, column: str) -> list[tuple[str, str]]:
        return [(f"{kind}.{name}", or_dash(row[column], digits)) for name, row in rows.items()]

    estimates = published.with_published("Estimate", of_all("estimate", "estimate"))
    estimates += published.with_published("Standard error", of_all("se", "std_error"))
    statistics = [(f"j.{name}", or_dash(row["j_stat"], 2) if name in EFFICIENT else "") for name, row in rows.items()]
    p_values = [(f"p.{name}", p_or_dash(row["j_pvalue"]) if name in EFFICIENT else "") for name, row in rows.items()]
    tests = published.with_published("$J$ statistic", statistics) + published.with_published("$p$-value", p_values)
    sizes = [[title, published.marked(name, count(value))] for title, (name, value) in counts.items()]
    return Table(["", *(NAMES[name] for name in rows)], [estimates, tests, sizes])


def p_or_dash(value: float) -> str:
    return DASH if pd.isna(value) else p_value(value)
