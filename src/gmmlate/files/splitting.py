"""Split blocks of delimited text into rows, and keep some of their columns.

Each block goes to Arrow's parser if it can. Arrow keeps the cells as written without making a Python object of each,
and it refuses short rows. The parser of pandas pads those, and reads 007 as 7.

Any other block goes to Python's ``csv`` module, which is several times slower, and gives the same cells or names the
faulty line. That is so in a file separated by spaces, and in a block with spaces before an opening quote or a row of
another length, even an empty one. An irregular line thus slows only its own block.

A quoted cell may hold line ends. So a row may have several lines, and may go on into the next block.

Either way the result is a ``RowBlock``: the wanted columns as text, each row's line number, and a function that returns
the whole last row, in which a footer such as "Total" is sought. ``parse_records`` runs the ``csv`` module, and yields a
*record* for each row, with its ``cells`` and its ``lines``. ``check_quotes`` refuses a record whose quote is never
closed, and warns of one that stray quotes may have joined from several rows.
"""

import codecs
import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gmmlate.files.column import matches
from gmmlate.files.grid import RowBlock
from gmmlate.files.messages import FileWarnings
from gmmlate.files.names import PADDING
from gmmlate.files.quotes import are_inside_quotes
from gmmlate.files.records import check_quotes, ends_inside_quotes, parse_records, wrong_length_error


class _Split(NamedTuple):
    """The result of splitting one block of text.

    Attributes:
        rows: The rows that end in the block.
        line_count: The number of lines that those rows take up, empty rows included.
        unfinished_row: The text of a last row whose quote is still open at the end of the block.
    """

    rows: RowBlock
    line_count: int
    unfinished_row: bytes


@dataclass(frozen=True)
class _RowBounds:
    """Where the whole rows of a block of text lie. Each array has a last entry for the end of its last item.

    Attributes:
        line_offsets: The byte at which each line starts.
        first_lines: The line at which each row starts, counting from 0.
        row_offsets: The byte at which each row starts.
    """

    line_offsets: np.ndarray
    first_lines: np.ndarray
    row_offsets: np.ndarray

    @staticmethod
    def from_line_ends(line_ends: np.ndarray, is_quoted: np.ndarray) -> "_RowBounds":
        """Return the bounds, given the byte of each line feed and whether it lies inside quotes."""
        line_offsets = np.append(0, line_ends + 1)
        first_lines = np.append(0, np.flatnonzero(~is_quoted) + 1)
        return _RowBounds(line_offsets, first_lines, row_offsets=line_offsets[first_lines])

    @property
    def line_count(self) -> int:
        """Return the number of lines in the whole rows."""
        return int(self.first_lines[-1])

    @property
    def byte_count(self) -> int:
        """Return the number of bytes in the whole rows."""
        return int(self.row_offsets[-1])

    @property
    def has_several_lines(self) -> np.ndarray:
        """Return, for each row, whether it has more than one line."""
        return np.diff(self.first_lines) > 1


@dataclass(frozen=True)
class Splitter:
    """Splits the text of one file.

    Attributes:
        separator: The character between the fields.
        field_count: The number of fields that each row must have, unless it is empty.
        header_line_count: The number of lines above the first row of data.
        warnings: The warnings about the file.
    """

    separator: str
    field_count: int
    header_line_count: int
    warnings: FileWarnings

    def split_blocks(self, text_blocks: Iterable[bytes], positions: list[int]) -> Iterator[RowBlock]:
        """Yield the columns at these positions, for each block of whole lines from the top of the file on.

        A faulty line is refused even if its fault lies in another column.
        """
        line_number = 1
        unfinished_row = b""
        for text in text_blocks:
            lines_to_skip = self.header_line_count + 1 - line_number
            if lines_to_skip > 0:
                line_number += min(lines_to_skip, text.count(b"\n"))
                text = _without_first_lines(text, lines_to_skip)
            if not text:
                continue
            if not text.endswith(b"\n"):
                text += b"\n"
            text = unfinished_row + text

            split = self._split_with_arrow(text, line_number, positions)
            if split is None:
                split = self._split_with_csv_module(text, line_number, positions)
            line_number += split.line_count
            unfinished_row = split.unfinished_row
            yield split.rows

        # A row that is unfinished at the end of the file has a quote that is never closed, which this refuses.
        for record in parse_records([unfinished_row], self.separator, line_number):
            check_quotes(record, self.separator, self.warnings)

    def _split_with_arrow(self, text: bytes, first_line: int, positions: list[int]) -> _Split | None:
        """Return the split of text that starts on line ``first_line``, or None if Arrow might get it wrong."""
        # Arrow cannot take a run of spaces for one separator, nor use a separator of several bytes.
        if self.separator == " " or not self.separator.isascii():
            return None
        if text.startswith(codecs.BOM_UTF8):
            # Arrow drops this mark only at the start of its input, so a cell would depend on where blocks start.
            return None

        text_bytes = np.frombuffer(text, np.uint8)
        line_ends = np.flatnonzero(text_bytes == ord("\n"))
        is_quoted = are_inside_quotes(text, line_ends, self.separator)
        # None means that spaces stand before an opening quote. If all line ends are quoted, no row ends in this block.
        if is_quoted is None or is_quoted.all():
            return None
        if _has_space_beside(text_bytes, line_ends[is_quoted]):
            # parse_records strips the spaces from each line, even inside quotes, and both parsers must agree.
            stripped = b"\n".join(line.strip(b" ") for line in text.split(b"\n"))
            return self._split_with_arrow(stripped, first_line, positions)

        bounds = _RowBounds.from_line_ends(line_ends, is_quoted)
        if _has_overlong_quote(bounds, len(text)):
            return None
        columns = self._parse_with_arrow(memoryview(text)[: bounds.byte_count], positions)
        if columns is None:
            return None

        row_offsets = bounds.row_offsets
        row_texts = _slices_without_copy(text, row_offsets)
        line_numbers = first_line + bounds.first_lines[:-1]
        joined_row = self._first_row_of_joined_rows(text_bytes, bounds)
        if joined_row is not None:
            row_text = row_texts[joined_row].as_py().encode()
            record = next(parse_records([row_text], self.separator, line_numbers[joined_row]))
            check_quotes(record, self.separator, self.warnings)

        is_empty = matches(row_texts, self._empty_row_pattern()).to_numpy(zero_copy_only=False)
        kept_rows = np.flatnonzero(~is_empty)
        if len(kept_rows) < len(row_texts):
            columns = [cells.take(kept_rows) for cells in columns]

        def read_last_row() -> list[str]:
            """Return all cells of the last row that is not empty. Only the file's last block is asked for them."""
            last = kept_rows[-1]
            return self._parse_whole_row(memoryview(text)[row_offsets[last] : row_offsets[last + 1]])

        rows = RowBlock(columns, line_numbers[kept_rows], read_last_row)
        return _Split(rows, bounds.line_count, unfinished_row=text[bounds.byte_count :])

    def _parse_with_arrow(self, text: memoryview, positions: list[int]) -> list[pa.Array] | None:
        """Return the columns at these positions as strings, or None if a row has the wrong number of fields."""
        names = [str(position) for position in range(self.field_count)]
        wanted_names = [names[position] for position in positions]
        # Arrow takes an empty list to mean all columns, so it is asked for at least one.
        parsed_names = wanted_names or names[:1]
        # Empty lines are kept, so that Arrow's rows match the ``_RowBounds`` one to one. The text was encoded by Python
        # and needs no check, and it is parsed as a single block so that each column comes in one piece.
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(text)),
                read_options=pyarrow.csv.ReadOptions(
                    column_names=names,
                    use_threads=False,
                    block_size=len(text) + 1,
                ),
                parse_options=pyarrow.csv.ParseOptions(
                    delimiter=self.separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                ),
                convert_options=pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(parsed_names, pa.large_string()),
                    include_columns=parsed_names,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [_as_one_array(column) for column in table.select(wanted_names).columns]

    def _parse_whole_row(self, row_text: memoryview) -> list[str]:
        """Return all cells of one row, without the white space at their ends."""
        columns = self._parse_with_arrow(row_text, list(range(self.field_count)))
        if columns is None:
            return []
        return [cells[0].as_py().strip(PADDING) for cells in columns]

    def _first_row_of_joined_rows(self, text_bytes: np.ndarray, bounds: _RowBounds) -> int | None:
        """Return the index of the first row that stray quotes may have joined from several, or None.

        Such a row has several lines, and each has enough separators to be a row of its own. Only the first is needed,
        since only the first warning of a kind is kept.
        """
        has_several_lines = bounds.has_several_lines
        if not has_several_lines.any():
            return None
        is_separator = text_bytes[: bounds.byte_count] == ord(self.separator)
        line_offsets = bounds.line_offsets[: bounds.line_count]
        separators_by_line = np.add.reduceat(is_separator.view(np.uint8), line_offsets, dtype=np.uint32)
        fewest_by_row = np.minimum.reduceat(separators_by_line, bounds.first_lines[:-1])
        joined_rows = np.flatnonzero(has_several_lines & (fewest_by_row >= self.field_count - 1))
        return int(joined_rows[0]) if len(joined_rows) else None

    def _empty_row_pattern(self) -> str:
        """Return a regular expression for a row whose cells, quoted or not, hold nothing but white space."""
        padding = "".join(_escaped(character) for character in PADDING)
        empty_cell = f'("[{padding}]*")?[{padding}]*'
        return f"{empty_cell}({_escaped(self.separator)}{empty_cell})*"

    def _split_with_csv_module(self, text: bytes, first_line: int, positions: list[int]) -> _Split:
        """Return the split of any text that starts on line ``first_line``, or raise an error that names its fault."""
        rows = []
        line_numbers = []
        line_count = text.count(b"\n")
        unfinished_row = b""
        for record in parse_records([text], self.separator, first_line):
            lines_before = record.first_line - first_line
            is_last = lines_before + len(record.lines) == line_count
            if is_last and ends_inside_quotes(record, self.separator):
                line_count = lines_before
                unfinished_row = _without_first_lines(text, lines_before)
                break
            if len(record.lines) > 1:
                check_quotes(record, self.separator, self.warnings)
            if not any(record.cells):
                continue
            if len(record.cells) != self.field_count:
                raise wrong_length_error(record, self.field_count)
            rows.append(record.cells)
            line_numbers.append(record.first_line)

        columns = []
        for position in positions:
            cells = [row[position] for row in rows]
            columns.append(pa.array(cells, pa.large_string()))
        block = RowBlock(columns, np.array(line_numbers, np.int64), read_last_row=lambda: rows[-1])
        return _Split(block, line_count, unfinished_row)


def _without_first_lines(text: bytes, count: int) -> bytes:
    """Return the text after its first ``count`` lines, which is empty if it has no more."""
    parts = text.split(b"\n", count)
    return parts[count] if len(parts) > count else b""


def _has_space_beside(text_bytes: np.ndarray, offsets: np.ndarray) -> bool:
    """Return whether a space stands just before or just after any of these bytes."""
    neighbours = text_bytes.take(np.add.outer(offsets, [-1, 1]), mode="clip")
    return bool((neighbours == ord(" ")).any())


def _has_overlong_quote(bounds: _RowBounds, text_length: int) -> bool:
    """Return whether a row of several lines, or the unfinished row, is longer than the csv module lets a cell be.

    The cause is probably a stray quote, which Arrow would accept and the csv module refuses.
    """
    row_lengths = np.diff(bounds.row_offsets)
    unfinished_length = text_length - bounds.byte_count
    longest = row_lengths[bounds.has_several_lines].max(initial=unfinished_length)
    return bool(longest > csv.field_size_limit())


def _slices_without_copy(text: bytes, offsets: np.ndarray) -> pa.Array:
    """Return the text between each offset and the next, as an Arrow array that shares the text's memory."""
    no_nulls = None
    buffers = [no_nulls, pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def _as_one_array(column: pa.ChunkedArray) -> pa.Array:
    """Return a chunked column as one array, without a copy if it has only one chunk."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _escaped(character: str) -> str:
    """Return a character as Arrow's regular expressions spell it by its code point."""
    return rf"\x{{{ord(character):x}}}"
