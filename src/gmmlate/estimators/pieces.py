"""Clusters cut at the borders of cells. A piece is the part of one cluster that lies in one cell."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gmmlate.arrays import Codes
from gmmlate.design.blocks import row_blocks
from gmmlate.design.groups import Groups, narrow


@dataclass(frozen=True)
class Run:
    """Whole cells, from row ``start`` on: each row's piece, and each piece's cluster and cell."""

    start: int
    pieces: Groups
    clusters: Groups
    cells: Codes


def runs_of(clusters: Groups, cells: Groups) -> list[Run]:
    """Many short runs where the rows are sorted by cell, so that sums over pieces stay in the cache; otherwise one."""
    starts = [rows.start for rows in row_blocks(len(cells.codes))]
    if len(starts) > 1 and cells.is_sorted and not clusters.nests_in(cells):
        starts = np.unique(np.searchsorted(cells.codes, cells.codes[starts])).tolist()
        if len(starts) > 1:
            return [_run(clusters, cells, slice(*ends)) for ends in pairwise([*starts, len(cells.codes)])]
    pieces = clusters.crossed(cells)
    owners = Groups(pieces.pick(clusters.codes), clusters.count, pieces is clusters)
    return [Run(0, pieces, owners, pieces.pick(cells.codes))]


def _run(clusters: Groups, cells: Groups, rows: slice) -> Run:
    cluster, cell = clusters.codes[rows], cells.codes[rows]
    pieces = Groups.of(cell * clusters.count + cluster)
    return Run(
        rows.start,
        Groups(narrow(pieces.codes, pieces.count), pieces.count),
        Groups(narrow(pieces.pick(cluster), clusters.count), clusters.count),
        narrow(pieces.pick(cell), cells.count),
    )
