"""Read a sheet of an Excel or OpenDocument workbook.

The library calamine gives the whole sheet as Python values. Those are turned into text, and then read by the same
rules as a text file, since a column may mix numbers with numbers that were typed as text. An error cell is missing.

The ``request`` holds the arguments of ``read``, such as the sheet that the user named in ``table``, and gathers the
warnings.
"""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from gmmlate._numerics.progress import progress
from gmmlate.files.exact_numbers import LARGEST_EXACT_FLOAT
from gmmlate.files.grid import Grid, RowBlock, to_frame
from gmmlate.files.header import ROWS_SEARCHED, count_filled, find_header, last_header_row
from gmmlate.files.merged_cells import read_merged_ranges
from gmmlate.files.messages import FileWarnings
from gmmlate.files.names import PADDING
from gmmlate.files.request import Request

# A row holds its cells' values as calamine gives them: text, numbers, Booleans, dates and times.
SheetRow = list[Any]

# A workbook keeps 15 digits of a number, so from here on it may have rounded a code.
_SMALLEST_NUMBER_OF_16_DIGITS = 1e15


def load(request: Request) -> pd.DataFrame:
    """Return the chosen columns of the sheet that the user named, or else of the only sheet with a table."""
    rows = _read_chosen_sheet(request)
    names, data_start = _find_names(rows, request.warnings)

    data_indices = [index for index in range(data_start, len(rows)) if _has_value(rows[index])]
    data_rows = [rows[index] for index in data_indices]
    row_numbers = np.array(data_indices, np.int64) + 1

    def read_blocks(positions: list[int]) -> list[RowBlock]:
        """Return these columns in a single block, since the sheet is in memory anyway."""
        return [_as_block(data_rows, row_numbers, positions)]

    # A grid gives the cells as text on demand. ``to_frame`` picks the chosen columns, and decides which are numbers.
    frame = to_frame(Grid(names, read_blocks, line_word="row"), request)

    # This comes last, when the warnings know which columns the user did not ask for.
    for position, name in enumerate(progress(names, "Checking the columns")):
        values = [row[position] for row in data_rows]
        _warn_if_codes_were_rounded(name, values, request.warnings)
    return frame


def _find_names(rows: list[SheetRow], warnings: FileWarnings) -> tuple[list[str], int]:
    """Return the column names, and the index of the first row below the header."""
    start = next(index for index, row in enumerate(rows) if _has_value(row))
    top_rows = [_row_text(row) for row in rows[start : start + ROWS_SEARCHED]]
    locations = [f"row {start + index + 1}" for index in range(len(top_rows))]

    # Titles may stand above the names. A row of units may stand below them, and then ends the header.
    header_index = find_header(top_rows)
    last_header_index = last_header_row(top_rows, header_index, locations, warnings)
    return top_rows[header_index], start + last_header_index + 1


def _as_block(rows: list[SheetRow], row_numbers: np.ndarray, positions: list[int]) -> RowBlock:
    """Return the columns at these positions as text, and which of their cells the sheet stores as numbers."""
    columns = []
    number_masks = []
    for position in progress(positions, "Reading the columns"):
        values = [row[position] for row in rows]
        columns.append(pa.array(map(_cell_text, values), pa.large_string()))
        number_masks.append(pa.array(map(_is_number, values), pa.bool_()))
    return RowBlock(
        columns=columns,
        line_numbers=row_numbers,
        read_last_row=lambda: _row_text(rows[-1]),
        number_masks=number_masks,
    )


def _read_chosen_sheet(request: Request) -> list[SheetRow]:
    """Return the rows of the sheet that the user named, or else of the only sheet with a table."""
    with request.path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    sheet_names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

    # A sheet that the user names is read even if it has one column, and the others are then not loaded.
    if request.table in sheet_names:
        rows = _read_sheet(workbook.get_sheet_by_name(str(request.table)), request)
        if any(_has_value(row) for row in rows):
            return rows

    rows_by_sheet = {}
    tables = []
    contents = []
    for name in sheet_names:
        rows = _read_sheet(workbook.get_sheet_by_name(name), request)
        rows_by_sheet[name] = rows
        if _is_table(rows):
            tables.append(name)
            contents.append(f"sheet '{name}' ({len(rows)} rows)")
        else:
            contents.append(f"sheet '{name}' (no table)")
    # If the choice is not plain, this raises an error that lists the contents.
    chosen = request.choose_table(tables, contents, advice_if_none="Add a sheet with column names above rows of data.")
    return rows_by_sheet[chosen]


def _read_sheet(sheet: CalamineSheet, request: Request) -> list[SheetRow]:
    """Return a sheet's rows, starting from cell A1.

    A cell that is merged down one column, as the codes of groups often are, fills each of its rows.
    """
    rows: list[SheetRow] = sheet.to_python(skip_empty_area=False)
    merged_ranges = sheet.merged_cell_ranges
    if merged_ranges is None:
        # calamine does not report them for .ods and .xlsb files.
        merged_ranges = read_merged_ranges(request.path, sheet.name)

    for (top, left), (bottom, right) in merged_ranges:
        if left != right:
            continue
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _is_table(rows: list[SheetRow]) -> bool:
    """Return whether at least two rows have several values. A sheet of notes has a single column."""
    wide_rows = (row for row in rows if count_filled(_row_text(row)) > 1)
    first_two = list(islice(wide_rows, 2))
    return len(first_two) == 2


def _has_value(row: SheetRow) -> bool:
    """Return whether any cell of the row holds more than padding."""
    return any(map(_cell_text, row))


def _is_number(value: object) -> bool:
    """Return whether a cell is stored as a number. A Boolean is none, although Python counts it as an integer."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _row_text(row: SheetRow) -> list[str]:
    """Return the text of each cell of a row."""
    return [_cell_text(value) for value in row]


def _cell_text(value: object) -> str:
    """Return a cell's value as text without padding. A whole number has no ".0", so that it is read as an integer."""
    if isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_EXACT_FLOAT:
        return str(int(value))
    return str(value).strip(PADDING)


def _warn_if_codes_were_rounded(name: str, values: list[Any], warnings: FileWarnings) -> None:
    """Warn of a column in which a number of 16 or more digits repeats, since rounding may have merged two codes."""
    long_numbers = [value for value in values if _is_number(value) and abs(value) >= _SMALLEST_NUMBER_OF_16_DIGITS]
    if len(set(long_numbers)) < len(long_numbers):
        warnings.add(
            "rounded codes",
            f"Column '{name}' has numbers such as {long_numbers[0]:.0f}, and a workbook keeps only 15 digits. "
            "If they are codes, some may have merged: export them again as text.",
            name,
        )
