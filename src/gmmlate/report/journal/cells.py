"""The cells of a table of results, as plain text that each format escapes in its own way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gmmlate.report.text import one_line, plain_p_value


class Cell(NamedTuple):
    """In a cell that ``is_number``, a hyphen is a minus sign."""

    text: str = ""
    stars: str = ""
    is_number: bool = False

    @property
    def typeset(self) -> str:
        return self.text.replace("-", "−") if self.is_number else one_line(self.text)


class Row(NamedTuple):
    title: str
    cells: Sequence[Cell]


class Block(NamedTuple):
    """Rows between two rules, under a ``heading`` if they start a panel."""

    rows: Sequence[Row]
    heading: str = ""


@dataclass(frozen=True)
class Numbers:
    """``digits`` is the number of decimals, if the user fixed it. ``stars`` are p-values in falling order."""

    digits: int | None
    stars: Sequence[float]

    def like(self, std_error: float, estimate: float) -> Callable[[float], str]:
        """Three decimals suit most standard errors. A large one needs fewer, and a small one keeps two digits."""
        size = next((one for one in (std_error, abs(estimate) / 10) if 0 < one < math.inf), 0.1)
        power = math.floor(math.log10(size))
        decimals = self.digits if self.digits is not None else max(min(2 - power, 3), 1 - power, 0)

        def show(value: float) -> str:
            if not math.isfinite(value):
                return "n/a" if math.isnan(value) else "∞" if value > 0 else "-∞"
            if abs(value) >= 1e9 or (self.digits is None and decimals > 6 and abs(value) < 1e-3):
                return f"{value:.2e}"
            return f"{value:z,.{min(decimals, 6) if self.digits is None else decimals}f}"

        return show

    def estimate(self, estimate: float, std_error: float, p_value: float) -> list[Cell]:
        """An estimate above its standard error."""
        show, stars = self.like(std_error, estimate), "*" * sum(p_value < level for level in self.stars)
        return [Cell(show(estimate), stars, True), number("" if math.isnan(estimate) else f"({show(std_error)})")]


def number(text: str) -> Cell:
    return Cell(text, is_number=True)


def p_value(value: float) -> Cell:
    return number(plain_p_value(value))


def merged(columns: Sequence[dict[str, Sequence[Cell]]]) -> list[Row]:
    """Each column has its cells by the row's title. A row may take up two lines."""
    rows = []
    for key in dict.fromkeys(key for column in columns for key in column):
        height = max(len(column.get(key, ())) for column in columns)
        lines = zip(*([*column.get(key, ()), *[Cell()] * height][:height] for column in columns), strict=True)
        rows += [Row("" if place else key, cells) for place, cells in enumerate(lines)]
    return rows
