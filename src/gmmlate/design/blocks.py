"""Runs of rows short enough that arithmetic on them stays in the processor's cache.

On millions of rows, a temporary array of full length costs more to allocate than to compute.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gmmlate.arrays import Codes, Floats

BLOCK_ROWS = 2**15
ALL_ROWS = slice(None)
# A column that is never held whole: it gives the values of any run of rows.
Column = Callable[[slice], Floats]


def row_blocks(n: int) -> list[slice]:
    count = max(1, round(n / BLOCK_ROWS))
    return [slice(start, stop) for start, stop in pairwise(n * index // count for index in range(count + 1))]


def gather(values: np.ndarray, order: Codes, out: np.ndarray | None = None) -> np.ndarray:
    """``values[order]``. Taken whole, a narrow ``order`` would first be copied to 64 bits."""
    gathered = np.empty_like(values) if out is None else out
    for rows in row_blocks(len(order)):
        gathered[rows] = values.take(order[rows])
    return gathered
