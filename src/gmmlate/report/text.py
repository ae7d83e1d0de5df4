"""Numbers and names as text, plain or in LaTeX."""

import math
import re

SPECIAL = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row break, a bracket or a star would be read as its argument.
    "[": "{[}",
    "*": "{*}",
    "≥": r"$\geq$",
    "×": r"$\times$",
    "Ω": r"$\Omega$",
    "−": "$-$",
} | {character: "\\" + character for character in "_%&#${}"}


def escape(text: object) -> str:
    return "".join(SPECIAL.get(character, character) for character in str(text))


def pretty(name: str) -> str:
    """A builder's instrument name, for display."""
    return re.sub(r">=(Q\d+)$", r" ≥ \1", name)


def plain(value: float, digits: int = 4) -> str:
    """Significant digits, whatever the units."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:#.{digits}g}".rstrip(".")


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals in LaTeX, or a power of ten where they would hide the number."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if abs(value) >= 1e9:
        return scientific(value, digits)
    text = f"{abs(value):,.{digits}f}"
    return f"$-${text}" if value < 0 and text.strip("0.,") else text


def scientific(value: float, digits: int = 2) -> str:
    if not math.isfinite(value):
        return number(value)
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$"


def p_value(value: float, digits: int = 4) -> str:
    return "$<$0.001" if value < 0.001 else number(value, digits)
