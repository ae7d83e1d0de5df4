"""The rows that a fit uses: dropped once, for everything, and counted by cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.column_names import matching
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.terms import Computed, Formula, Variable, columns_in
from gmmlate.formula.values import columns, kinds, operations, precision
from gmmlate.formula.values.frames import Frame

# Dropping incomplete rows is routine. Beyond this share of them, it earns a warning.
MOSTLY_DROPPED = 0.5


class Sample:
    """The complete rows of a frame. A row with several faults counts under the first.

    ``among`` marks the rows of the frame to choose from, where that is not all of them.
    """

    def __init__(
        self,
        frame: Frame,
        used: Iterable[str],
        weights: str | None,
        among: Mask | None = None,
    ) -> None:
        self.frame, self.weights_name, self.among = frame, weights, among
        self._keep = np.ones(len(frame.index), dtype=bool) if among is None else among.copy()
        self._sorted: Codes | None = None
        self._gathered: dict[str, pd.Series] = {}
        self.dropped: dict[str, int] = {}
        self.notes = WarningList()
        self._groups: dict[Variable, Groups] = {}
        self._kinds: dict[Variable, bool] = {}
        weightings = list(filter(None, [weights, frame.counts]))
        for name in dict.fromkeys([*used, *weightings]):
            self._drop(f"missing {name}", columns.missing(frame.column(name)))
            if name in frame.notes:
                self.notes.add("file_reading", frame.notes[name], is_note=True)
        for name in weightings if self._keep.any() else ():
            self._drop_weightless(name)
        self.n = int(np.count_nonzero(self._keep))
        if self.n == 0:
            causes = _causes(self.dropped) or "the data are empty"
            raise GmmlateError(f"No rows are left to fit: {causes}. Check those columns.")

    @staticmethod
    def of(
        formula: Formula, frame: Frame, cluster: list[str], weights: str | None, among: Mask | None = None
    ) -> "Sample":
        others = [name for outcome in formula.companions for name in columns_in(outcome)]
        return Sample(frame, [*formula.columns, *cluster, *others], weights, among)

    @property
    def index(self) -> pd.Index:
        return self.frame.index[self._keep if self._sorted is None else self._sorted]

    @property
    def positions(self) -> Codes:
        """Each row's place in the frame."""
        return np.flatnonzero(self._keep) if self._sorted is None else self._sorted

    def sort_by(self, cells: Groups) -> None:
        """Bring each cell's rows together. This changes no result, and makes sums over very many cells quicker."""
        order = cells.order()
        self._sorted = np.flatnonzero(self._keep)[order]
        self._groups = {name: Groups(one.codes.take(order), one.count) for name, one in self._groups.items()}

    def as_given(self, values: Floats, name: str) -> pd.Series:
        """Values by row, in the order of the user's data."""
        series = pd.Series(values, self.index, name=name, copy=True)
        return series if self._sorted is None else series.iloc[np.argsort(self._sorted)]

    def table_as_given(self, columns: Iterable[Floats], names: list[str]) -> pd.DataFrame:
        """The same for several columns, without a second copy of them all."""
        order, table = slice(None) if self._sorted is None else np.argsort(self._sorted), np.empty((len(names), self.n))
        for row, column in zip(table, columns, strict=True):
            row[:] = column[order]
        return pd.DataFrame(table.T, self.index[order], names, copy=False)

    def has_rows_of(self, other: "Sample") -> bool:
        return self.n == other.n and np.array_equal(self._keep, other._keep)

    def has(self, name: str) -> bool:
        return matching(name, self.frame.names) is not None

    def narrowed(self, variable: Variable) -> tuple["Sample", Mask]:
        """The sample of the rows that have this variable too, and which of the present rows those are."""
        own = Sample(self.frame, columns_in(variable), None, self._keep)
        if self._sorted is None:
            return own, own._keep[self._keep]
        own._sorted = self._sorted[present := own._keep[self._sorted]]
        return own, present

    def column(self, name: Variable) -> pd.Series:
        if isinstance(name, Computed):
            values = operations.evaluate(name, self)
            return pd.Series(np.broadcast_to(values, self.n), name=name.label, copy=False)
        column = self.frame.column(name)
        if self._sorted is None:
            return column if self._keep.all() else column[self._keep]
        if name not in self._gathered:
            values = column.array.take(self._sorted)
            self._gathered[name] = pd.Series(values, name=column.name, dtype=column.dtype, copy=False)
        return self._gathered[name]

    def numbers(self, name: Variable) -> Floats:
        """Return a variable as it enters a fit by itself. Two labels are 1 and 0."""
        return columns.numbers(self.column(name), self.notes)

    def amounts(self, name: Variable) -> Floats:
        """Return a variable as it enters arithmetic."""
        return columns.amounts(self.column(name), self.notes)

    def indicator_or_numbers(self, name: Variable, is_lone_control: bool = False) -> Floats:
        """As ``numbers``, but a column of Booleans, or of integers 0 and 1, stays Boolean: an eighth of the memory.

        A control that enters by itself keeps any type of number, and so needs no copy.
        """
        column = self.column(name)
        if column.dtype.kind in "biu":
            values = np.asarray(column.array)
            if values.min() >= 0 and values.max() <= 1:
                return values.astype(bool, copy=False)
        if not is_lone_control:
            return self.numbers(name)
        with self.notes_apart() as notes:
            values = self.numbers(name)
        self.notes += [note for note in notes if note.code != "two_labels"]
        return column.to_numpy() if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" else values

    @contextmanager
    def notes_apart(self) -> Iterator[WarningList]:
        """The notes of what is read in this block are not the sample's."""
        kept, self.notes = self.notes, WarningList()
        try:
            yield self.notes
        finally:
            self.notes = kept

    def groups(self, name: Variable) -> Groups:
        if name not in self._groups:
            # A crossing has the doubtful codes of its parts.
            for part in self.frame.parts.get(name, ()):
                self.groups(part)
            self._groups[name] = columns.groups(self.column(name), self.notes)
        return self._groups[name]

    def distinct(self, name: Variable) -> Groups:
        """The rows that share a value, without the warnings that codes would earn."""
        return self._groups.get(name) or columns.groups(self.column(name), WarningList())

    def labels(self, name: Variable, partition: Groups) -> list[str]:
        """The column's value in each group of a partition within which it is constant."""
        return columns.labels(self.column(name), partition)

    def is_category(self, name: Variable) -> bool:
        """Decided once, so that a column means the same wherever it stands in the formula."""
        if name not in self._kinds:
            self._kinds[name] = isinstance(name, str) and kinds.is_category(self.column(name), self.notes)
        return self._kinds[name]

    def precision(self, *variables: Variable) -> float:
        """The relative rounding error of anything computed from these variables."""
        names = {name for variable in variables for name in columns_in(variable)}
        return max((precision.of(self.column(name)) for name in names), default=precision.DOUBLE)

    def further_groups(self, name: str) -> Groups:
        """Groups from a column that the fit did not use, and whose gaps can no longer be dropped."""
        if gaps := int(columns.missing(self.column(name)).sum()):
            raise GmmlateError(f"Column '{name}' is missing in {gaps:,} rows of the fit. Drop them and fit again.")
        return self.groups(name)

    def _drop(self, cause: str, rows: Floats) -> None:
        if rows.any() and (count := int((rows & self._keep).sum())):
            self.dropped[cause] = count
            self._keep &= ~rows

    def _drop_weightless(self, name: str) -> None:
        weights, notes = np.ones(len(self._keep)), WarningList()
        weights[self._keep] = columns.amounts(self.column(name), notes)
        if notes:
            raise GmmlateError(f"Row weights must be numbers, but '{name}' holds labels. Name another column.")
        if negative := int((weights < 0).sum()):
            raise GmmlateError(f"Row weights cannot be negative, but '{name}' is in {negative:,} rows. Fix them.")
        self._drop(f"zero weight in {name}", weights == 0)


def _causes(dropped: dict[str, int]) -> str:
    return ", ".join(f"{count:,} with {cause}" for cause, count in dropped.items())


def about_dropped(dropped: dict[str, int], kept: int) -> WarningList:
    notes, lost, causes = WarningList(), sum(dropped.values()), _causes(dropped)
    if lost:
        text = f"Dropped {lost:,} of {lost + kept:,} rows: {causes}."
        notes.add("dropped_rows", text, is_note=lost <= MOSTLY_DROPPED * (lost + kept))
    return notes
