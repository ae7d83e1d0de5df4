"""Turn a grid of text cells into a typed data frame, holding only the columns that are wanted."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gmmlate._numerics.progress import progress
from gmmlate.errors import GmmlateError
from gmmlate.files import totals
from gmmlate.files.codes import to_text
from gmmlate.files.column import Column, matches
from gmmlate.files.exact import to_numbers
from gmmlate.files.names import PADDING, column_names
from gmmlate.files.notation import MarkEvidence, standard_spellings
from gmmlate.files.request import Request


@dataclass(frozen=True)
class Block:
    """Some columns of successive rows. A row that is empty in every column of the file is left out."""

    columns: list[pa.Array]
    lines: np.ndarray  # where each row stands in the file
    last_row: Callable[[], list[str]]  # with all of its cells
    stored_numbers: list[pa.Array] | None = None


@dataclass(frozen=True)
class Grid:
    names: list[str]
    blocks: Callable[[list[int]], Iterable[Block]]  # reads the columns at these places
    line_word: str
    separator: str | None = None


def to_frame(grid: Grid, request: Request) -> pd.DataFrame:
    """One pass serves most files. The other columns are read only where they bear on the result or on a warning."""
    scan = _Scan(grid, _likely_places(grid, request))
    # A column with neither a name nor a value is dropped.
    names = {place: name for place, name in enumerate(column_names(grid.names)) if place not in scan.empty}
    places = list(names)
    wanted = [places[at] for at in request.wanted(list(names.values()))]
    is_label = matches(pa.array(scan.last_row, pa.large_string()), totals.LABEL)
    labelled = np.flatnonzero(is_label.to_numpy(zero_copy_only=False)).tolist()
    filled = [place for place, cell in enumerate(scan.last_row) if cell]
    if len(filled) == 1:
        # The last row may be a note on the source, below a row of totals.
        labelled = filled
    needed = sorted({*wanted, *labelled})
    if lacking := [place for place in needed if place not in scan.cells]:
        scan.absorb(_Scan(grid, lacking))
    columns = {place: scan.take(place, names[place]) for place in progress(needed, "Finding the numbers")}
    height = totals.rows_above_footer(
        [columns[place] for place in labelled], [columns[place] for place in wanted], request.warnings
    )
    chosen, typed = [columns[place].head(height) for place in wanted], {}
    unread = _marks(grid, sorted(set(places) - set(wanted)))
    spellings = standard_spellings(chosen, unread, grid.separator, request)
    for column, spelling in zip(progress(chosen, "Converting the columns"), spellings, strict=True):
        numbers = None if spelling is None else to_numbers(spelling, column, request.warnings)
        typed[column.name] = to_text(column, spelling is not None, request.warnings) if numbers is None else numbers
    return totals.without_sums(pd.DataFrame(typed), request.warnings)


def _likely_places(grid: Grid, request: Request) -> list[int]:
    """Only a pass shows which unnamed columns exist. A fault in the names waits for that, and for any in the rows."""
    with suppress(GmmlateError):
        return list(request.wanted(grid.names))
    return []


class _Scan:
    """One pass over the rows, which keeps the cells at ``places``."""

    def __init__(self, grid: Grid, places: list[int]) -> None:
        self.cells: dict[int, list[pa.Array]] = {place: [] for place in places}
        self.empty = {place for place, name in enumerate(grid.names) if not name}
        self._stored: dict[int, list[pa.Array]] = {}
        self._line_word = grid.line_word
        asked, lines, last = sorted({*places, *self.empty}), [np.empty(0, np.int64)], None
        for block in grid.blocks(asked):
            for at, (place, cells) in enumerate(zip(asked, block.columns, strict=True)):
                if place in self.empty and pc.not_equal(pc.utf8_trim(cells, PADDING), "").true_count:
                    self.empty.remove(place)
                if place in self.cells:
                    self.cells[place].append(cells)
                    if block.stored_numbers:
                        self._stored.setdefault(place, []).append(block.stored_numbers[at])
            lines.append(block.lines)
            last = block if len(block.lines) else last
        self._lines = np.concatenate(lines)
        self.last_row = last.last_row() if last else []

    def absorb(self, other: "_Scan") -> None:
        self.cells |= other.cells
        self._stored |= other._stored

    def take(self, place: int, name: str) -> Column:
        """The scan lets go of the pieces, so that the text is not held twice."""
        cells = pa.concat_arrays(self.cells.pop(place) or [pa.array([], pa.large_string())])
        stored = pa.concat_arrays(self._stored[place]) if place in self._stored else None
        return Column.of(name, cells, self._lines, self._line_word, stored)


def _marks(grid: Grid, places: list[int]) -> Iterator[str]:
    """The decimal marks that fit each of these columns. Nothing is read until the first is asked for."""
    evidence = [MarkEvidence() for _ in places]
    for block in grid.blocks(places) if places else ():
        for own, cells, stored in zip(evidence, block.columns, block.stored_numbers or repeat(None), strict=False):
            if own.marks:
                own.add(Column.of("", cells, block.lines, grid.line_word, stored))
    yield from (own.marks for own in evidence)
