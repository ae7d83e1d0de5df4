"""A partition of the rows (cells, clusters, sites), and sums over it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmlate.arrays import Codes, Floats

SMALL_TABLE = 2**18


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
        if keys.dtype.kind == "i" and len(keys):
            lowest = int(keys.min())
            span = int(keys.max()) - lowest + 1
            if span.bit_length() + len(keys).bit_length() < 64:
                offsets = np.subtract(keys, lowest, dtype=np.intp)
                return _by_table(offsets, span) if span < max(4 * len(keys), SMALL_TABLE) else _by_sorting(offsets)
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
        if self.count < other.count:
            return False
        picked = np.empty(self.count, dtype=np.intp)
        # Partitions that do not nest nearly always show it in their first rows.
        for rows in (slice(len(self.codes) // 16), slice(None)):
            picked[self.codes[rows]] = other.codes[rows]
            if not np.array_equal(picked.take(self.codes[rows]), other.codes[rows]):
                return False
        return True

    def crossed(self, other: Groups) -> Groups:
        """The non-empty intersections of two partitions."""
        if self.nests_in(other):
            return self
        pairs = Groups.of(self.codes * other.count + other.codes)
        return Groups.rows(pairs.count) if pairs.count == len(self.codes) else pairs


def _by_table(offsets: Codes, span: int) -> Groups:
    present = np.zeros(span, dtype=bool)
    present[offsets] = True
    levels = np.flatnonzero(present)
    if len(levels) == span:
        return Groups(offsets, span)
    table = np.empty(span, dtype=np.intp)
    table[levels] = np.arange(len(levels))
    return Groups(table.take(offsets), len(levels))


def _by_sorting(offsets: Codes) -> Groups:
    """With each row's number packed below its key, a plain sort does the work of a far slower argsort or hash table."""
    bits = len(offsets).bit_length()
    packed = offsets << bits | np.arange(len(offsets))
    packed.sort()
    keys = packed >> bits
    ranks = np.zeros(len(keys), dtype=np.intp)
    np.cumsum(keys[1:] != keys[:-1], out=ranks[1:])
    codes = np.empty_like(ranks)
    codes[packed & (2**bits - 1)] = ranks
    return Groups(codes, int(ranks[-1]) + 1)
