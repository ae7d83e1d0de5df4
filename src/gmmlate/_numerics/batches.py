"""Split the rows into portions that fit in memory, or in the processor's cache.

A *run* is a slice of neighbouring rows, short enough for the cache. A *batch* holds all the rows of some groups, so
that a table with a column for each of those groups fits in memory. The groups, such as clusters, come as a ``Groups``,
which has their ``count`` and each row's group number in ``codes``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Mask, Rows
from gmmlate._numerics.groups import Groups

# A run has this many rows, so that a few columns of it fit in the processor's cache.
RUN_ROWS = 2**13


def runs_of(count: int, least: int = 0) -> Iterator[slice]:
    """Return slices of neighbouring rows that together cover ``count`` rows.

    Every run but the last has at least ``least`` rows. A caller that fills a table for each run passes that table's
    length, since a shorter run would cost more for its table than for its rows.
    """
    length = max(RUN_ROWS, least)
    starts = range(0, count, length)
    return (slice(start, start + length) for start in starts)


class Run(NamedTuple):
    """Some neighbouring rows of a batch.

    Attributes:
        in_batch: Where they lie among the batch's rows.
        rows: Where they lie among all rows.
        groups: Each one's group, numbered as in the batch. Some of the batch's groups may have no row here.
    """

    in_batch: slice
    rows: Rows
    groups: Groups


class Batch(NamedTuple):
    """Some whole groups.

    Attributes:
        rows: Their rows, in rising order. It is a slice only if the batch holds all rows.
        groups: The group of each of those rows, numbered from zero within the batch.
    """

    rows: Rows
    groups: Groups

    def runs(self) -> Iterator[Run]:
        """Yield the batch's rows, a run at a time."""
        row_count = len(self.groups.codes)
        for in_batch in runs_of(row_count, least=self.groups.count):
            rows = in_batch if isinstance(self.rows, slice) else self.rows[in_batch]
            groups = Groups(self.groups.codes[in_batch], self.groups.count)
            yield Run(in_batch, rows, groups)


def batches_of(groups: Groups, chosen: Mask, most: int) -> list[Batch]:
    """Return the ``chosen`` groups in their order, in batches of at most ``most`` groups, and of at least one."""
    are_all_chosen = chosen.all()
    if are_all_chosen and groups.count <= most:
        return [Batch(slice(None), groups)]

    # The groups that are not chosen form the batch −1, which sorts first and is then dropped.
    rank_among_chosen = np.cumsum(chosen) - 1
    batch_of_group = np.where(chosen, rank_among_chosen // max(most, 1), -1)
    # Each row takes its group's batch, and the rows are partitioned by that.
    by_batch = Groups.from_keys(groups.spread(batch_of_group))

    # ``order`` lists the rows batch by batch.
    ends = np.cumsum(by_batch.sizes())
    rows_by_batch = np.split(by_batch.order(), ends[:-1])
    if not are_all_chosen:
        rows_by_batch = rows_by_batch[1:]
    return [Batch(rows, Groups.from_keys(groups.codes[rows])) for rows in rows_by_batch]
