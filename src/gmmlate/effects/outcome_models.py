"""Two regressions that give a polynomial marginal treatment effect (MTE), each on an estimated propensity score p.

Both are least squares on columns that depend on p. ``Fitted.linearised`` gives any average of the MTE, with an
influence function that carries the estimation of p.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.design.instruments.storage import require_room_for_columns
from gmmlate.design.leave_out import leave_out_of
from gmmlate.effects import logit
from gmmlate.errors import GmmlateError
from gmmlate.estimators.base import Linearised
from gmmlate.inference.analysis import Analysis
from gmmlate.tolerances import INDEPENDENT

# A stratum with its own level of the curve holds at least as much of the first stage as this many average rows do.
ROWS_IN_STRATUM = 100
MOST_STRATA = 100
# Each stratum takes a column.
MAX_STRATUM_ENTRIES = 10_000_000


@dataclass(frozen=True)
class Fitted:
    """A row's MTE is ``controls``·``levels``·b + Σ u^k·(``powers``·b)ₖ, where b is the regression's coefficients.

    ``columns`` and ``outcome`` are scaled by √w, and ``slopes`` are the last columns' derivatives in p.
    ``through_score`` turns the derivative of an estimate in each row's p into that part of its influence function.
    Where ``counts_noise`` holds, the columns carry the noise of many judges' rates into the variance already.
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
    counts_noise: bool = False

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
        in_score = -root * direction * (self.slopes @ b[last])
        if not self.counts_noise:
            in_score += root * residual * (self.slopes @ solved[last])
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
    spread = score * (1 - score)
    score = np.clip(score + (_calibrated(design) - design.fitted) / np.sqrt(weights), 0.0, 1.0)
    orders = np.arange(1, degree + 1)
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
    return Fitted(weights, score, columns, slopes, outcome, controls, levels, powers, through_score, _is_noisy(design))


def local_iv(analysis: Analysis, degree: int) -> Fitted:
    """The MTE as the derivative of the outcome in p (Heckman and Vytlacil, 2005), with the effects absorbed.

    Each stratum has its own level of the curve. Its p is its mean take-up plus the first stage's fit within the cells.
    """
    design, weights = analysis.design, analysis.design.row_weights
    root, treatment = np.sqrt(weights), design.raw_treatment
    moved = _calibrated(design)
    # A flat curve with one level is 2SLS.
    strata = _strata(design, moved) if degree else Groups.whole(len(root))
    take_up = strata.spread(strata.sums(weights * treatment) / strata.sums(weights))
    score = take_up + moved / root
    members = 1.0 * (strata.codes[:, None] == np.arange(strata.count))
    by_stratum = members.T * moved
    by_stratum -= design.absorber.fitted(list(by_stratum))

    # Powers of a score that moves by a few points would be nearly collinear, so they are taken around its mean.
    centred = score - (mean := float(np.average(treatment, weights=weights)))
    orders = np.arange(2, degree + 2)
    powers = np.zeros((degree + 1, strata.count + degree))
    for place, order in enumerate(orders, start=strata.count):
        powers[:order, place] = (np.polynomial.Polynomial([-mean, 1]) ** order).deriv().coef

    def through_score(gradient: Floats) -> Floats:
        of_take_up = strata.spread(strata.sums(gradient) / strata.sums(weights)) * weights * (treatment - take_up)
        of_controls = -design.absorber.fitted([gradient / root])[0] * design.fitted
        of_slopes = design.project(_net(design, gradient / root)) * (design.treatment - design.fitted)
        return np.asarray(of_take_up + of_controls + of_slopes)

    return Fitted(
        weights=weights,
        score=score,
        columns=np.column_stack([*by_stratum, *(design.absorber.residualise(centred**order) for order in orders)]),
        slopes=np.hstack([members, orders * centred[:, None] ** (orders - 1)]),
        outcome=analysis.outcome.values,
        controls=members,
        levels=np.eye(strata.count, strata.count + degree),
        powers=powers,
        through_score=through_score,
    )


def _net(design: Design, column: Floats) -> Floats:
    return np.asarray(column - design.absorber.fitted([column])[0]) if design.withheld else column


def _is_noisy(design: Design) -> bool:
    """Return whether the score rests on many rates that each case helps to estimate."""
    has_many = design.has_many_instruments or design.judge is not None
    return has_many and design.leniency is None and design.learner is None


def _calibrated(design: Design) -> Floats:
    """Return the first stage's fit, net of the controls.

    A judge's own rate is noisy, and moves with each case's own resistance. So with judges, or many instruments, this is
    the best linear prediction of a case's treatment from the other clusters' cases.
    """
    if not _is_noisy(design):
        return design.fitted
    left_out = leave_out_of(design)
    from_others = left_out.put(left_out.net_instrument)
    return np.asarray(from_others * (from_others @ design.treatment) / (from_others @ from_others))


def _strata(design: Design, moved: Floats) -> Groups:
    """Return the groups of cells that share a level of the curve.

    A large cell is a stratum by itself. Small ones are joined with those that have the nearest mean of the instruments,
    until each stratum holds enough of the first stage to show its own slope.
    """
    cells, n = design.absorber.cells, design.sample.n
    most = min(n // ROWS_IN_STRATUM, MOST_STRATA, MAX_STRATUM_ENTRIES // n)
    if cells.count == 1 or most < 2:
        return Groups.whole(n)
    mean_index = cells.sums(design.row_weights * design.raw_index) / cells.sums(design.row_weights)
    variation = cells.sums(moved**2)
    order = np.lexsort((np.round(variation / variation.sum(), 9), np.round(mean_index, 9)))
    shares = np.cumsum(variation[order]) / variation.sum()
    of_cell = np.zeros(cells.count, dtype=np.intp)
    taken = 0.0
    # The last stratum takes what is left, which must be enough too.
    while (end := shares.searchsorted(taken + 1 / most)) < cells.count and 1 - shares[end] >= 1 / most:
        of_cell[order[end + 1 :]] += 1
        taken = shares[end]
    return Groups.of(cells.spread(of_cell))
