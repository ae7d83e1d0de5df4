"""The functions and operators that a formula may use, and their values on a sample."""

from collections.abc import Callable

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.values import columns, dates, precision, splines
from gmmlate.formula.values.comparisons import COMPARISONS, Rows, sides_of

FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "log": np.log,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "asinh": np.arcsinh,
    "abs": np.abs,
    "trend": np.positive,
    "I": np.positive,
}
LOGICAL: dict[str, Callable[..., Floats]] = {"&": np.logical_and, "|": np.logical_or}
ARITHMETIC: dict[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "^": np.power,
    "negative": np.negative,
}
OUTSIDE_DOMAIN = {
    "log": "is zero or negative",
    "log1p": "is −1 or less",
    "sqrt": "is negative",
    "/": "is divided by zero",
}


def evaluate(variable: Computed, rows: Rows) -> Floats:
    operation, arguments = variable.operation, variable.arguments
    if operation == "number":
        return np.array(float(variable.label))
    if operation == "text":
        raise GmmlateError(f"The text '{variable}' in the formula can only be compared with a column, as in x == 'a'.")
    if operation == "trend":
        return dates.in_years(rows.column(arguments[0]))
    if operation == "spline":
        return splines.column(rows.amounts(arguments[0]), int(str(arguments[1])))
    if operation == "I" and isinstance(arguments[0], str) and columns.is_yes_or_no(rows.column(arguments[0])):
        return rows.numbers(arguments[0])
    if operation in COMPARISONS:
        return COMPARISONS[operation](*(sides_of(variable, rows) or _with_ties(arguments, rows)))
    with np.errstate(all="ignore"):
        result = (FUNCTIONS | LOGICAL | ARITHMETIC)[operation](*map(rows.amounts, arguments))
    if undefined := int(np.count_nonzero(~np.isfinite(result))):
        cause = OUTSIDE_DOMAIN.get(operation, "gives no finite real number")
        other = " If they are zeros that belong in the sample, log1p() and asinh() are defined there."
        raise GmmlateError(
            f"{variable} is undefined in {undefined:,} of {result.size:,} rows, where {arguments[0]} {cause}. "
            f"Fix those rows, or drop them from the data.{other * (operation == 'log')}"
        )
    return result


def _with_ties(arguments: tuple[Variable, ...], rows: Rows) -> list[Floats]:
    """A single-precision 0.1 is not the double 0.1, yet x == 0.1 and 100 * x >= 10 are meant to find it."""
    left, right = (columns.compared(rows.column(argument), rows.notes) for argument in arguments)
    slack = sum(_rounding(argument, rows) for argument in arguments)
    with np.errstate(over="ignore"):
        return [np.where(np.abs(left - right) <= slack, right, left) if np.any(slack) else left, right]


def _rounding(variable: Variable, rows: Rows) -> Floats | float:
    """How far a value may be from the one that was meant, because a column is stored in single precision."""
    if isinstance(variable, str):
        return precision.half_step(rows.column(variable))
    function = (FUNCTIONS | ARITHMETIC).get(variable.operation)
    if function is None or not columns_in(variable):
        return 0.0
    errors = [_rounding(argument, rows) for argument in variable.arguments]
    if not any(map(np.any, errors)):
        return 0.0
    values = [*map(rows.amounts, variable.arguments)]
    moved = ([*values[:place], values[place] + error, *values[place + 1 :]] for place, error in enumerate(errors))
    with np.errstate(all="ignore"):
        return sum(np.nan_to_num(np.abs(function(*one) - function(*values)), posinf=0.0) for one in moved)
