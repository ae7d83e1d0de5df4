"""How every report rounds a number. The result is plain text, which ``in_latex`` and ``typeset`` dress up."""

import math
import re
from collections.abc import Callable

import numpy as np

from gmmlate.errors import GmmlateError

Show = Callable[[float], str]

MOST_DIGITS = 15
# Beyond this size, or this many decimals, a number has a power of ten.
LARGEST = 1e9
MOST_DECIMALS = 6


def fixed(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "n/a"
    if LARGEST <= abs(value) < math.inf:
        return f"{value:.2e}"
    return f"{value:z,.{decimals}f}"


def like(std_error: float, estimate: float, digits: int | None = None) -> Show:
    """Return the format of an estimate and of what stands beside it. ``digits`` fixes the number of decimals.

    Three decimals suit most standard errors. A large one needs fewer, and a small one keeps two digits.
    """
    if digits is not None:
        return lambda value: fixed(value, digits)
    # A standard error that is only rounding noise says nothing of the estimate's digits.
    is_usable = abs(estimate) / LARGEST < std_error < math.inf or (math.isnan(estimate) and 0 < std_error < math.inf)
    size = std_error if is_usable else abs(estimate) / 10
    power = math.floor(math.log10(size) + 1e-9) if 0 < size < math.inf else -1
    decimals = max(min(2 - power, 3), 1 - power, 0)

    def show(value: float) -> str:
        if decimals > MOST_DECIMALS and abs(value) < 1e-3:
            return f"{value:.2e}"
        return fixed(value, min(decimals, MOST_DECIMALS))

    return show


def like_mean(std_error: float, outcome_sd: float, digits: int | None = None) -> Show:
    """Return the format of an outcome's mean: that of the effect, unless that is too coarse for the outcome."""
    return like(float(np.fmin(std_error, outcome_sd / 10)), outcome_sd, digits)


def significant(value: float, digits: int = 4) -> str:
    """Return a number that has no standard error, in whatever units."""
    if not math.isfinite(value) or 10 ** (digits - 1) <= abs(value):
        return fixed(value, 0)
    return f"{value:#.{digits}g}".rstrip(".")


def as_given(value: float) -> str:
    """Return a number of the user's with its own digits, unless a computation has left it with very many."""
    is_short = value % 1 == 0 or float(f"{value:.8g}") == value
    return f"{value:.15g}" if is_short else significant(value)


def p_value(value: float, decimals: int = 3) -> str:
    return "<0.001" if value < 0.001 else fixed(value, decimals)


def interval(low: float, high: float, show: Show) -> str:
    return "n/a" if math.isnan(low) else f"[{show(low)}, {show(high)}]"


def typeset(text: str) -> str:
    """Return numbers with a true minus sign and the sign for infinity."""
    return text.replace("-", "−").replace("inf", "∞")


def in_latex(text: str) -> str:
    text = re.sub(r"([\d.]+)e([-+]\d+)", lambda match: rf"${match[1]}\times10^{{{int(match[2])}}}$", text)
    text = re.sub(r"(?<!{)-", "$-$", text).replace("inf", r"$\infty$").replace("<", "$<$")
    # After a row break, a bracket would be read as its argument.
    return text.replace("$$", "").replace("[", "{[}")


def checked_digits(digits: int | None) -> int | None:
    if digits is not None and not (isinstance(digits, int | np.integer) and 0 <= digits <= MOST_DIGITS):
        raise GmmlateError(f"digits is a whole number from 0 to {MOST_DIGITS}, not {digits!r}.")
    return digits
