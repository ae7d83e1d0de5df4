"""A target set against what the instruments can reach, at given primitives."""

from dataclasses import dataclass
from typing import cast

import autograd.numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.compliance.ladder import Ladder, Primitives
from gmmlate.compliance.policies import TypeTarget


@dataclass(frozen=True)
class Geometry:
    """``inner`` is α (instrument × margin × cell), ``target`` is ψ* and ``metric`` is κ."""

    inner: Floats
    target: Floats
    metric: Floats

    @staticmethod
    def of(ladder: Ladder, type_target: TypeTarget, primitives: Primitives) -> "Geometry":
        return Geometry(
            ladder.inner_weights(primitives),
            type_target.weights(ladder, primitives),
            type_target.distances(ladder, primitives),
        )

    @property
    def observed(self) -> Floats:
        return self.target[: self.inner.shape[1]]

    @property
    def frontier(self) -> Floats:
        """The target's weight, in each cell, on people whom no instrument moves."""
        return cast(Floats, np.sum(self.target[self.inner.shape[1] :], axis=0))

    def quadratic(self) -> tuple[Floats, Floats]:
        """G and c of the projection. The frontier adds only a constant."""
        flat = np.reshape(self.inner, (len(self.inner), -1))
        weighted = flat * np.ravel(self.metric)
        return np.dot(weighted, flat.T), np.dot(weighted, np.ravel(self.observed))

    def reconstruction(self) -> Floats:
        """The combination of Wald estimands that has the target's weight on each observed margin: (1 − η)ρ."""
        by_margin = np.sum(self.inner, axis=2)
        wanted = np.sum(self.observed, axis=1)
        if by_margin.shape[0] == by_margin.shape[1]:
            return cast(Floats, np.linalg.solve(by_margin.T, wanted))
        return cast(Floats, np.linalg.solve(np.dot(by_margin, by_margin.T), np.dot(by_margin, wanted)))

    def spans_margins(self) -> bool:
        try:
            rebuilt = np.dot(self.reconstruction(), np.sum(self.inner, axis=2))
        except np.linalg.LinAlgError:
            return False
        return bool(np.allclose(rebuilt, np.sum(self.observed, axis=1), atol=1e-9))
