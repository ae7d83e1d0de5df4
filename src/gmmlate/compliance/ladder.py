"""An ordered-threshold design: patterns of the instruments ranked by propensity, within cells.

Margin j holds the people who take the treatment at rung j + 1 but not at rung j. Everything here is a smooth function
of two primitives, written for autograd: ``shares`` (rung × cell probabilities) and ``gains`` (margin × pool first
stages, θ). Arrays over types are margin × cell, with one column when the dictionary pools the cells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import autograd.numpy as np

from gmmlate._numerics.arrays import Codes, Floats


class Primitives(NamedTuple):
    shares: Floats
    gains: Floats


@dataclass(frozen=True, eq=False)
class Ladder:
    """``patterns`` is rung × instrument. ``from_controls`` is what linear controls take out of each covariance."""

    patterns: Floats
    cell_pool: Codes
    by_cell: bool
    from_controls: Floats | float = 0.0

    @cached_property
    def above(self) -> Floats:
        """Margin × rung: whether the margin's people take the treatment at the rung."""
        return cast(Floats, np.triu(np.ones((len(self.patterns) - 1, len(self.patterns))), 1))

    @cached_property
    def _places(self) -> Codes:
        """Margin × cell: where its gain lies among all gains."""
        return cast(Codes, (self.cell_pool.max() + 1) * np.arange(len(self.above))[:, None] + self.cell_pool)

    def in_dictionary(self, by_cell: Floats) -> Floats:
        return by_cell if self.by_cell else np.sum(by_cell, axis=-1, keepdims=True)

    def cell_gains(self, primitives: Primitives) -> Floats:
        # Indexing the columns would give them in column order, which slows all that follows.
        return cast(Floats, np.ravel(primitives.gains)[self._places])

    def mass(self, primitives: Primitives) -> Floats:
        """The population share of each type."""
        return self.in_dictionary(self.cell_gains(primitives) * np.sum(primitives.shares, axis=0))

    def covariances(self, shares: Floats) -> Floats:
        """Instrument × margin × cell: P(cell)·Cov(z_ℓ, 1{above the margin} | cell)."""
        both = (self.patterns.T[:, None, :] * self.above).reshape(-1, len(self.patterns))
        joint = np.reshape(np.dot(both, shares), (self.patterns.shape[1], len(self.above), -1))
        on, above = np.dot(self.patterns.T, shares), np.dot(self.above, shares) / np.sum(shares, axis=0)
        within = joint - on[:, None, :] * above
        return cast(Floats, within - self.from_controls if np.ndim(self.from_controls) else within)

    def inner_weights(self, primitives: Primitives) -> Floats:
        """α: each Wald estimand's weights on the types."""
        loadings = self.in_dictionary(self.covariances(primitives.shares) * self.cell_gains(primitives))
        return cast(Floats, loadings * (1 / np.sum(loadings, axis=(1, 2), keepdims=True)))
