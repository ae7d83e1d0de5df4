"""A target's weights on the compliance types, set against the Wald estimands' weights on them.

A *margin* holds the people who take up the treatment between two neighbouring patterns of the instruments. A *type* is
a margin within a *cell*, which is a level of the finest fixed effect. A target may have one more margin, the
*frontier*, whose people no instrument moves. The other margins are the *observed* ones.

Wald estimand ℓ has the weights α_ℓ on the types, and the target has the weights ψ*. The *projection* finds the average
of the Wald estimands, with the weights ω, that is nearest to the target in a metric κ. It minimises

    Σ_t κ_t (ψ*_t − Σ_ℓ ω_ℓ α_tℓ)²

(Chow and Kasahara, 2026, Section 5). Standard errors differentiate this file's results, so it uses autograd's NumPy.
"""

from dataclasses import dataclass
from typing import cast

import autograd.numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.compliance.ladder import Ladder, Primitives
from gmmlate.compliance.policies import TypeTarget

# A reconstruction has the target's weight on a margin if it is this near, beyond NumPy's default relative tolerance.
RECONSTRUCTION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Geometry:
    """The three sets of numbers that define a projection. If the types pool the cells, the cell axis has length one.

    Attributes:
        inner: Instrument × margin × cell, the Wald estimands' weights α.
        target: Margin × cell, the target's weights ψ*. It has one more margin than ``inner`` if there is a frontier.
        metric: Margin × cell, the metric κ on the observed margins.
    """

    inner: Floats
    target: Floats
    metric: Floats

    @staticmethod
    def at_primitives(ladder: Ladder, type_target: TypeTarget, primitives: Primitives) -> "Geometry":
        """Return the geometry of a target at these estimates of the types.

        The ``ladder`` ranks the patterns of the instruments by take-up, and so defines the margins. The ``primitives``
        are each pattern's share in each cell and each margin's rise in take-up. From those, the ladder computes α, and
        ``type_target`` computes ψ* and κ.
        """
        return Geometry(
            inner=ladder.inner_weights(primitives),
            target=type_target.weights(ladder, primitives),
            metric=type_target.metric_by_type(ladder, primitives),
        )

    @property
    def observed(self) -> Floats:
        """Margin × cell, the target's weights on the observed margins."""
        observed_count = self.inner.shape[1]
        return self.target[:observed_count]

    @property
    def frontier(self) -> Floats:
        """The target's weight, in each cell, on people whom no instrument moves. It is zero without a frontier."""
        observed_count = self.inner.shape[1]
        return cast(Floats, np.sum(self.target[observed_count:], axis=0))

    def quadratic(self) -> tuple[Floats, Floats]:
        """Return the matrix G = α′κα and the vector c = α′κψ*, for which the projection minimises ½ω′Gω − c′ω.

        No Wald estimand has weight on the frontier, so the frontier adds only a constant to the distance.
        """
        instrument_count = len(self.inner)
        by_type = np.reshape(self.inner, (instrument_count, -1))
        weighted = by_type * np.ravel(self.metric)
        gram = np.dot(weighted, by_type.T)
        linear = np.dot(weighted, np.ravel(self.observed))
        return gram, linear

    def reconstruction(self) -> Floats:
        """Return the weights on the Wald estimands that give each observed margin the target's total weight on it.

        That combination is the target's *reconstruction*. It can weight the cells within a margin differently, so it
        estimates the target's observed part only under the assumption that this does not change its value.

        The weights may be negative. With fewer instruments than margins they are a least-squares fit, and
        ``spans_margins`` says whether it is exact. Exact weights sum to one less the frontier's share.
        """
        inner_by_margin = np.sum(self.inner, axis=2)
        target_by_margin = np.sum(self.observed, axis=1)
        instrument_count, margin_count = inner_by_margin.shape
        if instrument_count == margin_count:
            return cast(Floats, np.linalg.solve(inner_by_margin.T, target_by_margin))

        gram = np.dot(inner_by_margin, inner_by_margin.T)
        cross_products = np.dot(inner_by_margin, target_by_margin)
        return cast(Floats, np.linalg.solve(gram, cross_products))

    def spans_margins(self) -> bool:
        """Return whether the reconstruction exists, and has the target's total weight on every observed margin."""
        try:
            weights = self.reconstruction()
        except np.linalg.LinAlgError:
            return False

        rebuilt_by_margin = np.dot(weights, np.sum(self.inner, axis=2))
        target_by_margin = np.sum(self.observed, axis=1)
        return bool(np.allclose(rebuilt_by_margin, target_by_margin, atol=RECONSTRUCTION_TOLERANCE))
