"""Parse ``y ~ x + [d ~ z1 + z2] | cell``, or fixest's ``y ~ x | cell | d ~ z1 + z2``.

The grammar is closed: nothing in a formula is ever run as code.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from gmmlate.errors import GmmlateError, listing
from gmmlate.formula.expressions import variable
from gmmlate.formula.spellings import SUBGROUPS
from gmmlate.formula.terms import (
    BySite,
    Categories,
    Computed,
    Formula,
    Instrument,
    Leniency,
    Product,
    Thresholds,
    Variable,
)
from gmmlate.formula.tokens import EXAMPLE, Tokens, abridged
from gmmlate.formula.values import splines

MAX_TERMS = 5_000
MAX_FACTORS = 20
Term = TypeVar("Term", bound=Instrument)


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise GmmlateError(f"The formula comes first and is text, such as '{EXAMPLE}'; got {type(text).__name__}.")
    return _Parser(Tokens(text)).formula()


def outcomes_in(text: str) -> dict[str, Variable]:
    """The terms before a formula's first tilde, by how they are written there."""
    parse(with_outcome(text, "y") if isinstance(text, str) and "~" in text else text)
    tokens, found = Tokens(text), dict[str, Variable]()
    while not found or tokens.take("+"):
        start, outcome = tokens.position, variable(tokens, "an outcome")
        if outcome not in found.values():
            found[tokens.since(start)] = outcome
    tokens.expect("~")
    return found


def parse_terms(text: str) -> list[Product]:
    """Terms as they would stand among the controls."""
    parser = _Parser(Tokens(text))
    terms = parser.sum_of(lambda: parser.crossing("a column", ":"))
    if parser.tokens.peek() is not None:
        parser.tokens.fail("'+' or the end")
    return terms


def parse_controls(text: str) -> list[Product]:
    parser = _Parser(Tokens(text))
    return parser.sum_of(parser.control)


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.treatments: list[Variable] = []
        self.instruments: list[Instrument] = []

    def formula(self) -> Formula:
        tokens = self.tokens
        outcome = variable(tokens, "the outcome")
        if tokens.peek() == "+" and tokens.has_ahead("~", before="["):
            raise GmmlateError("The formula has several outcomes, and a fit has one. Give it to gmmlate.fit_many.")
        tokens.expect("~")
        controls = self.sum_of(self.control)
        effects: list[Product] | None = None
        while tokens.take("|"):
            if tokens.has_ahead("~", before="|"):
                is_bracketed = tokens.take("[")
                self.first_stage()
                if is_bracketed:
                    tokens.expect("]")
            elif effects is None:
                effects = [] if tokens.take("0") else self.sum_of(lambda: self.crossing("a fixed effect", ":", "^"))
            else:
                tokens.fail("'treatment ~ instruments' after the second bar")
        if tokens.peek() is not None:
            tokens.fail("'+', '|' or the end")
        if not self.treatments:
            raise GmmlateError(f"The formula names no instruments. Put them in brackets, as in '{EXAMPLE}'.")
        if len(self.treatments) > 1:
            raise GmmlateError(
                f"The formula has several endogenous variables ({listing(self.treatments)}), and Wald estimates are "
                "defined for one treatment. Do not just leave one out: an instrument that moves it would break "
                "exclusion. Estimate them jointly with linearmodels' IV2SLS, or combine them into one treatment."
            )
        if sum(isinstance(term, Leniency) for term in self.instruments) > 1:
            raise GmmlateError("The formula has several leniency() terms, and its folds can serve one. Keep one.")
        return Formula(outcome, self.treatments[0], tuple(self.instruments), tuple(controls), tuple(effects or ()))

    def control(self) -> list[Product]:
        if self.tokens.take("["):
            self.first_stage()
            self.tokens.expect("]")
            return []
        if self.tokens.peek() == "0":
            self.tokens.fail("a control")
        return [] if self.tokens.take("1") else self.crossing("a control", ":")

    def first_stage(self) -> None:
        self.treatments.append(variable(self.tokens, "the treatment"))
        while self.tokens.take("+"):
            self.treatments.append(variable(self.tokens, "the treatment"))
        if self.tokens.peek() in (":", "*"):
            raise GmmlateError(
                f"A product with the treatment is a second endogenous variable, and a fit has one. {SUBGROUPS}"
            )
        self.tokens.expect("~")
        self.instruments += self.sum_of(self.instrument)

    def instrument(self) -> list[Instrument]:
        tokens = self.tokens
        if tokens.call("by"):
            return [BySite(variable(tokens, "a column"), self.last_argument("the site column"))]
        if tokens.call("leniency"):
            return [self.leniency()]
        if not tokens.call("thresholds"):
            return [*self.crossing("an instrument", ":")]
        column = self.leniency() if tokens.call("leniency") else variable(tokens, "a column")
        if not isinstance(column, Leniency):
            if tokens.take(")"):
                return [Thresholds(column, None)]
            if tokens.peek(1) == "[" and tokens.take(","):
                return [Thresholds(column, None, self.order())]
        groups = self.last_argument("the number of groups")
        if not isinstance(groups, str) or not groups.isdecimal() or len(groups) > 12 or int(groups) < 2:
            raise GmmlateError(
                f"{abridged(f'thresholds({column}, {groups})')} needs a whole number of groups, 2 or more."
            )
        return [
            replace(column, groups=int(groups)) if isinstance(column, Leniency) else Thresholds(column, int(groups))
        ]

    def order(self) -> tuple[str, ...]:
        """A list of numbers or quoted labels, and the bracket that closes its term."""
        tokens, arms = self.tokens, list[str]()
        while tokens.take("," if arms else "["):
            sign = "-" * tokens.take("-")
            if (kind := tokens.kind) not in ("text", "word"):
                tokens.fail("a number, or a label in quotes")
            arms.append(tokens.next()[1:-1] if kind == "text" else sign + tokens.next())
        tokens.expect("]")
        tokens.expect(")")
        return tuple(arms)

    def leniency(self) -> Leniency:
        tokens, sets = self.tokens, None
        column = variable(tokens, "the column of judges")
        if tokens.take(","):
            given = tokens.take("sets") and tokens.take("=") and (tokens.peek() or "")
            if not (given and given.isdecimal() and len(given) < 5 and int(given)):
                raise GmmlateError(
                    f"leniency() takes only a number of sets from 1 to 9999, as in leniency({column}, sets=1). "
                    f"For five groups, write thresholds(leniency({column}), 5)."
                )
            sets = int(tokens.next())
        tokens.expect(")")
        return Leniency(column, sets=sets)

    def last_argument(self, role: str) -> Variable:
        if not self.tokens.take(","):
            self.tokens.fail(f"',' and {role}")
        last = variable(self.tokens, role)
        if self.tokens.take("^"):
            raise GmmlateError(f"{role.capitalize()} cannot be crossed with ^. Make one column that holds both codes.")
        self.tokens.expect(")")
        return last

    def sum_of(self, item: Callable[[], list[Term]]) -> list[Term]:
        terms = item()
        while self.tokens.take("+"):
            terms += item()
            _require_few(len(terms))
        return _once_each(terms)

    def crossing(self, role: str, *joiners: str) -> list[Product]:
        """``a*b`` is ``a + b + a:b``."""
        terms = self.product(role, joiners)
        while self.tokens.take("*"):
            others = self.product(role, joiners)
            terms = _once_each([*terms, *others, *_multiplied(terms, others)])
            _require_few(len(terms))
        return terms

    def product(self, role: str, joiners: tuple[str, ...]) -> list[Product]:
        terms = self.factor(role, joiners)
        while self.tokens.take(*joiners):
            terms = _multiplied(terms, self.factor(role, joiners))
        return terms

    def factor(self, role: str, joiners: tuple[str, ...]) -> list[Product]:
        tokens = self.tokens
        if tokens.take("("):
            with tokens.nested():
                terms = self.sum_of(lambda: self.crossing(role, *joiners))
        elif role == "a control" and tokens.call("spline"):
            inner, numbers = variable(tokens, "a column"), map(str, range(1, splines.COLUMNS + 1))
            terms = [
                Product((Computed(f"spline({inner})[{one}]", "spline", (inner, Computed(one, "number"))),))
                for one in numbers
            ]
        elif tokens.call("C"):
            terms = [Product((Categories(variable(tokens, "a column")),))]
        else:
            return [Product((variable(tokens, role),))]
        tokens.expect(")")
        return terms


def _multiplied(left: list[Product], right: list[Product]) -> list[Product]:
    _require_few(len(left) * len(right))
    terms = [Product(one.factors + other.factors) for one in left for other in right]
    if any(len(term.factors) > MAX_FACTORS for term in terms):
        raise GmmlateError(f"A product in the formula has more factors than the limit of {MAX_FACTORS}. Use fewer.")
    return terms


def _once_each(terms: Iterable[Term]) -> list[Term]:
    """``a:b`` and ``b:a`` are one term."""
    distinct: dict[object, Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(Counter(term.factors).items()) if isinstance(term, Product) else term, term)
    return list(distinct.values())


def _require_few(terms: int) -> None:
    if terms > MAX_TERMS:
        raise GmmlateError(
            f"A part of the formula has more terms than the limit of {MAX_TERMS:,}. "
            "Write a set of dummies as C(column), or absorb it after the bar."
        )


def with_outcome(text: str, outcome: str) -> str:
    """A formula's text with another outcome. A name in backticks or a quoted value may hold a tilde of its own."""
    return re.sub(r"""^(?:`[^`]*`|'[^']*'|"[^"]*"|[^~])*""", lambda _: f"{outcome} ", text, count=1)


def with_controls(text: str, terms: str) -> str:
    """Return a formula's text with further controls, which go before its first bracket or bar."""
    depth = 0
    for match in re.finditer(r"""`[^`]*`|'[^']*'|"[^"]*"|[][()|]""", text):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if depth == 0 and match[0] in ("[", "|"):
            before, after = text[: match.start()].rstrip(), text[match.start() :]
            return f"{before} {terms} + {after}" if match[0] == "[" else f"{before} + {terms} {after}"
    raise AssertionError("A formula that parses has a bracket or a bar.")
