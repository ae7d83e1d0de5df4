"""Σ (w_g′w_h)² over the pairs of different rows of a matrix, block by block, without forming all the pairs."""

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.tolerances import HEAVY_ROW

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
    # Both products have the same sum of squares; take the smaller.
    product, owner = (thin @ thin.T, blocks.codes) if len(scale) < thin.shape[1] else (thin.T @ thin, thin_block)
    total += np.bincount(owner[product.indices], product.data**2, blocks.count)
    total += 2 * np.bincount(thin_block, ((thin.T @ np.column_stack([dense, shared])) ** 2).sum(axis=1), blocks.count)
    among_dense = ((dense.T @ dense) ** 2).sum(axis=1) + 2 * (shared @ dense) ** 2
    total += np.bincount(blocks.codes[np.abs(dense).argmax(axis=0)], among_dense, blocks.count)
    own = thin.power(2).sum(axis=1) + np.vecdot(dense, dense) + shared**2
    return np.asarray(np.maximum(total + blocks.sums(shared**2) ** 2 - blocks.sums(own**2), 0.0))
