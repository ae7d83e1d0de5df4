"""Turn the cells of a text file or a workbook into a data frame of numbers and text.

A *grid* is a table whose cells are all text, and which can be read some columns at a time. Only the columns that are
needed are ever held, and yet each gets the values that it would have if the whole file were read.

Most files take one pass. Another is needed if a column that was not chosen may hold the label of a footer, such as
"Total"; if a chosen column is like 1,234 throughout, so that the other columns must show the decimal mark; or if the
choice of columns changes once the empty, unnamed ones are known.

A *position* is a column's index in the file, counting from 0. The ``request`` holds the arguments of ``read``, and
gathers its warnings. Its ``choose_columns`` takes a list of names, and returns those that the user wants, by index.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate._numerics.progress import progress
from gmmlate.errors import GmmlateError
from gmmlate.files import totals
from gmmlate.files.column import RawColumn
from gmmlate.files.decimal_marks import MarkEvidence, standard_spellings
from gmmlate.files.exact_numbers import to_numbers
from gmmlate.files.names import PADDING, tidy_column_names
from gmmlate.files.request import Request
from gmmlate.files.text_columns import to_text


@dataclass(frozen=True)
class RowBlock:
    """Some columns of successive rows. A row that is empty in every column of the file is left out.

    Attributes:
        columns: The text of the cells, for each column that was asked for.
        line_numbers: The line of the text file, or the row of the sheet, of each row. They count from 1.
        read_last_row: A function that returns the cells of the block's last row, in all of the file's columns.
        number_masks: For each column of a workbook, which of its cells are stored as numbers. None for a text file.
    """

    columns: list[pa.Array]
    line_numbers: np.ndarray
    read_last_row: Callable[[], list[str]]
    number_masks: list[pa.Array] | None = None


@dataclass(frozen=True)
class Grid:
    """The table of a text file or a sheet, with every cell as text.

    Attributes:
        names: The header's cell for each column, which is empty for an unnamed one.
        read_blocks: A function that makes one pass over the rows, and gives the columns at the positions asked for.
        line_word: What messages call a row: "line" in a text file, and "row" in a workbook.
        separator: The separator of a text file, which bears on its likely decimal mark.
    """

    names: list[str]
    read_blocks: Callable[[list[int]], Iterable[RowBlock]]
    line_word: str
    separator: str | None = None


def to_frame(grid: Grid, request: Request) -> pd.DataFrame:
    """Return the chosen columns, each as numbers or as text, without any rows of totals."""
    scan = _Scan(grid, _likely_positions(grid, request))

    # Tidying removes padding, and gives an unnamed column a name such as "column_3".
    all_names = tidy_column_names(grid.names)
    # A column with neither a name nor a value is dropped, and the user chooses among the rest.
    offered = [position for position in range(len(all_names)) if position not in scan.blank_positions]
    offered_names = [all_names[position] for position in offered]
    chosen = [offered[index] for index in request.choose_columns(offered_names)]

    # The last row shows which columns may hold a footer's label. They are read even if they were not chosen.
    label_positions = totals.possible_label_positions(scan.last_row)
    needed = sorted({*chosen, *label_positions})
    scan.fetch(needed)
    columns = {}
    for position in progress(needed, "Finding the numbers"):
        columns[position] = scan.pop_column(position, all_names[position])

    label_columns = [columns[position] for position in label_positions]
    chosen_columns = [columns[position] for position in chosen]
    # The count is None if there is no footer.
    row_count = totals.rows_above_footer(label_columns, chosen_columns, request.warnings)
    if row_count is not None:
        chosen_columns = [column.head(row_count) for column in chosen_columns]

    # Each column's numbers are respelled as Python writes them, so that "1.234,5" becomes "1234.5".
    unchosen = sorted(set(offered) - set(chosen))
    unchosen_marks = _possible_marks_by_column(grid, unchosen)
    spellings = standard_spellings(chosen_columns, unchosen_marks, grid.separator, request)
    series_by_name = {}
    for column, column_spellings in zip(progress(chosen_columns, "Converting the columns"), spellings, strict=True):
        series_by_name[column.name] = _to_series(column, column_spellings, request)
    return totals.without_row_of_sums(pd.DataFrame(series_by_name), request.warnings)


def _to_series(column: RawColumn, spellings: pa.Array | None, request: Request) -> pd.Series:
    """Return a column as numbers if that loses nothing, and otherwise as text.

    ``spellings`` holds its numbers as Python writes them, or is None if some cell is no number.
    """
    if spellings is None:
        return to_text(column, request.warnings, is_written_in_digits=False)
    # This gives None for codes that numbers would round or merge, such as 007 beside 7.
    numbers = to_numbers(spellings, column, request.warnings)
    if numbers is None:
        return to_text(column, request.warnings, is_written_in_digits=True)
    return numbers


def _likely_positions(grid: Grid, request: Request) -> list[int]:
    """Return the positions of the columns that the user will probably choose, for the first pass to keep.

    The choice is made again after that pass, since only a pass shows which unnamed columns have values.
    """
    try:
        return list(request.choose_columns(grid.names))
    except GmmlateError:
        # If the fault is real, the second choice raises it. By then any fault in the rows has been reported first.
        return []


class _Scan:
    """The result of a pass over a grid, which keeps the cells of some columns.

    Attributes:
        blank_positions: The positions of the columns that have neither a name nor a value.
        last_row: The cells of the last row that is not empty, in all columns.
    """

    def __init__(self, grid: Grid, positions: list[int]) -> None:
        self._grid = grid
        # These two hold, by position, an array for each block.
        self._cells: dict[int, list[pa.Array]] = {position: [] for position in positions}
        self._number_masks: dict[int, list[pa.Array]] = {}
        # An unnamed column counts as blank until a value turns up in it.
        self.blank_positions = {position for position, name in enumerate(grid.names) if not name}

        positions_read = sorted({*positions, *self.blank_positions})
        line_numbers = [np.empty(0, np.int64)]
        last_block_with_rows = None
        for block in grid.read_blocks(positions_read):
            self._add_block(block, positions_read)
            line_numbers.append(block.line_numbers)
            if len(block.line_numbers):
                last_block_with_rows = block

        self._line_numbers = np.concatenate(line_numbers)
        self.last_row = [] if last_block_with_rows is None else last_block_with_rows.read_last_row()

    def _add_block(self, block: RowBlock, positions: list[int]) -> None:
        """Keep a block's wanted cells, and note which unnamed columns have values. It holds these ``positions``."""
        for index, (position, cells) in enumerate(zip(positions, block.columns, strict=True)):
            if position in self.blank_positions and _has_value(cells):
                self.blank_positions.remove(position)
            if position not in self._cells:
                continue
            self._cells[position].append(cells)
            if block.number_masks:
                self._number_masks.setdefault(position, []).append(block.number_masks[index])

    def fetch(self, positions: list[int]) -> None:
        """Make a second pass for those of these columns that the first did not keep, if there are any."""
        lacking = [position for position in positions if position not in self._cells]
        if lacking:
            second_scan = _Scan(self._grid, lacking)
            self._cells |= second_scan._cells
            self._number_masks |= second_scan._number_masks

    def pop_column(self, position: int, name: str) -> RawColumn:
        """Return a column's text, joined from its blocks. The scan lets go of those, so that it is not held twice."""
        no_cells = pa.array([], pa.large_string())
        cells = pa.concat_arrays(self._cells.pop(position) or [no_cells])
        is_stored_as_number = None
        if position in self._number_masks:
            is_stored_as_number = pa.concat_arrays(self._number_masks[position])
        return RawColumn.from_cells(
            name,
            cells,
            line_numbers=self._line_numbers,
            line_word=self._grid.line_word,
            is_stored_as_number=is_stored_as_number,
        )


def _has_value(cells: pa.Array) -> bool:
    """Return whether any cell holds more than padding."""
    trimmed = pc.utf8_trim(cells, PADDING)
    return bool(pc.not_equal(trimmed, "").true_count)


def _possible_marks_by_column(grid: Grid, positions: list[int]) -> Iterator[str]:
    """Yield, for each of these columns, the decimal marks under which all its cells are numbers.

    This takes a pass over the file. It is a generator so that the pass is made only if the result is asked for.
    """
    if not positions:
        return
    # Each of these starts with both "." and "," as ``possible_marks``, and drops a mark that an added cell rules out.
    evidence_by_column = [MarkEvidence() for _ in positions]
    for block in grid.read_blocks(positions):
        for index, evidence in enumerate(evidence_by_column):
            # No later block can make numbers of a column that has shown text.
            if not evidence.possible_marks:
                continue
            column = RawColumn.from_cells(
                "",
                block.columns[index],
                line_numbers=block.line_numbers,
                line_word=grid.line_word,
                is_stored_as_number=block.number_masks[index] if block.number_masks else None,
            )
            evidence.add(column)
    for evidence in evidence_by_column:
        yield evidence.possible_marks
