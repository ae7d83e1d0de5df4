"""Least squares on fixed effects, checked before it is returned.

The finest effect, the *cells*, is taken out exactly. What remains is a system with one equation for each level of the
other effects, which ``levels.py`` solves without the rows. Columns come and go scaled by the root of the row weights.
"""

from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask, Rows
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import LevelSystem, not_converged

# A residual is orthogonal to the effects when its loadings on their unit dummies are this small beside it.
ORTHOGONAL = 1e-10
# A residual this small beside its column is rounding error, which has no direction to check.
ROUNDING_RESIDUAL = 1e-14

MAX_PASSES = 4


class FixedEffects:
    """Values by level are stacked effect by effect, from the finest to the coarsest."""

    def __init__(self, n: int, effects: list[Groups], weights: Floats | None, *, keep_cells: bool = False) -> None:
        self.effects = _without_redundant(effects) or [Groups.whole(n)]
        if keep_cells:
            self.effects.sort(key=lambda effect: effect is not effects[0])
        self.cells, self.weights = self.effects[0], weights
        self.root = None if weights is None else np.sqrt(weights)
        self.starts = list(accumulate((effect.count for effect in self.effects), initial=0))
        by_effect = [effect.sizes() if weights is None else effect.sums(weights) for effect in self.effects]
        self.level_weight = np.concatenate(by_effect, dtype=float)
        self.cell_weight = self.level_weight[: self.cells.count]

    @cached_property
    def singletons(self) -> Mask:
        """The rows that are alone in a level of some effect."""
        return np.asarray(np.any([effect.spread(effect.sizes() == 1) for effect in self.effects], axis=0))

    @cached_property
    def system(self) -> LevelSystem:
        return LevelSystem(self.effects, self.weights, self.level_weight)

    @property
    def rank(self) -> int:
        """How many of the effects' dummies are independent."""
        return self.cells.count + (self.system.rank if len(self.effects) > 1 else 0)

    @cached_property
    def combinations(self) -> Groups:
        """The rows that share their level of every effect."""
        return reduce(Groups.crossed, self.effects)

    def by_row(self, by_level: Floats, rows: Rows) -> Floats:
        """``spread`` for level × column values, in some rows."""
        values = by_level.take(self.cells.codes[rows], axis=0)
        for effect, start in zip(self.effects[1:], self.starts[1:], strict=False):
            values += by_level.take(start + effect.codes[rows], axis=0)
        return values if self.root is None else values * self.root[rows, None]

    def rooted(self, values: Floats) -> Floats:
        return values if self.root is None else values * self.root

    def mean(self, column: Floats) -> float:
        """Of a raw column."""
        if column.dtype == bool and self.weights is None:
            return float(np.count_nonzero(column) / len(column))
        return float(column.mean(dtype=float) if self.weights is None else self.weights @ column / self.weights.sum())

    def unit_and_mean(self, column: Floats) -> tuple[float, float]:
        """The unit is a power of two, by which a column can be divided without a change in any digit."""
        return 2.0 ** int(np.frexp(max(float(column.max()), -float(column.min())))[1] - 1), self.mean(column)

    def sums(self, values: Floats) -> Floats:
        weighted = self.rooted(values)
        return np.concatenate([effect.sums(weighted) for effect in self.effects])

    def spread(self, by_level: Floats) -> Floats:
        values = self.cells.spread(by_level[: self.cells.count])
        for effect, start in zip(self.effects[1:], self.starts[1:], strict=False):
            values += effect.spread(by_level[start : start + effect.count])
        return self.rooted(values)

    def on_cells(self, column: Floats) -> Floats:
        """The projection of a √w-scaled column on the cells alone."""
        return self.rooted(self.cells.spread(self.cells.sums(self.rooted(column)) / self.cell_weight))

    def solve(self, sums: Floats, sizes: Floats | None) -> Floats:
        """Level × column coefficients, as ``LevelSystem.solve`` gives them."""
        return sums / self.cell_weight[:, None] if len(self.effects) == 1 else self.system.solve(sums, sizes)

    def residuals(self, columns: list[Floats]) -> list[Floats]:
        """Each column less its fit. A residual that is not yet orthogonal to every effect is fitted again."""
        if len(self.effects) == 1:
            fits = map(self.on_cells, columns)
            return [np.subtract(column, fit, out=fit) for column, fit in zip(columns, fits, strict=True)]
        units = [float(np.abs(column).max()) or 1.0 for column in columns]
        left = [column / unit for column, unit in zip(columns, units, strict=True)]
        noise = ROUNDING_RESIDUAL * np.array([np.linalg.norm(column) for column in left])
        for _ in range(MAX_PASSES):
            sums, sizes = np.column_stack([*map(self.sums, left)]), np.array([*map(np.linalg.norm, left)])
            if (self.are_orthogonal(sums, sizes) | (sizes <= noise)).all():
                return [column * unit for column, unit in zip(left, units, strict=True)]
            for column, coefficients in zip(left, self.solve(sums, sizes).T, strict=True):
                column -= self.spread(np.ascontiguousarray(coefficients))
        raise not_converged()

    def are_orthogonal(self, sums: Floats, sizes: Floats) -> Mask:
        return np.asarray(np.sqrt((1 / self.level_weight) @ sums**2) <= ORTHOGONAL * sizes)


def _without_redundant(effects: list[Groups]) -> list[Groups]:
    """The effects from finest to coarsest, less any that a finer one already absorbs."""
    kept: list[Groups] = []
    for effect in sorted(effects, key=lambda groups: -groups.count):
        if not any(finer.nests_in(effect) for finer in kept):
            kept.append(effect)
    return kept
