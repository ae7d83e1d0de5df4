"""Decimal marks and thousands separators: respell numbers as Python writes them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from gmmlate._numerics.progress import progress
from gmmlate.files.column import Column, all_match, among, matches, parsed, without
from gmmlate.files.markers import MISSING_AMONG_NUMBERS
from gmmlate.files.request import FileDoubts, Request, option

_SPACERS = " '’\u00a0\u2009\u202f"
_UNITS = "$€£¥₹%"
_DIGITS = rf"\d[\d.,{_SPACERS}]*"
_AMOUNT = rf"[-+−(]?[{_UNITS}]?[ -]?{_DIGITS}[{_UNITS}]?[-)]?"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    groups = [rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+" for marks in (_OTHER_MARK[decimal], _SPACERS)]
    lakhs = [r"[1-9]\d?(,\d\d)+,\d{3}"] if decimal == "." else []
    whole = "|".join([r"\d+", *groups, *lakhs])
    return rf"[-+−]?((({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))"


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}


class MarkEvidence:
    """The decimal marks under which every cell of a column is a number. The column may come in several parts."""

    def __init__(self) -> None:
        self.is_standard = True
        self._fitting, self._has_point = ".,", False
        self.unit: str | None = None
        self._rows_to_search = 1000

    @property
    def marks(self) -> str:
        if not self.is_standard:
            return self._fitting
        return "." if self._has_point and "," not in self._fitting else ".,"

    def add(self, column: Column) -> tuple[pa.Array, pa.Array]:
        """Gives the cells that are present, without their unit, and those of them that are stored as text."""
        cells = column.cells
        present = cells if column.floats is not None else without(cells, among(cells, MISSING_AMONG_NUMBERS))
        present = self._without_unit(present)
        written = present if column.stored_numbers is None else without(present, column.stored_numbers)
        floats = parsed(written, pa.float64()) if column.floats is None else column.floats
        is_plain = floats is not None and not pc.is_nan(floats).true_count
        self.is_standard &= floats is not None
        self._has_point = self._has_point or (self.is_standard and _holds(written, "."))
        # Plain numbers need no search: they fit the point, and the comma too if they have no point.
        known = "" if not is_plain else "." if self._has_point or not self.is_standard else ".,"
        self._fitting = "".join(mark for mark in self._fitting if mark in known or all_match(written, _PATTERNS[mark]))
        return present, written

    def _without_unit(self, cells: pa.Array) -> pa.Array:
        """A sign that every amount carries is only their unit."""
        if first := cells[: self._rows_to_search].drop_null()[:1].to_pylist():
            self.unit = next((sign for sign in _UNITS if sign in first[0]), None)
        self._rows_to_search = 0 if first else max(self._rows_to_search - len(cells), 0)
        if (sign := self.unit) is None:
            return cells
        if not all_match(cells, rf"[-+−]?([{sign}][ -]?{_DIGITS}|{_DIGITS}[{sign}])"):
            self.is_standard, self._fitting = False, ""
            return cells
        return pc.replace_substring_regex(cells, f"[{_SPACERS}]*[{sign}][{_SPACERS}]*", "")


def standard_spellings(
    columns: list[Column], unread_marks: Iterable[str], separator: str | None, request: Request
) -> Iterator[pa.Array | None]:
    """Each column's numbers in the standard spelling, or None if it stays text.

    A column such as 1,234 and 5,678 fits either decimal mark. The columns that fit only one then speak for the file,
    and only then is there a need for ``unread_marks``.
    """
    found = [MarkEvidence() for _ in columns]
    parts = [own.add(column) for column, own in zip(progress(columns, "Finding the decimal marks"), found, strict=True)]

    @cache
    def file_mark() -> str | None:
        evidence = {marks for marks in (*(own.marks for own in found), *unread_marks) if len(marks) == 1}
        return evidence.pop() if len(evidence) == 1 else None

    decimals = []
    for column, own, (_, text) in zip(columns, found, parts, strict=True):
        decimals.append(_choose_mark(column, text, own.marks, file_mark, separator, request))
        if own.unit == "%" and decimals[-1]:
            request.notes[column.name] = f"'{column.name}' is in per cent: 12% was read as 12."
        if not own.marks:
            _doubt_amounts_as_text(column, text, request.warnings)

    def spelling(decimal: str | None, own: MarkEvidence, part: tuple[pa.Array, pa.Array]) -> pa.Array | None:
        cells, text = part
        if decimal is None:
            return None
        return cells if decimal == "." and own.is_standard else pc.coalesce(_respell(text, decimal), cells)

    return map(spelling, decimals, found, parts)


def _doubt_amounts_as_text(column: Column, cells: pa.Array, warnings: FileDoubts) -> None:
    """A fit refuses a word among plain numbers, but would take amounts such as 0,5 or $5 for categories."""
    top = cells[:1000].drop_null()
    marked = pc.match_substring_regex(top, f"[,{_UNITS}{_SPACERS}]")
    if matches(top, _AMOUNT).true_count <= len(top) / 2 or not pc.and_(marked, matches(top, _AMOUNT)).true_count:
        return
    readable = max((matches(cells, pattern) for pattern in _PATTERNS.values()), key=lambda fits: fits.true_count)
    if not readable.true_count and (amounts := matches(cells, _AMOUNT)).false_count:
        readable = amounts
    warnings.add(
        "amounts as text",
        f"{column.cite(pc.invert(readable))}, which is not a plain number, so the column stays text and as a control "
        "would count as categories. If it holds amounts, write them all as numbers, in one way.",
        column.name,
    )


def _choose_mark(
    column: Column,
    cells: pa.Array,
    marks: str,
    find_file_mark: Callable[[], str | None],
    separator: str | None,
    request: Request,
) -> str | None:
    shown = next((mark for mark in ".," if marks and _holds(cells, mark)), None)
    if shown is None:
        return marks[:1] or None
    if request.decimal is not None and request.decimal in marks:
        return request.decimal
    if request.decimal is None and len(marks) == 1:
        return marks

    cited = column.cite(pc.match_substring(cells, shown))
    if request.decimal is not None:
        message = f"{cited}, which is no number with the decimal mark '{request.decimal}', so the column stays text."
        request.warnings.add(
            "other mark", f"{message} If it holds numbers, leave out decimal= (--decimal).", column.name
        )
        return None
    file_mark = find_file_mark()
    decimal = "." if shown == "." and (separator == "," or file_mark is None) else file_mark
    point_is_usual = separator == "," and decimal == "." and file_mark != ","
    if not point_is_usual and not decimal == shown == file_mark:
        readings = {shown: "a decimal mark", _OTHER_MARK[shown]: "a thousands separator"}
        outcome = f"It was read as {readings[decimal]}" if decimal else "The column stays text"
        choices = " or ".join(f"{option('decimal', mark)} for {reading}" for mark, reading in readings.items())
        message = f"{cited}, where '{shown}' is ambiguous. {outcome}. Pass {choices}."
        request.warnings.add(f"ambiguous {shown} as {decimal}", message, column.name)
    return decimal


def _respell(cells: pa.Array, decimal: str) -> pa.Array:
    ungrouped = pc.replace_substring_regex(cells, f"[{_OTHER_MARK[decimal]}{_SPACERS}]", "")
    return pc.replace_substring(pc.replace_substring(ungrouped, decimal, "."), "−", "-")


def _holds(cells: pa.Array, mark: str) -> bool:
    return any(pc.match_substring(part, mark).true_count for part in (cells[:100], cells))
