"""Regressions on the fit's own instruments in some of its rows, with the controls and effects fitted there anew."""

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.design.controls.joint import joint
from gmmlate.design.instruments.operators import each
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
        self.absorber = design.absorber if rows.all() and design.learner is None else joint(design.absorber, [], rows)
        self.outcome = self.analysis.outcome.values
        if self.absorber is not design.absorber:
            self.outcome = self.net(design.absorber.rooted(outcome) if design.learner is None else self.outcome)

    def slope(self, column: Floats) -> Estimate | None:
        """Of the outcome on one column alone, if that varies here."""
        if not (net := self.net(column)).any():
            return None
        direction = net / (net @ net)
        return self.estimate(direction, self.outcome - net * (direction @ self.outcome))

    def reduced_form(self) -> list[Estimate]:
        """The outcome's coefficients on an orthonormal basis of the instruments."""
        design = self.analysis.design
        basis = self.basis([*each(design.instruments)])
        residual = self.outcome - basis @ self.outcome @ basis
        return [self.estimate(direction, residual) for direction in basis]

    def basis(self, columns: list[Floats]) -> Floats:
        """Orthonormal rows that span what the controls leave of these columns."""
        left = np.column_stack([self.net(one) / (np.linalg.norm(one) or 1.0) for one in columns])
        axes, sizes, _ = np.linalg.svd(left, full_matrices=False)
        return np.asarray(axes[:, sizes**2 > INDEPENDENT].T)

    def net(self, column: Floats) -> Floats:
        net, root = np.zeros(len(self.rows)), self.absorber.root
        net[self.rows] = self.absorber.residualise(column[self.rows] / (1.0 if root is None else root))
        return net

    def estimate(self, direction: Floats, residual: Floats) -> Estimate:
        found = Linearised(float(direction @ self.outcome), direction * residual, direction)
        return self.analysis.from_influence("slope", found)
