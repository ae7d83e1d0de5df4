"""The rows that a fit uses: dropped once, for everything, and counted by cause."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gmmlate.arrays import Codes, Floats
from gmmlate.design import columns
from gmmlate.design.blocks import gather
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError


class Sample:
    """The complete rows of a data frame. A row with several faults counts under the first.

    After ``arrange``, columns come in another order than ``index``, and ``in_data_order`` undoes that.
    """

    def __init__(self, data: pd.DataFrame, used: Iterable[str], weights: str | None) -> None:
        if not isinstance(data, pd.DataFrame):
            raise GmmlateError(
                f"data must be a pandas DataFrame, not {type(data).__name__}. gmmlate.read(path) reads a file into one."
            )
        self._data = data.copy(deep=False)
        self._keep = np.ones(len(data), dtype=bool)
        self.dropped: dict[str, int] = {}
        self.notes: list[str] = []
        self._order: Codes | None = None
        self._groups: dict[str, Groups] = {}
        self._flags: dict[str, tuple[np.ndarray, int]] = {}
        names = dict.fromkeys(used if weights is None else [*used, weights])
        self._columns = {name: columns.find(self._data, name) for name in names}
        for name, column in self._columns.items():
            self._drop(f"missing {name}", columns.missing(column))
        if weights is not None and self._keep.any():
            self._drop_weightless(weights)
        self.n = int(np.count_nonzero(self._keep))
        causes = ", ".join(f"{count:,} with {cause}" for cause, count in self.dropped.items())
        if self.n == 0:
            raise GmmlateError(f"No rows are left to fit: {causes or 'the data are empty'}. Check those columns.")
        if self.dropped:
            self.notes.append(f"Dropped {len(data) - self.n:,} of {len(data):,} rows: {causes}.")

    @property
    def index(self) -> pd.Index:
        return self._data.index[self._keep]

    def arrange(self, groups: Groups) -> None:
        """Put the rows of each group together, so that sums over groups read memory in order.

        ``groups``, and every partition that this sample has given out, change in place.
        """
        if not groups.is_sorted:
            self._order = order = groups.sort_rows()
            for other in self._groups.values():
                if other is not groups:
                    other.reorder_rows(order)
            # Reading rows out of order costs the same for a byte as for a bit, so Boolean columns move eight at once.
            flags = [name for name, column in self._columns.items() if column.dtype == bool]
            for start in range(0, len(flags), 8):
                bits = {name: 1 << place for place, name in enumerate(flags[start : start + 8])}
                packed = np.zeros(self.n, dtype=np.uint8)
                for name, bit in bits.items():
                    packed |= self._kept(self._columns[name]).to_numpy() * np.uint8(bit)
                packed = gather(packed, order)
                self._flags |= {name: (packed, bit) for name, bit in bits.items()}

    def in_data_order(self, values: Floats) -> Floats:
        if self._order is None:
            return values
        restored = np.empty_like(values)
        restored[self._order] = values
        return restored

    def column(self, name: str) -> pd.Series:
        if name in self._flags:
            packed, bit = self._flags[name]
            return pd.Series((packed & bit) > 0, name=self._columns[name].name, copy=False)
        column = self._kept(self._columns[name] if name in self._columns else columns.find(self._data, name))
        if self._order is None:
            return column
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        values = gather(column.to_numpy(), self._order) if is_plain else column.array.take(self._order)
        return pd.Series(values, name=column.name, copy=False)

    def numbers(self, name: str) -> Floats:
        return columns.numbers(self.column(name), self.notes)

    def indicator_or_numbers(self, name: str) -> Floats:
        """As ``numbers``, but a column of Booleans, or of integers 0 and 1, stays Boolean: an eighth of the memory."""
        column = self.column(name)
        if column.dtype.kind in "biu":
            values = np.asarray(column.array)
            if values.min() >= 0 and values.max() <= 1:
                return values.astype(bool, copy=False)
        return columns.numbers(column, self.notes)

    def groups(self, name: str) -> Groups:
        if name not in self._groups:
            self._groups[name] = columns.groups(self.column(name), self.notes)
        return self._groups[name]

    def further_groups(self, name: str) -> Groups:
        """Groups from a column that the fit did not use, and whose gaps can no longer be dropped."""
        if gaps := int(columns.missing(self.column(name)).sum()):
            raise GmmlateError(f"Column '{name}' is missing in {gaps:,} rows of the fit. Drop them and fit again.")
        return self.groups(name)

    def _kept(self, column: pd.Series) -> pd.Series:
        return column[self._keep] if self.dropped else column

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
            raise GmmlateError(f"Row weights cannot be negative, but '{name}' is in {negative:,} rows. Mend them.")
        self._drop(f"zero weight in {name}", weights == 0)
