"""Pick the rows of a frame that meet a ``where`` condition, and divide them into the subgroups of a ``split``.

Each option takes a column's name, or an expression written as inside ``I()``, such as ``age >= 25 & state == 'NY'``. A
row that lacks a value in any of its columns meets no condition, and is in no subgroup.

A ``Frame`` holds copies of the user's columns. A ``Sample`` of it is the n rows that have a value in all of some given
columns. Its ``positions`` say where they stand in the frame, and ``dropped`` counts the other rows by cause.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Mask
from gmmlate._numerics.groups import Groups
from gmmlate.column_names import matching_column
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.expansion import is_binary
from gmmlate.formula.expressions import parse_expression
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.values.frames import Frame

# Each subgroup gets its own fits. A column with more values than this is probably a quantity, to be cut first.
MAX_SUBGROUPS = 20


class Subgroup(NamedTuple):
    """The title of a subgroup: a column and its ``value`` as text, or only a condition such as ``age >= 40``."""

    split: str
    value: str | None = None

    def __str__(self) -> str:
        if self.value is None:
            return self.split
        return f"{self.split} = {self.value}"


class Split(NamedTuple):
    """The subgroups of a split, each under the value that its rows have.

    Attributes:
        rows: Each subgroup's mask over all the rows of the frame.
        titles: Each subgroup's title.
        notes: The notes on how the values were read, and on the rows that lack one.
    """

    rows: dict[Hashable, Mask]
    titles: dict[Hashable, Subgroup]
    notes: WarningList


def read_term(text: object, names: list[object], role: str) -> Variable:
    """Return the variable that an option's text means: one of the columns ``names``, or else an expression.

    ``role`` is the option's name, "where" or "split", for an error message.
    """
    if not isinstance(text, str) or not text.strip():
        raise GmmlateError(f"{role} is text that names a column or states a condition, such as 'age >= 25'.")
    if matching_column(text, names) is not None:
        return text
    return parse_expression(text, role)


def rows_meeting(frame: Frame, condition: str) -> tuple[Mask, WarningList]:
    """Return a mask of the frame's rows that meet a condition, and notes that count them."""
    variable = read_term(condition, frame.names, "where")
    sample = Sample(frame, columns_in(variable), weights=None)
    values = sample.numbers(variable)
    if not is_binary(values):
        raise GmmlateError(
            f"where takes a condition, and '{condition}' is a quantity. Compare it, as in {condition} > 0."
        )

    row_count = len(frame.index)
    is_met = np.zeros(row_count, dtype=bool)
    is_met[sample.positions] = values
    if not is_met.any():
        raise GmmlateError(f"No row meets the condition {condition}. Check its values and their spelling.")

    note = f"{is_met.sum():,} of {row_count:,} rows meet the condition {condition}."
    if sample.dropped:
        note += f" Another {row_count - sample.n:,} lack a value in it."
    sample.notes.add("note", note)
    return is_met, sample.notes


def subgroups(frame: Frame, split: str, among: Mask | None) -> Split:
    """Return a subgroup for each value of the column or the condition ``split``.

    ``among`` marks the rows of the frame to divide, where that is not all of them.
    """
    variable = read_term(split, frame.names, "split")
    sample = Sample(frame, columns_in(variable), weights=None, among=among)
    # The rows that share a value form a group. ``groups.codes`` numbers each row's group, in the order of the values.
    groups = sample.groups(variable)
    _require_usable_count(split, groups.count)

    values = _value_of_each_group(sample, variable, groups)
    # A ``Computed`` variable is an expression, and not just a column's name.
    is_condition = isinstance(variable, Computed) and values == [0, 1]
    if is_condition:
        titles = [Subgroup(f"Not {split}"), Subgroup(split)]
    else:
        titles = [Subgroup(split, label) for label in sample.labels(variable, groups)]

    lacking = sum(sample.dropped.values())
    if lacking:
        sample.notes.add("note", f"{lacking:,} rows lack {split}. They are in the whole sample, and in no subgroup.")

    # The rows of the frame that are in no subgroup keep the code −1.
    codes = np.full(len(frame.index), -1)
    codes[sample.positions] = groups.codes
    return Split(
        rows={value: codes == code for code, value in enumerate(values)},
        titles=dict(zip(values, titles, strict=True)),
        notes=sample.notes,
    )


def _require_usable_count(split: str, count: int) -> None:
    """Refuse a split that has ``count`` values, if that is only one or is too many."""
    if 1 < count <= MAX_SUBGROUPS:
        return
    fix = f"Cut it by a condition, as in split='{split} > 0'." if count > 1 else "Split by another column."
    raise GmmlateError(f"A split needs 2 to {MAX_SUBGROUPS} values, and '{split}' has {count:,}. {fix}")


def _value_of_each_group(sample: Sample, variable: Variable, groups: Groups) -> list[Hashable]:
    """Return the variable's value in each of its groups. A whole float becomes an integer, and so prints as one."""
    # This takes one row of each group.
    row_of_group = groups.pick(np.arange(sample.n))
    values: list[Hashable] = []
    for value in sample.column(variable).iloc[row_of_group].tolist():
        is_whole_float = isinstance(value, float) and value.is_integer()
        values.append(int(value) if is_whole_float else value)
    return values
