"""Parts of a frame: the rows that meet a condition, and the subgroups of a column."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Mask
from gmmlate.column_names import matching
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.expansion import is_binary
from gmmlate.formula.expressions import expression
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.values.frames import Frame

MAX_SUBGROUPS = 20


class Subgroup(NamedTuple):
    """A subgroup's name: a column and its ``value`` as text, or only a condition."""

    split: str
    value: str | None = None

    def __str__(self) -> str:
        return self.split if self.value is None else f"{self.split} = {self.value}"


def read_term(text: object, names: list[object], role: str) -> Variable:
    """A column by its plain name, or an expression."""
    if not isinstance(text, str) or not text.strip():
        raise GmmlateError(f"{role} is text that names a column or states a condition, such as 'age >= 25'.")
    return text if matching(text, names) is not None else expression(text, role)


def meeting(frame: Frame, condition: str) -> tuple[Mask, WarningList]:
    """A row that lacks a value in the condition does not meet it."""
    variable, rows = read_term(condition, frame.names, "where"), np.zeros(len(frame.index), dtype=bool)
    sample = Sample(frame, columns_in(variable), None)
    if not is_binary(values := sample.numbers(variable)):
        raise GmmlateError(
            f"where takes a condition, and '{condition}' is a quantity. Compare it, as in {condition} > 0."
        )
    rows[sample.positions] = values
    if not rows.any():
        raise GmmlateError(f"No row meets the condition {condition}. Check its values and their spelling.")
    lacking = f" Another {len(rows) - sample.n:,} lack a value in it." * bool(sample.dropped)
    text = f"{rows.sum():,} of {len(rows):,} rows meet the condition {condition}.{lacking}"
    sample.notes.add("note", text)
    return rows, sample.notes


def subgroups(
    frame: Frame, split: str, among: Mask | None
) -> tuple[dict[Hashable, Mask], dict[Hashable, Subgroup], WarningList]:
    """The rows of each value of a column or a condition; each value's name; and notes on how they were read."""
    variable = read_term(split, frame.names, "split")
    sample = Sample(frame, columns_in(variable), None, among)
    groups, column = sample.groups(variable), sample.column(variable)
    if not 1 < groups.count <= MAX_SUBGROUPS:
        fix = f"Cut it by a condition, as in split='{split} > 0'." if groups.count > 1 else "Split by another column."
        raise GmmlateError(f"A split needs 2 to {MAX_SUBGROUPS} values, and '{split}' has {groups.count:,}. {fix}")
    values = column.iloc[groups.pick(np.arange(sample.n))].tolist()
    values = [int(one) if isinstance(one, float) and one.is_integer() else one for one in values]
    codes = np.full(len(frame.index), -1)
    codes[sample.positions] = groups.codes
    if isinstance(variable, Computed) and values == [0, 1]:
        titles = [Subgroup(f"Not {split}"), Subgroup(split)]
    else:
        titles = [Subgroup(split, text) for text in sample.labels(variable, groups)]
    if lacking := sum(sample.dropped.values()):
        text = f"{lacking:,} rows lack {split}. They are in the whole sample, and in no subgroup."
        sample.notes.add("note", text)
    rows = {value: codes == code for code, value in enumerate(values)}
    return rows, dict(zip(values, titles, strict=True)), sample.notes
