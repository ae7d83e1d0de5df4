"""Parse ``y ~ x + [d ~ z1 + z2] | cell``. The grammar is closed: nothing in a formula is ever evaluated."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from gmmlate.errors import GmmlateError

EXAMPLE = "y ~ x + [d ~ z1 + z2] | cell"
ALWAYS_AN_INTERCEPT = "The intercept is always included, so leave out '0' and '- 1'."
HINTS = {"0": ALWAYS_AN_INTERCEPT, "-": ALWAYS_AN_INTERCEPT, "*": "Write a*b out as a + b + a:b."}
Item = TypeVar("Item")


@dataclass(frozen=True)
class Product:
    """One column, or several joined by ``:``; among fixed effects, their crossing."""

    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        return ":".join(self.columns)


@dataclass(frozen=True)
class Categories:
    """``C(column)``: a control with one dummy for each level."""

    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)


@dataclass(frozen=True)
class Thresholds:
    """``thresholds(column, Q)``: the Q − 1 indicators of lying in a quantile group or above it."""

    column: str
    groups: int

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)


@dataclass(frozen=True)
class BySite:
    """``by(column, site)``: the column as a separate instrument in each site."""

    column: str
    site: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column, self.site)


Instrument = Product | Thresholds | BySite
Control = Product | Categories


@dataclass(frozen=True)
class Formula:
    outcome: str
    treatment: str
    instruments: tuple[Instrument, ...]
    controls: tuple[Control, ...]
    effects: tuple[Product, ...]


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise GmmlateError(f"The formula comes first and is text, such as '{EXAMPLE}'; got {type(text).__name__}.")
    return _Parser(text).formula()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        # Accents and vowel signs are parts of a name, though \w leaves them out.
        marks = "".join(sorted({letter for letter in text if unicodedata.category(letter).startswith("M")}))
        self.tokens = list(re.finditer(rf"`([^`]+)`|([\w.{marks}]+)|(\S)", text))
        self.position = 0

    def formula(self) -> Formula:
        outcome = self.name("the outcome")
        self.expect("~")
        controls: list[Control] = []
        brackets = []
        while True:
            if self.take("["):
                brackets.append(self.bracket())
            elif self.peek() == "0":
                self.fail("a control")
            elif not self.take("1"):
                controls.append(self.control())
            if not self.take("+"):
                break
        effects = self.sum_of(lambda: self.product("a fixed effect", ":", "^")) if self.take("|") else []
        if self.peek() is not None:
            self.fail("'+', '|' or the end")
        if not brackets:
            raise GmmlateError(f"The formula names no instruments. Put them in brackets, as in '{EXAMPLE}'.")
        treatments = [name for names, _ in brackets for name in names]
        if len(treatments) > 1:
            raise GmmlateError(
                f"The formula has several endogenous variables ({', '.join(treatments)}). "
                "Wald estimates are defined for one treatment: fit each on its own."
            )
        return Formula(outcome, treatments[0], tuple(brackets[0][1]), tuple(controls), tuple(effects))

    def bracket(self) -> tuple[list[str], list[Instrument]]:
        treatments = self.sum_of(lambda: self.name("the treatment"))
        self.expect("~")
        instruments = self.sum_of(self.instrument)
        self.expect("]")
        return treatments, instruments

    def control(self) -> Control:
        if not self.call("C"):
            return self.product("a control", ":")
        column = self.name("a column")
        self.expect(")")
        return Categories(column)

    def instrument(self) -> Instrument:
        if self.call("by"):
            return BySite(*self.two_arguments("the site column"))
        if self.call("C"):
            raise GmmlateError(
                "C(...) makes dummies for controls only. A dummy for each judge or examiner has no Wald estimate that "
                "reads as an effect: compute a leave-out leniency as a column, and write thresholds(leniency, Q)."
            )
        if not self.call("thresholds"):
            return self.product("an instrument", ":")
        column, groups = self.two_arguments("the number of groups")
        if not groups.isdecimal() or len(groups) > 12 or int(groups) < 2:
            raise GmmlateError(f"thresholds({column}, {groups}) needs a whole number of groups, 2 or more.")
        return Thresholds(column, int(groups))

    def two_arguments(self, second: str) -> tuple[str, str]:
        column = self.name("a column")
        if not self.take(","):
            self.fail(f"',' and {second}")
        other = self.name(second)
        self.expect(")")
        return column, other

    def product(self, role: str, *joiners: str) -> Product:
        columns = [self.name(role)]
        while any(self.take(joiner) for joiner in joiners):
            columns.append(self.name(role))
        return Product(tuple(columns))

    def sum_of(self, item: Callable[[], Item]) -> list[Item]:
        items = [item()]
        while self.take("+"):
            items.append(item())
        return items

    def name(self, role: str) -> str:
        if self.peek() is None or self.tokens[self.position][3]:
            self.fail(role)
        token = self.tokens[self.position]
        self.position += 1
        if self.peek() == "(":
            raise GmmlateError(
                f"'{token[0]}(...)' is not understood here: a formula is never run as code. It takes column names, "
                "C(x) among the controls, and thresholds(x, Q) or by(z, site) among the instruments. "
                "Compute anything else as a column first."
            )
        return token[1] or token[2]

    def peek(self, ahead: int = 0) -> str | None:
        index = self.position + ahead
        return self.tokens[index][0] if index < len(self.tokens) else None

    def take(self, text: str) -> bool:
        found = self.peek() == text
        self.position += found
        return found

    def call(self, function: str) -> bool:
        return self.peek(1) == "(" and self.take(function) and self.take("(")

    def expect(self, text: str) -> None:
        if not self.take(text):
            self.fail(f"'{text}'")

    def fail(self, wanted: str) -> NoReturn:
        found = "it ends" if self.peek() is None else f"found '{self.peek()}'"
        hint = HINTS.get(self.peek() or "", "")
        raise GmmlateError(
            f"Cannot read the formula '{self.text}': expected {wanted}, but {found}. Write it like '{EXAMPLE}', "
            f"with `backticks` around a name that holds spaces or symbols. {hint}".rstrip()
        )
