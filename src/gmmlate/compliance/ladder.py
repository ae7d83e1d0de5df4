"""Compliance types under a latent index, and each Wald estimand's weights on them.

Everyone takes the treatment once the propensity passes their own resistance. The patterns of the binary instruments,
ranked by propensity, are then the *rungs* of a *ladder*. *Margin* j holds the people who take the treatment at rung
j + 1 but not at rung j, and so is an interval of resistance (Chow and Kasahara, 2026, Lemma 10). Its *gain* θ_j is the
rise in take-up between those rungs.

A *cell* is a level of the finest fixed effect, and a *pool* is a set of cells that share their gains. A *type* is a
margin within a cell. Wald estimand ℓ averages the types' effects (Proposition 1), and gives margin j in cell c the
weight

    α_ℓjc ∝ θ_jc · P(c) · Cov(z_ℓ, 1{the rung is above margin j} | c).

Arrays over the types are margin × cell. If the types are whole margins, over all cells, they have one column.

The α are the *inner weights*. Everything here is a smooth function of the two ``Primitives``. Standard errors
differentiate it, so it uses autograd's NumPy, and changes no array in place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import autograd.numpy as np

from gmmlate._numerics.arrays import Codes, Floats


class Primitives(NamedTuple):
    """The estimated quantities from which all weights on the types follow.

    Attributes:
        shares: Rung × cell, the share of the population that is in that cell and on that rung. All sum to one.
        gains: Margin × pool, the gains in take-up θ.
    """

    shares: Floats
    gains: Floats


@dataclass(frozen=True, eq=False)
class Ladder:
    """What is taken as known about the types, as against the estimated ``Primitives``.

    Attributes:
        patterns: Rung × instrument, the instruments' values of 0 or 1 on each rung, from the lowest propensity up.
        cell_pool: Each cell's pool.
        by_cell: Whether a margin is a type of its own in each cell. Otherwise the types are whole margins.
        from_controls: Instrument × margin × cell, what the controls and further fixed effects take out of each of the
            ``covariances``. It is the number zero if the cells are all that is taken out.
    """

    patterns: Floats
    cell_pool: Codes
    by_cell: bool
    from_controls: Floats | float = 0.0

    @cached_property
    def above(self) -> Floats:
        """Margin × rung, with one where the rung is above the margin, so that the margin's people are treated there."""
        rung_count = len(self.patterns)
        ones = np.ones((rung_count - 1, rung_count))
        return cast(Floats, np.triu(ones, 1))

    @cached_property
    def _gain_positions(self) -> Codes:
        """Margin × cell, the position of that type's gain in the flattened margin × pool array of gains."""
        pool_count = self.cell_pool.max() + 1
        margins = np.arange(len(self.above))
        return cast(Codes, pool_count * margins[:, None] + self.cell_pool)

    def by_type(self, values: Floats) -> Floats:
        """Return values whose last axis is the cells, summed over that axis if the types are whole margins."""
        if self.by_cell:
            return values
        return cast(Floats, np.sum(values, axis=-1, keepdims=True))

    def cell_gains(self, primitives: Primitives) -> Floats:
        """Return the gains as margin × cell, where each cell has those of its pool."""
        # Indexing the columns by pool would give an array in column order, which slows all that follows.
        return cast(Floats, np.ravel(primitives.gains)[self._gain_positions])

    def mass(self, primitives: Primitives) -> Floats:
        """Return each type's share of the population, as margin × cell."""
        cell_shares = np.sum(primitives.shares, axis=0)
        return self.by_type(self.cell_gains(primitives) * cell_shares)

    def covariances(self, shares: Floats) -> Floats:
        """Return P(cell)·Cov(z_ℓ, 1{above the margin} | cell), less ``from_controls``, as instrument × margin × cell.

        ``shares`` are those of the ``Primitives``.
        """
        rung_count, instrument_count = self.patterns.shape
        margin_count = len(self.above)

        # This is P(the instrument is on, the rung is above the margin, and the cell).
        is_on_and_above = self.patterns.T[:, None, :] * self.above
        on_and_above = np.dot(is_on_and_above.reshape(-1, rung_count), shares)
        on_and_above = np.reshape(on_and_above, (instrument_count, margin_count, -1))

        # These are P(the instrument is on, and the cell), and P(the rung is above the margin | the cell).
        on_in_cell = np.dot(self.patterns.T, shares)
        above_given_cell = np.dot(self.above, shares) / np.sum(shares, axis=0)

        within_cells = on_and_above - on_in_cell[:, None, :] * above_given_cell
        if np.ndim(self.from_controls) == 0:
            return cast(Floats, within_cells)
        return cast(Floats, within_cells - self.from_controls)

    def inner_weights(self, primitives: Primitives) -> Floats:
        """Return α, each Wald estimand's weights on the types, as instrument × margin × cell. Each one's sum to one."""
        # A type adds this much to an instrument's covariance with the treatment.
        contributions = self.by_type(self.covariances(primitives.shares) * self.cell_gains(primitives))
        totals = np.sum(contributions, axis=(1, 2), keepdims=True)
        return cast(Floats, contributions * (1 / totals))
