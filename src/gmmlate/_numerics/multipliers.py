"""Random multipliers for clusters, which do not depend on the order of the rows or of the clusters' codes."""

import numpy as np

from gmmlate._numerics.arrays import Floats


class Multipliers:
    """The clusters take their draws in the order of the size of their scores."""

    def __init__(self, scores: Floats, seed: int | list[int]) -> None:
        sizes, self._rng = np.abs(scores), np.random.default_rng(seed)
        self._ranks = np.argsort(np.argsort(np.round(sizes / (sizes.max() or 1.0), 9), kind="stable"))

    def signs(self, count: int) -> Floats:
        """Cluster × draw."""
        heads = self._rng.integers(2, size=(len(self._ranks), count), dtype=np.uint8)
        return np.asarray(2.0 * heads.take(self._ranks, axis=0) - 1)

    def normals(self, count: int) -> Floats:
        """Cluster × draw."""
        return np.asarray(self._rng.standard_normal((len(self._ranks), count))[self._ranks])
