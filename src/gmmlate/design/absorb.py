"""Frisch–Waugh–Lovell: take fixed effects and linear controls out of a column.

With row weights w, every column is held as √w times its weighted residual, so all later algebra is unweighted.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import linalg

from gmmlate.arrays import Floats
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError

# A column that keeps less than this share of its variation is absorbed.
ABSORBED = 1e-14
# So is one that varies by no more than the rounding of its own mean.
ROUNDING = 2 * float(np.finfo(float).eps)
MAX_SWEEPS = 10_000
SWEEP_TOLERANCE = 1e-14


class Absorber:
    """``cells`` is the finest fixed effect, and ``controls`` an orthonormal basis of the controls within it."""

    def __init__(self, n: int, effects: list[Groups], weights: Floats | None, controls: Iterable[Floats]) -> None:
        self.effects = _without_redundant(effects) or [Groups.whole(n)]
        self.cells = self.effects[0]
        self.weights = weights
        self.root = None if weights is None else np.sqrt(weights)
        self.cell_weight = self.cells.sizes().astype(float) if weights is None else self.cells.sums(weights)
        self.controls: list[Floats] = []
        for control in controls:
            residual = self.residualise(control / (np.abs(control).max() or 1.0))
            if (size := float(np.linalg.norm(residual))) > 0:
                self.controls.append(residual / size)

    @property
    def is_saturated(self) -> bool:
        return len(self.effects) == 1 and not self.controls

    def rooted(self, values: Floats) -> Floats:
        return values if self.root is None else values * self.root

    def residualise(self, column: Floats) -> Floats:
        """The residual of a raw column: exactly zero where only rounding error would be left."""
        # Centring first keeps a large offset from costing digits.
        mean = column.mean()
        residual = self.rooted(column - mean)
        noise = ABSORBED * (residual @ residual) + len(column) * (ROUNDING * mean) ** 2
        residual -= self.fitted(residual)
        if residual @ residual <= noise:
            residual[:] = 0.0
        return residual

    def fitted(self, values: Floats) -> Floats:
        """The projection of a √w-scaled column on the fixed effects and controls."""
        fitted = self._on_cells(values)
        if len(self.effects) > 1:
            fitted += self._on_other_effects(values - fitted)
        for control in self.controls:
            fitted += control * (control @ (values - fitted))
        return fitted

    def _on_cells(self, values: Floats) -> Floats:
        return self.rooted(self.cells.spread(self.cells.sums(self.rooted(values)) / self.cell_weight))

    def _on_other_effects(self, within: Floats) -> Floats:
        """Least squares on the other effects' dummies within cells, by LSMR.

        Its steps grow with the length of a chain of connected groups; alternating projections take the square of that.
        """
        others, weights = self.effects[1:], np.ones(len(within)) if self.weights is None else self.weights
        units = np.concatenate([effect.sums(weights) for effect in others]) ** -0.5
        borders = np.cumsum([effect.count for effect in others])[:-1]

        def spread(coefficients: Floats) -> Floats:
            parts = zip(others, np.split(coefficients * units, borders), strict=True)
            rows = self.rooted(np.sum([effect.spread(part) for effect, part in parts], axis=0))
            return rows - self._on_cells(rows)

        def collect(rows: Floats) -> Floats:
            weighted = self.rooted(rows - self._on_cells(rows))
            return np.concatenate([effect.sums(weighted) for effect in others]) * units

        size = float(np.abs(within).max()) or 1.0
        dummies = linalg.LinearOperator((len(within), len(units)), spread, collect, dtype=float)
        coefficients, stop = linalg.lsmr(
            dummies, within / size, atol=SWEEP_TOLERANCE, btol=SWEEP_TOLERANCE, conlim=0, maxiter=MAX_SWEEPS
        )[:2]
        if stop > 5:
            raise GmmlateError(
                f"Absorbing the fixed effects did not converge in {MAX_SWEEPS:,} sweeps, as happens when few rows "
                "connect their groups. Cross them into one effect (a^b), or enter the smaller one as a control, C(b)."
            )
        return spread(coefficients) * size


def _without_redundant(effects: list[Groups]) -> list[Groups]:
    """The effects from finest to coarsest, less any that a finer one already absorbs."""
    kept: list[Groups] = []
    for effect in sorted(effects, key=lambda groups: -groups.count):
        if not any(finer.nests_in(effect) for finer in kept):
            kept.append(effect)
    return kept
