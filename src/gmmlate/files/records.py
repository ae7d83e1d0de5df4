"""Split delimited text into cells, all of them still text."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gmmlate.errors import GmmlateError
from gmmlate.files.names import PADDING
from gmmlate.files.request import FileDoubts, excerpt


@dataclass(frozen=True)
class Record:
    first_line: int
    lines: list[str]
    cells: list[str]


def records(content: bytes, separator: str, first_line: int = 1) -> Iterator[Record]:
    """Each row with the lines it came from. Spaces may stand between a separator and a quote."""
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.BytesIO(content):
            consumed.append(line.decode().strip(" \n") + "\n")
            yield consumed[-1]

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            yield Record(first_line, consumed.copy(), [cell.strip(PADDING) for cell in cells])
            first_line += len(consumed)
            consumed.clear()
    except csv.Error:
        raise _open_quote(first_line, consumed[0]) from None


def split_quickly(body: bytes, separator: str, width: int, first_line: int) -> tuple[list[pa.Array], np.ndarray] | None:
    """Columns and their line numbers, or None unless every line is one full row.

    Arrow keeps the cells as written without making a Python object of each, and it refuses short rows. The parser of
    pandas pads those, and reads 007 as 7.
    """
    last_line = body[body.rfind(b"\n") + 1 :]
    padded_quotes = b'"' in body and any(start.encode() + b'"' in body for start in (f"{separator} ", "\n ", "  "))
    if separator == " " or not separator.isascii() or padded_quotes or last_line.count(b'"') % 2:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count(b"\n") + 1:
        return None
    return [column.combine_chunks() for column in table.columns], first_line + np.arange(table.num_rows)


def split_carefully(
    body: bytes, separator: str, width: int, first_line: int, warnings: FileDoubts
) -> tuple[list[pa.Array], np.ndarray]:
    """Columns and their line numbers, for text with irregular lines. A faulty line is named."""
    rows, lines = [], []
    last_line = first_line + body.count(b"\n")
    for record in records(body, separator, first_line):
        if len(record.lines) > 1 or record.first_line == last_line:
            _check_quotes(record, separator, warnings)
        if not any(record.cells):
            continue
        if len(record.cells) != width:
            raise ragged(record, width)
        rows.append(record.cells)
        lines.append(record.first_line)
    return [pa.array([row[column] for row in rows], pa.large_string()) for column in range(width)], np.array(lines)


def ragged(record: Record, width: int) -> GmmlateError:
    count = len(record.cells)
    fix = (
        "Put quotes around values that hold the separator, or add the missing column name."
        if count > width
        else "Complete the line, or delete it if it is a note. If the file is cut off, export it again."
    )
    return GmmlateError(
        f"Line {record.first_line} has {count} field{'s' * (count != 1)} where the table has {width}: "
        f"{excerpt(record.lines[0].strip())}. {fix}"
    )


def _check_quotes(record: Record, separator: str, warnings: FileDoubts) -> None:
    """A stray quote swallows the lines after it, and the row can still have the right length."""
    *_, after = csv.reader([*record.lines, "\n"], delimiter=separator, skipinitialspace=True)
    if after:  # the added empty line was swallowed too
        raise _open_quote(record.first_line, record.lines[0])
    if len(record.lines) > 1 and all(line.count(separator) >= len(record.cells) - 1 for line in record.lines):
        warnings.add(
            "quoted rows",
            f"A quote on line {record.first_line} ({excerpt(record.lines[0].strip())}) joins {len(record.lines)} "
            "lines into one row. If they are separate rows, remove the stray quote.",
        )


def _open_quote(line: int, text: str) -> GmmlateError:
    return GmmlateError(
        f"A quote on line {line} is never closed: {excerpt(text.strip())}. "
        "Close or remove it. If the file is cut off, export it again."
    )
