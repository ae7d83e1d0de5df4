"""Step through the text of a formula, and say where it cannot be read."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from gmmlate.errors import GmmlateError
from gmmlate.formula.spellings import for_symbol

EXAMPLE = "y ~ x + [d ~ z1 + z2] | cell"
MAX_CHARACTERS = 100_000
MAX_NESTING = 50
ALWAYS_AN_INTERCEPT = "The intercept is always included, so leave out '0' and '- 1'."
ARITHMETIC = "Arithmetic and comparisons go inside I(), as in I(age**2) or I(age >= 65)."
HINTS = {"0": ALWAYS_AN_INTERCEPT, "-": f"{ALWAYS_AN_INTERCEPT} {ARITHMETIC}", "=": "Equality is written '=='."}
HINTS |= dict.fromkeys(["^", "**", "/", "<", ">", "<=", ">=", "==", "!="], ARITHMETIC)


class Tokens:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise GmmlateError(
                f"The formula has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
                "Write a set of dummies as C(column), or absorb it after the bar."
            )
        self.text, self.position, self.nesting = text, 0, 0
        # Accents and vowel signs are parts of a name, though \w leaves them out.
        marks = "".join(sorted({letter for letter in text if unicodedata.category(letter).startswith("M")}))
        word, symbol = rf"[\d.]{{1,40}}[eE][-+]\d+\b|[\w.{marks}]+", r"\*\*|[<>=!]=|\S"
        pattern = rf"""`(?P<quoted>[^`]+)`|(?P<word>{word})|(?P<text>"[^"]*"|'[^']*')|(?P<symbol>{symbol})"""
        self._found = list(re.finditer(pattern, text))

    def peek(self, ahead: int = 0) -> str | None:
        index = self.position + ahead
        return self._found[index][0] if index < len(self._found) else None

    @property
    def kind(self) -> str | None:
        return None if self.peek() is None else self._found[self.position].lastgroup

    @property
    def rest(self) -> str:
        return "" if self.peek() is None else self.text[self._found[self.position].start() :]

    def next(self) -> str:
        token = self._found[self.position]
        self.position += 1
        return token["quoted"] or token[0]

    def take(self, *texts: str) -> bool:
        found = self.peek() in texts
        self.position += found
        return found

    def call(self, function: str) -> bool:
        return self.peek(1) == "(" and self.take(function) and self.take("(")

    def expect(self, text: str) -> None:
        if not self.take(text):
            self.fail(f"'{text}'")

    def since(self, start: int) -> str:
        """The text from a position up to here, as it was typed but on one line."""
        return " ".join(self.text[self._found[start].start() : self._found[self.position - 1].end()].split())

    def has_ahead(self, wanted: str, *, before: str) -> bool:
        """Whether a symbol comes before another, outside parentheses."""
        depth = 0
        for token in self._found[self.position :]:
            depth += (token[0] == "(") - (token[0] == ")")
            if depth == 0 and token[0] in (wanted, before):
                return token[0] == wanted
        return False

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.nesting += 1
        require_shallow(self.nesting)
        yield
        self.nesting -= 1

    def fail(self, wanted: str) -> NoReturn:
        found = "it ends" if self.peek() is None else f"found '{abridged(self.peek())}'"
        ours = for_symbol(self.text, len(self.text) - len(self.rest)) if self.peek() in ("#", "[") else ""
        raise GmmlateError(
            f"Cannot read the formula '{abridged(self.text)}': expected {wanted}, but {found}. Write it like "
            f"'{EXAMPLE}', with `backticks` around a name that holds spaces or symbols. "
            f"{HINTS.get(self.peek() or '', ours)}".rstrip()
        )


def require_shallow(depth: int) -> None:
    if depth > MAX_NESTING:
        raise GmmlateError(
            f"The formula nests more operations than the limit of {MAX_NESTING}. Compute that part as a column first."
        )


def abridged(text: str | None) -> str:
    lines = textwrap.wrap((text or "")[:400], 160)
    return "".join(lines[:1]) + " ..." * (len(lines) > 1)
