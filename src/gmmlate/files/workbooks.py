"""Excel and OpenDocument workbooks."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from gmmlate._numerics.progress import progress
from gmmlate.files.exact import LARGEST_EXACT_FLOAT
from gmmlate.files.grid import Block, Grid, to_frame
from gmmlate.files.header import ROWS_SEARCHED, end_of_header, filled, find_header
from gmmlate.files.merges import merged_ranges
from gmmlate.files.names import PADDING
from gmmlate.files.request import FileDoubts, Request

Cells = list[list[Any]]


def load(request: Request) -> pd.DataFrame:
    rows = _chosen_sheet(request)
    start = next(index for index, row in enumerate(rows) if any(map(_text, row)))
    top = [list(map(_text, row)) for row in rows[start : start + ROWS_SEARCHED]]
    header = find_header(top)
    places = [f"row {start + index + 1}" for index in range(len(top))]
    first_row = start + end_of_header(top, header, places, request.warnings) + 1

    names = top[header]
    filled_rows = [index for index in range(first_row, len(rows)) if any(map(_text, rows[index]))]
    body, lines = [rows[index] for index in filled_rows], np.array(filled_rows, np.int64) + 1
    for place, name in enumerate(progress(names, "Checking the columns")):
        _doubt_rounded_codes(name, [row[place] for row in body], request.warnings)

    def blocks(places: list[int]) -> list[Block]:
        texts, stored_numbers = [], []
        for place in progress(places, "Reading the columns"):
            values = [row[place] for row in body]
            texts.append(pa.array(map(_text, values), pa.large_string()))
            stored_numbers.append(pa.array(map(_is_number, values), pa.bool_()))
        return [Block(texts, lines, lambda: list(map(_text, body[-1])), stored_numbers)]

    return to_frame(Grid(names, blocks, "row"), request)


def _chosen_sheet(request: Request) -> Cells:
    with request.path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if request.table in names:
        rows = _cells(workbook.get_sheet_by_name(str(request.table)), request)
        if any(any(map(_text, row)) for row in rows):
            return rows
    sheets = {name: _cells(workbook.get_sheet_by_name(name), request) for name in names}
    tables = [name for name, rows in sheets.items() if _is_table(rows)]
    contents = [
        f"sheet '{name}' ({f'{len(rows)} rows' if name in tables else 'no table'})" for name, rows in sheets.items()
    ]
    return sheets[request.choose_table(tables, contents, "Add a sheet with column names above rows of data.")]


def _cells(sheet: CalamineSheet, request: Request) -> Cells:
    """The sheet from A1. A cell that is merged down a column, as group codes often are, holds for each of its rows."""
    rows: Cells = sheet.to_python(skip_empty_area=False)
    ranges = sheet.merged_cell_ranges
    for (top, left), (bottom, right) in merged_ranges(request.path, sheet.name) if ranges is None else ranges:
        for row in rows[top + 1 : bottom + 1]:
            if left == right < len(row):
                row[left] = rows[top][left]
    return rows


def _is_table(rows: Cells) -> bool:
    """Sheets of notes have a single column."""
    wide_rows = (row for row in rows if filled(list(map(_text, row))) > 1)
    return next(wide_rows, None) is not None and next(wide_rows, None) is not None


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_EXACT_FLOAT:
        return str(int(value))
    return str(value).strip(PADDING)


def _doubt_rounded_codes(name: str, values: list[Any], warnings: FileDoubts) -> None:
    long = [value for value in values if _is_number(value) and abs(value) >= 1e15]
    if len(set(long)) < len(long):
        warnings.add(
            "rounded codes",
            f"Column '{name}' has numbers such as {long[0]:.0f}, and a workbook keeps only 15 digits. "
            "If they are codes, some may have merged: export them again as text.",
            name,
        )
