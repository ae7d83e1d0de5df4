"""What value labels say about a quantity: that a code is no answer, a top code, or not the number it seems."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import listing

_NO_ANSWER = re.compile(
    r"\b(refus(e|ed|al|es)?|declined|(do|does|did) ?n.?t (know|apply|remember|recall|answer)|can ?n?.?t (say|choose)"
    r"|no (answer|response|reply|data|information)|non.?response|missing|unknown|inapplicable|skip(ped)?|invalid"
    r"|not (answered|applicable|asked|ascertained|available|stated|reported|known|recorded|in universe|interviewed)"
    r"|(prefer|rather) not|dk|rf|niu|iap|n/?a|keine angabe|weiss nicht|verweigert|trifft nicht zu|ne sait pas"
    r"|sans réponse|no (sabe|contesta|responde)|não (sabe|respondeu))\b"
)
_TOP_CODE = re.compile(
    r"\b((or|and) (more|over|older|above|higher|greater|up|less|fewer|under|younger|below)|(top|bottom).?cod\w*"
    r"|(more|less|fewer|greater) than|at (least|most)|(over|under|above|below) \W?\d+)\b|\d ?\+|[<>≥≤]"
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?")
_INCLUDED = re.compile(r"\W?([\d,.]+) ?(\+|[a-z ]*\b(or|and) \w+|years?( old)?)[a-z ]*")
# The codes that surveys put above their answers.
_SENTINEL = re.compile(r"9*[6-9]|9+[0-5]|7+|8+")


def says_no_answer(label: str) -> bool:
    return bool(_NO_ANSWER.search(label.casefold()))


def numbers_in(label: str) -> list[float]:
    return [float(text.replace(",", "")) for text in _NUMBER.findall(label)]


def stated_number(label: str) -> float:
    """The number of a label such as "75 or more". "Under 18" has none, since 18 is not among its values."""
    found = numbers_in(label)
    return found[0] if len(found) == 1 and _INCLUDED.fullmatch(label.casefold().strip()) else np.nan


def non_answers(values: Iterable[Any], labels: Mapping[Any, str]) -> list[Any]:
    """Which of a column's distinct values stand for no answer.

    A code must also lie outside the answers. Zero is never one: surveys give it to those with no hours or no income.
    Nor is "refused" one of two values, where it is an answer to an offer.
    """
    values = list(values)
    marked = {value for value in values if value in labels and says_no_answer(labels[value])}
    answers = [value for value in values if value not in marked]
    if not marked or len(answers) < 2:
        return []
    numbers = [value for value in answers if not isinstance(value, str)] or [0]
    low, high = min(numbers), max(numbers)
    outside = {value for value in marked if isinstance(value, str) or not (value == 0 or low < value < high)}
    return [value for value in values if value in outside]


def in_doubt(values: Floats, labels: Mapping[Any, str]) -> list[float]:
    """Which of a quantity's distinct values, in rising order, have a label that says they are no plain amount."""
    is_labelled = np.isin(values, [code for code in labels if not isinstance(code, str)])
    texts = {float(value): labels[value] for value in values[is_labelled]}
    misnumbered = [code for code, text in texts.items() if code not in (numbers_in(text) or [code])]
    if len(misnumbered) > len(values) / 2:
        return misnumbered
    found = {code for code, text in texts.items() if says_no_answer(text)}
    found |= {code for code in (values[0], values[-1]) if _TOP_CODE.search(texts.get(code, "").casefold())}
    # In any language, a labelled code that stands apart from the amounts is seldom one of them.
    is_scale = is_labelled.all() and 0 in texts
    if is_labelled[values < 0].all() and values[-1] > 0 and not is_scale:
        found |= {code for code in texts if code < 0 and code not in numbers_in(texts[code])}
    for place in range(len(values) - 1, 0, -1):
        if not (is_labelled[place] and _SENTINEL.fullmatch(f"{values[place]:.15g}")):
            break
        if values[place] - values[place - 1] > 1:
            found |= {code for code in values[place:] if code not in numbers_in(texts[code])}
    return sorted(map(float, found))


def quoted(codes: Iterable[Any], labels: Mapping[Any, str]) -> str:
    return listing((repr(code) if isinstance(code, str) else f"{code:.15g} {labels[code]!r}" for code in codes), 4)
