"""The patterns of binary instruments that occur in the data, and their partial order."""

from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.design.instruments.storage import require_room_for_columns
from gmmlate.errors import GmmlateError, listing


@dataclass(frozen=True)
class Entries:
    """A row has one pattern, unless thresholds are averaged over sets of folds. It then has a share in several."""

    rows: Codes | None = None
    shares: Floats | float = 1.0

    def pick(self, by_row: Floats) -> Floats:
        return by_row if self.rows is None else by_row[self.rows]

    def divide(self, by_row: Floats) -> Floats:
        """Give each entry its share of its row's value."""
        return by_row if self.rows is None else by_row[self.rows] * self.shares

    def means(self, by_entry: Floats) -> Floats:
        """By row."""
        return by_entry if self.rows is None else np.bincount(self.rows, by_entry * self.shares)


@dataclass(frozen=True)
class Support:
    """``patterns`` has one row of instrument values for each of the ``groups`` of entries, in lexicographic order."""

    entries: Entries
    groups: Groups
    patterns: Floats

    @property
    def is_chain(self) -> bool:
        return bool((np.diff(self.patterns, axis=0) >= 0).all())


def support_of(design: Design, most: int) -> Support:
    if wrong := design.not_binary:
        raise GmmlateError(f"Compliance types need binary instruments, unlike {listing(wrong)}. Try thresholds(x, Q).")
    require_room_for_columns(design.count, design.sample.n)
    entries, columns = Entries(), [*design.raw_instruments()]
    if len(averaged := np.flatnonzero([term.is_averaged for term in design.owners])):
        shares = -np.diff([columns[place] for place in averaged], axis=0, prepend=1.0, append=0.0)
        rungs, rows = np.nonzero(np.abs(shares) > 1e-12)
        entries = Entries(rows, shares[rungs, rows])
        columns = [*map(entries.pick, columns)]
        for step, place in enumerate(averaged):
            columns[place] = rungs > step
    groups = Groups.whole(len(columns[0]))
    for column in columns:
        groups = Groups.of(2 * groups.codes + column.astype(np.intp))
        if groups.count > most:
            raise GmmlateError(f"The instruments take more patterns than the limit of {most:,}. Use fewer of them.")
    return Support(entries, groups, np.column_stack([groups.pick(column) for column in columns]).astype(float))


def below(patterns: Floats) -> Mask:
    """Entry (a, b) says that pattern a differs from b, and has no instrument on that b has off."""
    return np.asarray((patterns @ (1 - patterns.T) == 0) & ~np.eye(len(patterns), dtype=bool))


def pattern_name(pattern: Floats) -> str:
    return "".join(str(int(value)) for value in pattern)
