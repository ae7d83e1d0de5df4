"""Split blocks of delimited text into rows, and keep some of their columns."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gmmlate.files.column import matches
from gmmlate.files.grid import Block
from gmmlate.files.names import PADDING
from gmmlate.files.quotes import are_quoted
from gmmlate.files.records import check_quotes, is_open, ragged, records
from gmmlate.files.request import FileDoubts

Split = tuple[Block, int, bytes]  # the whole rows, the number of their lines, and the text of a row that goes on


@dataclass(frozen=True)
class Splitter:
    separator: str
    width: int
    lines_above: int
    warnings: FileDoubts

    def blocks(self, texts: Iterable[bytes], places: list[int]) -> Iterator[Block]:
        """Each block takes the quick way if it can, so an irregular line slows only its neighbours."""
        line, rest = 1, b""
        for text in texts:
            if (above := self.lines_above + 1 - line) > 0:
                line += min(above, text.count(b"\n"))
                text = b"".join(text.split(b"\n", above)[above:])
            if text:
                text = rest + text + b"\n" * (not text.endswith(b"\n"))
                block, count, rest = self._quickly(text, line, places) or self._carefully(text, line, places)
                line += count
                yield block
        for record in records([rest], self.separator, line):
            check_quotes(record, self.separator, self.warnings)

    def _quickly(self, text: bytes, first_line: int, places: list[int]) -> Split | None:
        """None unless every row is full.

        Arrow keeps the cells as written without making a Python object of each, and it refuses short rows. The parser
        of pandas pads those, and reads 007 as 7.
        """
        if self.separator == " " or not self.separator.isascii():
            return None
        if text.startswith(codecs.BOM_UTF8):  # Arrow would drop it here, and nowhere else.
            return None
        codes = np.frombuffer(text, np.uint8)
        line_ends = np.flatnonzero(codes == ord("\n"))
        quoted = are_quoted(text, line_ends, self.separator)
        if quoted is None or quoted.all():
            return None
        if (codes.take(np.add.outer(line_ends[quoted], [-1, 1]), mode="clip") == ord(" ")).any():
            # As `records` does, so that a cell is the same either way.
            return self._quickly(b"\n".join(line.strip(b" ") for line in text.split(b"\n")), first_line, places)
        # Row i is made of the lines from tops[i] up to tops[i + 1].
        tops, line_starts = np.append(0, np.flatnonzero(~quoted) + 1), np.append(0, line_ends + 1)
        starts, is_tall = line_starts[tops], np.diff(tops) > 1
        if np.diff(starts)[is_tall].max(initial=len(text) - starts[-1]) > csv.field_size_limit():
            return None  # probably a stray quote
        if (columns := self._columns(memoryview(text)[: starts[-1]], places)) is None:
            return None

        rows, lines = _pieces(text, starts), first_line + tops[:-1]
        if is_tall.any():
            for row in np.flatnonzero(is_tall & self._could_be_rows(codes, line_starts, tops))[:1]:
                record = next(records([rows[row].as_py().encode()], self.separator, lines[row]))
                check_quotes(record, self.separator, self.warnings)
        filled = np.flatnonzero(~matches(rows, self._empty_row).to_numpy(zero_copy_only=False))
        if len(filled) < len(rows):
            columns = [cells.take(filled) for cells in columns]

        def last_row() -> list[str]:
            row = memoryview(text)[starts[filled[-1]] : starts[filled[-1] + 1]]
            return [cells[0].as_py().strip(PADDING) for cells in self._columns(row, [*range(self.width)]) or ()]

        return Block(columns, lines[filled], last_row), int(tops[-1]), text[starts[-1] :]

    def _columns(self, text: memoryview, places: list[int]) -> list[pa.Array] | None:
        names = list(map(str, range(self.width)))
        kept = [names[place] for place in places]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(text)),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(kept or names[:1], pa.large_string()),
                    include_columns=kept or names[:1],  # To Arrow, none means all.
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks() for cells in table.select(kept)]

    def _could_be_rows(self, codes: np.ndarray, line_starts: np.ndarray, tops: np.ndarray) -> np.ndarray:
        """For each row, whether each of its lines has the separators of a whole row."""
        is_separator = (codes[: line_starts[tops[-1]]] == ord(self.separator)).view(np.uint8)
        by_line = np.add.reduceat(is_separator, line_starts[: tops[-1]], dtype=np.uint32)
        return np.minimum.reduceat(by_line, tops[:-1]) >= self.width - 1

    @property
    def _empty_row(self) -> str:
        padding = "".join(rf"\x{{{ord(letter):x}}}" for letter in PADDING)
        cell = f'("[{padding}]*")?[{padding}]*'
        return rf"{cell}(\x{{{ord(self.separator):x}}}{cell})*"

    def _carefully(self, text: bytes, first_line: int, places: list[int]) -> Split:
        """For text with irregular lines. A faulty line is named."""
        rows, lines, rest = [], [], b""
        count = text.count(b"\n")
        for record in records([text], self.separator, first_line):
            above = record.first_line - first_line
            if above + len(record.lines) == count and is_open(record, self.separator):
                count, rest = above, text.split(b"\n", above)[-1]
                break
            if len(record.lines) > 1:
                check_quotes(record, self.separator, self.warnings)
            if not any(record.cells):
                continue
            if len(record.cells) != self.width:
                raise ragged(record, self.width)
            rows.append(record.cells)
            lines.append(record.first_line)
        columns = [pa.array([row[place] for row in rows], pa.large_string()) for place in places]
        return Block(columns, np.array(lines, np.int64), lambda: rows[-1]), count, rest


def _pieces(text: bytes, starts: np.ndarray) -> pa.Array:
    """The text between each start and the next, without a copy."""
    buffers = [None, pa.py_buffer(starts.astype(np.int64)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_string(), len(starts) - 1, buffers)
