"""Frisch–Waugh–Lovell: take fixed effects and linear controls out of a column.

With row weights w, every column is held as √w times its weighted residual, so all later algebra is unweighted.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gmmlate.arrays import Floats
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError

# A column that keeps less than this share of its variation is absorbed.
ABSORBED = 1e-14
MAX_SWEEPS = 10_000
SWEEP_TOLERANCE = 1e-12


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
            residual = self.residualise(control)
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
        centred = self.rooted(column - column.mean())
        residual = centred - self.fitted(centred)
        if residual @ residual <= ABSORBED * (centred @ centred):
            residual[:] = 0.0
        return residual

    def fitted(self, values: Floats) -> Floats:
        """The projection of a √w-scaled column on the fixed effects and controls."""
        if len(self.effects) > 1:
            fitted = values - self._sweep(values)
        else:
            fitted = self.rooted(self.cells.spread(self.cells.sums(self.rooted(values)) / self.cell_weight))
        for control in self.controls:
            fitted += control * (control @ (values - fitted))
        return fitted

    @cached_property
    def _sweeper(self) -> Any:
        import pyhdfe

        options = {
            "tol": SWEEP_TOLERANCE,
            "iteration_limit": MAX_SWEEPS,
            # pyhdfe accelerates only the unweighted projection.
            "acceleration": "gk" if self.weights is None else "none",
        }
        ids = np.column_stack([effect.codes for effect in self.effects])
        return pyhdfe.create(ids, drop_singletons=False, compute_degrees=False, options=options)

    def _sweep(self, values: Floats) -> Floats:
        raw = values if self.root is None else values / self.root
        unit = float(np.abs(raw).max()) or 1.0
        weights = None if self.weights is None else self.weights[:, None]
        try:
            return self.rooted(self._sweeper.residualize(raw[:, None] / unit, weights)[:, 0] * unit)
        except RuntimeError as error:
            raise GmmlateError(
                f"Absorbing the fixed effects did not converge in {MAX_SWEEPS:,} sweeps, as happens when few rows "
                "connect their groups. Cross them into one effect (a^b), or enter the smaller one as a control, C(b)."
            ) from error


def _without_redundant(effects: list[Groups]) -> list[Groups]:
    """The effects from finest to coarsest, less any that a finer one already absorbs."""
    kept: list[Groups] = []
    for effect in sorted(effects, key=lambda groups: -groups.count):
        if not any(finer.nests_in(effect) for finer in kept):
            kept.append(effect)
    return kept
