"""Settle what a column's value labels mean: no answer, a category, or an amount."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import listing
from gmmlate.files.request import Request
from gmmlate.labels import Label, yes_or_no

Labels = Mapping[float, str]

_NO_ANSWER = re.compile(
    r"\b(refus(e|ed|al|es)?|declined|(do|does|did) ?n.?t (know|apply|remember|recall|answer)|can ?n?.?t (say|choose)"
    r"|no (answer|response|reply|data|information)|non.?response|missing|unknown|inapplicable|skip(ped)?|invalid"
    r"|not (answered|applicable|asked|ascertained|available|stated|reported|known|recorded|in universe|interviewed)"
    r"|(prefer|rather) not|dk|rf|niu|iap|n/?a|keine angabe|weiss nicht|verweigert|trifft nicht zu|ne sait pas"
    r"|sans réponse|no (sabe|contesta|responde)|não (sabe|respondeu))\b"
)
_FILLER = re.compile(r"\b(to|answer|say|values?|data|or|and|item|system|legitimate|valid|question|was)\b")
# These can be answers too: a person refuses the offer, or a patient shows no response.
_MAY_BE_AN_ANSWER = re.compile(r"(?i)refus|declined|verweigert|respons|invalid|skip")
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?")
_STATES_ITS_NUMBER = re.compile(r"\W?-?[\d,.]+( ?(\+|[a-z ]*\b(or|and) \w+|years?( old)?)[a-z ]*)?")
# These are the codes that surveys put above their answers.
_SENTINEL = re.compile(r"9*[6-9]|9+[0-5]|7+|8+")


def by_code(labels: Mapping[Any, Any]) -> dict[float, str]:
    """Return the labels of numeric codes. A trip through JSON, as in a Parquet file, has made the codes text."""
    codes = pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce")
    pairs = zip(codes.tolist(), labels.values(), strict=True)
    return {code: str(text) for code, text in pairs if text and not math.isnan(code)}


def settled(column: pd.Series, labels: Labels, name: str, request: Request) -> pd.Series:
    """Return a column whose values mean what they say. The request keeps the labels if it asks for the codes."""
    if isinstance(column.dtype, pd.CategoricalDtype) and labels and column.cat.categories.dtype.kind in "iuf":
        column = column.astype(float)
    if not labels or column.dtype.kind not in "iuf":
        return column
    if not request.labels:
        request.value_labels[name] = labels
        return column

    codes = np.unique(column.dropna().to_numpy(dtype=float))
    non_answers = _non_answers(codes, labels)
    if non_answers:
        is_lost = column.isin(non_answers)
        column = column.astype("Int64") if column.dtype.kind in "iu" else column
        column = column.mask(is_lost)
        codes = np.setdiff1d(codes, non_answers)
        request.notes[name] = (
            f"In '{name}', the codes for no answer ({_quoted(non_answers, labels)}) were read as missing, "
            f"in {is_lost.sum():,} rows."
        )

    doubtful = _doubtful(codes, labels)
    is_yes_or_no = _is_yes_or_no(codes, labels)
    is_all_labelled = len(codes) > 0 and np.isin(codes, list(labels)).all()
    if is_yes_or_no or is_all_labelled:
        return _categorical(column, codes.tolist(), labels, doubtful, is_yes_or_no=is_yes_or_no)
    if doubtful:
        request.warnings.add(
            "doubtful codes",
            f"Column '{name}' keeps {_quoted(doubtful, labels)} as amounts. If they are none, set them to missing.",
            name,
        )
    return column


def _non_answers(codes: Floats, labels: Labels) -> list[float]:
    """Return the codes that stand for no answer. The rule is our own, and docs/files.md states it."""
    marked = [code for code in sorted(labels) if _NO_ANSWER.search(labels[code].casefold()) and code in codes]
    answers = np.setdiff1d(codes, marked)
    if len(answers) < 2:
        return [code for code in marked if code < 0]
    is_quantity = not np.isin(answers, list(labels)).all()

    def is_no_answer(code: float) -> bool:
        if code < min(0, answers[0]) or (code != 0 and code > answers[-1] + 1):
            return True
        if is_quantity:
            # Surveys give zero, labelled "N/A", to those with no hours or no income.
            return code != 0 and _says_only_no_answer(labels[code])
        return _says_only_no_answer(labels[code]) and not _MAY_BE_AN_ANSWER.search(labels[code])

    return list(filter(is_no_answer, marked))


def _says_only_no_answer(label: str) -> bool:
    """Return true for "Refused to answer", and false for "Refused treatment"."""
    rest, matches = _NO_ANSWER.subn("", label.casefold())
    return matches > 0 and not re.search(r"[^\W\d]", _FILLER.sub("", rest))


def _doubtful(codes: Floats, labels: Labels) -> list[float]:
    """Return the codes that may be no amounts. In any language, a labelled code far from the rest is seldom one."""
    if len(codes) <= 2:
        return []
    is_labelled = np.isin(codes, list(labels))
    apart = []
    is_scale_around_zero = is_labelled.all() and 0 in codes
    if is_labelled[codes < 0].all() and codes[-1] > 0 and not is_scale_around_zero:
        apart += codes[codes < 0].tolist()
    for place in range(len(codes) - 1, 0, -1):
        if not (is_labelled[place] and _SENTINEL.fullmatch(f"{codes[place]:.15g}")):
            break
        if codes[place] - codes[place - 1] > 1:
            apart += codes[place:].tolist()
    unexplained = {code for code in apart if code not in _numbers_in(labels[code])}
    no_answer = {code for code in codes[is_labelled].tolist() if _says_only_no_answer(labels[code])}
    return sorted(unexplained | no_answer)


def _is_yes_or_no(codes: Floats, labels: Labels) -> bool:
    """Return whether the column has both answers, whatever else it holds, or one of them among two values."""
    labelled = codes[np.isin(codes, list(labels))].tolist()
    answers = {yes_or_no(labels[code]) for code in labelled} - {None}
    return len(answers) == 2 or (len(answers) == 1 and len(codes) <= 2)


def _categorical(
    column: pd.Series, codes: list[float], labels: Labels, doubtful: list[float], *, is_yes_or_no: bool
) -> pd.Series:
    texts = [labels.get(code, f"{code:.15g}") for code in codes]
    # Codes 1, 2 and 3 that are labelled "1990", "1995" and "2010" stand for those years.
    stated = np.array([_stated_number(text) for text in texts])
    is_stated = ~np.isnan(stated)
    is_renumbered = is_stated.mean() > 0.5 and (stated != codes)[is_stated].any()
    uses = Counter(texts)

    categories = []
    for code, text, stated_number in zip(codes, texts, stated.tolist(), strict=True):
        number = stated_number if is_renumbered and not is_yes_or_no else code
        is_amount = yes_or_no(text) == code if is_yes_or_no else code not in doubtful
        own_text = text if uses[text] == 1 else f"{text} ({code:.15g})"
        categories.append(Label(own_text, number, number if is_amount else math.nan))
    places = pd.Index(codes).get_indexer(pd.Index(column.to_numpy(dtype=float, na_value=np.nan)))
    values = pd.Categorical.from_codes(places, pd.Index(categories, dtype=object), ordered=True)
    return pd.Series(values, column.index)


def _numbers_in(label: str) -> list[float]:
    return [float(text.replace(",", "")) for text in _NUMBER.findall(label)]


def _stated_number(label: str) -> float:
    """Return the number of a label such as "75 or more". "Under 18" has none, since 18 is not among its values."""
    numbers = _numbers_in(label)
    is_stated = len(numbers) == 1 and _STATES_ITS_NUMBER.fullmatch(label.casefold().strip())
    return numbers[0] if is_stated else math.nan


def _quoted(codes: list[float], labels: Labels) -> str:
    return listing((f"{code:.15g} {labels[code]!r}" for code in codes), 4)
