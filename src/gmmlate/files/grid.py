"""Turn a grid of text cells into a typed data frame."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.codes import to_text
from gmmlate.files.column import Column, matches, parsed
from gmmlate.files.exact import to_numbers
from gmmlate.files.names import PADDING, column_names
from gmmlate.files.notation import standard_spellings
from gmmlate.files.request import FileDoubts, Request

_SUMMARY_LABEL = r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average):?"


@dataclass(frozen=True)
class Grid:
    names: list[str]
    columns: list[pa.Array]
    lines: np.ndarray  # where each row stands in the file
    line_word: str
    separator: str | None = None
    stored_numbers: list[pa.Array] | None = None


def to_frame(grid: Grid, request: Request) -> pd.DataFrame:
    columns = _occupied_columns(grid)
    _doubt_summary_row(columns, request.warnings)
    wanted, typed = request.wanted([column.name for column in columns]), {}
    # The columns that are not wanted still show which decimal mark the file has.
    spellings = standard_spellings(columns, grid.separator, request)
    for column, spelling in ((columns[place], spellings[place]) for place in wanted):
        numbers = None if spelling is None else to_numbers(spelling, column, request.warnings)
        typed[column.name] = to_text(column, spelling is not None, request.warnings) if numbers is None else numbers
    return pd.DataFrame(typed)


def _occupied_columns(grid: Grid) -> list[Column]:
    """Drop padding, empty rows, and columns with neither a name nor a value."""
    floats = [_clean_floats(cells) for cells in grid.columns]
    trimmed = [pc.utf8_trim(cells, PADDING) if floats[at] is None else cells for at, cells in enumerate(grid.columns)]
    stored = grid.stored_numbers or [None] * len(floats)
    filled = [pc.not_equal(cells, "") for cells in trimmed]
    occupied = reduce(pc.or_, filled)
    rows = np.flatnonzero(occupied.to_numpy(zero_copy_only=False)) if occupied.false_count else None

    def kept(values: pa.Array) -> pa.Array:
        return values if rows is None or values is None else values.take(rows)

    lines = kept(grid.lines)
    return [
        Column(name, kept(trimmed[at]), lines, grid.line_word, kept(floats[at]), kept(stored[at]))
        for at, name in enumerate(column_names(grid.names))
        if grid.names[at] or filled[at].true_count
    ]


def _clean_floats(cells: pa.Array) -> pa.Array | None:
    floats = parsed(cells, pa.float64())
    return None if floats is None or pc.is_nan(floats).true_count else floats


def _doubt_summary_row(columns: list[Column], warnings: FileDoubts) -> None:
    for column in columns:
        if column.floats is None and matches(column.cells[-1:], _SUMMARY_LABEL).true_count:
            labels = matches(column.cells, _SUMMARY_LABEL)
            if labels.true_count == 1:
                warnings.add(
                    "summary", f"{column.cite(labels)}, which was read as data. If it sums up, delete that row."
                )
