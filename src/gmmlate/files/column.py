"""A column of a text file or a workbook before it has a type, and the operations on its cells.

Cells are held as Arrow arrays of strings, so that no Python object is made for each. A missing cell is null. A *mask*
is an Arrow array of Booleans, one for each cell. Its ``true_count`` and ``false_count`` both leave out the nulls.
*Padding* is the white space and the invisible characters at the ends of a cell.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.messages import excerpt
from gmmlate.files.names import PADDING

# A test of a whole column is tried on this many cells first, since most columns that fail it do so at once.
TRIAL_CELLS = 100


@dataclass(frozen=True)
class RawColumn:
    """One column's cells as text, and where they stand in the file.

    Attributes:
        name: The column's name.
        cells: The text of each cell, without padding. Markers of missing values, such as "NA", are still text.
        line_numbers: The line of the text file, or the row of the sheet, of each cell. They count from 1.
        line_word: What messages call those: "line" or "row".
        floats: The cells as floats, if all of them are numbers as Python writes them. That saves most later work.
        is_stored_as_number: For a workbook, a mask of the cells that it holds as numbers. Their text is our own, and
            so says nothing about the file's decimal mark. It is None for a text file.
    """

    name: str
    cells: pa.Array
    line_numbers: np.ndarray
    line_word: str
    floats: pa.Array | None
    is_stored_as_number: pa.Array | None

    @staticmethod
    def from_cells(
        name: str,
        cells: pa.Array,
        *,
        line_numbers: np.ndarray,
        line_word: str,
        is_stored_as_number: pa.Array | None,
    ) -> "RawColumn":
        """Return the column of these cells, which may still have their padding."""
        floats = try_cast(cells, pa.float64())
        # Arrow parses "NaN" as a float, but here it is a marker of a missing value like any other.
        if floats is None or pc.is_nan(floats).true_count:
            floats = None
            cells = pc.utf8_trim(cells, PADDING)
        return RawColumn(
            name=name,
            cells=cells,
            line_numbers=line_numbers,
            line_word=line_word,
            floats=floats,
            is_stored_as_number=is_stored_as_number,
        )

    def head(self, row_count: int) -> "RawColumn":
        """Return the column of the first rows."""
        is_stored_as_number = self.is_stored_as_number
        if is_stored_as_number is not None:
            is_stored_as_number = is_stored_as_number[:row_count]
        return RawColumn.from_cells(
            self.name,
            self.cells[:row_count],
            line_numbers=self.line_numbers[:row_count],
            line_word=self.line_word,
            is_stored_as_number=is_stored_as_number,
        )

    def describe_first(self, mask: pa.Array) -> str:
        """Return a phrase such as "Column 'g' has 'NA' on line 3", for the first cell where the mask is true."""
        row = pc.index(mask, True).as_py()
        text = excerpt(self.cells[row].as_py())
        return f"Column '{self.name}' has {text} on {self.line_word} {self.line_numbers[row]}"


def try_cast(cells: pa.Array, number_type: pa.DataType) -> pa.Array | None:
    """Return the cells as numbers of this type, or None if Arrow cannot parse one of them."""
    try:
        # A cast that fails is slow, so it gets the chance to fail on few cells.
        cells[:TRIAL_CELLS].cast(number_type)
        return cells.cast(number_type)
    except pa.ArrowInvalid:
        return None


def is_among(cells: pa.Array, texts: tuple[str, ...]) -> pa.Array:
    """Return a mask of the cells that equal one of these texts."""
    return pc.is_in(cells, pa.array(texts, cells.type))


def set_missing(cells: pa.Array, mask: pa.Array) -> pa.Array:
    """Return the cells with null wherever the mask is true. If it is nowhere true, no copy is made."""
    if not mask.true_count:
        return cells
    return pc.if_else(mask, pa.scalar(None, cells.type), cells)


def matches(cells: pa.Array, pattern: str) -> pa.Array:
    """Return a mask of the cells whose whole text matches a regular expression. It is null for a missing cell."""
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Return whether the whole text of every cell that is not missing matches a regular expression."""
    if matches(cells[:TRIAL_CELLS], pattern).false_count:
        return False
    return not matches(cells, pattern).false_count
