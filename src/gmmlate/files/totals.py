"""Leave out the rows in which a spreadsheet sums up its table."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gmmlate.files.column import Column, matches
from gmmlate.files.request import FileDoubts

LABEL = r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?"
# A table's footer has at most this many rows.
LONGEST_FOOTER = 10
# A spreadsheet shows its sums rounded.
ROUNDING = 1e-3
# Among fewer rows, one could equal the sum of the others by chance.
FEWEST_ROWS = 10


def rows_above_footer(labelled: list[Column], chosen: list[Column], warnings: FileDoubts) -> int | None:
    """Return the number of rows above a footer that starts with a label such as "Total", or None without one.

    Each row of a footer has another such label, or is a note, which leaves the ``chosen`` columns empty.
    """
    for column in labelled:
        is_label = matches(column.cells, LABEL)
        height: int = pc.index(is_label, True).as_py()
        if height < 0 or len(is_label) - height > LONGEST_FOOTER:
            continue
        labels = column.cells.filter(is_label)
        notes = [row for row in range(height, len(is_label)) if not is_label[row].as_py()]
        others = [other for other in chosen if other is not column]
        has_data = any(other.cells[row].as_py() for other in others for row in notes)
        if len(labels.unique()) == len(labels) and not has_data:
            warnings.add("totals", f"{column.cite(is_label)}. The table was taken to end above that row.")
            return height
    return None


def without_sums(table: pd.DataFrame, warnings: FileDoubts) -> pd.DataFrame:
    """Return the table without a row that stands out, and whose numbers are the sums of all other rows."""
    numbers = table.select_dtypes("number")
    if len(table) <= FEWEST_ROWS:
        return table
    sums = {}
    candidates = set()
    for name, column in numbers.items():
        values = np.nan_to_num(column.to_numpy(dtype=float, na_value=0.0), posinf=0.0, neginf=0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            sums[name] = values.sum()
        sizes = np.abs(values)
        if np.count_nonzero(sizes) > 2 and np.count_nonzero(sizes >= sizes.max() / 2) == 1:
            candidates.add(int(sizes.argmax()))
    for row in sorted(candidates):
        cells = numbers.iloc[row].dropna().astype(float)
        if all(np.isclose(sums[name] - value, value, rtol=ROUNDING, atol=0) for name, value in cells.items()):
            warnings.add("totals", f"Row {row + 1} of the data holds the sums of all other rows, and was left out.")
            return table.drop(index=row)
    return table
