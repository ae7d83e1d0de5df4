"""Decide each column's decimal mark, and respell its numbers as Python writes them.

A *mark* is "." or ",". Where one is the decimal mark, the other may separate thousands, as may spaces and apostrophes.
A mark is *possible* for a column if, with it as the decimal mark, every cell is a number or missing. A set of marks is
held as a string: "", ".", "," or ".,". A *unit* is a currency sign or "%" that every amount of a column carries. The
*standard spelling* of "$1,234.50" is "1234.50".

The rule is our own. A column with one possible mark takes it. A column like 1,234 and 5,678 has both, and takes the
mark of the file's other columns. Failing that, a point is a decimal mark, and a comma leaves the column as text. In a
comma-separated file, such a column's point is always a decimal mark. A mark that the user states overrides all this.

A ``RawColumn`` holds a column's ``cells`` as an Arrow array of strings, with null for a missing one. It also has them
as ``floats`` if all are in the standard spelling, and otherwise None. A *mask* is an Arrow array of Booleans, and the
column's ``describe_first`` quotes the first cell that a mask marks, with its line, for a warning. ``matches`` and
``all_match`` test the whole text of each cell against a regular expression.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gmmlate._numerics.progress import progress
from gmmlate.files.column import TRIAL_CELLS, RawColumn, all_match, is_among, matches, set_missing, try_cast
from gmmlate.files.messages import FileWarnings, option_text
from gmmlate.files.missing_markers import MISSING_AMONG_NUMBERS
from gmmlate.files.request import Request

_BOTH_MARKS = ".,"
_OTHER_MARK = {".": ",", ",": "."}

# These spaces and apostrophes may separate thousands under either decimal mark.
_SPACERS = " '’\u00a0\u2009\u202f"

_UNITS = "$€£¥₹%"

# This matches digits with any marks and spacers among them.
_DIGITS = rf"\d[\d.,{_SPACERS}]*"

# This matches whatever a person would take for an amount, such as "$5", "(12)" or "7-", whether it can be read or not.
_LOOKS_LIKE_AMOUNT = rf"[-+−(]?[{_UNITS}]?[ -]?{_DIGITS}[{_UNITS}]?[-)]?"

# This many rows at the top of a column are searched for its unit, and show whether it is meant to hold amounts.
_ROWS_INSPECTED = 1000


def _number_pattern(decimal_mark: str) -> str:
    """Return a regular expression for a number that is written with this decimal mark."""
    whole_parts = [r"\d+"]
    for thousands_separators in (_OTHER_MARK[decimal_mark], _SPACERS):
        whole_parts.append(rf"[1-9]\d{{0,2}}([{thousands_separators}]\d{{3}})+")
    if decimal_mark == ".":
        # India groups digits in lakhs and crores, as in 12,34,567.
        whole_parts.append(r"[1-9]\d?(,\d\d)+,\d{3}")

    whole_part = "|".join(whole_parts)
    mantissa = rf"({whole_part})([{decimal_mark}]\d*)?|[{decimal_mark}]\d+"
    exponent = r"[eE][-+]?\d+"
    return rf"[-+−]?(({mantissa})({exponent})?|(?i:inf|infinity))"


_NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in _BOTH_MARKS}


class BareCells(NamedTuple):
    """A column's cells without their unit, and with null for each missing value.

    Attributes:
        all_cells: Every cell.
        written_cells: The same, but null also where a workbook stores a number. Only these show a decimal mark.
    """

    all_cells: pa.Array
    written_cells: pa.Array


class MarkEvidence:
    """What the cells of one column show about its decimal mark. The column may be added in several blocks.

    Attributes:
        is_standard: Whether every cell so far, without its unit, is missing or has the standard spelling.
        unit: The unit on the column's first value, if it has one.
    """

    def __init__(self) -> None:
        self.is_standard = True
        self.unit: str | None = None
        # These are the marks whose pattern in ``_NUMBER_PATTERNS`` every cell so far matches.
        self._matching_marks = _BOTH_MARKS
        # This says whether a cell has had a point. It is kept up only while ``is_standard`` holds.
        self._has_point = False
        self._rows_left_to_find_unit = _ROWS_INSPECTED

    @property
    def possible_marks(self) -> str:
        """Return the decimal marks under which every cell so far is a number."""
        if not self.is_standard:
            return self._matching_marks
        # Numbers in the standard spelling always allow the point. They allow the comma too if they have no point, or
        # if each point could separate thousands.
        if self._has_point and "," not in self._matching_marks:
            return "."
        return _BOTH_MARKS

    def add(self, column: RawColumn) -> BareCells:
        """Take further cells of the column into account, and return them without their unit."""
        cells = column.cells
        if column.floats is None:
            # Markers such as "NA" become null.
            cells = set_missing(cells, is_among(cells, MISSING_AMONG_NUMBERS))
        self._find_unit(cells)
        cells = self._remove_unit(cells)
        written_cells = cells
        if column.is_stored_as_number is not None:
            # A workbook's true numbers have text of our own making, which shows nothing about the file's mark.
            written_cells = set_missing(cells, column.is_stored_as_number)

        floats = column.floats
        if floats is None:
            # The cast gives None unless every cell has the standard spelling.
            floats = try_cast(written_cells, pa.float64())
        if floats is None:
            self.is_standard = False
        if self.is_standard and not self._has_point:
            self._has_point = _any_contains(written_cells, ".")

        certain_marks = self._marks_that_need_no_search(floats)
        still_matching = ""
        for mark in self._matching_marks:
            if mark in certain_marks or all_match(written_cells, _NUMBER_PATTERNS[mark]):
                still_matching += mark
        self._matching_marks = still_matching
        return BareCells(cells, written_cells)

    def _marks_that_need_no_search(self, floats: pa.Array | None) -> str:
        """Return the marks that the new cells are sure to match, given the result of casting them to floats.

        That spares most columns the slow search with a regular expression. A cell that casts to a float is a number
        with a decimal point, and without any point it is one under both marks. The exception is a spelling of NaN,
        which the cast accepts and the patterns do not.
        """
        if floats is None or pc.is_nan(floats).true_count:
            return ""
        has_no_point = self.is_standard and not self._has_point
        return _BOTH_MARKS if has_no_point else "."

    def _find_unit(self, cells: pa.Array) -> None:
        """Take the unit from the column's first value, if that is among these cells and near the column's top."""
        values = cells[: self._rows_left_to_find_unit].drop_null()
        if len(values) == 0:
            self._rows_left_to_find_unit = max(self._rows_left_to_find_unit - len(cells), 0)
            return
        first_value = values[0].as_py()
        self.unit = next((sign for sign in _UNITS if sign in first_value), None)
        self._rows_left_to_find_unit = 0

    def _remove_unit(self, cells: pa.Array) -> pa.Array:
        """Return the cells without the unit. If some value lacks it, they stay as they are, and no mark is possible."""
        if self.unit is None:
            return cells
        amount_with_unit = rf"[-+−]?([{self.unit}][ -]?{_DIGITS}|{_DIGITS}[{self.unit}])"
        if not all_match(cells, amount_with_unit):
            self.is_standard = False
            self._matching_marks = ""
            return cells
        return pc.replace_substring_regex(cells, f"[{_SPACERS}]*[{self.unit}][{_SPACERS}]*", "")


def standard_spellings(
    columns: list[RawColumn], unchosen_marks: Iterable[str], separator: str | None, request: Request
) -> Iterator[pa.Array | None]:
    """Return an iterator over the columns' cells in the standard spelling, with None for a column that stays text.

    All marks are decided, and all warnings given, at once. A column is respelled only when its turn comes, so that the
    copies are not all held together.

    Args:
        columns: The columns that the user chose.
        unchosen_marks: The possible marks of each of the file's other columns. These cost a pass over the file, and
            are asked for only if a chosen column is ambiguous.
        separator: The separator of a text file, or None for a workbook.
        request: The arguments of ``read``, with the user's mark in ``decimal``. It gathers the notes and warnings.
    """
    evidence_by_column = []
    cells_by_column = []
    for column in progress(columns, "Finding the decimal marks"):
        evidence = MarkEvidence()
        cells_by_column.append(evidence.add(column))
        evidence_by_column.append(evidence)

    @cache
    def find_file_mark() -> str | None:
        """Return the mark on which all columns with only one possible mark agree, or None."""
        marks_by_column = [evidence.possible_marks for evidence in evidence_by_column]
        marks_by_column.extend(unchosen_marks)
        sole_marks = {marks for marks in marks_by_column if len(marks) == 1}
        return sole_marks.pop() if len(sole_marks) == 1 else None

    decimal_marks = []
    for column, evidence, cells in zip(columns, evidence_by_column, cells_by_column, strict=True):
        if evidence.possible_marks:
            decimal_mark = _choose_mark(
                column,
                cells.written_cells,
                evidence.possible_marks,
                find_file_mark=find_file_mark,
                separator=separator,
                request=request,
            )
        else:
            decimal_mark = None
            _warn_if_amounts_stay_text(column, cells.written_cells, request.warnings)
        if decimal_mark is not None and evidence.unit == "%":
            request.notes[column.name] = f"'{column.name}' is in per cent: 12% was read as 12."
        decimal_marks.append(decimal_mark)

    return map(_respell, cells_by_column, evidence_by_column, decimal_marks)


def _choose_mark(
    column: RawColumn,
    written_cells: pa.Array,
    possible_marks: str,
    *,
    find_file_mark: Callable[[], str | None],
    separator: str | None,
    request: Request,
) -> str | None:
    """Return the decimal mark of a column that has at least one possible mark, or None if it stays text."""
    # The mark that is written in the cells need not be the decimal one, since it may separate thousands.
    if _any_contains(written_cells, "."):
        mark_in_cells = "."
    elif _any_contains(written_cells, ","):
        mark_in_cells = ","
    else:
        # Without a mark in the cells, either choice gives the same numbers.
        return possible_marks[0]

    stated_mark = request.decimal
    if stated_mark is not None:
        if stated_mark in possible_marks:
            return stated_mark
        example = column.describe_first(pc.match_substring(written_cells, mark_in_cells))
        request.warnings.add(
            "other mark",
            f"{example}, which is no number with the decimal mark '{stated_mark}', so the column stays text. "
            "If it holds numbers, leave out decimal= (--decimal).",
            column.name,
        )
        return None

    if len(possible_marks) == 1:
        return possible_marks
    decimal_mark, is_guess = _resolve_ambiguity(mark_in_cells, find_file_mark(), separator)
    if is_guess:
        _warn_of_ambiguous_mark(column, written_cells, mark_in_cells, decimal_mark, request.warnings)
    return decimal_mark


def _resolve_ambiguity(mark_in_cells: str, file_mark: str | None, separator: str | None) -> tuple[str | None, bool]:
    """Return the decimal mark for a column like 1,234 or 1.234, and whether it is a guess that needs a warning.

    ``file_mark`` is the decimal mark that the other columns show, if any. A mark of None leaves the column as text.
    """
    # The other columns decide, with two exceptions in which a point is decimal. One is that they agree on no mark. The
    # other is a comma-separated file, since programs that write decimal commas choose another separator.
    is_comma_separated = separator == ","
    point_is_default = is_comma_separated or file_mark is None
    decimal_mark = "." if mark_in_cells == "." and point_is_default else file_mark

    # No warning is needed in an ordinary CSV with decimal points, or where other columns use this mark for decimals.
    is_ordinary_csv = is_comma_separated and decimal_mark == "." and file_mark != ","
    is_confirmed_as_decimal = mark_in_cells == file_mark
    return decimal_mark, not (is_ordinary_csv or is_confirmed_as_decimal)


def _warn_of_ambiguous_mark(
    column: RawColumn,
    written_cells: pa.Array,
    mark_in_cells: str,
    decimal_mark: str | None,
    warnings: FileWarnings,
) -> None:
    """Warn how an ambiguous mark was read, and say which option gives each reading."""
    if decimal_mark is None:
        outcome = "The column stays text"
    elif decimal_mark == mark_in_cells:
        outcome = "It was read as a decimal mark"
    else:
        outcome = "It was read as a thousands separator"

    example = column.describe_first(pc.match_substring(written_cells, mark_in_cells))
    option_for_decimals = option_text("decimal", mark_in_cells)
    option_for_thousands = option_text("decimal", _OTHER_MARK[mark_in_cells])
    warnings.add(
        f"ambiguous {mark_in_cells} as {decimal_mark}",
        f"{example}, where '{mark_in_cells}' is ambiguous. {outcome}. "
        f"Pass {option_for_decimals} for a decimal mark or {option_for_thousands} for a thousands separator.",
        column.name,
    )


def _warn_if_amounts_stay_text(column: RawColumn, written_cells: pa.Array, warnings: FileWarnings) -> None:
    """Warn of a column that stays text although it mostly holds amounts, some with a comma, a spacer or a unit.

    A fit refuses a word among plain numbers, but would take amounts such as 0,5 or $5 for categories.
    """
    top_cells = written_cells[:_ROWS_INSPECTED].drop_null()
    is_amount = matches(top_cells, _LOOKS_LIKE_AMOUNT)
    if is_amount.true_count <= len(top_cells) / 2:
        return
    is_formatted = pc.match_substring_regex(top_cells, f"[,{_UNITS}{_SPACERS}]")
    if not pc.and_(is_formatted, is_amount).true_count:
        return

    example = column.describe_first(_odd_cells(written_cells))
    warnings.add(
        "amounts as text",
        f"{example}, which is not a plain number, so the column stays text and as a control would count as "
        "categories. If it holds amounts, write them all as numbers, in one way.",
        column.name,
    )


def _odd_cells(cells: pa.Array) -> pa.Array:
    """Return a mask of the cells that keep a column of amounts from being read, under the mark that reads most."""
    masks_by_mark = [matches(cells, pattern) for pattern in _NUMBER_PATTERNS.values()]
    is_number = max(masks_by_mark, key=lambda mask: mask.true_count)
    if not is_number.true_count:
        # No cell is a number while its unit is still on it. In "$5", "$7" and "free", the odd one is "free".
        is_amount = matches(cells, _LOOKS_LIKE_AMOUNT)
        if is_amount.false_count:
            return pc.invert(is_amount)
    return pc.invert(is_number)


def _respell(cells: BareCells, evidence: MarkEvidence, decimal_mark: str | None) -> pa.Array | None:
    """Return a column's cells in the standard spelling, or None if it has no decimal mark and stays text."""
    if decimal_mark is None:
        return None
    if decimal_mark == "." and evidence.is_standard:
        return cells.all_cells

    thousands_separators = f"[{_OTHER_MARK[decimal_mark]}{_SPACERS}]"
    spellings = pc.replace_substring_regex(cells.written_cells, thousands_separators, "")
    spellings = pc.replace_substring(spellings, decimal_mark, ".")
    spellings = pc.replace_substring(spellings, "−", "-")
    # The cells that a workbook stores as numbers are null here, and have the standard spelling already.
    return pc.coalesce(spellings, cells.all_cells)


def _any_contains(cells: pa.Array, mark: str) -> bool:
    """Return whether any cell holds this mark. The first cells are tried first, since they usually settle it."""
    if pc.match_substring(cells[:TRIAL_CELLS], mark).true_count:
        return True
    return bool(pc.match_substring(cells, mark).true_count)
