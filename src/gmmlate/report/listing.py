"""Any data frame of results as rounded cells. A column's name says how its numbers are rounded."""

import math
from collections.abc import Mapping

import pandas as pd

from gmmlate.report import numbers
from gmmlate.report.table import Table
from gmmlate.report.text import escape, instrument_label, shortened

# These columns are in the units of their row's standard error, so their decimals follow it.
IN_UNITS_OF_STD_ERROR = ("estimate", "std_error", "ci_low", "ci_high", "share", "mean")

# Counts and test statistics have a fixed number of decimals.
DECIMALS = {"n": 0, "rows": 0, "j_stat": 2, "statistic": 2, "first_stage_f": 1}

# A row's name is cut to this many characters, to leave room for the numbers.
LONGEST_NAME = 48


def cell_text(row: Mapping[str, object], column: str) -> str:
    """Return a row's value in one column as plain text. The column "interval" joins ``ci_low`` and ``ci_high``."""
    # A table of compliance types has a share where others have an estimate.
    estimate = _number_in(row, "estimate" if "estimate" in row else "share")
    # This function writes a number with the decimals that suit the row's standard error.
    show = numbers.estimate_format(_number_in(row, "std_error"), estimate)

    if column == "interval":
        low = _number_in(row, "ci_low")
        high = _number_in(row, "ci_high")
        if math.isinf(high - low):
            # The limits cannot tell two rays from the whole line.
            return "unbounded"
        return numbers.interval(low, high, show)

    value = row[column]
    if isinstance(value, str | bool):
        return str(value)

    number = _number_in(row, column)
    if column.startswith("p_") or column == "j_pvalue":
        return numbers.p_value(number)
    if column in DECIMALS:
        return numbers.fixed(number, DECIMALS[column])
    if column in IN_UNITS_OF_STD_ERROR and "std_error" in row:
        return show(number)
    if isinstance(value, int):
        return str(value)
    return numbers.significant(number, digits=3)


def _number_in(row: Mapping[str, object], column: str) -> float:
    """Return a row's number in this column, or NaN if there is no such column."""
    return float(row.get(column, math.nan))  # type: ignore[arg-type]


def records_of(table: pd.DataFrame) -> list[dict[str, object]]:
    """Return each row of a table as a dict, with the columns' names as text."""
    records = []
    for record in table.to_dict("records"):
        records.append({str(column): value for column, value in record.items()})
    return records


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
    level_count = results.index.nlevels
    name_columns = []
    for level in range(level_count):
        names = [instrument_label(str(name)) for name in results.index.get_level_values(level)]
        name_columns.append(shortened(names, LONGEST_NAME))

    rows = []
    for position, record in enumerate(records_of(results)):
        row = [escape(names[position]) for names in name_columns]
        for column in headings:
            text = cell_text(record, column)
            row.append("" if text == numbers.MISSING else numbers.in_latex(text))
        rows.append(row)

    header = [""] * level_count + list(headings.values())
    return Table(header, panels=[rows], left=level_count)
