"""CSV, TSV and their relatives."""

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.files.decoding import to_utf8
from gmmlate.files.grid import Grid, to_frame
from gmmlate.files.header import check_header, find_header, usual_length
from gmmlate.files.packing import decompressed
from gmmlate.files.records import Record, split_carefully, split_quickly
from gmmlate.files.request import Request
from gmmlate.files.separators import find_separator


def load(request: Request) -> pd.DataFrame:
    content = _content(request)
    separator, sample = find_separator(content)
    rows = [record.cells for record in sample]
    if not any(map(any, rows)):
        raise GmmlateError("The file has no values, or only after hundreds of empty lines. Export it again.")
    position = find_header(rows)
    header = sample[position]
    names = _names(header, [record for record in sample[position + 1 :] if any(record.cells)])
    rows[position] = names
    check_header(rows, position, [f"line {record.first_line}" for record in sample], request.warnings)

    lines_above = header.first_line + len(header.lines) - 1
    body = b"".join(content.split(b"\n", lines_above)[lines_above:])
    layout = (body, separator, len(names), lines_above + 1)
    columns, lines = split_quickly(*layout) or split_carefully(*layout, request.warnings)
    return to_frame(Grid(names, columns, lines, "line", separator), request)


def _content(request: Request) -> bytes:
    """The file as UTF-8 with one kind of line end."""
    content = to_utf8(decompressed(request.path.read_bytes()), request)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if content[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")):
        raise GmmlateError("The file is a web page or a pointer to the data, not a table. Download the data itself.")
    return content.rstrip(b"\n\x1a")  # DOS ends a file with Ctrl-Z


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
