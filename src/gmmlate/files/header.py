"""Find the row of column names in a text file or a sheet, below any titles and above any units.

A row is a list of the texts of its cells. The rules are our own, and rest on two facts: a title fills few cells, and
rows of data hold numbers where the header holds words. A *word* is any cell that is neither empty, nor a number, nor a
marker of a missing value such as "NA".
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gmmlate.errors import GmmlateError
from gmmlate.files.messages import FileWarnings, excerpt
from gmmlate.files.missing_markers import MISSING_AMONG_NUMBERS

Row = Sequence[str]

# The header is sought among this many rows at the top.
ROWS_SEARCHED = 200

# The decimal mark is not yet known, so this matches a number in any notation.
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")

_MISSING_MARKERS = frozenset(MISSING_AMONG_NUMBERS)


class _HeaderMerit(NamedTuple):
    """How much a row looks like the header. Rows are ranked by these fields, in this order.

    A *title* has no number, in a table that has some, and is a comment or has no values directly below it. It is
    *overlong* if it has values beyond the table's last column. True names may also follow a "#" or stand above an
    empty line, so being a title only breaks a tie, unless the title is overlong.
    """

    fills_most_columns: bool
    is_no_overlong_title: bool
    distinct_word_count: int
    is_no_title: bool


def count_filled(row: Row) -> int:
    """Return the number of cells that are not empty."""
    return len(row) - row.count("")


def usual_row_length(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells in a row, and of several such the greatest.

    Rows with at most one value may be titles, so they count only if there are no others.
    """
    row_counts = Counter(len(row) for row in rows if count_filled(row) > 1)
    if not row_counts:
        row_counts = Counter(len(row) for row in rows)
    return max(row_counts, key=lambda length: (row_counts[length], length))


def find_header(rows: Sequence[Row]) -> int:
    """Return the index of the header: of the rows that fill most columns, the first with the most distinct words.

    Names are usually all different words. A row of data can then at best tie with them, and loses by coming later.
    """
    usual_length = usual_row_length(rows)
    most_filled = max(count_filled(row) for row in rows if len(row) == usual_length)
    table_has_numbers = any(_has_number(row) for row in rows)

    def merit(index: int) -> _HeaderMerit:
        """Return how much the row at this index looks like the header."""
        row = rows[index]
        is_title = table_has_numbers and not _has_number(row) and _stands_apart(rows, index)
        # A title that holds the separator can have more words than the table has columns.
        is_overlong_title = is_title and any(row[usual_length:])
        distinct_words = {cell for cell in row if _is_word(cell)}
        return _HeaderMerit(
            fills_most_columns=count_filled(row) > most_filled / 2,
            is_no_overlong_title=not is_overlong_title,
            distinct_word_count=len(distinct_words),
            is_no_title=not is_title,
        )

    candidates = [index for index, row in enumerate(rows) if any(row)]
    return max(candidates, key=merit)


def looks_like_data(row: Row, rows_below: Sequence[Row]) -> bool:
    """Return whether a supposed header is a row of data: it holds numbers, and no word above a column of numbers.

    Two or more rising whole numbers, such as years, pass as names.
    """
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    if not numbers:
        return False
    if any(_is_word(row[position]) for position in _numeric_positions(row, rows_below)):
        return False
    return not _are_rising_whole_numbers(numbers)


def last_header_row(rows: Sequence[Row], header_index: int, locations: Sequence[str], warnings: FileWarnings) -> int:
    """Return the index of the last row above the data, which holds the names, or the units below them.

    A row of units gets a warning, and so do rows of numbers above the names.

    Args:
        rows: The first rows of the file.
        header_index: The index of the row that looks most like the names.
        locations: How a message names each row, as in "line 3".
        warnings: The warnings about the file. Each is added under a name for its kind, which the user never sees.

    Raises:
        GmmlateError: If even that row looks like data.
    """
    names = rows[header_index]
    indices_below = [index for index in range(header_index + 1, len(rows)) if any(rows[index])]
    rows_below = [rows[index] for index in indices_below]
    half_of_names = count_filled(names) / 2

    if looks_like_data(names, rows_below):
        # The best row may lie anywhere in a table without names, so the message points to where the data start.
        first_data = next(index for index, row in enumerate(rows) if _holds_data(row, more_cells_than=half_of_names))
        raise GmmlateError(
            f"No column names were found: {locations[first_data]} holds data ({_row_excerpt(rows[first_data])}). "
            "Add a row of names."
        )

    # A row of two cells, such as "Rows:, 300", is a detail of the export and no lost data.
    if any(_holds_data(row, more_cells_than=max(2, half_of_names)) for row in rows[:header_index]):
        warnings.add(
            "skipped rows",
            f"The column names were taken from {locations[header_index]} ({_row_excerpt(names)}), and the rows above "
            "were skipped although they hold numbers. Keep one table in the file, with its names on top.",
        )

    if not _starts_with_units(rows_below):
        return header_index
    units_index = indices_below[0]
    warnings.add(
        "units",
        f"The row below the names, {locations[units_index]} ({_row_excerpt(rows[units_index])}), has words above "
        "columns of numbers. It was taken for their units, and left out. If it is data, write its values as numbers.",
    )
    return units_index


def _starts_with_units(rows: Sequence[Row]) -> bool:
    """Return whether the first row gives units: it has no number, and a word above one of several numeric columns.

    With a single numeric column, a word in place of its number could as well be a faulty value in a row of data.
    """
    if len(rows) < 2:
        return False
    first_row = rows[0]
    if _has_number(first_row):
        return False
    numeric_positions = _numeric_positions(first_row, rows[1:])
    if len(numeric_positions) < 2:
        return False
    return any(_is_word(first_row[position]) for position in numeric_positions)


def _stands_apart(rows: Sequence[Row], index: int) -> bool:
    """Return whether a row is a comment that starts with "#", or has no values directly below it."""
    if rows[index][0].startswith("#"):
        return True
    is_last = index + 1 == len(rows)
    return is_last or not any(rows[index + 1])


def _are_rising_whole_numbers(numbers: list[str]) -> bool:
    """Return whether there are at least two numbers, all in bare digits, and each greater than the one before."""
    if not all(number.isdecimal() for number in numbers):
        return False
    values = [int(number) for number in numbers]
    return len(values) >= 2 and all(left < right for left, right in pairwise(values))


def _numeric_positions(row: Row, rows_below: Sequence[Row]) -> list[int]:
    """Return the positions in ``row`` under which most of the rows below have a number."""
    positions = []
    for position in range(len(row)):
        cells_below = [other[position] for other in rows_below if position < len(other)]
        number_count = sum(1 for cell in cells_below if _NUMBER.fullmatch(cell))
        if number_count > len(rows_below) / 2:
            positions.append(position)
    return positions


def _holds_data(row: Row, more_cells_than: float) -> bool:
    """Return whether a row has a number, and fills more than this many cells."""
    return _has_number(row) and count_filled(row) > more_cells_than


def _has_number(row: Row) -> bool:
    """Return whether any cell of the row is a number."""
    return any(map(_NUMBER.fullmatch, row))


def _is_word(cell: str) -> bool:
    """Return whether a cell is neither a number, nor empty, nor a marker of a missing value."""
    return cell not in _MISSING_MARKERS and not _NUMBER.fullmatch(cell)


def _row_excerpt(row: Row) -> str:
    """Return the start of a row's values, in quotes, for a message."""
    values = [cell for cell in row if cell]
    return excerpt(", ".join(values))
