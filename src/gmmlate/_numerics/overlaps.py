"""Σ (w_g′w_h)² over the pairs of different rows of a matrix, block by block, without forming all the pairs."""

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups

# A row scaled up by more than this would drown the pairs in its own square, so its pairs are formed one by one.
HEAVY_ROW = 30.0

MAX_PAIRS = 10_000_000


def overlaps(thin: sparse.csr_array, dense: Floats, shared: Floats, blocks: Groups, scale: Floats) -> Floats:
    """A row is its part of ``thin`` and of ``dense``, whose columns each lie in one block, and its entry of ``shared``,
    which stands for a column of its own in every block. ``scale`` says by how much each row was scaled up.
    """
    total = np.zeros(blocks.count)
    if len(heavy := np.flatnonzero(scale > HEAVY_ROW)) and len(heavy) * len(scale) <= MAX_PAIRS:
        pairs = (thin[heavy] @ thin.T).toarray() + dense[heavy] @ dense.T + np.outer(shared[heavy], shared)
        pairs *= blocks.codes[heavy, None] == blocks.codes
        pairs[np.arange(len(heavy)), heavy] = 0.0
        light = scale <= HEAVY_ROW
        total += np.bincount(blocks.codes[heavy], pairs**2 @ (1.0 + light), blocks.count)
        thin, dense, shared = sparse.diags_array(1.0 * light) @ thin, dense * light[:, None], shared * light
    thin.eliminate_zeros()
    thin_block = np.zeros(thin.shape[1], dtype=np.intp)
    thin_block[thin.indices] = np.repeat(blocks.codes, np.diff(thin.indptr))
    total += _squared_products(thin, blocks, thin_block)
    total += 2 * np.bincount(thin_block, ((thin.T @ np.column_stack([dense, shared])) ** 2).sum(axis=1), blocks.count)
    among_dense = ((dense.T @ dense) ** 2).sum(axis=1) + 2 * (shared @ dense) ** 2
    total += np.bincount(blocks.codes[np.abs(dense).argmax(axis=0)], among_dense, blocks.count)
    own = thin.power(2).sum(axis=1) + np.vecdot(dense, dense) + shared**2
    return np.asarray(np.maximum(total + blocks.sums(shared**2) ** 2 - blocks.sums(own**2), 0.0))


def _squared_products(thin: sparse.csr_array, blocks: Groups, thin_block: Codes) -> Floats:
    """Of TT′, which has the sum of squares of T′T. A long row would fill T′T, and a long column TT′.

    So each row goes into the product to which it adds the less work.
    """
    lengths, met = np.diff(thin.indptr), np.bincount(thin.indices, minlength=thin.shape[1])
    is_long = lengths**2.0 > np.diff(np.r_[0, np.cumsum(met[thin.indices])][thin.indptr])
    with_long, short = thin[np.flatnonzero(is_long)] @ thin.T, thin[np.flatnonzero(~is_long)]
    among_short, counted = short.T @ short, np.where(is_long[with_long.indices], 1.0, 2.0)
    total = np.bincount(blocks.codes[with_long.indices], counted * with_long.data**2, blocks.count)
    return np.asarray(total + np.bincount(thin_block[among_short.indices], among_short.data**2, blocks.count))
