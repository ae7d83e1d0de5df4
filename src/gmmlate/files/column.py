"""One column of cells from a text file or a workbook, before it has a type."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.names import PADDING
from gmmlate.files.request import excerpt


@dataclass(frozen=True)
class Column:
    name: str
    cells: pa.Array
    lines: np.ndarray
    line_word: str
    floats: pa.Array | None  # if every cell is a number in the standard spelling, which saves most of the work
    stored_numbers: pa.Array | None  # true where a workbook holds a number, whose spelling is not in doubt

    @staticmethod
    def of(name: str, cells: pa.Array, lines: np.ndarray, line_word: str, stored_numbers: pa.Array | None) -> "Column":
        """From cells that may still have their padding."""
        floats = parsed(cells, pa.float64())
        if floats is None or pc.is_nan(floats).true_count:
            cells, floats = pc.utf8_trim(cells, PADDING), None
        return Column(name, cells, lines, line_word, floats, stored_numbers)

    def head(self, height: int | None) -> "Column":
        """Return the first rows, or all for None."""
        if height is None:
            return self
        stored = None if self.stored_numbers is None else self.stored_numbers[:height]
        return Column.of(self.name, self.cells[:height], self.lines[:height], self.line_word, stored)

    def cite(self, where: pa.Array) -> str:
        """Name the first cell for which ``where`` is true."""
        row = pc.index(where, True).as_py()
        return f"Column '{self.name}' has {excerpt(self.cells[row].as_py())} on {self.line_word} {self.lines[row]}"


def parsed(cells: pa.Array, to: pa.DataType) -> pa.Array | None:
    """The cells as numbers, or None if one is not in the standard spelling."""
    try:
        cells[:100].cast(to)  # a cast that fails is slow, so let it fail on few cells
        return cells.cast(to)
    except pa.ArrowInvalid:
        return None


def among(cells: pa.Array, values: tuple[str, ...]) -> pa.Array:
    return pc.is_in(cells, pa.array(values, cells.type))


def without(cells: pa.Array, where: pa.Array) -> pa.Array:
    """The cells, missing wherever ``where`` is true."""
    return pc.if_else(where, pa.scalar(None, cells.type), cells) if where.true_count else cells


def matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Whether every cell that is present matches. Most columns that fail do so at once, so the top is tried first."""
    return not matches(cells[:100], pattern).false_count and not matches(cells, pattern).false_count
