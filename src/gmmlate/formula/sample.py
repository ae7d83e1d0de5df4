"""The rows that a fit uses: dropped once, for everything, and counted by cause."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.values import columns, kinds, operations, precision
from gmmlate.formula.values.frames import Frame


class Sample:
    """The complete rows of a data frame. A row with several faults counts under the first.

    ``among`` marks the rows of the frame to choose from, where that is not all of them.
    """

    def __init__(self, data: object, used: Iterable[str], weights: str | None, among: Mask | None = None) -> None:
        self.frame = data if isinstance(data, Frame) else Frame(data)
        total = len(self.frame.index)
        self._keep = np.ones(total, dtype=bool) if among is None else among.copy()
        self._sorted: Codes | None = None
        self._gathered: dict[str, pd.Series] = {}
        self.weights_name = weights
        self.dropped: dict[str, int] = {}
        self.notes = WarningList()
        self._groups: dict[Variable, Groups] = {}
        self._kinds: dict[Variable, bool] = {}
        names = dict.fromkeys(used if weights is None else [*used, weights])
        self._columns = {name: self.frame.column(name) for name in names}
        for name, column in self._columns.items():
            self._drop(f"missing {name}", columns.missing(column))
        if weights is not None and self._keep.any():
            self._drop_weightless(weights)
        self.n = int(np.count_nonzero(self._keep))
        causes = ", ".join(f"{count:,} with {cause}" for cause, count in self.dropped.items())
        if self.n == 0:
            raise GmmlateError(f"No rows are left to fit: {causes or 'the data are empty'}. Check those columns.")
        if self.dropped:
            self.notes.add("dropped_rows", f"Dropped {total - self.n:,} of {total:,} rows: {causes}.")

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
        series = pd.Series(values, self.index, name=name)
        return series if self._sorted is None else series.iloc[np.argsort(self._sorted)]

    def has(self, name: str) -> bool:
        return name in self.frame.names

    def narrowed(self, names: Iterable[str]) -> tuple["Sample", Mask]:
        """The sample of the rows that have these columns too, and which of the present rows those are."""
        own = Sample(self.frame, [*self._columns, *names], self.weights_name)
        if self._sorted is None:
            return own, own._keep[self._keep]
        own._sorted = self._sorted[present := own._keep[self._sorted]]
        return own, present

    def column(self, name: Variable) -> pd.Series:
        if isinstance(name, Computed):
            values = operations.evaluate(name, self.column, self.numbers)
            return pd.Series(np.broadcast_to(values, self.n), name=name.label, copy=False)
        column = self._columns[name] if name in self._columns else self.frame.column(name)
        if self._sorted is None:
            return column if self._keep.all() else column[self._keep]
        if name not in self._gathered:
            values = column.array.take(self._sorted)
            self._gathered[name] = pd.Series(values, name=column.name, dtype=column.dtype, copy=False)
        return self._gathered[name]

    def numbers(self, name: Variable) -> Floats:
        return columns.numbers(self.column(name), self.notes)

    def indicator_or_numbers(self, name: Variable) -> Floats:
        """As ``numbers``, but a column of Booleans, or of integers 0 and 1, stays Boolean: an eighth of the memory."""
        column = self.column(name)
        if column.dtype.kind in "biu":
            values = np.asarray(column.array)
            if values.min() >= 0 and values.max() <= 1:
                return values.astype(bool, copy=False)
        return columns.numbers(column, self.notes)

    def groups(self, name: Variable) -> Groups:
        if name not in self._groups:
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
        weights, noted = np.ones(len(self._keep)), len(self.notes)
        weights[self._keep] = self.numbers(name)
        if len(self.notes) > noted:
            raise GmmlateError(f"Row weights must be numbers, but '{name}' holds labels. Name another column.")
        if negative := int((weights < 0).sum()):
            raise GmmlateError(f"Row weights cannot be negative, but '{name}' is in {negative:,} rows. Fix them.")
        self._drop(f"zero weight in {name}", weights == 0)
