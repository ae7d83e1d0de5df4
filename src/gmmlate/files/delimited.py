"""Read CSV, TSV and other delimited text.

The separator and the column names are found from a sample of the first rows. The rest of the file is then split in
blocks, of which only the chosen columns are kept.

A *record* is one row of the file. It has its ``cells``, and the ``lines`` of text that it came from, which are several
if a quoted cell holds a line end.
"""

from functools import partial

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.files.grid import Grid, to_frame
from gmmlate.files.header import find_header, last_header_row, usual_row_length
from gmmlate.files.records import Record
from gmmlate.files.request import Request
from gmmlate.files.separators import find_separator
from gmmlate.files.splitting import Splitter
from gmmlate.files.text_file import TextFile


def load(request: Request) -> pd.DataFrame:
    """Return the chosen columns of a delimited text file. The ``request`` holds the arguments of ``read``."""
    # Each loop over this reads the file anew, as decoded blocks of whole lines.
    text_file = TextFile(request)
    separator, sample = find_separator(text_file)
    rows = [record.cells for record in sample]
    if not any(any(row) for row in rows):
        raise GmmlateError("The file has no values, or only after hundreds of empty lines. Export it again.")

    # The row of names need not be the first, since titles may stand above it.
    header_index = find_header(rows)
    records_below = [record for record in sample[header_index + 1 :] if any(record.cells)]
    names = _name_for_each_field(rows[header_index], records_below)
    rows[header_index] = names

    # A row of units may follow the names, and then ends the header. The locations are for messages.
    locations = [f"line {record.first_line}" for record in sample]
    last_header_index = last_header_row(rows, header_index, locations, request.warnings)
    splitter = Splitter(
        separator=separator,
        field_count=len(names),
        header_line_count=sample[last_header_index].last_line,
        warnings=request.warnings,
    )
    # The grid gives the cells as text on demand, and ``to_frame`` decides which columns are numbers.
    grid = Grid(
        names=names,
        read_blocks=partial(splitter.split_blocks, text_file),
        line_word="line",
        separator=separator,
    )
    return to_frame(grid, request)


def _name_for_each_field(names: list[str], records_below: list[Record]) -> list[str]:
    """Return the header's names, fitted to the length of the rows below if the two differ for a harmless reason.

    The harmless reasons are separators at the end of the header or of the rows, and R's row names. Otherwise the
    names are returned as they are, and the first row of another length is refused when it is split.
    """
    rows = [record.cells for record in records_below]
    if not rows:
        return names

    row_length = usual_row_length(rows)
    if row_length <= len(names):
        surplus_names = names[row_length:]
        return names if any(surplus_names) else names[:row_length]

    if any(len(row) != row_length for row in rows):
        return names
    unnamed_count = row_length - len(names)
    surplus_has_values = any(any(row[len(names) :]) for row in rows)
    if not surplus_has_values:
        return names + [""] * unnamed_count
    if unnamed_count == 1 and _start_with_row_names(records_below):
        return ["", *names]
    return names


def _start_with_row_names(records: list[Record]) -> bool:
    """Return whether the first field is a row name, which R's ``write.table`` writes without a header.

    Row names either count from 1, or are quoted and distinct, and the first of them is a whole number.
    """
    first_cells = [record.cells[0] for record in records]
    row_count = len(first_cells)
    if row_count < 2:
        return False
    if first_cells == [str(number) for number in range(1, row_count + 1)]:
        return True
    are_quoted = all(record.lines[0].startswith('"') for record in records)
    are_distinct = len(set(first_cells)) == row_count
    return are_quoted and are_distinct and first_cells[0].isdecimal()
