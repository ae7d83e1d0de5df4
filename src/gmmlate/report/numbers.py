"""How every report rounds a number.

The results are plain text, with a hyphen for a minus sign, "inf" for infinity and "n/a" for NaN. ``typeset`` and
``in_latex`` then set that text for print. A *format* is a function from a number to its text. An estimate, its standard
error and its limits share one, so that they have the same decimals. The rules are our own.
"""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from gmmlate.errors import GmmlateError

Format = Callable[[float], str]

# This text stands for a missing number.
MISSING = "n/a"

# A user may ask for this many decimals at most, since a float holds no more digits.
MOST_DIGITS = 15

# From this size on, a number is written with a power of ten.
LARGEST_IN_FULL = 1e9

# A format that follows a standard error has this many decimals at most. Smaller numbers get a power of ten.
MOST_DECIMALS = 6

# A standard error this many times smaller than its estimate is only rounding noise.
ROUNDING_NOISE_RATIO = 1e9

# A p-value below this is given as a bound.
SMALLEST_P_VALUE = 0.001


def fixed(value: float, decimals: int) -> str:
    """Return a number with this many decimals and commas between thousands. A rounded zero has no minus sign."""
    if math.isnan(value):
        return MISSING
    if LARGEST_IN_FULL <= abs(value) < math.inf:
        return f"{value:.2e}"
    return f"{value:z,.{decimals}f}"


def estimate_format(std_error: float, estimate: float, digits: int | None = None) -> Format:
    """Return the format of an estimate, its standard error and its limits.

    The standard error keeps three significant digits if that takes at most three decimals, and otherwise two. So 12.3,
    0.123, 0.012 and 0.0012 are each written as they stand. ``digits`` fixes the number of decimals instead.
    """
    if digits is not None:
        return partial(fixed, decimals=digits)

    decimals = _decimals_for(_precision(std_error, estimate))

    def show(value: float) -> str:
        """Return a number with those decimals, or with a power of ten if it is tiny and they are too many."""
        if decimals > MOST_DECIMALS and abs(value) < 1e-3:
            return f"{value:.2e}"
        return fixed(value, min(decimals, MOST_DECIMALS))

    return show


def _precision(std_error: float, estimate: float) -> float:
    """Return the standard error, or a tenth of the estimate's size if the error is missing, infinite or only noise."""
    noise = 0.0 if math.isnan(estimate) else abs(estimate) / ROUNDING_NOISE_RATIO
    if noise < std_error < math.inf:
        return std_error
    return abs(estimate) / 10


def _decimals_for(precision: float) -> int:
    """Return the number of decimals that suits a standard error of this size. It is three if the size is unusable."""
    if not 0 < precision < math.inf:
        return 3
    # The small term keeps an exact power of ten from falling into the decade below by rounding.
    power = math.floor(math.log10(precision) + 1e-9)
    for_three_digits = 2 - power
    for_two_digits = 1 - power
    return max(min(for_three_digits, 3), for_two_digits, 0)


def mean_format(std_error: float, outcome_sd: float, digits: int | None = None) -> Format:
    """Return the format of an outcome's mean, from the effect's standard error and the outcome's standard deviation.

    It is the effect's format, unless that is too coarse for the outcome, as it is under a very weak instrument.
    """
    precision = float(np.fmin(std_error, outcome_sd / 10))
    return estimate_format(precision, outcome_sd, digits)


def significant(value: float, digits: int = 4) -> str:
    """Return a number that has no standard error, to this many significant digits. A large one is written whole."""
    if not math.isfinite(value) or abs(value) >= 10 ** (digits - 1):
        return fixed(value, 0)
    return f"{value:#.{digits}g}".rstrip(".")


def as_given(value: float) -> str:
    """Return a user's number with its own digits. One with over eight was probably computed, and is rounded."""
    is_whole = value % 1 == 0
    has_few_digits = float(f"{value:.8g}") == value
    if is_whole or has_few_digits:
        return f"{value:.15g}"
    return significant(value)


def p_value(value: float, decimals: int = 3) -> str:
    """Return a p-value, or a bound if it is very small."""
    if value < SMALLEST_P_VALUE:
        return f"<{SMALLEST_P_VALUE}"
    return fixed(value, decimals)


def percent(level: float) -> str:
    """Return the level of an interval or a test as a percentage, such as "95%"."""
    return f"{level * 100:g}%"


def interval(low: float, high: float, show: Format) -> str:
    """Return an interval's limits in brackets, or "n/a" if it has none."""
    if math.isnan(low):
        return MISSING
    return f"[{show(low)}, {show(high)}]"


def typeset(text: str) -> str:
    """Return the text of some numbers with a true minus sign and the sign for infinity."""
    return text.replace("-", "−").replace("inf", "∞")


def in_latex(text: str) -> str:
    """Return the text of some numbers in LaTeX, with powers of ten, minus signs and infinity set as mathematics."""
    text = re.sub(r"([\d.]+)e([-+]\d+)", _power_of_ten_in_latex, text)
    # A minus sign after a brace is an exponent's, and is in mathematics already.
    text = re.sub(r"(?<!{)-", "$-$", text)
    text = text.replace("inf", r"$\infty$")
    text = text.replace("<", "$<$")
    # Two adjacent pieces of mathematics become one.
    text = text.replace("$$", "")
    # After a row break, a bracket would be read as its argument.
    return text.replace("[", "{[}")


def _power_of_ten_in_latex(match: re.Match[str]) -> str:
    """Return a number such as 1.23e-09 in LaTeX, from a match of its mantissa and its exponent."""
    mantissa, exponent = match.groups()
    return rf"${mantissa}\times10^{{{int(exponent)}}}$"


def checked_digits(digits: int | None) -> int | None:
    """Return the number of decimals that a user asked for, or None if they did not. Refuse anything else."""
    if digits is None:
        return None
    if not isinstance(digits, int | np.integer) or not 0 <= digits <= MOST_DIGITS:
        raise GmmlateError(f"digits is a whole number from 0 to {MOST_DIGITS}, not {digits!r}.")
    return digits
