"""Find the row of column names below any titles."""

import re
from collections import Counter
from collections.abc import Sequence

from gmmlate.errors import GmmlateError
from gmmlate.files.markers import MISSING_AMONG_NUMBERS
from gmmlate.files.request import FileDoubts, excerpt

Row = Sequence[str]
ROWS_SEARCHED = 200

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")
_MISSING = frozenset(MISSING_AMONG_NUMBERS)


def usual_length(rows: Sequence[Row]) -> int:
    lengths = Counter(len(row) for row in rows if filled(row) > 1) or Counter(map(len, rows))
    return max(lengths, key=lambda length: (lengths[length], length))


def filled(row: Row) -> int:
    return sum(map(bool, row))


def find_header(rows: Sequence[Row]) -> int:
    """The first row with the most distinct words: titles fill few cells, and rows of data hold numbers."""
    length = usual_length(rows)
    widest = max(filled(row) for row in rows if len(row) == length)
    has_numbers = any(map(_has_number, rows))

    def merit(index: int) -> tuple[bool, bool, int, bool]:
        row = rows[index]
        words = {cell for cell in row if cell not in _MISSING and not _NUMBER.fullmatch(cell)}
        stands_apart = not any(map(any, rows[index + 1 : index + 2])) or row[0].startswith("#")
        like_title = has_numbers and not _has_number(row) and stands_apart
        overlong_title = like_title and any(row[length:])
        return filled(row) > widest / 2, not overlong_title, len(words), not like_title

    return max((index for index, row in enumerate(rows) if any(row)), key=merit)


def looks_like_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether no column of numbers has a word for its name. Rising whole numbers, such as years, pass as names."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    if not numbers or any(
        row[column] not in _MISSING and row[column] not in numbers for column in _numeric(row, below)
    ):
        return False
    rising = all(map(str.isdecimal, numbers)) and list(map(int, numbers)) == sorted(set(map(int, numbers)))
    return len(numbers) < 2 or not rising


def end_of_header(rows: Sequence[Row], header: int, places: Sequence[str], warnings: FileDoubts) -> int:
    """Return the last row above the data: the names, or the units below them. A table without names is refused."""
    names = rows[header]
    below = [index for index in range(header + 1, len(rows)) if any(rows[index])]
    if looks_like_data(names, [rows[index] for index in below]):
        first = next(index for index, row in enumerate(rows) if _has_number(row) and filled(row) > filled(names) / 2)
        raise GmmlateError(
            f"No column names were found: {places[first]} holds data ({_shown(rows[first])}). Add a row of names."
        )
    if any(_has_number(row) and filled(row) > max(2, filled(names) / 2) for row in rows[:header]):
        warnings.add(
            "skipped rows",
            f"The column names were taken from {places[header]} ({_shown(names)}), and the rows above were skipped "
            "although they hold numbers. Keep one table in the file, with its names on top.",
        )
    if len(below) < 2 or _has_number(rows[below[0]]):
        return header
    second = rows[below[0]]
    numeric = _numeric(second, [rows[index] for index in below[1:]])
    if len(numeric) < 2 or all(second[column] in _MISSING for column in numeric):
        return header
    warnings.add(
        "units",
        f"The row below the names, {places[below[0]]} ({_shown(second)}), has words above columns of numbers. It was "
        "taken for their units, and left out. If it is data, write its values as numbers.",
    )
    return below[0]


def _has_number(row: Row) -> bool:
    return any(map(_NUMBER.fullmatch, row))


def _numeric(row: Row, below: Sequence[Row]) -> list[int]:
    """The positions in ``row`` under which most cells are numbers."""
    return [
        column
        for column in range(len(row))
        if sum(bool(_NUMBER.fullmatch(other[column])) for other in below if column < len(other)) > len(below) / 2
    ]


def _shown(row: Row) -> str:
    return excerpt(", ".join(filter(None, row)))
