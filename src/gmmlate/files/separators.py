"""Tell which character separates the fields."""

import re
from collections.abc import Iterable
from itertools import islice

from gmmlate.errors import GmmlateError
from gmmlate.files.header import ROWS_SEARCHED, filled, find_header, looks_like_data, usual_length
from gmmlate.files.records import Record, records

# In order of preference: commas and spaces also occur inside values, so they lose a tie.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(rb'"?sep=([^\n"])"?[,; \t]*\n', re.IGNORECASE)


def find_separator(text: Iterable[bytes]) -> tuple[str, list[Record]]:
    """The separator, and the first rows as it splits them."""
    if declared := _DECLARATION.match(next(iter(text))):
        separator = declared[1].decode()
        return separator, list(islice(records(text, separator), 1, ROWS_SEARCHED))
    samples, failures = {}, []
    for separator in _SEPARATORS:
        try:
            samples[separator] = list(islice(records(text, separator), ROWS_SEARCHED))
        except GmmlateError as failure:
            failures.append(failure)
    merits = {separator: _merit(separator, sample) for separator, sample in samples.items()}
    splitting = [separator for separator in samples if merits[separator][0]]
    if failures and not splitting:
        raise failures[0]
    best = max(splitting, key=merits.__getitem__, default="\t")
    return best, samples[best]


def _merit(separator: str, sample: list[Record]) -> tuple[bool, bool, bool, int]:
    """Whether it splits most rows, gives a row of names, and is not a space; then how many rows agree in length."""
    rows = [record.cells for record in sample if any(record.cells)]
    if sum(len(row) > 1 for row in rows) < min(len(rows), max(2, len(rows) / 4)) or not rows:
        return False, False, False, 0
    length, header = usual_length(rows), find_header(rows)
    named = filled(rows[header]) > 1 and not looks_like_data(rows[header], rows[header + 1 :])
    agreeing = sum(len(row) == length for row in rows)
    if separator == " ":
        return named and agreeing >= len(rows) / 2, named and agreeing >= len(rows) - header - 1, False, agreeing
    return True, named, True, agreeing
