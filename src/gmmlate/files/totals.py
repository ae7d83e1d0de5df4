"""Leave out the rows in which a spreadsheet sums up the table above them."""

import numpy as np
import pandas as pd

from gmmlate.files.column import Column, matches
from gmmlate.files.request import FileDoubts

LABEL = r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?"
# A spreadsheet shows its sums rounded.
ROUNDING = 1e-3
# Among fewer rows, the last could equal the sum of the others by chance.
FEWEST_ROWS = 10


def rows_above_label(columns: list[Column], warnings: FileDoubts) -> int | None:
    """Return the number of rows above a closing "Total", or None. A word that the data use too is no such label."""
    for column in columns:
        is_label = matches(column.cells, LABEL)
        height: int = len(is_label) - is_label.true_count
        is_closing = is_label[height:].true_count == is_label.true_count
        if is_closing and len(column.cells[height:].unique()) == is_label.true_count:
            warnings.add("totals", f"{column.cite(is_label)}. The table was taken to end above that row.")
            return height
    return None


def without_sums(table: pd.DataFrame, warnings: FileDoubts) -> pd.DataFrame:
    """Return the table without a last row whose numbers are the sums of their columns."""
    numbers = table.select_dtypes("number")
    numbers = numbers.loc[:, numbers.tail(1).notna().any()]
    if len(table) <= FEWEST_ROWS or numbers.empty:
        return table
    stands_out = False
    for _, column in numbers.items():
        values = column.dropna().to_numpy(dtype=float)
        above, last = values[:-1], values[-1]
        if not np.isfinite(values).all() or not np.isclose(above.sum(), last, rtol=ROUNDING, atol=0):
            return table
        stands_out |= abs(last) > 2 * np.abs(above).max(initial=0)
    if not stands_out:
        return table
    warnings.add("totals", "The last row holds the sums of the rows above it, and was left out.")
    return table.iloc[:-1]
