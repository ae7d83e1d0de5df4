"""Leave out the rows in which a spreadsheet sums up its table, since a fit would take them for observations.

Two rules of our own find them, and each gives a warning. A *footer* is a few last rows, of which the first has a
*label* such as "Total". A *row of sums* needs no label and may stand anywhere, and is known by its numbers.

A footer is sought while the ``cells`` of each ``RawColumn`` are still text, in an Arrow array. ``matches`` marks those
whose whole text fits a regular expression. A row of sums is sought later, in the data frame.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import RawColumn, matches
from gmmlate.files.messages import FileWarnings

_FOOTER_LABEL = r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?"

# A label with more rows than this from it to the end is a value in the data.
_MAX_FOOTER_ROWS = 10

# A spreadsheet shows its sums rounded, so they need to agree only to this relative tolerance.
_SUM_TOLERANCE = 1e-3

# Among fewer other rows, one row could equal their sum by chance.
_MIN_ROWS_SUMMED = 10


def possible_label_positions(last_row: list[str]) -> list[int]:
    """Return the positions of the columns that may hold a footer's labels, judging by the table's last row."""
    filled_positions = [position for position, cell in enumerate(last_row) if cell]
    if len(filled_positions) == 1:
        # The last row may be a note on the source, below a row of totals.
        return filled_positions
    is_label = matches(pa.array(last_row, pa.large_string()), _FOOTER_LABEL)
    return [position for position in filled_positions if is_label[position].as_py()]


def rows_above_footer(
    label_columns: list[RawColumn], chosen_columns: list[RawColumn], warnings: FileWarnings
) -> int | None:
    """Return the number of rows above the table's footer, or None if it has none.

    A footer starts at the first label in one of ``label_columns``. Each further row of it has a different label, or
    is a note, which leaves the other ``chosen_columns`` empty.
    """
    for column in label_columns:
        is_label = matches(column.cells, _FOOTER_LABEL)
        if not is_label.true_count:
            continue
        footer_start: int = pc.index(is_label, True).as_py()
        footer_rows = range(footer_start, len(is_label))
        if len(footer_rows) > _MAX_FOOTER_ROWS:
            continue

        # A label that repeats is the name of a group.
        labels = column.cells.filter(is_label)
        if len(labels.unique()) < len(labels):
            continue
        unlabelled_rows = [row for row in footer_rows if not is_label[row].as_py()]
        other_columns = [other for other in chosen_columns if other is not column]
        if any(_has_value_in(other, unlabelled_rows) for other in other_columns):
            continue

        warnings.add("totals", f"{column.describe_first(is_label)}. The table was taken to end above that row.")
        return footer_start
    return None


def _has_value_in(column: RawColumn, rows: list[int]) -> bool:
    """Return whether any of these rows has a value in the column."""
    return any(column.cells[row].as_py() for row in rows)


def without_row_of_sums(table: pd.DataFrame, warnings: FileWarnings) -> pd.DataFrame:
    """Return the table without its row of sums, if it has one.

    Each number in such a row is the sum of the rest of its column. Only the rows that *dominate* some column are
    tested, which are those whose value is over twice the size of any other in it, as a sum of many values usually is.
    """
    if len(table) <= _MIN_ROWS_SUMMED:
        return table

    numbers = table.select_dtypes("number")
    column_sums = {}
    candidate_rows = set()
    for name, column in numbers.items():
        values = np.nan_to_num(column.to_numpy(dtype=float, na_value=0.0), posinf=0.0, neginf=0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            column_sums[name] = values.sum()
        dominant_row = _dominant_row(values)
        if dominant_row is not None:
            candidate_rows.add(dominant_row)

    for row in sorted(candidate_rows):
        if _holds_sums_of_other_rows(numbers.iloc[row], column_sums):
            warnings.add("totals", f"Row {row + 1} of the data holds the sums of all other rows, and was left out.")
            return table.drop(index=row)
    return table


def _dominant_row(values: np.ndarray) -> int | None:
    """Return the row whose value is over twice the size of any other, or None."""
    sizes = np.abs(values)
    # In a column that is nearly all zeros, an ordinary value would stand out too.
    if np.count_nonzero(sizes) <= 2:
        return None
    large_count = np.count_nonzero(sizes >= sizes.max() / 2)
    return int(sizes.argmax()) if large_count == 1 else None


def _holds_sums_of_other_rows(row: pd.Series, column_sums: dict[Hashable, float]) -> bool:
    """Return whether each number in a row is the sum of the rest of its column. ``column_sums`` include the row."""
    for name, value in row.dropna().astype(float).items():
        sum_of_others = column_sums[name] - value
        if not np.isclose(sum_of_others, value, rtol=_SUM_TOLERANCE, atol=0):
            return False
    return True
