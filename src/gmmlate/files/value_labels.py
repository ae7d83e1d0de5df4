"""Decide what a column's value labels mean: no answer, a category, or an amount.

Stata, SPSS and R files store an answer as a number, its *code*, and name it with a *label*, such as −9 "Refused". What
that means is decided here, once, and put into the column's values. It thus survives a merge, a new name, a filter and
a subgroup. The rules are our own:

1. A code for no answer becomes missing, with a note.
2. A column of yes and no, or one with a label on every value, becomes an ordered categorical of its labels. Each
   category is a `Label`: a string that also holds its code, and the amount that arithmetic may use.
3. Any other column keeps its numbers.

A *suspect* code is a labelled one that is not made missing and yet looks like no amount, such as −9 with a label in an
unknown language. In a categorical it has no amount, and among numbers it gets a warning.

Throughout, ``codes`` holds the distinct values of the column in rising order, and ``labels`` maps a code to its label.
"""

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

# These phrases say that there is no answer. They are matched against case-folded text, in which "ß" is "ss".
_NO_ANSWER_PHRASE = re.compile(
    r"\b("
    r"refus(e|ed|al|es)?|declined|(do|does|did) ?n.?t (know|apply|remember|recall|answer)|can ?n?.?t (say|choose)"
    r"|no (answer|response|reply|data|information)|non.?response|missing|unknown|inapplicable|skip(ped)?|invalid"
    r"|not (answered|applicable|asked|ascertained|available|stated|reported|known|recorded|in universe|interviewed)"
    r"|(prefer|rather) not"
    # Surveys abbreviate "don't know", "refused", "not in universe", "inapplicable" and "not available".
    r"|dk|rf|niu|iap|n/?a"
    # These are German, French, Spanish and Portuguese.
    r"|keine angabe|weiss nicht|verweigert|trifft nicht zu"
    r"|ne sait pas|sans réponse"
    r"|no (sabe|contesta|responde)"
    r"|não (sabe|respondeu)"
    r")\b"
)

# These words add no meaning to such a phrase, as in "Refused to answer" or "System missing value".
_FILLER_WORD = re.compile(r"\b(to|answer|say|values?|data|or|and|item|system|legitimate|valid|question|was)\b")

# These phrases can be answers too: a person refuses the offer, or a patient shows no response.
_MAY_BE_AN_ANSWER = re.compile(r"(?i)refus|declined|verweigert|respons|invalid|skip")

_LETTER = re.compile(r"[^\W\d]")
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?")

# A label like "1990", "$5,000", "5+", "75 or more" or "18 years old" stands for its number.
_STATES_A_NUMBER = re.compile(r"\W?-?[\d,.]+( ?(\+|[a-z ]*\b(or|and) \w+|years?( old)?)[a-z ]*)?")

# Surveys put codes such as 8, 9, 77, 90, 98 and 999 above their answers.
_SENTINEL_CODE = re.compile(r"9*[6-9]|9+[0-5]|7+|8+")


def labels_by_code(stored_labels: Mapping[Any, Any]) -> dict[float, str]:
    """Return the labels that are not empty and whose codes are numbers.

    A code may come as text, since a Parquet file stores the labels as JSON.
    """
    stored_codes = pd.Series(list(stored_labels), dtype=object)
    codes = pd.to_numeric(stored_codes, errors="coerce").tolist()
    labels = {}
    for code, label in zip(codes, stored_labels.values(), strict=True):
        if label and not math.isnan(code):
            labels[code] = str(label)
    return labels


def apply_value_labels(column: pd.Series, labels: Labels, name: str, request: Request) -> pd.Series:
    """Return the column with the meaning of its labels in its values.

    The ``request`` holds the arguments of ``read``, and takes the notes and warnings. If the user passed
    ``labels=False``, the column keeps its stored codes, and its labels go to the request instead.
    """
    if not labels:
        return column
    # A Parquet file may hold the codes as a categorical of numbers. Labels on anything but numbers are ignored.
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iuf":
        column = column.astype(float)
    if column.dtype.kind not in "iuf":
        return column
    if not request.labels:
        request.value_labels[name] = labels
        return column

    codes = np.unique(column.dropna().to_numpy(dtype=float))
    no_answer_codes = _no_answer_codes(codes, labels)
    if no_answer_codes:
        is_no_answer = column.isin(no_answer_codes)
        if column.dtype.kind in "iu":
            # Plain integers would become floats, which round large codes.
            column = column.astype("Int64")
        column = column.mask(is_no_answer)
        codes = np.setdiff1d(codes, no_answer_codes)
        request.notes[name] = (
            f"In '{name}', the codes for no answer ({_list_codes(no_answer_codes, labels)}) were read as missing, "
            f"in {is_no_answer.sum():,} rows."
        )

    suspect_codes = _suspect_codes(codes, labels)
    is_yes_or_no = _is_yes_or_no(codes, labels)
    is_fully_labelled = len(codes) > 0 and _are_labelled(codes, labels).all()
    if is_yes_or_no or is_fully_labelled:
        categories = _categories(codes.tolist(), labels, suspect_codes, is_yes_or_no=is_yes_or_no)
        return _as_categorical(column, codes, categories)

    if suspect_codes:
        request.warnings.add(
            "suspect codes",
            f"Column '{name}' keeps {_list_codes(suspect_codes, labels)} as amounts. "
            "If they are none, set them to missing.",
            name,
        )
    return column


def _no_answer_codes(codes: Floats, labels: Labels) -> list[float]:
    """Return the codes that stand for no answer, in rising order.

    The label must hold a phrase for no answer. That is not enough, since "Missing teeth" is an answer. So the code
    must also stand apart from the answers, or the label must say nothing else.
    """
    candidates = []
    for code in sorted(labels):
        if _NO_ANSWER_PHRASE.search(labels[code].casefold()) and code in codes:
            candidates.append(code)

    answers = np.setdiff1d(codes, candidates)
    if len(answers) < 2:
        # Without the candidates the column would not vary. So they are answers, as in 0 "Refused" and 1 "Accepted",
        # unless they are negative.
        return [code for code in candidates if code < 0]

    holds_amounts = not _are_labelled(answers, labels).all()

    def is_no_answer(code: float) -> bool:
        """Return whether a code whose label holds a phrase for no answer does stand for none."""
        if _stands_apart(code, answers):
            return True
        if not _says_only_no_answer(labels[code]):
            return False
        if holds_amounts:
            # Surveys give zero, labelled "N/A", to those with no hours or no income.
            return code != 0
        return not _MAY_BE_AN_ANSWER.search(labels[code])

    return [code for code in candidates if is_no_answer(code)]


def _stands_apart(code: float, answers: Floats) -> bool:
    """Return whether a code is negative and below the sorted answers, or is not zero and above them with a gap."""
    is_below = code < min(0, answers[0])
    is_above = code != 0 and code > answers[-1] + 1
    return bool(is_below or is_above)


def _says_only_no_answer(label: str) -> bool:
    """Return whether a label says no answer and nothing else: "Refused to answer" does, and "Refused care" does not."""
    remainder, phrase_count = _NO_ANSWER_PHRASE.subn("", label.casefold())
    if phrase_count == 0:
        return False
    remainder = _FILLER_WORD.sub("", remainder)
    return not _LETTER.search(remainder)


def _suspect_codes(codes: Floats, labels: Labels) -> list[float]:
    """Return the labelled codes that are probably no amounts, in rising order.

    A code is suspect if its label says only that there is no answer. In any language, it is also suspect if it lies
    outside the range of the rest, unless its label names that very number, as 99 "99 or more" does. A column with only
    two codes is an indicator however they are numbered, so neither is suspect.
    """
    if len(codes) <= 2:
        return []
    is_labelled = _are_labelled(codes, labels)

    suspects = set()
    for code in _negative_special_codes(codes, is_labelled) + _high_special_codes(codes, is_labelled):
        if code not in _numbers_in(labels[code]):
            suspects.add(code)
    for code in codes[is_labelled].tolist():
        if _says_only_no_answer(labels[code]):
            suspects.add(code)
    return sorted(suspects)


def _negative_special_codes(codes: Floats, is_labelled: np.ndarray) -> list[float]:
    """Return the negative codes, if all of them are labelled and the column also has positive ones.

    Otherwise the column holds true negative amounts, and a minus sign marks nothing special.
    """
    is_negative = codes < 0
    if not is_labelled[is_negative].all() or codes[-1] <= 0:
        return []
    # A scale such as −2 to 2, with a label on each point, has negative answers.
    if is_labelled.all() and 0 in codes:
        return []
    negative_codes: list[float] = codes[is_negative].tolist()
    return negative_codes


def _high_special_codes(codes: Floats, is_labelled: np.ndarray) -> list[float]:
    """Return the highest codes, if they are labelled, look like 8 or 99, and have a gap below them.

    The search goes down from the top, and keeps all codes above the last gap that it passes. Of 1 to 5, 8, 9 and 99,
    those are 8, 9 and 99. A scale from 1 to 9 has no gap, and gives none.
    """
    special_codes: list[float] = []
    for index in reversed(range(1, len(codes))):
        code = codes[index]
        if not is_labelled[index] or not _SENTINEL_CODE.fullmatch(_code_text(code)):
            break
        has_gap_below = code - codes[index - 1] > 1
        if has_gap_below:
            special_codes = codes[index:].tolist()
    return special_codes


def _is_yes_or_no(codes: Floats, labels: Labels) -> bool:
    """Return whether the column has both yes and no, whatever else it holds, or one of them among two values."""
    labelled_codes = codes[_are_labelled(codes, labels)].tolist()
    # ``yes_or_no`` gives True for yes and False for no, in any of several languages, and None for any other label.
    answers = {yes_or_no(labels[code]) for code in labelled_codes}
    answers.discard(None)
    if len(answers) == 2:
        return True
    return len(answers) == 1 and len(codes) <= 2


def _categories(codes: list[float], labels: Labels, suspect_codes: list[float], *, is_yes_or_no: bool) -> list[Label]:
    """Return the category of each code. Codes that share a label stay apart, as "Other (2)" and "Other (3)"."""
    texts = [labels.get(code, _code_text(code)) for code in codes]
    text_counts = Counter(texts)
    numbers = codes if is_yes_or_no else _numbers_meant(codes, texts)

    categories = []
    for code, text, number in zip(codes, texts, numbers, strict=True):
        if is_yes_or_no:
            # Arithmetic on 1 "Yes" and 2 "No" would reverse a sign, so only a yes of 1 and a no of 0 are amounts.
            answer = yes_or_no(text)
            is_amount = answer is not None and code == int(answer)
        else:
            is_amount = code not in suspect_codes
        distinct_text = text if text_counts[text] == 1 else f"{text} ({_code_text(code)})"
        categories.append(Label(distinct_text, code=number, amount=number if is_amount else math.nan))
    return categories


def _numbers_meant(codes: list[float], texts: list[str]) -> list[float]:
    """Return the number that each code stands for, which is usually the code itself.

    Codes 1, 2 and 3 with the labels "1990", "1995" and "2010" stand for those years. So the labels' numbers are taken
    if most labels state one and some differ from their codes. A label that states none then gives NaN.
    """
    stated_numbers = np.array([_stated_number(text) for text in texts])
    is_stated = ~np.isnan(stated_numbers)
    differs_from_code = stated_numbers != codes
    if is_stated.mean() > 0.5 and differs_from_code[is_stated].any():
        numbers: list[float] = stated_numbers.tolist()
        return numbers
    return codes


def _as_categorical(column: pd.Series, codes: Floats, categories: list[Label]) -> pd.Series:
    """Return the column with each code replaced by its category, ordered as the codes are."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    positions = pd.Index(codes).get_indexer(pd.Index(values))
    # With a string dtype, pandas would keep only the text of each Label.
    category_index = pd.Index(categories, dtype=object)
    categorical = pd.Categorical.from_codes(positions, category_index, ordered=True)
    return pd.Series(categorical, index=column.index)


def _stated_number(label: str) -> float:
    """Return the number of a label such as "75 or more", or NaN. "Under 18" has none, since it does not cover 18."""
    numbers = _numbers_in(label)
    if len(numbers) == 1 and _STATES_A_NUMBER.fullmatch(label.casefold().strip()):
        return numbers[0]
    return math.nan


def _numbers_in(label: str) -> list[float]:
    """Return all numbers in a label. A comma before three digits separates thousands."""
    return [float(text.replace(",", "")) for text in _NUMBER.findall(label)]


def _are_labelled(codes: Floats, labels: Labels) -> np.ndarray:
    """Return whether each code has a label."""
    return np.isin(codes, list(labels))


def _code_text(code: float) -> str:
    """Return a code as text, without a ".0" on a whole number."""
    return f"{code:.15g}"


def _list_codes(codes: list[float], labels: Labels) -> str:
    """Return the first few codes with their labels for a message, as in ``-9 'Refused', 99 'Unknown'``."""
    descriptions = [f"{_code_text(code)} {labels[code]!r}" for code in codes]
    return listing(descriptions, 4)
