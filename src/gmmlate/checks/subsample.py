"""Regressions on the fit's own instruments in some of its rows, with the controls and effects fitted there anew."""

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.design.controls.joint import joint
from gmmlate.design.outcome import Outcome
from gmmlate.estimators.base import Linearised
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate
from gmmlate.tolerances import INDEPENDENT


class Subsample:
    """Columns come and go on all of the design's rows, scaled by √w, and are zero outside ``rows``."""

    def __init__(self, analysis: Analysis, rows: Mask, outcome: Floats) -> None:
        design = analysis.design
        self.analysis, self.rows = analysis.with_outcome(Outcome.of(design, outcome)), rows
        self._absorber = design.absorber if rows.all() and design.learner is None else joint(design.absorber, [], rows)
        self._outcome = self._net(
            design.absorber.rooted(outcome) if design.learner is None else self.analysis.outcome.values
        )

    def slope(self, column: Floats) -> Estimate | None:
        """Of the outcome on one column alone, if that varies here."""
        if not (net := self._net(column)).any():
            return None
        direction = net / (net @ net)
        return self._estimate(direction, self._outcome - net * (direction @ self._outcome))

    def reduced_form(self) -> list[Estimate]:
        """The outcome's coefficients on an orthonormal basis of the instruments."""
        design = self.analysis.design
        columns = [self._net(design.instruments.combine(unit)) for unit in np.eye(design.count)]
        axes, sizes, _ = np.linalg.svd(np.column_stack([one / (np.linalg.norm(one) or 1.0) for one in columns]), False)
        basis = axes[:, sizes**2 > INDEPENDENT]
        residual = self._outcome - basis @ (self._outcome @ basis)
        return [self._estimate(direction, residual) for direction in basis.T]

    def _net(self, column: Floats) -> Floats:
        net, root = np.zeros(len(self.rows)), self._absorber.root
        net[self.rows] = self._absorber.residualise(column[self.rows] / (1.0 if root is None else root))
        return net

    def _estimate(self, direction: Floats, residual: Floats) -> Estimate:
        found = Linearised(float(direction @ self._outcome), direction * residual, direction)
        return self.analysis.from_influence("slope", found)
