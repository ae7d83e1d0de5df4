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
_FILLER = re.compile(r"\b(to|answer|say|values?|data|or|and|item|system|legitimate|valid|question|was)\b")
_YES, _NO = ("yes", "ja", "oui", "si", "sí", "sì", "sim"), ("no", "nein", "non", "não")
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


def says_only_that(label: str) -> bool:
    """That there is no answer. "Refused to answer" does, and "Refused treatment" is an answer."""
    return says_no_answer(label) and not re.search(r"[^\W\d]", _FILLER.sub("", _NO_ANSWER.sub("", label.casefold())))


def word_of(label: str) -> str:
    """A label may start with its code, as in "1. Yes", or go on, as in "Yes, this year"."""
    text = re.sub(r"^\W*\d+\W+(?=[^\W\d])", "", label).strip().casefold()
    first = re.split(r"[,:;(]| - ", text)[0].strip()
    return "yes" if first in _YES else "no" if first in _NO else text


def yes_below_no(values: Iterable[Any], labels: Mapping[Any, str]) -> list[Any]:
    """The two codes, where a larger number means no. As a quantity, the column then has the wrong sign."""
    codes = {word_of(labels[value]): value for value in values if value in labels}
    return [codes["yes"], codes["no"]] if {"yes", "no"} <= codes.keys() and codes["yes"] < codes["no"] else []


def numbers_in(label: str) -> list[float]:
    return [float(text.replace(",", "")) for text in _NUMBER.findall(label)]


def stated_number(label: str) -> float:
    """The number of a label such as "75 or more". "Under 18" has none, since 18 is not among its values."""
    found = numbers_in(label)
    return found[0] if len(found) == 1 and _INCLUDED.fullmatch(label.casefold().strip()) else np.nan


def non_answers(values: Iterable[Any], labels: Mapping[Any, str]) -> list[Any]:
    """Which of a column's distinct values stand for no answer.

    A code must also stand apart from the answers, as −9 or 99 does: the 3 after "enrolled" and "not offered" is an
    answer, even if it reads "refused". Zero never counts, since surveys give it to those with no hours or no income.
    Where labels have replaced the codes, they count only among numbers.
    """
    values = list(values)
    marked = [value for value in values if value in labels and says_no_answer(labels[value])]
    answers = [value for value in values if value not in marked]
    numbers = [value for value in answers if not isinstance(value, str) or numbers_in(value)]
    if not marked or len(numbers) < 2 or len(numbers) <= len(answers) / 2:
        return []
    if isinstance(marked[0], str):
        return [value for value in marked if says_only_that(value)]
    return [code for code in marked if code < min(0, *answers) or (code != 0 and code > max(answers) + 1)]


def in_doubt(values: Floats, labels: Mapping[Any, str]) -> list[float]:
    """Which of a quantity's distinct values, in rising order, have a label that says they are no plain amount."""
    is_labelled = np.isin(values, [code for code in labels if not isinstance(code, str)])
    texts = {float(value): labels[value] for value in values[is_labelled]}
    misnumbered = [code for code, text in texts.items() if code not in (numbers_in(text) or [code])]
    if len(misnumbered) > len(values) / 2:
        return misnumbered
    found = {code for code, text in texts.items() if says_only_that(text)} | {*yes_below_no(texts, texts)}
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
