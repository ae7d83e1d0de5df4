"""The cells of a table of results, as plain text that each format escapes in its own way."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gmmlate.report import numbers
from gmmlate.report.text import escape, one_line


class Cell(NamedTuple):
    """In a cell that ``is_number``, a hyphen is a minus sign."""

    text: str = ""
    stars: str = ""
    is_number: bool = False

    @property
    def typeset(self) -> str:
        return numbers.typeset(self.text) if self.is_number else one_line(self.text)

    @property
    def latex(self) -> str:
        text = numbers.in_latex(self.text) if self.is_number else escape(self.text)
        return f"{text}$^{{{self.stars}}}$" if self.stars else text


class Key(NamedTuple):
    """What a row is: a ``kind`` of statistic, of a ``subject`` such as an instrument. ``title`` is only its text.

    Columns share a row if all three agree, so that neither a number nor a label lands in another's place.
    """

    kind: str
    title: str
    subject: str = ""


class Row(NamedTuple):
    title: str
    cells: Sequence[Cell]
    kind: str = ""


class Block(NamedTuple):
    """Rows between two rules, under a ``heading`` if they start a panel."""

    rows: Sequence[Row]
    heading: str = ""


# One column's cells by row. A row takes up a line for each of its cells.
Cells = dict[Key, Sequence[Cell]]


@dataclass(frozen=True)
class Rounding:
    """``digits`` is the number of decimals, if the user fixed it. ``stars`` are p-values in falling order."""

    digits: int | None = None
    stars: Sequence[float] = ()

    def like(self, std_error: float, estimate: float) -> numbers.Show:
        return numbers.like(std_error, estimate, self.digits)

    def estimate(self, estimate: float, std_error: float, p_value: float) -> list[Cell]:
        """Return an estimate above its standard error."""
        show = self.like(std_error, estimate)
        stars = "*" * sum(p_value < level for level in self.stars)
        below = "" if math.isnan(estimate) else f"({show(std_error)})"
        return [Cell(show(estimate), stars, is_number=True), number(below)]


def number(text: str) -> Cell:
    return Cell(text, is_number=True)


def p_value(value: float) -> Cell:
    return number(numbers.p_value(value))


def merged(columns: Sequence[Cells]) -> list[Row]:
    """Return the rows that any column has. Where two would have one title, each also names its subject."""
    keys = list(dict.fromkeys(key for column in columns for key in column))
    uses = Counter(key.title for key in keys)
    rows = []
    for key in keys:
        title = f"{key.title} ({key.subject})" if uses[key.title] > 1 and key.subject else key.title
        stacks = [column.get(key, ()) for column in columns]
        for line in range(max(map(len, stacks))):
            cells = [stack[line] if line < len(stack) else Cell() for stack in stacks]
            rows.append(Row(title if line == 0 else "", cells, key.kind))
    return rows
