"""A partition of the rows (cells, clusters, sites), and sums over it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmlate.arrays import Codes, Floats


@dataclass(frozen=True)
class Groups:
    """``codes`` gives each row's group, from 0 to ``count`` − 1, and no group is empty."""

    codes: Codes
    count: int
    is_rows: bool = False

    @staticmethod
    def rows(n: int) -> Groups:
        return Groups(np.arange(n), n, is_rows=True)

    @staticmethod
    def whole(n: int) -> Groups:
        return Groups(np.zeros(n, dtype=np.intp), 1)

    @staticmethod
    def of(keys: Floats) -> Groups:
        """Number the distinct keys in rising order, so that nothing depends on the order of the rows."""
        if keys.dtype.kind == "i" and (span := int(keys.max()) - int(keys.min())) < 4 * len(keys):
            offsets = keys.astype(np.intp, copy=False) - int(keys.min())
            present = np.zeros(span + 1, dtype=bool)
            present[offsets] = True
            if present.all():
                return Groups(offsets, span + 1)
            return Groups((np.cumsum(present) - 1)[offsets], int(present.sum()))
        codes, levels = pd.factorize(keys, sort=True)
        return Groups(codes, len(levels))

    def sums(self, values: Floats) -> Floats:
        if self.is_rows:
            return values
        return np.bincount(self.codes, values, self.count) if self.count > 1 else values.sum(keepdims=True)

    def spread(self, values: Floats) -> Floats:
        """Give each row its group's value."""
        return values if self.is_rows else values.take(self.codes)

    def sizes(self) -> Codes:
        return np.bincount(self.codes, minlength=self.count)

    def pick(self, values: Floats) -> Floats:
        """One value for each group, from row values that are constant within groups."""
        if self.is_rows:
            return values
        picked = np.empty(self.count, dtype=values.dtype)
        picked[self.codes] = values
        return picked

    def nests_in(self, other: Groups) -> bool:
        if self.is_rows or other.count == 1:
            return True
        return self.count >= other.count and np.array_equal(self.spread(self.pick(other.codes)), other.codes)

    def crossed(self, other: Groups) -> Groups:
        """The non-empty intersections of two partitions."""
        if self.nests_in(other):
            return self
        pairs = Groups.of(self.codes * other.count + other.codes)
        return Groups.rows(pairs.count) if pairs.count == len(self.codes) else pairs
