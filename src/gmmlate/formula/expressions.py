"""Parse a variable, which is a column's name or one of the listed functions of arithmetic on columns.

The grammar is::

    variable   = name | function "(" arithmetic ")"
    arithmetic = operand {operator operand}
    operand    = "-" operand | "(" arithmetic ")" | text | number | variable

Operators bind as in R and Stata. Comparisons come before ``&``, so ``a > 1 & b > 1`` needs no parentheses. A power may
be written ``**`` or ``^``, and comes before a minus sign, so ``-x**2`` is −(x²).

The result is a column's name as a string, or a tree of ``Computed`` nodes. Each node has its text in the formula, an
operation, and the variables that are its arguments. A constant is a node whose operation is "number" or "text".

``tokens`` is a cursor in the formula. ``peek`` returns the next token, and ``consume`` also moves past it. ``accept``
moves past a given token if that comes next, and says whether it did. ``expect`` insists on one, and ``fail`` raises an
error that says what was expected.
"""

import re

from gmmlate.errors import GmmlateError
from gmmlate.formula.spellings import advice_on_function
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.tokens import Tokens, abridged, require_shallow
from gmmlate.formula.values.operations import FUNCTIONS

NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

# These are the levels of precedence. An operator of a higher level binds more tightly.
NO_OPERATOR = 0
OR = 1
AND = 2
COMPARISON = 3
SUM = 4
PRODUCT = 5
POWER = 6

PRECEDENCE = {
    "|": OR,
    "&": AND,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], COMPARISON),
    "+": SUM,
    "-": SUM,
    "*": PRODUCT,
    "/": PRODUCT,
    "**": POWER,
    "^": POWER,
}


def parse_variable(tokens: Tokens, role: str) -> Variable:
    """Consume the variable that comes next, and return it. It must read at least one column.

    ``role`` says in an error message what was expected, such as "the outcome".
    """
    start = tokens.position
    variable = _name_or_call(tokens, role)
    if not columns_in(variable):
        text = abridged(tokens.text_since(start))
        raise GmmlateError(f"'{text}' in the formula names no column.")
    return variable


def parse_expression(text: str, role: str) -> Variable:
    """Return the variable for a whole text that could stand inside ``I()``, such as ``age >= 25``.

    ``role`` names the option that holds the text, such as "where", for an error message.
    """
    tokens = Tokens(text)
    variable = _arithmetic(tokens)
    if tokens.peek() is not None or not columns_in(variable):
        raise GmmlateError(
            f"Cannot read {role} '{abridged(text)}'. Write it like age >= 25 & state == 'NY', "
            "with == for equality, & and | for 'and' and 'or', and `backticks` around a name that holds spaces."
        )
    return variable


def _name_or_call(tokens: Tokens, role: str) -> Variable:
    """Consume a column's name, or a listed function with its argument, and return that variable."""
    # A "word" is a bare name, and a "quoted" token is a name in backticks.
    if tokens.next_kind not in ("word", "quoted"):
        tokens.fail(role)
    start = tokens.position
    name = tokens.consume()
    if not tokens.accept("("):
        return name

    if name not in FUNCTIONS:
        # The advice translates another program's function, such as R's factor(x), into ours.
        advice = advice_on_function(name, tokens.remaining_text)
        raise GmmlateError(
            f"'{abridged(name)}(...)' is not understood here: a formula is never run as code. "
            f"It takes column names; the functions {', '.join(FUNCTIONS)}; "
            "C(x) for dummies; spline(x) as a control; "
            "and thresholds(x, Q), leniency(judge) or by(z, site) as a whole term among the instruments. "
            f"{advice}"
        )
    argument = _arithmetic(tokens)
    tokens.expect(")")
    return _computed(tokens, start, name, argument)


def _arithmetic(tokens: Tokens, lowest_precedence: int = OR) -> Variable:
    """Consume operands and operators until an operator is below ``lowest_precedence``, and return the result.

    This is precedence climbing: an operator's right side takes in all the operators that bind more tightly.
    """
    start = tokens.position
    previous_precedence = NO_OPERATOR
    # This counts the depth of the recursion, and refuses a formula that nests too deeply.
    with tokens.nested():
        left = _operand(tokens)
        while _next_precedence(tokens) >= lowest_precedence:
            precedence = _next_precedence(tokens)
            if precedence == COMPARISON and previous_precedence == COMPARISON:
                raise GmmlateError("A formula cannot chain comparisons. Join them with &, as in I(1 < x & x < 5).")
            operator = tokens.consume()
            # Powers group from the right, so a^b^c is a^(b^c). All other operators group from the left.
            lowest_on_right = POWER if precedence == POWER else precedence + 1
            right = _arithmetic(tokens, lowest_on_right)
            left = _computed(tokens, start, operator, left, right)
            previous_precedence = precedence
    return left


def _next_precedence(tokens: Tokens) -> int:
    """Return the precedence of the next token, which is ``NO_OPERATOR`` if it is not an operator."""
    return PRECEDENCE.get(tokens.peek() or "", NO_OPERATOR)


def _operand(tokens: Tokens) -> Variable:
    """Consume a negated operand, arithmetic in parentheses, a constant or a variable, and return it."""
    start = tokens.position
    if tokens.accept("-"):
        negated = _arithmetic(tokens, POWER)
        return _computed(tokens, start, "negative", negated)
    if tokens.accept("("):
        inner = _arithmetic(tokens)
        tokens.expect(")")
        return inner
    # Such a token is a value in quotes, as in state == 'NY'.
    if tokens.next_kind == "text":
        without_quotes = tokens.consume()[1:-1]
        return Computed(without_quotes, "text")
    if NUMBER.fullmatch(tokens.peek() or ""):
        return Computed(tokens.consume(), "number")
    return _name_or_call(tokens, "a column or a number")


def _computed(tokens: Tokens, start: int, operation: str, *arguments: Variable) -> Computed:
    """Return an operation on its arguments, labelled with the text of the tokens from position ``start`` up to here."""
    # A long sum is parsed in a loop but evaluated by recursion, so its depth is checked here too.
    argument_depths = [argument.depth for argument in arguments if isinstance(argument, Computed)]
    depth = 1 + max(argument_depths, default=0)
    require_shallow(depth)
    return Computed(tokens.text_since(start), operation, arguments, depth)
