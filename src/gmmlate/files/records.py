"""Parse delimited text row by row with Python's ``csv`` module, and word the errors about faulty rows.

This is slow, but it takes irregular text, and it knows the lines that each row came from, so that a fault can be
named. It serves for the top of a file, and for the blocks that Arrow's parser cannot split.
"""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gmmlate.errors import GmmlateError
from gmmlate.files.messages import FileWarnings, excerpt
from gmmlate.files.names import PADDING


@dataclass(frozen=True)
class Record:
    """One row of a delimited file.

    Attributes:
        first_line: The number of the line on which it starts, counting from 1.
        lines: The text of its lines. It has several if a quoted cell holds a line end.
        cells: Its cells, without their quotes and without white space at their ends.
    """

    first_line: int
    lines: list[str]
    cells: list[str]

    @property
    def last_line(self) -> int:
        """Return the number of the line on which the row ends."""
        return self.first_line + len(self.lines) - 1


def parse_records(text_blocks: Iterable[bytes], separator: str, first_line: int = 1) -> Iterator[Record]:
    """Yield the rows in blocks of whole lines of UTF-8. Spaces may stand between a separator and a quote.

    ``first_line`` is the number, in the file, of the first block's first line.
    """
    # The csv module does not say which lines made a row, so they are noted as it asks for them.
    lines_of_row: list[str] = []

    def noted_lines() -> Iterator[str]:
        """Yield each line without the spaces at its ends, and note it as part of the current row."""
        for block in text_blocks:
            for raw_line in io.BytesIO(block):
                line = raw_line.decode().strip(" \n") + "\n"
                lines_of_row.append(line)
                yield line

    try:
        for padded_cells in csv.reader(noted_lines(), delimiter=separator, skipinitialspace=True):
            cells = [cell.strip(PADDING) for cell in padded_cells]
            yield Record(first_line, lines_of_row.copy(), cells)
            first_line += len(lines_of_row)
            lines_of_row.clear()
    except csv.Error:
        # A cell has outgrown the csv module's limit, as happens after a quote that is not closed.
        raise _unclosed_quote_error(first_line, lines_of_row[0]) from None


def ends_inside_quotes(record: Record, separator: str) -> bool:
    """Return whether the record's last quote is still open at its end."""
    # An added empty line gives an empty row of its own, unless an open quote swallows it.
    rows = list(csv.reader([*record.lines, "\n"], delimiter=separator, skipinitialspace=True))
    return rows[-1] != []


def check_quotes(record: Record, separator: str, warnings: FileWarnings) -> None:
    """Refuse a record with a quote that is never closed, and warn of one whose lines look like rows of their own.

    A stray quote swallows the lines up to the next one, and the row that results can still have the right length.
    """
    if ends_inside_quotes(record, separator):
        raise _unclosed_quote_error(record.first_line, record.lines[0])

    line_count = len(record.lines)
    separators_in_row = len(record.cells) - 1
    if line_count > 1 and all(line.count(separator) >= separators_in_row for line in record.lines):
        text = excerpt(record.lines[0].strip())
        warnings.add(
            "quoted rows",
            f"A quote on line {record.first_line} ({text}) joins {line_count} lines into one row. "
            "If they are separate rows, remove the stray quote.",
        )


def wrong_length_error(record: Record, expected_count: int) -> GmmlateError:
    """Return the error for a record that does not have the expected number of fields."""
    count = len(record.cells)
    if count > expected_count:
        advice = "Put quotes around values that hold the separator, or add the missing column name."
    else:
        advice = "Complete the line, or delete it if it is a note. If the file is cut off, export it again."
    fields = "field" if count == 1 else "fields"
    text = excerpt(record.lines[0].strip())
    return GmmlateError(
        f"Line {record.first_line} has {count} {fields} where the table has {expected_count}: {text}. {advice}"
    )


def _unclosed_quote_error(line_number: int, line: str) -> GmmlateError:
    """Return the error for a quote that is never closed, in the row that starts with this line."""
    return GmmlateError(
        f"A quote on line {line_number} is never closed: {excerpt(line.strip())}. "
        "Close or remove it. If the file is cut off, export it again."
    )
