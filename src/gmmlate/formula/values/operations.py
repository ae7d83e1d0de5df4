"""The functions and operators that a formula may use, and their values on a sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, nearest
from gmmlate.formula.terms import Computed, Variable
from gmmlate.formula.values import columns, dates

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
COMPARISONS: dict[str, Callable[..., Floats]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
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


def evaluate(
    variable: Computed, column: Callable[[Variable], pd.Series], numbers: Callable[[Variable], Floats]
) -> Floats:
    """``column`` gives an argument as the data hold it, and ``numbers`` as floats."""
    operation, arguments = variable.operation, variable.arguments
    if operation == "number":
        return np.array(float(variable.label))
    if operation == "text":
        raise GmmlateError(f"The text '{variable}' in the formula can only be compared with a column, as in x == 'a'.")
    if operation == "trend":
        return dates.in_years(column(arguments[0]))
    if operation in COMPARISONS and any(map(_is_text, arguments)):
        return _compared_with_text(variable, column)
    if operation in ("==", "!=") and not any(columns.is_number(column(argument)) for argument in arguments):
        # Two columns of labels would otherwise each get their own zeros and ones.
        return COMPARISONS[operation](*(column(argument).astype(str).to_numpy() for argument in arguments))
    values = [numbers(argument) for argument in arguments]
    if operation in COMPARISONS:
        values = _at_one_precision(values, [column(name).dtype for name in arguments if isinstance(name, str)])
    with np.errstate(all="ignore"):
        result = (FUNCTIONS | COMPARISONS | LOGICAL | ARITHMETIC)[operation](*values)
    if undefined := int(np.count_nonzero(~np.isfinite(result))):
        cause = OUTSIDE_DOMAIN.get(operation, "gives no finite real number")
        other = " If they are zeros that belong in the sample, log1p() and asinh() are defined there."
        raise GmmlateError(
            f"{variable} is undefined in {undefined:,} of {result.size:,} rows, where {arguments[0]} {cause}. "
            f"Fix those rows, or drop them from the data.{other * (operation == 'log')}"
        )
    return result


def _is_text(variable: Variable) -> bool:
    return isinstance(variable, Computed) and variable.operation == "text"


def _at_one_precision(values: list[Floats], dtypes: list[object]) -> list[Floats]:
    """A single-precision 0.1 is not the double 0.1, yet x == 0.1 is meant to find it."""
    is_single = any(str(dtype).lower() == "float32" for dtype in dtypes)
    with np.errstate(over="ignore"):
        return [one.astype(np.float32) for one in values] if is_single else values


def _compared_with_text(variable: Computed, column: Callable[[Variable], pd.Series]) -> Floats:
    text, other = sorted(variable.arguments, key=_is_text, reverse=True)
    values, compare = column(other), COMPARISONS[variable.operation]
    if dates.are_dates(values):
        sides = {text: dates.in_years(pd.Series([str(text)], name=str(text))), other: dates.in_years(values)}
        return compare(*(sides[argument] for argument in variable.arguments))
    if variable.operation not in ("==", "!="):
        raise GmmlateError(f"In {variable}, text has no order. Compare it with == or !=, or write a number unquoted.")
    labels = values.astype(str)
    is_equal = (labels == str(text)).to_numpy(dtype=bool)
    if not is_equal.any():
        raise GmmlateError(f"In {variable}, '{other}' is never '{text}'. {nearest(text, labels.unique()[:1000])}")
    return compare(is_equal, True)
