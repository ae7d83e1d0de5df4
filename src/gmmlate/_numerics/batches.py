"""Rows in portions that fit in memory, or in the processor's cache."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Mask, Rows
from gmmlate._numerics.groups import Groups

RUN_ROWS = 2**13


def runs_of(count: int, least: int = 0) -> Iterator[slice]:
    """Neighbouring rows. A run that fills a table should be at ``least`` as long as that."""
    step = max(RUN_ROWS, least)
    return (slice(start, start + step) for start in range(0, count, step))


class Batch(NamedTuple):
    """Some whole groups: their rows in rising order, and their partition of those."""

    rows: Rows
    groups: Groups

    def runs(self) -> Iterator[tuple[slice, Rows, Groups]]:
        """Each run's place in the batch, its rows, and their groups."""
        for run in runs_of(len(self.groups.codes), least=self.groups.count):
            rows = run if isinstance(self.rows, slice) else self.rows[run]
            yield run, rows, Groups(self.groups.codes[run], self.groups.count)


def batches_of(groups: Groups, chosen: Mask, most: int) -> list[Batch]:
    """The chosen groups in their order, so many at a time."""
    if chosen.all() and groups.count <= most:
        return [Batch(slice(None), groups)]
    batches = Groups.of(groups.spread(np.where(chosen, (np.cumsum(chosen) - 1) // max(most, 1), -1)))
    parts = np.split(batches.order(), np.cumsum(batches.sizes())[:-1])[0 if chosen.all() else 1 :]
    return [Batch(rows, Groups.of(groups.codes[rows])) for rows in parts]
