"""Numbers and lists as the report prints them, in LaTeX."""

import math
from collections.abc import Callable, Iterable

from gmmlate.exhibits import escape, number
from gmmlate.replication.frames import Settings

# With fewer replications or draws, a rate of 5% has a simulation error above 1.5 points. The report then prints the
# simulation's numbers, and gives no verdict on them.
FEWEST_DRAWS = 200
DASH = "--"
WORDS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def percent(share: float, digits: int = 0) -> str:
    return DASH if math.isnan(share) else number(100 * share, digits) + r"\%"


def count(value: float) -> str:
    return number(value, 0)


def words(value: float) -> str:
    """A count in running text."""
    return WORDS[int(value)] if 0 <= value < len(WORDS) else count(value)


def counted(value: float, noun: str) -> str:
    return f"{words(value) if value else 'no'} {noun}{'' if value == 1 else 's'}"


def times(value: float) -> str:
    return {1: "once", 2: "twice"}.get(int(value), f"{words(value)} times")


def part_of(part: float, whole: float, noun: str) -> str:
    """As in "none of the six shares", "two of the six shares" and "all six shares"."""
    if part != whole:
        return f"{words(part)} of the {counted(whole, noun)}"
    return {1: f"the one {noun}", 2: f"both {noun}s"}.get(int(whole), f"all {counted(whole, noun)}")


def code(text: object) -> str:
    return rf"\texttt{{{escape(text)}}}"


def in_brackets(value: float, digits: int = 3) -> str:
    return "" if math.isnan(value) else f"({number(value, digits)})"


def or_blank(value: float, digits: int = 3) -> str:
    return "" if math.isnan(value) else number(value, digits)


def or_dash(value: float, digits: int = 3) -> str:
    """Return a number, or a dash for one that the fit cannot give. The table's caption says why."""
    return DASH if math.isnan(value) else number(value, digits)


def interval(low: float, high: float, digits: int = 2) -> str:
    return "{[}" + f"{number(low, digits)}, {number(high, digits)}" + (")" if math.isinf(high) else "]")


def span(values: Iterable[float], digits: int = 0) -> str:
    """The range of some shares, as percentages."""
    known = [value for value in values if not math.isnan(value)] or [math.nan]
    low, high = percent(min(known), digits), percent(max(known), digits)
    return low if low == high else f"{low} to {high}"


def joined(items: Iterable[str], conjunction: str = "and") -> str:
    *most, last = [*items] or ["none"]
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def conventions(inference: Settings, name: Callable[[str], str] = lambda column: column.replace("_", " ")) -> str:
    """How the standard errors were formed, to follow "Standard errors are"."""
    names = [name(column) for column in inference["cluster"]]
    corrections = {
        "none": "with no small-sample factor",
        "cr1": "with the variance multiplied by $G/(G-1)$, where $G$ is the number of clusters",
        "leverage": "with the leverage correction",
    }
    kind = "conventional" if inference["variance"] == "conventional" else "robust to unequal Wald estimands"
    clustered = f"clustered by {joined(names)}" if names else "not clustered"
    return f"{kind} and {clustered}, {corrections[inference['correction']]}"


def level_text(share: float) -> str:
    """Return a level or a size as a percentage, with the decimals that it needs."""
    return f"{round(100 * share, 9):g}" + r"\%"
