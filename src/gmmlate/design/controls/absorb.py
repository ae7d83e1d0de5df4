"""Frisch–Waugh–Lovell: take fixed effects and linear controls out of a column.

With row weights w, every column is held as √w times its weighted residual, so all later algebra is unweighted.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.basis import Basis, Control, ImpliedBasis
from gmmlate.design.controls.effects import FixedEffects
from gmmlate.formula.expansion import distinct
from gmmlate.formula.values.precision import DOUBLE
from gmmlate.tolerances import ABSORBED, ABSORPTION_TOLERANCE, ROUGH, ROUNDINGS

# A control may keep far less, as the fourth power of a calendar year does, and still be fitted accurately.
COLLINEAR_CONTROL = 1e-11
# A control that keeps more than this share of its spread is made orthogonal to the others from their products alone.
CLEARLY_APART = 1e-2


class Absorber(FixedEffects):
    """``controls`` has an orthonormal basis of the controls within the effects.

    The controls that are kept, less their fixed effects, are ``triangle``′ times that basis.
    """

    def __init__(
        self,
        n: int,
        effects: list[Groups],
        weights: Floats | None,
        controls: list[Control],
        *,
        keep_cells: bool = False,
    ) -> None:
        super().__init__(n, effects, weights, keep_cells=keep_cells)
        self.controls, self._triangle = Basis.empty(self, controls), np.eye(len(controls), order="F")
        self.control_names: list[str] = []
        self.omitted: list[str] = []
        self.control_means: list[float] = []
        self.control_units: list[float] = []
        self._roundings: list[float] = []
        for place, name in enumerate(progress(distinct([control.name for control in controls]), "Controls")):
            is_added = self._add_from_products(place, controls[place]) or self._add_from_rows(controls[place])
            (self.control_names if is_added else self.omitted).append(name)
        self.controls = self.controls.finished()

    @property
    def triangle(self) -> Floats:
        """For the controls divided by ``control_units``."""
        return self._triangle[: len(self._roundings), : len(self._roundings)]

    @property
    def is_saturated(self) -> bool:
        return len(self.effects) == 1 and not self.control_names

    def residualise(self, column: Floats, precision: float = DOUBLE) -> Floats:
        """The residual of a raw column: exactly zero where only rounding error would be left."""
        return self.residualise_all([(column, precision)])[0][0]

    def residualise_all(self, columns: Sequence[tuple[Floats, float]]) -> list[tuple[Floats, float]]:
        """From columns with their precisions to residuals with their rounding errors. Several solve faster together."""
        results = []
        splits = self._split([column for column, _ in columns])
        for (residual, loadings, spread, size), (_, precision) in zip(splits, columns, strict=True):
            rounding = self._rounding(loadings, precision * size)
            is_absorbed = np.linalg.norm(residual) <= ABSORBED * spread + rounding
            results.append((np.zeros(len(residual)) if is_absorbed else residual, rounding))
        return results

    def fitted(self, columns: list[Floats], *, is_rough: bool = False) -> list[Floats]:
        """The projections of √w-scaled columns on the fixed effects and controls. Rough ones have four digits."""
        if len(self.effects) == 1:
            fits = [*map(self.on_cells, columns)]
        elif is_rough:
            # SciPy's norm neither overflows nor underflows, whatever the outcome's unit.
            sizes = np.array([linalg.norm(column, check_finite=False) for column in columns])
            sums = np.column_stack([*map(self.sums, columns)])
            unit = sizes + (sizes == 0)
            coefficients = self.solve(sums / unit, np.full(len(unit), ROUGH / ABSORPTION_TOLERANCE)) * unit
            fits = [*map(self.spread, np.ascontiguousarray(coefficients.T))]
        else:
            fits = [column - within for column, within in zip(columns, self.residuals(columns), strict=True)]
        if self.control_names:
            for fit, column in zip(fits, columns, strict=True):
                fit += self.controls.combine(self.controls.loadings(column))
        return fits

    def _split(self, columns: list[Floats]) -> Iterator[tuple[Floats, Floats, float, float]]:
        """Each raw column's residual and its loadings on the basis; its norm around its mean, and around zero."""
        # Centring first keeps a large offset from costing digits.
        means = [*map(self.mean, columns)]
        centred = [self.rooted(column - mean) for column, mean in zip(columns, means, strict=True)]
        for mean, column, residual in zip(means, centred, self.residuals(centred), strict=True):
            if len(loadings := self.controls.loadings(residual)):
                residual -= self.controls.combine(loadings)
            spread = float(np.linalg.norm(column))
            yield residual, loadings, spread, float(np.hypot(spread, mean * np.sqrt(len(column))))

    def _rounding(self, loadings: Floats, own: float) -> float:
        if not len(loadings):
            return ROUNDINGS * own
        # The whole triangle, which is the identity beyond these controls, need not be copied as a part of it would.
        slopes = linalg.blas.dtrsv(self._triangle, np.pad(loadings, (0, len(self._triangle) - len(loadings))))
        return ROUNDINGS * (own + float(np.abs(slopes[: len(loadings)]) @ self._roundings))

    def _add_from_products(self, place: int, control: Control) -> bool:
        """The quick way for a large basis, which leaves any doubtful control to the rows."""
        if not isinstance(self.controls, ImpliedBasis):
            return False
        (unit, mean, spread), (loadings, left) = self.controls.scale_of(place), self.controls.split(place)
        own = control.precision * np.hypot(spread, mean / unit * np.sqrt(len(self.cells.codes)))
        if left <= CLEARLY_APART * spread + self._rounding(loadings, own):
            return False
        self.controls.take_in(place, loadings, left)
        self._record(loadings, left, own, unit, mean)
        return True

    def _add_from_rows(self, control: Control) -> bool:
        unit, mean = self.unit_and_mean(column := control[:])
        ((residual, loadings, spread, size),) = self._split([np.divide(column, unit, dtype=float)])
        left = float(np.linalg.norm(residual))
        if left <= COLLINEAR_CONTROL * spread + self._rounding(loadings, control.precision * size):
            return False
        if left < 0.1 * spread:
            # A second pass keeps the basis orthogonal when controls are nearly collinear.
            (residual,) = self.residuals([residual])
            loadings = loadings + (again := self.controls.loadings(residual))
            residual -= self.controls.combine(again)
            left = float(np.linalg.norm(residual))
        self.controls.append(residual / left)
        self._record(loadings, left, control.precision * size, unit, mean)
        return True

    def _record(self, loadings: Floats, left: float, rounding: float, unit: float, mean: float) -> None:
        self._triangle[: len(loadings) + 1, len(loadings)] = np.append(loadings, left)
        self._roundings.append(rounding)
        self.control_units.append(unit)
        self.control_means.append(mean)
