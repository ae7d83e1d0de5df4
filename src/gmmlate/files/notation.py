"""Decimal marks and thousands separators: respell numbers as Python writes them."""

import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import Column, all_match, among, parsed, without
from gmmlate.files.markers import MISSING_AMONG_NUMBERS
from gmmlate.files.request import Request, option

_SPACERS = " '’\u00a0\u2009\u202f"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    groups = [rf"[1-9]\d{{0,2}}([{marks}]\d{{3}})+" for marks in (_OTHER_MARK[decimal], _SPACERS)]
    lakhs = [r"[1-9]\d?(,\d\d)+,\d{3}"] if decimal == "." else []
    whole = "|".join([r"\d+", *groups, *lakhs])
    return rf"[-+−]?((({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))"


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}


def standard_spellings(columns: list[Column], separator: str | None, request: Request) -> list[pa.Array | None]:
    """Each column's numbers in the standard spelling, or None if it stays text.

    A column such as 1,234 and 5,678 fits either decimal mark. The columns that fit only one then speak for the file.
    """
    present = [_present(column) for column in columns]
    written = [
        cells if column.stored_numbers is None else without(cells, column.stored_numbers)
        for column, cells in zip(columns, present, strict=True)
    ]
    standard = [
        column.floats is not None or parsed(cells, pa.float64()) is not None
        for column, cells in zip(columns, written, strict=True)
    ]
    fitting = list(map(_fitting_marks, written, standard))
    evidence = {marks for marks in fitting if len(marks) == 1}
    file_mark = evidence.pop() if len(evidence) == 1 else None

    spellings: list[pa.Array | None] = []
    for column, cells, text, marks, is_standard in zip(columns, present, written, fitting, standard, strict=True):
        decimal = _choose_mark(column, text, marks, file_mark, separator, request)
        if decimal is None:
            spellings.append(None)
        elif decimal == "." and is_standard:
            spellings.append(cells)
        else:
            spellings.append(pc.coalesce(_respell(text, decimal), cells))
    return spellings


def _present(column: Column) -> pa.Array:
    cells = column.cells
    return cells if column.floats is not None else without(cells, among(cells, MISSING_AMONG_NUMBERS))


def _fitting_marks(cells: pa.Array, is_standard: bool) -> str:
    """The decimal marks under which every cell is a number."""
    if not is_standard:
        return "".join(mark for mark, pattern in _PATTERNS.items() if all_match(cells, pattern))
    return ".," if not _holds(cells, ".") or all_match(cells, _PATTERNS[","]) else "."


def _choose_mark(
    column: Column, cells: pa.Array, marks: str, file_mark: str | None, separator: str | None, request: Request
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
        request.doubts.add("other mark", f"{message} If it holds numbers, leave out decimal= (--decimal).", column.name)
        return None
    decimal = "." if shown == "." and (separator == "," or file_mark is None) else file_mark
    point_is_usual = separator == "," and decimal == "." and file_mark != ","
    if not point_is_usual and not decimal == shown == file_mark:
        readings = {shown: "a decimal mark", _OTHER_MARK[shown]: "a thousands separator"}
        outcome = f"It was read as {readings[decimal]}" if decimal else "The column stays text"
        choices = " or ".join(f"{option('decimal', mark)} for {reading}" for mark, reading in readings.items())
        message = f"{cited}, where '{shown}' is ambiguous. {outcome}. Pass {choices}."
        request.doubts.add(f"ambiguous {shown} as {decimal}", message, column.name)
    return decimal


def _respell(cells: pa.Array, decimal: str) -> pa.Array:
    ungrouped = pc.replace_substring_regex(cells, f"[{_OTHER_MARK[decimal]}{_SPACERS}]", "")
    return pc.replace_substring(pc.replace_substring(ungrouped, decimal, "."), "−", "-")


def _holds(cells: pa.Array, mark: str) -> bool:
    return any(pc.match_substring(part, mark).true_count for part in (cells[:100], cells))
