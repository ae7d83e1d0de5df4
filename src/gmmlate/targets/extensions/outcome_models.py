"""Two regressions that give a polynomial marginal treatment effect (MTE), each on an estimated propensity score p.

Both are least squares on columns that depend on p. ``Fitted.linearised`` gives any average of the MTE, with an
influence function that carries the estimation of p.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.design.instruments.storage import require_room_for_columns
from gmmlate.errors import GmmlateError
from gmmlate.estimators.base import Linearised
from gmmlate.inference.analysis import Analysis
from gmmlate.targets.extensions import logit
from gmmlate.tolerances import INDEPENDENT


@dataclass(frozen=True)
class Fitted:
    """A row's MTE is ``controls``·``levels``·b + Σ u^k·(``powers``·b)ₖ, where b is the regression's coefficients.

    ``columns`` and ``outcome`` are scaled by √w, and ``slopes`` are the last columns' derivatives in p.
    ``through_score`` turns the derivative of an estimate in each row's p into that part of its influence function.
    """

    weights: Floats
    score: Floats
    columns: Floats
    slopes: Floats
    outcome: Floats
    controls: Floats
    levels: Floats
    powers: Floats
    through_score: Callable[[Floats], Floats]

    @cached_property
    def inverse(self) -> Floats:
        units = np.maximum(np.sqrt(np.diag(gram := self.columns.T @ self.columns)), np.finfo(float).tiny ** 0.5)
        gram = gram / np.outer(units, units)
        return np.asarray(np.linalg.pinv(gram, rcond=INDEPENDENT / 1e3, hermitian=True) / np.outer(units, units))

    @cached_property
    def coefficients(self) -> Floats:
        return np.asarray(self.inverse @ (self.columns.T @ self.outcome))

    @cached_property
    def level(self) -> Floats:
        """The part of each row's MTE that its controls give."""
        return np.asarray(self.controls @ (self.levels @ self.coefficients))

    def at(self, resistance: Floats) -> Floats:
        """Each row's MTE at its own value of u."""
        polynomial = np.polynomial.polynomial.polyval(resistance, self.powers @ self.coefficients)
        return np.asarray(self.level + polynomial)

    def linearised(self, moments: Floats, mass: Floats, at_score: float = 0.0) -> Linearised:
        """Σ∫MTE / Σmass. ``moments`` is row × k, with ∫u^k over each row's range, which ends at p with this sign."""
        b, total, root = self.coefficients, self.weights @ mass, np.sqrt(self.weights)
        by_row = moments @ (self.powers @ b) + moments[:, 0] * self.level
        loading = (
            self.weights @ moments @ self.powers + self.weights * moments[:, 0] @ self.controls @ self.levels
        ) / total
        solved, residual = self.inverse @ loading, self.outcome - self.columns @ b
        direction, value = self.columns @ solved, float(loading @ b)
        if not np.allclose(self.columns.T @ direction, loading, atol=1e-5 * np.abs(loading).max()):
            raise GmmlateError(
                "The data do not identify a curve of this degree: the propensity score takes too few values among the "
                "treated or the untreated, as when nobody is treated without the offer, or some category has only one "
                "of the two. Lower the degree, or use fit.late()."
            )
        last = slice(len(b) - self.slopes.shape[1], None)
        in_score = root * (residual * (self.slopes @ solved[last]) - direction * (self.slopes @ b[last]))
        in_score += at_score * self.weights * self.at(self.score) / total
        influence = direction * residual + self.weights * (by_row - value * mass) / total
        return Linearised(value, influence + self.through_score(in_score), direction)


def separate(analysis: Analysis, degree: int) -> Fitted:
    """A logit score, and a regression in each arm with its own slopes (Brinch, Mogstad and Wiswall, 2017).

    The treated have u below p, so their mean of u^k is p^k / (k + 1). The untreated's is (1 + … + p^k) / (k + 1).
    """
    design, weights = analysis.design, analysis.design.row_weights
    require_room_for_columns(design.count, design.sample.n)
    controls, treated = logit.explicit_controls(design), design.raw_treatment[:, None]
    regressors = logit.independent(np.column_stack([controls, *design.raw_instruments()]))
    score = logit.by_likelihood(regressors, treated[:, 0], weights)
    orders, spread = np.arange(1, degree + 1), score * (1 - score)
    below, rising = score[:, None] ** orders, orders * score[:, None] ** (orders - 1)

    def by_arm(below: Floats, above: Floats) -> Floats:
        return np.hstack([treated * below / (orders + 1), (1 - treated) * above / (orders + 1)])

    information = regressors.T * (weights * spread) @ regressors

    def through_score(gradient: Floats) -> Floats:
        solved = np.linalg.lstsq(information, regressors.T @ (gradient * spread), rcond=1e-12)[0]
        return np.asarray(weights * (treated[:, 0] - score) * (regressors @ solved))

    width = controls.shape[1]
    columns = np.hstack([controls, controls, by_arm(below, 1 + below.cumsum(axis=1))])
    columns[:, :width] *= treated
    columns[:, width : 2 * width] *= 1 - treated
    columns *= np.sqrt(weights)[:, None]
    levels = np.hstack([np.eye(width), -np.eye(width), np.zeros((width, 2 * degree))])
    powers = np.hstack([np.zeros((degree + 1, 2 * width)), np.eye(degree + 1)[:, 1:], -np.eye(degree + 1)[:, 1:]])
    slopes, outcome = by_arm(rising, rising.cumsum(axis=1)), np.sqrt(weights) * analysis.outcome.raw
    return Fitted(weights, score, columns, slopes, outcome, controls, levels, powers, through_score)


def local_iv(analysis: Analysis, degree: int) -> Fitted:
    """The MTE as the derivative of the outcome in p (Heckman and Vytlacil, 2005), with the effects absorbed.

    p is the mean take-up plus the first stage's fit net of the controls, so the curve is that of the average cell.
    """
    design, weights = analysis.design, analysis.design.row_weights
    root, mean = np.sqrt(weights), float(np.average(design.raw_treatment, weights=weights))
    moved, orders = design.fitted / root, np.arange(1, degree + 2)
    # Powers of a score that moves by a few points would be nearly collinear, so they are taken around its mean.
    derivatives = [(np.polynomial.Polynomial([-mean, 1]) ** order).deriv().coef for order in orders]

    def through_score(gradient: Floats) -> Floats:
        of_mean = gradient.sum() * weights * (design.raw_treatment - mean) / weights.sum()
        of_controls = -design.absorber.fitted([gradient / root])[0] * design.fitted
        return np.asarray(of_mean + of_controls + design.project(gradient / root) * (design.treatment - design.fitted))

    return Fitted(
        weights,
        mean + moved,
        np.column_stack([design.fitted, *(design.absorber.residualise(moved**order) for order in orders[1:])]),
        orders * moved[:, None] ** (orders - 1),
        analysis.outcome.values,
        np.empty((len(moved), 0)),
        np.empty((0, degree + 1)),
        np.column_stack([np.pad(one, (0, degree + 1 - len(one))) for one in derivatives]),
        through_score,
    )
