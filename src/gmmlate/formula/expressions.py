"""Parse a variable: a column's name, or a listed function of arithmetic on columns."""

import re

from gmmlate.errors import GmmlateError
from gmmlate.formula.spellings import for_function
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.tokens import Tokens, abridged, require_shallow
from gmmlate.formula.values.operations import FUNCTIONS

NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# How tightly each operator binds, as in R and Stata: a > 1 & b > 1 needs no parentheses.
COMPARISON, POWER = 3, 6
BINDING = {"|": 1, "&": 2, "+": 4, "-": 4, "*": 5, "/": 5, "**": POWER, "^": POWER}
BINDING |= dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], COMPARISON)


def variable(tokens: Tokens, role: str) -> Variable:
    start = tokens.position
    found = _name_or_call(tokens, role)
    if not columns_in(found):
        raise GmmlateError(f"'{abridged(tokens.since(start))}' in the formula names no column.")
    return found


def expression(text: str, role: str) -> Variable:
    """What may stand inside I()."""
    tokens = Tokens(text)
    found = _arithmetic(tokens)
    if tokens.peek() is not None or not columns_in(found):
        raise GmmlateError(
            f"Cannot read {role} '{abridged(text)}'. Write it like age >= 25 & state == 'NY', with == for equality, & "
            "and | for 'and' and 'or', and `backticks` around a name that holds spaces."
        )
    return found


def _name_or_call(tokens: Tokens, role: str) -> Variable:
    if tokens.kind not in ("word", "quoted"):
        tokens.fail(role)
    start, name = tokens.position, tokens.next()
    if not tokens.take("("):
        return name
    if name not in FUNCTIONS:
        raise GmmlateError(
            f"'{abridged(name)}(...)' is not understood here: a formula is never run as code. It takes column names; "
            f"the functions {', '.join(FUNCTIONS)}; C(x) for dummies; spline(x) as a control; and thresholds(x, Q), "
            f"leniency(judge) or by(z, site) as a whole term among the instruments. "
            f"{for_function(name, tokens.rest)}"
        )
    argument = _arithmetic(tokens)
    tokens.expect(")")
    return _computed(tokens, start, name, argument)


def _arithmetic(tokens: Tokens, weakest: int = 1) -> Variable:
    """Precedence climbing: take operators for as long as they bind at least as tightly as ``weakest``."""
    start, previous = tokens.position, 0
    with tokens.nested():
        left = _operand(tokens)
        while (binding := BINDING.get(tokens.peek() or "", 0)) >= weakest:
            if binding == previous == COMPARISON:
                raise GmmlateError("A formula cannot chain comparisons. Join them with &, as in I(1 < x & x < 5).")
            operator, previous = tokens.next(), binding
            right = _arithmetic(tokens, binding + (binding != POWER))
            left = _computed(tokens, start, operator, left, right)
    return left


def _operand(tokens: Tokens) -> Variable:
    start = tokens.position
    if tokens.take("-"):
        return _computed(tokens, start, "negative", _arithmetic(tokens, POWER))
    if tokens.take("("):
        inner = _arithmetic(tokens)
        tokens.expect(")")
        return inner
    if tokens.kind == "text":
        return Computed(tokens.next()[1:-1], "text")
    if NUMBER.fullmatch(tokens.peek() or ""):
        return Computed(tokens.next(), "number")
    return _name_or_call(tokens, "a column or a number")


def _computed(tokens: Tokens, start: int, operation: str, *arguments: Variable) -> Computed:
    depth = 1 + max(0 if isinstance(argument, str) else argument.depth for argument in arguments)
    require_shallow(depth)
    return Computed(tokens.since(start), operation, arguments, depth)
