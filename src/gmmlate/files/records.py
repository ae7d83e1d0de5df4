"""Delimited text row by row, with the lines that each came from, so that a fault can be named."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from gmmlate.errors import GmmlateError
from gmmlate.files.names import PADDING
from gmmlate.files.request import FileDoubts, excerpt


@dataclass(frozen=True)
class Record:
    first_line: int
    lines: list[str]
    cells: list[str]


def records(blocks: Iterable[bytes], separator: str, first_line: int = 1) -> Iterator[Record]:
    """Each block holds whole lines. Spaces may stand between a separator and a quote."""
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for line in chain.from_iterable(map(io.BytesIO, blocks)):
            consumed.append(line.decode().strip(" \n") + "\n")
            yield consumed[-1]

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            yield Record(first_line, consumed.copy(), [cell.strip(PADDING) for cell in cells])
            first_line += len(consumed)
            consumed.clear()
    except csv.Error:
        raise _open_quote(first_line, consumed[0]) from None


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


def is_open(record: Record, separator: str) -> bool:
    """Whether the record ends inside quotes, which would swallow an added empty line too."""
    *_, after = csv.reader([*record.lines, "\n"], delimiter=separator, skipinitialspace=True)
    return bool(after)


def check_quotes(record: Record, separator: str, warnings: FileDoubts) -> None:
    """A stray quote swallows the lines after it, and the row can still have the right length."""
    if is_open(record, separator):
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
