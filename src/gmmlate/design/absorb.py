"""Frisch–Waugh–Lovell: take fixed effects and linear controls out of a column.

With row weights w, every column is held as √w times its weighted residual, so all later algebra is unweighted.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.blocks import ALL_ROWS, row_blocks
from gmmlate.design.groups import Groups
from gmmlate.design.sweep import fit_within_cells

# A column that keeps less than this share of its variation is absorbed.
ABSORBED = 1e-14
# So is one that varies by no more than the rounding of its own mean.
ROUNDING = 2 * float(np.finfo(float).eps)


class Absorber:
    """``cells`` is the finest fixed effect, and ``controls`` an orthonormal basis of the controls within the effects.

    ``blocks`` are the runs of rows in which a ``Projection`` takes a column. Several effects need it whole.
    """

    def __init__(self, n: int, effects: list[Groups], weights: Floats | None, controls: Iterable[Floats]) -> None:
        self.effects = _without_redundant(effects) or [Groups.whole(n)]
        self.cells = self.effects[0]
        self.blocks = row_blocks(n) if len(self.effects) == 1 else [ALL_ROWS]
        self.weights = weights
        self.root = None if weights is None else np.sqrt(weights)
        self.cell_weight = self.cells.sizes().astype(float) if weights is None else self.cells.sums(weights)
        self.controls: list[Floats] = []
        for control in controls:
            residual = self.residualise(control / (np.abs(control).max() or 1.0))
            if residual.any():
                # A second pass keeps the basis orthogonal when controls are nearly collinear.
                residual -= self.fitted(residual)
                self.controls.append(residual / np.linalg.norm(residual))

    @property
    def is_saturated(self) -> bool:
        return len(self.effects) == 1 and not self.controls

    def rooted(self, values: Floats, rows: slice = ALL_ROWS) -> Floats:
        return values if self.root is None else values * self.root[rows]

    def residualise(self, column: Floats, out: Floats | None = None) -> Floats:
        """The residual of a raw column: exactly zero where only rounding error would be left."""
        residual = np.empty(len(column)) if out is None else out
        mean, projection = column.mean(), Projection(self)
        before = after = 0.0
        for rows in self.blocks:
            # Centring first keeps a large offset from costing digits.
            residual[rows] = centred = self.rooted(column[rows] - mean, rows)
            before += float(centred @ centred)
            projection.add(centred, rows)
        for rows in self.blocks:
            residual[rows] -= projection.at(rows)
            after += float(residual[rows] @ residual[rows])
        if after <= ABSORBED * before + len(column) * (ROUNDING * mean) ** 2:
            residual[:] = 0.0
        return residual

    def fitted(self, values: Floats) -> Floats:
        """The projection of a √w-scaled column on the fixed effects and controls."""
        projection = Projection(self)
        projection.add(values, ALL_ROWS)
        return projection.at(ALL_ROWS)


class Projection:
    """``Absorber.fitted`` of a column that is never held whole: ``add`` every block, then read any with ``at``."""

    def __init__(self, absorber: Absorber) -> None:
        self._absorber = absorber
        self._cell_sums = np.zeros(absorber.cells.count)
        self._slopes = np.zeros(len(absorber.controls))
        self._on_other_effects: Floats | None = None

    def add(self, values: Floats, rows: slice) -> None:
        absorber = self._absorber
        absorber.cells.add(self._cell_sums, absorber.rooted(values, rows), rows)
        for index, control in enumerate(absorber.controls):
            self._slopes[index] += control[rows] @ values
        if others := absorber.effects[1:]:
            root = absorber.rooted(np.ones(len(values)))
            self._on_other_effects = fit_within_cells(values, absorber.cells, others, root)

    def at(self, rows: slice) -> Floats:
        absorber = self._absorber
        fitted = absorber.rooted(absorber.cells.spread(self._cell_means, rows), rows)
        for slope, control in zip(self._slopes, absorber.controls, strict=True):
            fitted = fitted + slope * control[rows]
        return fitted if self._on_other_effects is None else fitted + self._on_other_effects

    @cached_property
    def _cell_means(self) -> Floats:
        return self._cell_sums / self._absorber.cell_weight


def _without_redundant(effects: list[Groups]) -> list[Groups]:
    """The effects from finest to coarsest, less any that a finer one already absorbs."""
    kept: list[Groups] = []
    for effect in sorted(effects, key=lambda groups: -groups.count):
        if not any(finer.nests_in(effect) for finer in kept):
            kept.append(effect)
    return kept
