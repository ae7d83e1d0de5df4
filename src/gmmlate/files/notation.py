"""Decimal marks and thousands separators: respell numbers as Python writes them."""

import pyarrow as pa
import pyarrow.compute as pc

from gmmlate.files.column import Column, all_match, among, matches, parsed, without
from gmmlate.files.markers import MISSING_AMONG_NUMBERS
from gmmlate.files.request import FileDoubts, Request, option

_SPACERS = " '’\u00a0\u2009\u202f"
_CURRENCIES = "$€£¥₹"
_DIGITS = rf"\d[\d.,{_SPACERS}]*"
_AMOUNT = rf"[-+−(]?[{_CURRENCIES}]?[ -]?{_DIGITS}[%{_CURRENCIES}]?[-)]?"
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
        if not marks:
            _doubt_amounts_as_text(column, text, request.warnings)
        if decimal is None:
            spellings.append(None)
        elif decimal == "." and is_standard:
            spellings.append(cells)
        else:
            spellings.append(pc.coalesce(_respell(text, decimal), cells))
    return spellings


def _present(column: Column) -> pa.Array:
    cells = column.cells
    return (
        cells if column.floats is not None else _without_currency(without(cells, among(cells, MISSING_AMONG_NUMBERS)))
    )


def _without_currency(cells: pa.Array) -> pa.Array:
    """A sign that every amount carries is only their unit."""
    first = cells[:1000].drop_null()[:1].to_pylist()
    sign = next((sign for sign in _CURRENCIES if first and sign in first[0]), None)
    if sign is None or not all_match(cells, rf"[-+−]?([{sign}][ -]?{_DIGITS}|{_DIGITS}[{sign}])"):
        return cells
    return pc.replace_substring_regex(cells, f"[{_SPACERS}]*[{sign}][{_SPACERS}]*", "")


def _doubt_amounts_as_text(column: Column, cells: pa.Array, warnings: FileDoubts) -> None:
    """A fit refuses a word among plain numbers, but would take amounts such as 0,5 or 5% for categories."""
    top = cells[:1000].drop_null()
    marked = pc.match_substring_regex(top, f"[,%{_CURRENCIES}{_SPACERS}]")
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
        request.warnings.add(
            "other mark", f"{message} If it holds numbers, leave out decimal= (--decimal).", column.name
        )
        return None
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
