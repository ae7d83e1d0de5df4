"""Any data frame of results as finished cells. A column's name says how it is rounded."""

import math
from collections.abc import Mapping

import pandas as pd

from gmmlate.report import numbers
from gmmlate.report.table import Table
from gmmlate.report.text import escape, pretty, shortened

# These are in the units of the row's standard error.
WITH_STD_ERROR = ("estimate", "std_error", "ci_low", "ci_high", "share", "mean")
DECIMALS = {"n": 0, "rows": 0, "j_stat": 2, "statistic": 2, "first_stage_f": 1}
LONGEST_NAME = 48


def cell(row: Mapping[str, object], column: str) -> str:
    """Return one cell as plain text. The column "interval" joins ``ci_low`` and ``ci_high``."""

    def number(name: str) -> float:
        return float(row.get(name, math.nan))  # type: ignore[arg-type]

    show = numbers.like(number("std_error"), number("estimate" if "estimate" in row else "share"))
    if column == "interval" and math.isinf(number("ci_high") - number("ci_low")):
        # The limits cannot tell two rays from the whole line.
        return "unbounded"
    if column == "interval":
        return numbers.interval(number("ci_low"), number("ci_high"), show)
    value = row[column]
    if isinstance(value, str | bool):
        return str(value)
    if column.startswith("p_") or column == "j_pvalue":
        return numbers.p_value(number(column))
    if column in DECIMALS:
        return numbers.fixed(number(column), DECIMALS[column])
    if column in WITH_STD_ERROR and "std_error" in row:
        return show(number(column))
    return str(value) if isinstance(value, int) else numbers.significant(number(column), 3)


def listing(results: pd.DataFrame, headings: Mapping[str, str]) -> Table:
    """Set out a data frame of results, rounded as :func:`gmmlate.table` rounds.

    Args:
        results: A table such as ``fit.wald`` or ``fit.balance(traits)``. Its index names the rows.
        headings: The columns to show, each with its heading in LaTeX. ``"interval"`` joins the two limits.

    Returns:
        A :class:`Table`. A missing number is an empty cell.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.listing(fit.wald, {"estimate": "Wald", "interval": "Interval"}).panels[0][0]
        ['z1', '1.923', '{[}1.798, 2.051]']
    """
    levels = [results.index.get_level_values(level) for level in range(results.index.nlevels)]
    names = [shortened([pretty(str(name)) for name in level], LONGEST_NAME) for level in levels]
    rows = []
    for place, record in enumerate(results.to_dict("records")):
        row = {str(column): value for column, value in record.items()}
        texts = [cell(row, column) for column in headings]
        cells = ["" if text == "n/a" else numbers.in_latex(text) for text in texts]
        rows.append([*(escape(level[place]) for level in names), *cells])
    return Table([*[""] * len(levels), *headings.values()], [rows], left=len(levels))
