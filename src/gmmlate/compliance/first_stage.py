"""The gain in take-up at each step of a ladder."""

from copy import copy

import numpy as np
import scipy
from scipy import linalg

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.design.support import Entries


class PooledFirstStage:
    """The treatment on the cumulative rung indicators within cells, with separate coefficients in each pool.

    Where a row has a share in several rungs, this is the regression over all the sets of folds, one below the other.
    """

    def __init__(self, design: Design, entries: Entries, rungs: Groups, pools: Groups) -> None:
        self.pools, self._entries, self._rungs, self._weights = pools, entries, rungs, design.row_weights
        raw, treatment = [entries.means(rungs.codes > margin) for margin in range(rungs.count - 1)], design.treatment
        self.steps = np.array([*map(design.absorber.residualise, raw)])
        blocks = [self.steps]
        if pools.count > 1:
            blocks = np.split(self.steps[:, np.argsort(pools.codes)], np.cumsum(pools.sizes())[:-1], axis=1)
        self._grams = grams = np.array([block @ block.T for block in blocks])
        if entries.rows is not None:
            for j, k in np.ndindex(grams.shape[1:]):
                grams[:, j, k] += pools.sums(self._weights * (raw[max(j, k)] - raw[j] * raw[k]))
        # Against the pool's size, since a step that the cells absorb there leaves only rounding error.
        self.identified = np.linalg.eigvalsh(grams)[:, 0] > 1e-10 * pools.sizes()
        self._treatment = treatment
        self._fit(np.ones(len(self.steps), dtype=bool))

    def make_monotone(self) -> Mask:
        """Least squares with no negative gain, for one pool. It gives the steps whose two rungs share a take-up."""
        root = linalg.cholesky(self._grams[0])
        is_free = scipy.optimize.nnls(root, root @ self.gains[:, 0])[0] > 0
        self._fit(is_free)
        return np.asarray(~is_free)

    def _fit(self, is_free: Mask) -> None:
        self.inverses = np.linalg.pinv(self._grams * np.outer(is_free, is_free), hermitian=True) * np.outer(
            is_free, is_free
        )
        self._regress()

    def _regress(self) -> None:
        self.gains = self.solve(np.array([self.pools.sums(step * self._treatment) for step in self.steps]))
        self.residual = self._treatment - self.combine(self.gains)

    def of(self, column: Floats) -> "PooledFirstStage":
        """The same regression for another residualised column."""
        other = copy(self)
        other._treatment = column
        other._regress()
        return other

    def linearised(self, gradient: Floats) -> tuple[Floats, Floats]:
        """The influence function of gradient′gains, and each row's weight in it."""
        coefficients, entries = self.solve(gradient), self._entries
        influence = (direction := self.combine(coefficients)) * self.residual
        if entries.rows is not None:
            places = self._rungs.codes, entries.pick(self.pools.codes)
            one, other = (np.pad(part.cumsum(axis=0), ((1, 0), (0, 0)))[places] for part in (coefficients, self.gains))
            influence -= self._weights * (entries.means(one * other) - entries.means(one) * entries.means(other))
        return influence, direction

    def solve(self, totals: Floats) -> Floats:
        return np.asarray(np.einsum("pjk,kp->jp", self.inverses, totals))

    def combine(self, coefficients: Floats) -> Floats:
        if self.pools.count == 1:
            return np.asarray(coefficients[:, 0] @ self.steps)
        return np.asarray(np.einsum("ji,ji->i", self.steps, coefficients[:, self.pools.codes]))
