"""The effect on all compliers.

Under monotonicity, whoever is moved by any instrument is moved between all of them off and all on (compare Goff, 2024).
Given the controls X, the mean effect on those people is

    β = E[E(y | on, X) − E(y | off, X)] / E[E(d | on, X) − E(d | off, X)]

(Frölich, 2007). Each of the four means is estimated doubly robustly, as mean[m(X) + 1{arm}·(y − m(X)) / p(X)] with a
regression m and the arm's propensity p (Tan, 2006). That is right if either of the two is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.checks import arms
from gmmlate.checks.strength import first_stage, what_to_report
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.design import Design
from gmmlate.design.saturation import saturated_cells
from gmmlate.effects import logit
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.base import Linearised, Ratio
from gmmlate.inference.analysis import Analysis
from gmmlate.intervals import ANDERSON_RUBIN
from gmmlate.results import Estimate
from gmmlate.scores import critical_value
from gmmlate.statistical_thresholds import FALLING_STEP_LEVEL, MOST_LEFT_OUT, WEAK_F

# ``late()`` leaves out the rows whose chance of having all instruments on, or all off, is under this share of the mean
# chance. It warns when those left out are over this share of the sample.
LEAST_OVERLAP = 0.04
# An arm of a cell with fewer effective clusters than this cannot show its own mean and variance apart.
SMALL_ARM = 10.0


@dataclass(frozen=True, eq=False)
class Late(Estimate):
    """The effect on all compliers, from :meth:`Fit.late`. It is an :class:`Estimate`.

    Attributes:
        compliers: Their share among the rows that are ``included``. For an ordered treatment, it is the mean change
            in that treatment.
        rests_on: The share of the sample that is included and has all instruments on, or all off.
        left_out: The share that is not included, since its controls hardly ever come with one of those two patterns.
        included: Whether each row is, with the data's index.
        overlap: For "all off" and "all on", the share of the sample, and the lowest, median and highest propensity
            among the included rows.

    Example:
        >>> late = fit.late()
        >>> round(late.compliers, 2), round(late.rests_on, 2), late.left_out
        (0.73, 0.7, 0.0)
    """

    compliers: float
    rests_on: float
    left_out: float
    included: pd.Series = field(repr=False)
    overlap: pd.DataFrame = field(repr=False)


class _Model(NamedTuple):
    """For each arm, its propensity and its regression of a column. An ``is_small`` cell's arms lack a variance."""

    included: Mask
    propensities: list[Floats]
    regressions: Callable[[Floats], list[Floats]]
    cells: Groups | None = None
    is_small: Mask | bool = False


def late(analysis: Analysis) -> Late:
    design = analysis.design
    in_arms, cells = _off_and_on(design), saturated_cells(design)
    if cells is not None:
        model = _by_cell(design, in_arms, cells)
    elif isinstance(design.absorber, LearnedAbsorber):
        model = _learned(design, design.absorber, in_arms := np.clip(in_arms, 0, 1))
    else:
        model = _linear(design, in_arms := np.clip(in_arms, 0, 1))
    weights = design.row_weights * model.included
    off, on = (
        arm * model.included / np.where(model.included, p, 1.0)
        for arm, p in zip(in_arms, model.propensities, strict=True)
    )

    def contrast(values: Floats) -> tuple[float, Floats]:
        """Its total, and each row's part in the error."""
        if_off, if_on = model.regressions(values)
        rows = if_on - if_off + on * (values - if_on) - off * (values - if_off)
        if (cells := model.cells) is not None:
            # The arms' means would fit a small cell perfectly. The cell's own mean leaves errors that are too large.
            centred = values - cells.spread(cells.sums(design.row_weights * values) / cells.sums(design.row_weights))
            return float(weights @ rows), weights * np.where(model.is_small, (on - off) * centred, rows)
        return float(weights @ rows), weights * rows

    (effect, of_outcome), (moved, of_treatment) = contrast(analysis.outcome.raw), contrast(design.raw_treatment)
    if abs(moved) <= 1e-10 * np.abs(of_treatment).sum():
        raise GmmlateError("Take-up is the same with all instruments on as with all off, so there are no compliers.")
    warnings, left_out = WarningList(), 1 - weights.sum() / design.row_weights.sum()
    if left_out > MOST_LEFT_OUT:
        warnings.add(
            "poor_overlap",
            f"late() leaves out {left_out:.0%} of the sample, whose controls hardly ever come with all instruments on, "
            "or with all off. It is the effect on the compliers among the rest. See its .included.",
        )
    ratio = Ratio(ANDERSON_RUBIN, of_treatment / moved - weights / weights.sum())
    if WEAK_F * (weakness := analysis.errors.of(analysis.clustering.scores(ratio.denominator)) ** 2) > 1:
        warnings.add(
            "weak_instrument",
            f"The first stage of late() is weak (F {1 / weakness:.3g}), so the estimate and its standard error are "
            f"unreliable. {what_to_report(analysis)}",
        )
    if not design.sites and design.count > 1:
        slopes = first_stage(analysis).coefficients
        cutoff = critical_value(1 - 2 * (1 - FALLING_STEP_LEVEL) / design.count, analysis.clustering.fewest - 1.0)
        if (against := np.sign(moved) * slopes["estimate"] < -cutoff * slopes["std_error"]).any():
            warnings.add(
                "not_monotone",
                f"Given the other instruments, {listing(slopes.index[against])} moves take-up the other way. So all "
                "off and all on are not its extremes, and late() misses compliers. Recode it, or reorder the steps.",
            )
    influence, direction = (of_outcome - effect / moved * of_treatment) / moved, np.sqrt(weights) * (on - off) / moved
    estimate = analysis.from_influence(
        "late", Linearised(effect / moved, influence, direction, warnings=tuple(warnings), ratio=lambda: ratio)
    )
    shares = in_arms @ weights / design.row_weights.sum()
    rows = [
        [share, *np.quantile(p[model.included], [0, 0.5, 1])]
        for share, p in zip(shares, model.propensities, strict=True)
    ]
    return Late(
        **vars(estimate),
        compliers=abs(float(moved / weights.sum())),
        rests_on=float(shares.sum()),
        left_out=float(left_out),
        included=design.sample.as_given(model.included, "included"),
        overlap=pd.DataFrame(rows, ["all off", "all on"], ["share", "lowest", "median", "highest"]),
    )


def _off_and_on(design: Design) -> Floats:
    """Each row's place in the two arms. With averaged thresholds, that is a share of the sets of folds."""
    arms.require_steps(design)
    if wrong := design.not_binary:
        raise GmmlateError(f"late() needs binary instruments, unlike {listing(wrong)}. Try thresholds(x, Q).")
    if design.sites:
        return np.array([1 - design.sites.assignment, design.sites.assignment])
    pairs = [*zip(design.owners, design.raw_instruments(), strict=True)]
    plain, averaged = ([column for term, column in pairs if term.is_averaged == kind] for kind in (False, True))
    off, on = (np.prod([column == value for column in plain], axis=0) * 1.0 for value in (0, 1))
    return np.array([off * (1 - averaged[0]), on * averaged[-1]] if averaged else [off, on])


def _require_some(included: Mask) -> None:
    if not included.any():
        raise GmmlateError(
            "No value of the controls comes both with all instruments on and with all off. Use coarser cells, or fewer "
            "instruments. If each instrument belongs to cells of its own, write by(z, cell)."
        )


def _has_both_arms(in_arms: Floats, cells: Groups) -> Mask:
    """A row that is in an arm in only a few sets of folds would stand for its whole cell."""
    return np.asarray(np.minimum(*map(cells.sums, in_arms)) > 0.5)


def _is_small(design: Design, in_arms: Floats, cells: Groups) -> Mask:
    """Return, for each row, whether an arm of its cell has too few clusters to show its mean and variance apart."""
    is_small = np.zeros(cells.count, dtype=bool)
    for clusters in design.clustering.partitions[:2]:
        pieces = clusters.crossed(cells)
        for mass in in_arms * design.row_weights:
            squares = np.bincount(pieces.pick(cells.codes), pieces.sums(mass) ** 2, cells.count)
            is_small |= cells.sums(mass) ** 2 < SMALL_ARM * squares
    return cells.spread(is_small)


def _by_cell(design: Design, in_arms: Floats, cells: Groups) -> _Model:
    """Exact, so only a cell without one of the arms is left out."""
    masses = in_arms * design.row_weights
    totals = np.array([cells.sums(one) for one in masses])
    has_both = _has_both_arms(in_arms, cells)
    _require_some(has_both)
    totals[:, ~has_both] = 1.0

    def means(values: Floats) -> list[Floats]:
        return [cells.spread(cells.sums(one * values) / total) for one, total in zip(masses, totals, strict=True)]

    propensities = [cells.spread(total / cells.sums(design.row_weights)) for total in totals]
    return _Model(cells.spread(has_both), propensities, means, cells, _is_small(design, in_arms, cells))


def _overlapping(propensities: list[Floats], in_arms: Floats) -> Mask:
    included = np.all([p > LEAST_OVERLAP * arm.mean() for p, arm in zip(propensities, in_arms, strict=True)], axis=0)
    _require_some(included * in_arms.any(axis=1).all())
    return np.asarray(included)


def _learned(design: Design, absorber: LearnedAbsorber, in_arms: Floats) -> _Model:
    """The learner serves the quantities. Each cell's arms keep means of their own, as under saturated controls."""
    on = absorber.predicted(in_arms[1])
    propensities = [1 - on if (in_arms.sum(axis=0) == 1).all() else absorber.predicted(in_arms[0]), on]
    included = _overlapping(propensities, in_arms)
    for effect in absorber.effects:
        included &= effect.spread(_has_both_arms(in_arms * included, effect))
    _require_some(included)
    cells = absorber.cells
    if cells.count == 1:
        return _Model(included, propensities, lambda values: [absorber.predicted(values, arm > 0.5) for arm in in_arms])

    def regressions(values: Floats) -> list[Floats]:
        fitted = []
        for arm, propensity in zip(in_arms, propensities, strict=True):
            predicted = absorber.predicted(values, arm > 0.5)
            mass = design.row_weights * arm * included / np.where(included, propensity, 1.0)
            missed = cells.sums(mass * (values - predicted)) / np.maximum(cells.sums(mass), np.finfo(float).tiny)
            fitted.append(predicted + cells.spread(missed))
        return fitted

    return _Model(included, propensities, regressions, cells, _is_small(design, in_arms, cells))


def _linear(design: Design, in_arms: Floats) -> _Model:
    """Propensities that balance the controls, and regressions weighted by their odds, add no error of their own."""
    weights, columns = design.row_weights, logit.explicit_controls(design)
    propensities = [logit.by_likelihood(columns, arm, weights) for arm in in_arms]
    if not (included := _overlapping(propensities, in_arms)).all():
        columns = logit.explicit_controls(design, included)
    solvers = []
    for arm, propensity in zip(in_arms[:, included], propensities, strict=True):
        if (balanced := logit.by_balance(columns, arm, weights[included])) is not None:
            propensity[included] = balanced
        # An arm that is everyone's somewhere has no odds there, and still needs its regression.
        weighted = columns.T * (weights[included] * arm * np.maximum(1 / propensity[included] - 1, 1e-8))
        solvers.append(np.linalg.pinv(weighted @ columns, hermitian=True) @ weighted)

    def regressions(values: Floats) -> list[Floats]:
        fitted = np.zeros((2, len(values)))
        fitted[:, included] = [columns @ (solver @ values[included]) for solver in solvers]
        return [*fitted]

    return _Model(included, propensities, regressions)
