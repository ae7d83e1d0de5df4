"""What a column's value labels mean for a fit: rows without an answer, a yes among two codes, and codes in doubt."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.codebook.entries import Entry
from gmmlate.codebook.value_labels import in_doubt, quoted, word_of
from gmmlate.errors import WarningList
from gmmlate.formula.values import columns

Labels = Mapping[Any, str]


def labels_of(column: pd.Series, entry: Entry) -> Labels:
    """By the value that the column holds. pandas' readers put a label in place of its code, so it labels itself."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.dtype.categories
        if not pd.api.types.is_numeric_dtype(levels.dtype):
            return {level: level for level in levels.tolist() if isinstance(level, str)}
        return entry.value_labels
    return entry.value_labels if column.dtype.kind in "iuf" else {}


def on_code(column: pd.Series, labels: Labels, notes: WarningList, *, as_category: bool = False) -> float | None:
    """Of two labelled codes other than 0 and 1, the one that says yes. A note says how two codes are read."""
    if not labels or isinstance(next(iter(labels)), str):
        return None
    codes = columns.factorize(column)[1].tolist()
    if len(codes) != 2:
        return None
    words, name = [word_of(labels.get(code, "")) for code in codes], column.name
    if not all(words) and (codes == [0, 1] or not {"yes", "no"} & set(words)):
        return None
    low, high = (quoted([code], labels) if code in labels else f"{code:g}" for code in codes)
    on = columns.on_words(words)
    if codes == [0, 1]:
        # "Unemployed" is a sound meaning for 1, and "not enrolled" is seldom one.
        if on == words[:1] and (words[0] in columns.ON or words[1] in columns.OFF or words[1].startswith("not ")):
            text = f"In '{name}', {high} is read as 1 (treated, or on) and {low} as 0, against what the labels suggest."
            notes.add("two_labels", f"{text} For the reverse, write I({name} == 0).")
        return None
    if len(on) != 1 and not as_category:
        text = f"'{name}' enters as its codes, so it compares {high} with {low}."
        notes.add(
            "two_labels", f"{text} For an indicator, write I({name} == {codes[0]:g}) or I({name} == {codes[1]:g})."
        )
        return None
    place = words.index(on[0]) if len(on) == 1 else 1
    one, zero = (high, low) if place else (low, high)
    notes.add(
        "two_labels",
        f"In '{name}', {one} is read as 1 (treated, or on) and {zero} as 0. If you have recoded it since it was "
        f"labelled, write I({name}), which gives its numbers.",
        is_note=len(on) == 1,
    )
    return float(codes[place])


def doubt_codes(name: str, values: Floats, labels: Labels, notes: WarningList) -> None:
    """For a column that is read as a quantity. Two values are an indicator, whatever their labels."""
    labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
    if labels and len(distinct := np.unique(values)) > 2 and (codes := in_doubt(distinct, labels)):
        notes.add(
            "value_labels",
            f"'{name}' enters as its numbers, but in {np.isin(values, codes).mean():.1%} of the rows a label gives the "
            f"number another meaning: {quoted(codes, labels)}. Recode those values, or set them to missing, unless "
            "they are the amounts that you want.",
        )
