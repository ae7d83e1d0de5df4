"""CSV, TSV and their relatives."""

from functools import partial

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.files.grid import Grid, to_frame
from gmmlate.files.header import end_of_header, find_header, usual_length
from gmmlate.files.records import Record
from gmmlate.files.request import Request
from gmmlate.files.separators import find_separator
from gmmlate.files.splitting import Splitter
from gmmlate.files.text import Text


def load(request: Request) -> pd.DataFrame:
    text = Text(request)
    separator, sample = find_separator(text)
    rows = [record.cells for record in sample]
    if not any(map(any, rows)):
        raise GmmlateError("The file has no values, or only after hundreds of empty lines. Export it again.")
    position = find_header(rows)
    header = sample[position]
    names = _names(header, [record for record in sample[position + 1 :] if any(record.cells)])
    rows[position] = names
    places = [f"line {record.first_line}" for record in sample]
    last = sample[end_of_header(rows, position, places, request.warnings)]

    splitter = Splitter(separator, len(names), last.first_line + len(last.lines) - 1, request.warnings)
    return to_frame(Grid(names, partial(splitter.blocks, text), "line", separator), request)


def _names(header: Record, below: list[Record]) -> list[str]:
    """One name for each field, where the header's length differs from that of the rows for a harmless reason."""
    names, rows = header.cells, [record.cells for record in below]
    width = usual_length(rows) if rows else len(names)
    if width <= len(names):
        return names if any(names[width:]) else names[:width]
    if any(len(row) != width for row in rows):
        return names
    if not any(any(row[len(names) :]) for row in rows):
        return names + [""] * (width - len(names))
    return ["", *names] if width == len(names) + 1 and _has_row_names(below) else names


def _has_row_names(below: list[Record]) -> bool:
    """R's write.table starts each row with its name, quoted or counting from 1, and gives that column no header."""
    firsts = [record.cells[0] for record in below]
    quoted = all(record.lines[0].startswith('"') for record in below)
    counted = firsts == [str(number + 1) for number in range(len(firsts))]
    return len(firsts) > 1 and (counted or (quoted and len(set(firsts)) == len(firsts) and firsts[0].isdecimal()))
