"""A partition of the rows (cells, clusters, sites), and sums over it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from gmmlate._numerics.arrays import Codes, Floats

SMALL_TABLE = 2**18
# Within this range of rows, a partition keeps what speeds its later use. Fewer do not repay it, and more cost memory.
WORTH_KEEPING = range(2**12, 2**18)
# Sorting the rows by group costs as much as it then saves in about this many sums.
SUMS_BEFORE_SORTING = 3


class _Kept:
    """What a partition has learned from its use. It changes no result, and is not pickled."""

    def __init__(self) -> None:
        self.sums = 0
        self.members: sparse.csr_array | None = None
        self.crossed: tuple[Codes, Groups] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


@dataclass(frozen=True, eq=False)
class Groups:
    """``codes`` gives each row's group, from 0 to ``count`` − 1, and no group is empty."""

    codes: Codes
    count: int
    is_rows: bool = False
    _kept: _Kept = field(default_factory=_Kept, init=False, repr=False)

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
            if (span := int(keys.max()) - lowest + 1) < 2**63:
                return _of_offsets(np.subtract(keys, lowest, dtype=np.intp), span)
        return _by_hashing(keys)

    def sums(self, values: Floats) -> Floats:
        if self.is_rows:
            return values
        if self.count == 1:
            return np.asarray(values.sum(keepdims=True))
        if (members := self._members()) is not None:
            return np.asarray(members @ values)
        totals = np.zeros(self.count)
        # Unlike bincount, this makes no first pass for the range of the codes.
        np.add.at(totals, self.codes, values.astype(float, copy=False))
        return totals

    def spread(self, values: Floats) -> Floats:
        """Give each row its group's value."""
        if self.is_rows:
            return values
        # The codes are in range, and "clip" spares the check.
        return values.take(self.codes, mode="clip") if self.count != 1 else np.repeat(values, len(self.codes))

    def matrix(self, values: Floats) -> sparse.csc_array:
        """Group × row, with each row's value in its group's place."""
        return sparse.csc_array((values, self.codes, np.arange(len(values) + 1)), shape=(self.count, len(values)))

    def sizes(self) -> Codes:
        return np.bincount(self.codes, minlength=self.count)

    def order(self) -> Codes:
        """The rows, group by group. With a row's number in the low bits, a sort is quicker than an argsort."""
        bits = len(self.codes).bit_length()
        return np.asarray(np.sort(self.codes << bits | np.arange(len(self.codes))) & (2**bits - 1))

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
        if self._kept.crossed and self._kept.crossed[0] is other.codes:
            return self._kept.crossed[1]
        if self.nests_in(other):
            return self
        pairs = _of_offsets(self.codes * other.count + other.codes, self.count * other.count)
        pairs = Groups.rows(pairs.count) if pairs.count == len(self.codes) else pairs
        self._kept.crossed = (other.codes, pairs) if len(self.codes) in WORTH_KEEPING else None
        return pairs

    def _members(self) -> sparse.csr_array | None:
        """Group × row, once sums are many. Its product adds in the same order, and is quicker for larger groups."""
        kept, n = self._kept, len(self.codes)
        if kept.members is None and n in WORTH_KEEPING and n >= 4 * self.count:
            kept.sums += 1
            kept.members = self.matrix(np.ones(n)).tocsr() if kept.sums > SUMS_BEFORE_SORTING else None
        return kept.members


def _of_offsets(offsets: Codes, span: int) -> Groups:
    """From keys between 0 and ``span`` − 1."""
    if span < max(4 * len(offsets), SMALL_TABLE):
        return _by_table(offsets, span)
    return _by_sorting(offsets) if span.bit_length() + len(offsets).bit_length() < 64 else _by_hashing(offsets)


def _by_hashing(keys: Floats) -> Groups:
    codes, levels = pd.factorize(keys, sort=True)
    return Groups(codes, len(levels))


def _by_table(offsets: Codes, span: int) -> Groups:
    present = np.zeros(span, dtype=bool)
    present[offsets] = True
    count = int(present.sum())
    return Groups(offsets if count == span else (np.cumsum(present) - 1).take(offsets), count)


def _by_sorting(offsets: Codes) -> Groups:
    """With each row's number packed in the low bits, a sort is several times as fast as an argsort."""
    bits = len(offsets).bit_length()
    packed = np.sort(offsets << bits | np.arange(len(offsets)))
    ranks, codes = np.cumsum(np.diff(packed >> bits, prepend=-1) > 0) - 1, np.empty_like(packed)
    codes[packed & (2**bits - 1)] = ranks
    return Groups(codes, int(ranks[-1]) + 1)
