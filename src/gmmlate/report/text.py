"""Numbers and names as text, plain or in LaTeX."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gmmlate.estimators.table import LABELS
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.report import numbers
from gmmlate.results import Estimate

BEYOND_WALD = {"late": "LATE of all compliers", "ate": "ATE", "att": "ATT", "atu": "ATU"}
EXTRAPOLATED = "_extrapolated"
BEYOND_WALD |= {name + EXTRAPOLATED: f"{name.upper()} (extrapolated)" for name in ("ate", "att", "atu")}
WITH_FLEXIBLE = ", flexible controls"
# LaTeX has no command for the Greek letters that look like Latin ones, and Unicode spells lambda without its b.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {letter: _GREEK[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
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
    "`": r"\`{}",
    "≥": r"$\geq$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≠": r"$\neq$",
    "−": "$-$",
    "∞": r"$\infty$",
    **{character: "\\" + character for character in "_%&#${}"},
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
}


def escape(text: object) -> str:
    r"""Make a name safe for LaTeX.

    Args:
        text: The name, or anything that ``str`` takes.

    Returns:
        One line, with special characters escaped and Greek letters set as mathematics.

    Example:
        >>> from gmmlate import exhibits
        >>> print(exhibits.escape("log_wage & β"))
        log\_wage \& $\beta$
    """
    return "".join(SPECIAL.get(character, character) for character in one_line(str(text)))


def one_line(text: str) -> str:
    """Composed accents, and a space for each line break or control character that a file left in a name."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", unicodedata.normalize("NFC", text))


def columns_taken(text: str) -> int:
    """The width on a console, where Chinese and Japanese characters take two columns."""
    return sum(2 if unicodedata.east_asian_width(one) in "WF" else not unicodedata.combining(one) for one in text)


def shortened(names: Iterable[object], longest: int) -> list[str]:
    """Cut long names in the middle, since builders put what differs last. Names that would become equal stay whole."""
    whole, head = [one_line(str(name)) for name in names], (longest - 3) // 2
    cut = [name if len(name) <= longest else f"{name[:head]}...{name[head + 3 - longest :]}" for name in whole]
    uses = Counter(cut)
    return [short if uses[short] == 1 else name for short, name in zip(cut, whole, strict=True)]


def label(estimate: Estimate) -> str:
    """An estimate that only approaches its target must not pass for the target."""
    if estimate.name.endswith(FLEXIBLE):
        return label(replace(estimate, name=estimate.name.removesuffix(FLEXIBLE))) + WITH_FLEXIBLE
    if estimate.name in BEYOND_WALD:
        return BEYOND_WALD[estimate.name]
    surrogate = "" if getattr(estimate, "reachable", True) else " surrogate"
    return LABELS.get(estimate.name) or f"RT ({estimate.name.replace('_', ' ')}{surrogate})"


def labels(estimates: Sequence[Estimate]) -> list[str]:
    """Numbered where several targets are of one kind."""
    names = [label(estimate) for estimate in estimates]
    return [
        name if names.count(name) == 1 else f"{name[:-1]} {names[: place + 1].count(name)})"
        for place, name in enumerate(names)
    ]


def pretty(name: str) -> str:
    """A builder's instrument name, for display."""
    return re.sub(r">=(Q\d+)$", r" ≥ \1", name)


def number(value: float, digits: int = 3) -> str:
    """Write a number in LaTeX.

    Args:
        value: The number.
        digits: The number of decimals.

    Returns:
        The number with a true minus sign and commas between thousands. From a billion on it has a power of ten, and
        NaN is "n/a".

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.number(-1234.567, 1)
        '$-$1,234.6'
    """
    return numbers.in_latex(numbers.fixed(value, digits))


def p_value(value: float, digits: int = 4) -> str:
    """Write a p-value in LaTeX.

    Args:
        value: The p-value.
        digits: The number of decimals.

    Returns:
        The number, or a bound if it is below 0.001.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.p_value(0.04321), exhibits.p_value(0.00001)
        ('0.0432', '$<$0.001')
    """
    return numbers.in_latex(numbers.p_value(value, digits))
