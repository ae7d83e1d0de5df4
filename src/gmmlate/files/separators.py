"""Find the character that separates the fields of a text file.

The top of the file is split by each candidate, and the one that gives the most table-like rows wins. The rule is our
own. A *record* is one row as a candidate splits it, and has the texts of its ``cells``.
"""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from gmmlate.errors import GmmlateError
from gmmlate.files.header import ROWS_SEARCHED, count_filled, find_header, looks_like_data, usual_row_length
from gmmlate.files.records import Record, parse_records

# The first of these wins a tie. Commas and spaces come last, since they also occur inside values.
_CANDIDATES = ("\t", ";", "|", ",", " ")

# A file that no candidate splits has one column. Its values are least likely to hold a tab.
_SEPARATOR_FOR_ONE_COLUMN = "\t"

# Excel lets a first line such as "sep=;" declare the separator.
_DECLARATION = re.compile(rb'"?sep=([^\n"])"?[,; \t]*\n', re.IGNORECASE)


class _Merit(NamedTuple):
    """How table-like a separator makes the first rows. Separators are ranked by these fields, in this order.

    Attributes:
        splits_rows: Whether enough rows have several fields for it to be a separator at all.
        gives_names: Whether the likeliest header has several names, and does not look like a row of data.
        is_not_space: Whether it is another character than the space.
        rows_of_usual_length: The number of rows that have the commonest number of fields.
    """

    splits_rows: bool
    gives_names: bool
    is_not_space: bool
    rows_of_usual_length: int


_NO_MERIT = _Merit(splits_rows=False, gives_names=False, is_not_space=False, rows_of_usual_length=0)


def find_separator(text_blocks: Iterable[bytes]) -> tuple[str, list[Record]]:
    """Return the separator, and the file's first rows as it splits them.

    ``text_blocks`` must start again from the top of the file in each loop over it.
    """
    declaration = _DECLARATION.match(next(iter(text_blocks)))
    if declaration:
        separator = declaration[1].decode()
        return separator, _first_records(text_blocks, separator, skip=1)

    samples = {}
    errors = []
    for separator in _CANDIDATES:
        try:
            samples[separator] = _first_records(text_blocks, separator)
        except GmmlateError as error:
            # The wrong separator can make sound quotes look unclosed, so this counts only if no other works.
            errors.append(error)

    merits = {separator: _merit(separator, sample) for separator, sample in samples.items()}
    workable = [separator for separator, merit in merits.items() if merit.splits_rows]
    if workable:
        best = max(workable, key=lambda separator: merits[separator])
    elif errors:
        raise errors[0]
    else:
        best = _SEPARATOR_FOR_ONE_COLUMN
    return best, samples[best]


def _first_records(text_blocks: Iterable[bytes], separator: str, skip: int = 0) -> list[Record]:
    """Return the rows in which the header is sought, without the first ``skip`` of them."""
    records = parse_records(text_blocks, separator)
    return list(islice(records, skip, ROWS_SEARCHED))


def _merit(separator: str, sample: list[Record]) -> _Merit:
    """Return the merit of a separator, given the first rows as it splits them."""
    rows = [record.cells for record in sample if any(record.cells)]
    if not rows:
        return _NO_MERIT

    # Titles have one field, so it is enough to split a quarter of the rows, and at least two if there are two.
    split_count = sum(len(row) > 1 for row in rows)
    required_count = min(len(rows), max(2, len(rows) / 4))
    if split_count < required_count:
        return _NO_MERIT

    header_index = find_header(rows)
    header = rows[header_index]
    rows_below = rows[header_index + 1 :]
    has_names = count_filled(header) > 1 and not looks_like_data(header, rows_below)
    usual_length = usual_row_length(rows)
    usual_count = sum(len(row) == usual_length for row in rows)

    if separator == " ":
        # Spaces split any prose, so they count only under a header, and if half of the rows agree in length. To outrank
        # a separator that gives no names, as many rows must agree as there are below the header.
        return _Merit(
            splits_rows=has_names and usual_count >= len(rows) / 2,
            gives_names=has_names and usual_count >= len(rows_below),
            is_not_space=False,
            rows_of_usual_length=usual_count,
        )
    return _Merit(splits_rows=True, gives_names=has_names, is_not_space=True, rows_of_usual_length=usual_count)
