"""Split the text of a formula into tokens, step through them, and say where the text cannot be read.

A *token* is of one of four kinds:

- ``quoted``: a column's name in backticks;
- ``word``: a bare name or a number;
- ``text``: a value in single or double quotes;
- ``symbol``: an operator, a bracket, or any other character.

White space only separates tokens.
"""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from gmmlate.errors import GmmlateError
from gmmlate.formula.spellings import advice_on_symbol

# Error messages show this formula as a model to follow.
EXAMPLE = "y ~ x + [d ~ z1 + z2] | cell"

# A longer formula is refused before it is split, which bounds the time that parsing can take.
MAX_CHARACTERS = 100_000

# Parsing and evaluation are recursive, so deeper nesting is refused long before Python's own limit.
MAX_NESTING = 50

# A message quotes at most this many characters of the user's text.
MAX_QUOTED_CHARACTERS = 160

# Only this many characters are searched for a place to cut the text, since a formula can be very long.
MAX_WRAPPED_CHARACTERS = 400

_INTERCEPT_ADVICE = "The intercept is always included, so leave out '0' and '- 1'."
_ARITHMETIC_ADVICE = "Arithmetic and comparisons go inside I(), as in I(age**2) or I(age >= 65)."

# These tokens are the usual mistakes where a term or a '+' is expected.
_ADVICE_BY_TOKEN = {
    "0": _INTERCEPT_ADVICE,
    "-": f"{_INTERCEPT_ADVICE} {_ARITHMETIC_ADVICE}",
    "=": "Equality is written '=='.",
    **dict.fromkeys(["^", "**", "/", "<", ">", "<=", ">=", "==", "!="], _ARITHMETIC_ADVICE),
}


class Tokens:
    """The tokens of a formula, with a cursor that the parser moves forward.

    Attributes:
        text: The whole formula.
        position: The number of tokens that have been consumed, and so the index of the next one.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise GmmlateError(
                f"The formula has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
                "Write a set of dummies as C(column), or absorb it after the bar."
            )
        self.text = text
        self.position = 0
        self._nesting = 0
        self._matches = _tokenise(text)

    def peek(self, ahead: int = 0) -> str | None:
        """Return the next token as it was typed, or the one ``ahead`` places after it. Past the end, return None."""
        index = self.position + ahead
        if index >= len(self._matches):
            return None
        return self._matches[index][0]

    @property
    def next_kind(self) -> str | None:
        """Return the kind of the next token: "quoted", "word", "text" or "symbol". At the end, return None."""
        if self.peek() is None:
            return None
        return self._matches[self.position].lastgroup

    @property
    def remaining_text(self) -> str:
        """Return the formula's text from the next token on."""
        if self.peek() is None:
            return ""
        start = self._matches[self.position].start()
        return self.text[start:]

    def consume(self) -> str:
        """Move past the next token, and return it. A name loses its backticks, but a text keeps its quotes."""
        match = self._matches[self.position]
        self.position += 1
        return match["quoted"] or match[0]

    def accept(self, *choices: str) -> bool:
        """Move past the next token if it is one of the ``choices``, and return whether it was."""
        if self.peek() not in choices:
            return False
        self.position += 1
        return True

    def accept_call(self, function: str) -> bool:
        """Move past ``function(`` if that comes next, and return whether it did.

        Without the parenthesis the same word is a column's name, so a column may be called ``by`` or ``C``.
        """
        if self.peek() != function or self.peek(1) != "(":
            return False
        self.position += 2
        return True

    def expect(self, token: str) -> None:
        """Move past the given token, or refuse the formula if another comes next."""
        if not self.accept(token):
            self.fail(f"'{token}'")

    def text_since(self, position: int) -> str:
        """Return the text of the tokens consumed since an earlier ``position``, as it was typed but on one line."""
        start = self._matches[position].start()
        end = self._matches[self.position - 1].end()
        return " ".join(self.text[start:end].split())

    def has_ahead(self, symbol: str, *, before: str) -> bool:
        """Return whether ``symbol`` comes up before the symbol ``before`` does, outside any parentheses."""
        depth = 0
        for match in self._matches[self.position :]:
            token = match[0]
            if token == "(":
                depth += 1
            elif token == ")":
                depth -= 1
            if depth == 0 and token in (symbol, before):
                return token == symbol
        return False

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count the block as one more level of nesting, and refuse the formula if there are too many."""
        self._nesting += 1
        require_shallow(self._nesting)
        yield
        self._nesting -= 1

    def fail(self, expected: str) -> NoReturn:
        """Refuse the formula, saying what was ``expected`` in place of the next token."""
        token = self.peek()
        instead = "it ends" if token is None else f"found '{abridged(token)}'"
        message = (
            f"Cannot read the formula '{abridged(self.text)}': expected {expected}, but {instead}. "
            f"Write it like '{EXAMPLE}', with `backticks` around a name that holds spaces or symbols. "
            f"{self._advice_on_next_token()}"
        )
        raise GmmlateError(message.rstrip())

    def _advice_on_next_token(self) -> str:
        """Return what the user probably meant by the next token, or an empty string if that is not plain."""
        token = self.peek() or ""
        if token in ("#", "["):
            # These may belong to Stata's a#b or to fixest's g[x], and the advice then gives our spelling of that term.
            offset = self._matches[self.position].start()
            return advice_on_symbol(self.text, offset)
        return _ADVICE_BY_TOKEN.get(token, "")


def _tokenise(text: str) -> list[re.Match[str]]:
    """Return a match for each token. The name of the group that matched is the token's kind."""
    # Accents and vowel signs are parts of a name, though \w leaves them out.
    combining_marks = {letter for letter in text if unicodedata.category(letter).startswith("M")}
    marks = "".join(sorted(combining_marks))

    # The sign in a number such as 1e-3 would otherwise be an operator.
    number_with_signed_exponent = r"[\d.]{1,40}[eE][-+]\d+\b"
    alternatives = [
        r"`(?P<quoted>[^`]+)`",
        rf"(?P<word>{number_with_signed_exponent}|[\w.{marks}]+)",
        r"""(?P<text>"[^"]*"|'[^']*')""",
        r"(?P<symbol>\*\*|[<>=!]=|\S)",
    ]
    return list(re.finditer("|".join(alternatives), text))


def require_shallow(depth: int) -> None:
    """Refuse a formula whose operations are nested to this depth, if that passes the limit."""
    if depth > MAX_NESTING:
        raise GmmlateError(
            f"The formula nests more operations than the limit of {MAX_NESTING}. Compute that part as a column first."
        )


def abridged(text: str) -> str:
    """Return the user's text for a message: on one line, and cut short with " ..." if it is long."""
    lines = textwrap.wrap(text[:MAX_WRAPPED_CHARACTERS], MAX_QUOTED_CHARACTERS)
    if not lines:
        return ""
    if len(lines) == 1:
        return lines[0]
    return f"{lines[0]} ..."
