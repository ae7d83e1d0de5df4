"""Estimate the gain in take-up at each step from one pattern of the instruments to the next.

The patterns, in the order of their take-up, are the *rungs* of a ladder. *Margin* j lies between rung j and rung j + 1,
and its *gain* θ_j is the rise in take-up there. A *cell* is a level of the finest fixed effect, and a *pool* is a set
of cells that share their gains. Net of the fixed effects and controls, the regression in each pool is

    d = Σ_j θ_j · 1{the row's rung is above margin j} + error.

Those indicators are the *steps*. A row usually lies on one rung. But a judge's ``leniency()`` is learned from other
folds of the cases. Its thresholds are averaged over several sets of folds, and a row can lie on different rungs in
different sets. It then has an *entry* for each of those rungs, with its share of the sets. The regression is that over
all the sets, one stacked below the other. It is computed from each row's mean steps, plus the covariances of the steps
within each row.
"""

from copy import copy

import numpy as np
import scipy
from scipy import linalg

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.design.support import Entries

# A pool's gains are identified if the least eigenvalue of its steps' cross products is above this times its rows.
# The eigenvalues' own ratio would not serve, since steps that the cells absorb leave nothing but rounding error.
LEAST_EIGENVALUE_PER_ROW = 1e-10


class PooledFirstStage:
    """The regression of the treatment on the steps, with separate coefficients in each pool.

    Args:
        design: The fit's data. Its ``absorber`` residualises a column: it takes out the fixed effects and controls, and
            scales by the root of the row weights. Its ``treatment`` is residualised already.
        entries: The link from entries to rows. Its ``rows`` is None if each row is one entry. Its ``means`` averages
            each row's entries by their shares, and its ``pick`` gives each entry its row's value.
        rungs: The partition of the entries by rung. Its ``codes`` are each entry's rung.
        pools: The partition of the rows by pool. Its ``sums`` totals a column within each pool.

    Attributes:
        steps: Margin × row, the steps net of the fixed effects and controls.
        identified: Whether each pool's steps are linearly independent, so that its gains are identified.
        gains: Margin × pool, the coefficients θ.
        residual: Each row's residual.
    """

    def __init__(self, design: Design, entries: Entries, rungs: Groups, pools: Groups) -> None:
        self.pools = pools
        self._entries = entries
        self._rungs = rungs
        self._row_weights = design.row_weights
        self._regressand = design.treatment

        margin_count = rungs.count - 1
        raw_steps = [entries.means(rungs.codes > margin) for margin in range(margin_count)]
        self.steps = np.array([design.absorber.residualise(step) for step in raw_steps])
        self._grams = self._gram_matrices(raw_steps)

        least_eigenvalues = np.linalg.eigvalsh(self._grams)[:, 0]
        self.identified = least_eigenvalues > LEAST_EIGENVALUE_PER_ROW * pools.sizes()

        self._invert_grams(is_free=np.ones(margin_count, dtype=bool))
        self._regress()

    def make_monotone(self) -> Mask:
        """Fit the gains again, by least squares with none negative, and return which margins then have none.

        The two rungs of such a margin share one take-up. There must be only one pool.
        """
        # With R′R the Gram matrix, the sum of squared residuals at θ is ‖Rθ − Rθ̂‖² plus a constant.
        root = linalg.cholesky(self._grams[0])
        nonnegative_gains, _ = scipy.optimize.nnls(root, root @ self.gains[:, 0])
        is_free = nonnegative_gains > 0

        self._invert_grams(is_free)
        self._regress()
        return np.asarray(~is_free)

    def for_column(self, column: Floats) -> "PooledFirstStage":
        """Return the same regression with another residualised column in the treatment's place.

        With the outcome there, a margin's coefficient over its gain is the treatment's effect at that margin.
        """
        other = copy(self)
        other._regressand = column
        other._regress()
        return other

    def linearised(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the influence function of Σ gradient·gains, and the weights a that give that sum as a′d.

        ``gradient`` is margin × pool, and both results have an entry for each row. The standard errors need a for their
        correction for leverage.
        """
        coefficients = self._solve(gradient)
        direction = self.combine(coefficients)
        influence = direction * self.residual
        if self._entries.rows is not None:
            # A row's influence is the mean of a × residual over its entries: the product of the two means, as above,
            # plus their covariance. The row has one d, so that is minus the covariance of a with the fitted value.
            influence -= self._row_weights * self._covariance_within_rows(coefficients, self.gains)
        return influence, direction

    def combine(self, coefficients: Floats) -> Floats:
        """Return each row's sum of its steps times its pool's ``coefficients``, which are margin × pool."""
        if self.pools.count == 1:
            return np.asarray(coefficients[:, 0] @ self.steps)
        by_row = coefficients[:, self.pools.codes]
        return np.asarray(np.einsum("ji,ji->i", self.steps, by_row))

    def _gram_matrices(self, raw_steps: list[Floats]) -> Floats:
        """Return the steps' cross products, as pool × margin × margin. ``raw_steps`` are not residualised."""
        pools = self.pools
        if pools.count == 1:
            steps_by_pool = [self.steps]
        else:
            sorted_steps = self.steps[:, np.argsort(pools.codes)]
            ends = np.cumsum(pools.sizes())
            steps_by_pool = np.split(sorted_steps, ends[:-1], axis=1)
        grams = np.array([steps @ steps.T for steps in steps_by_pool])

        if self._entries.rows is not None:
            for j, k in np.ndindex(grams.shape[1:]):
                # This adds the covariance of two steps over a row's entries, which is the mean of their product less
                # the product of their means. An entry is above two margins just when it is above the higher one.
                above_both = raw_steps[max(j, k)]
                within_rows = above_both - raw_steps[j] * raw_steps[k]
                grams[:, j, k] += pools.sums(self._row_weights * within_rows)
        return grams

    def _invert_grams(self, is_free: Mask) -> None:
        """Store each pool's inverse Gram matrix, for a regression in which the gains that are not free are zero."""
        are_both_free = np.outer(is_free, is_free)
        inverses = np.linalg.pinv(self._grams * are_both_free, hermitian=True)
        # The pseudo-inverse leaves rounding error where it should be zero.
        self._inverse_grams = inverses * are_both_free

    def _regress(self) -> None:
        """Store the gains and the residual of the regression."""
        # The regressand is the same in all of a row's entries, so its products need no covariance within rows.
        cross_products = np.array([self.pools.sums(step * self._regressand) for step in self.steps])
        self.gains = self._solve(cross_products)
        self.residual = self._regressand - self.combine(self.gains)

    def _solve(self, totals: Floats) -> Floats:
        """Return each pool's inverse Gram matrix times its column of ``totals``, which are margin × pool."""
        return np.asarray(np.einsum("pjk,kp->jp", self._inverse_grams, totals))

    def _covariance_within_rows(self, first: Floats, second: Floats) -> Floats:
        """Return the covariance, over each row's entries, of two combinations of the raw steps.

        ``first`` and ``second`` are their coefficients, as margin × pool.
        """
        means = self._entries.means
        first_values = self._raw_combination(first)
        second_values = self._raw_combination(second)
        return np.asarray(means(first_values * second_values) - means(first_values) * means(second_values))

    def _raw_combination(self, coefficients: Floats) -> Floats:
        """Return, for each entry, the sum of its pool's coefficients over the margins below its rung."""
        # The lowest rung is above no margin, so it gets a row of zeros.
        by_rung_and_pool = np.pad(coefficients.cumsum(axis=0), ((1, 0), (0, 0)))
        pool_of_entry = self._entries.pick(self.pools.codes)
        return np.asarray(by_rung_and_pool[self._rungs.codes, pool_of_entry])
