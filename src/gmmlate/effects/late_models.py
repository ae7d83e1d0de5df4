"""The propensities and regressions from which ``late.py`` estimates the effect on all compliers.

There are two *arms*: the rows that have all instruments off, and those that have all on. Other rows are in neither.
Each arm needs its *propensity*, which is a row's chance of being in it given the controls, and a *regression* of any
column on the controls within it. A *cell* is a level of the finest fixed effect, or a combination of saturated
controls. The model depends on the fit:

- With saturated controls, both are the cells' own means. A cell that lacks one of the arms is left out.
- With other controls, the propensity is a logit that balances them exactly (Graham, Pinto and Egel, 2012). The
  regressions are linear, and weighted by its odds. A row is left out if its chance of an arm is too small.
- With a machine *learner*, both are its cross-fitted predictions, as in DoubleML's interactive IV model. Each cell's
  arms keep means of their own. Rows are left out for both reasons.

Whatever is held by arm has the arm "off" first. ``in_arms`` is arm × row, and is one where a row is in the arm. A
judge's leniency is learned from other folds of the cases, and its thresholds can be averaged over several sets of
folds. ``in_arms`` is then the share of the sets in which the row is in the arm.

Cells, fixed effects and clusters are each a ``Groups``. Its ``sums`` totals a column by group, and ``spread`` gives
each row its group's value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.design import Design
from gmmlate.design.saturation import saturated_cells
from gmmlate.effects import logit
from gmmlate.errors import GmmlateError

# A row is left out if its chance of an arm is under this share of the mean chance, since it could get a huge weight.
LEAST_OVERLAP = 0.04

# A cell has an arm only if over this many rows are in it. A row that is there in only a few sets of folds would
# otherwise stand for its whole cell.
LEAST_ROWS_IN_ARM = 0.5

# An arm of a cell with fewer effective clusters than this cannot show its own mean and variance apart.
SMALL_ARM = 10.0

# The odds that weight a regression are at least this. Where everyone is in an arm, the odds against it are zero, and
# it still needs its regression there.
LEAST_ODDS = 1e-8


class ArmModel(NamedTuple):
    """The propensities and the regressions of the two arms.

    Attributes:
        in_arms: Arm × row, with each row's place in each arm.
        included: The rows that the estimate averages over.
        propensities: For each arm, every row's chance of being in it.
        predict: Gives, for each arm, every row's prediction of a raw column.
        cells: The cells whose arms have means of their own, if any do.
        in_small_cell: The rows whose cell has an arm with too few clusters to show its variance.
    """

    in_arms: Floats
    included: Mask
    propensities: list[Floats]
    predict: Callable[[Floats], list[Floats]]
    cells: Groups | None = None
    in_small_cell: Mask | bool = False


def arm_model(design: Design, in_arms: Floats) -> ArmModel:
    """Return the model that suits this design's controls."""
    # These are None unless the controls fit a separate mean to each combination of their values.
    cells = saturated_cells(design)
    if cells is not None:
        return _cell_model(design, in_arms, cells)

    # Shares that are averaged over sets of folds are recentred within the folds, and can stray outside 0 to 1. The
    # cells' means allow that, but a logit or a learner's propensity does not.
    in_arms = np.clip(in_arms, 0, 1)
    if isinstance(design.absorber, LearnedAbsorber):
        return _learned_model(design, design.absorber, in_arms)
    return _linear_model(design, in_arms)


def _cell_model(design: Design, in_arms: Floats, cells: Groups) -> ArmModel:
    """Return the model of the cells' own means. It is exact, so only a cell without one of the arms is left out."""
    has_both_arms = _has_both_arms(in_arms, cells)
    _require_overlap(has_both_arms)

    weights_in_arms = in_arms * design.row_weights
    arm_totals = np.array([cells.sums(weights) for weights in weights_in_arms])
    # The cells that are left out need some divisor that is not zero.
    arm_totals[:, ~has_both_arms] = 1.0
    cell_totals = cells.sums(design.row_weights)

    def predict(values: Floats) -> list[Floats]:
        """Return, for each arm, the mean of the values in each row's cell."""
        predictions = []
        for weights, totals in zip(weights_in_arms, arm_totals, strict=True):
            means = cells.sums(weights * values) / totals
            predictions.append(cells.spread(means))
        return predictions

    return ArmModel(
        in_arms=in_arms,
        included=cells.spread(has_both_arms),
        propensities=[cells.spread(totals / cell_totals) for totals in arm_totals],
        predict=predict,
        cells=cells,
        in_small_cell=_in_small_cell(design, in_arms, cells),
    )


def _learned_model(design: Design, absorber: LearnedAbsorber, in_arms: Floats) -> ArmModel:
    """Return the model of a learner's predictions. Each cell's arms keep their own means, as under saturation.

    ``absorber.predicted(column, rows)`` predicts the column in every row, by a learner that is trained on the other
    folds, and among those only on ``rows`` if they are given. ``absorber.effects`` are the fixed effects.
    """
    in_off, in_on = in_arms
    propensity_on = absorber.predicted(in_on)
    arms_hold_all_rows = (in_arms.sum(axis=0) == 1).all()
    propensity_off = 1 - propensity_on if arms_hold_all_rows else absorber.predicted(in_off)
    propensities = [propensity_off, propensity_on]

    included = _rows_with_overlap(propensities, in_arms)
    for effect in absorber.effects:
        has_both_arms = _has_both_arms(in_arms * included, effect)
        included &= effect.spread(has_both_arms)
    _require_overlap(included)

    # The learner is trained on the rows that are in the arm in most sets of folds.
    training_rows = in_arms > 0.5
    cells = absorber.cells

    def predict(values: Floats) -> list[Floats]:
        """Return, for each arm, the learner's cross-fitted predictions of the values."""
        return [absorber.predicted(values, rows) for rows in training_rows]

    # Without fixed effects all rows are one cell, and the learner's predictions stand as they are.
    if cells.count == 1:
        return ArmModel(in_arms=in_arms, included=included, propensities=propensities, predict=predict)

    def predict_with_cell_means(values: Floats) -> list[Floats]:
        """Return those predictions, shifted so that their weighted errors add up to zero in each cell's arm."""
        predictions = []
        for predicted, in_arm, propensity in zip(predict(values), in_arms, propensities, strict=True):
            weights = design.row_weights * in_arm * included / np.where(included, propensity, 1.0)
            cell_weights = np.maximum(cells.sums(weights), np.finfo(float).tiny)
            mean_errors = cells.sums(weights * (values - predicted)) / cell_weights
            predictions.append(predicted + cells.spread(mean_errors))
        return predictions

    return ArmModel(
        in_arms=in_arms,
        included=included,
        propensities=propensities,
        predict=predict_with_cell_means,
        cells=cells,
        in_small_cell=_in_small_cell(design, in_arms, cells),
    )


def _linear_model(design: Design, in_arms: Floats) -> ArmModel:
    """Return the model of logits and linear regressions.

    Propensities that balance the controls, with regressions that are weighted by their odds, add no error of their own
    to the estimate's influence function.
    """
    # An ordinary logit decides who is included, and stands in wherever exact balance cannot be had. The explicit
    # controls are a row × column basis of the controls and the fixed effects' dummies.
    controls = logit.explicit_controls(design)
    propensities = [logit.by_likelihood(controls, in_arm, design.row_weights) for in_arm in in_arms]
    included = _rows_with_overlap(propensities, in_arms)
    if not included.all():
        controls = logit.explicit_controls(design, included)
    weights = design.row_weights[included]

    # An arm's solver turns a column into its coefficients on the controls.
    solvers = []
    for in_arm, propensity in zip(in_arms[:, included], propensities, strict=True):
        balancing = logit.by_balance(controls, in_arm, weights)
        if balancing is not None:
            propensity[included] = balancing
        odds_against = np.maximum(1 / propensity[included] - 1, LEAST_ODDS)
        weighted_controls = controls.T * (weights * in_arm * odds_against)
        solvers.append(np.linalg.pinv(weighted_controls @ controls, hermitian=True) @ weighted_controls)

    def predict(values: Floats) -> list[Floats]:
        """Return, for each arm, the regression's fit of the values, and zero in the rows that are left out."""
        predictions = []
        for solver in solvers:
            predicted = np.zeros(len(values))
            predicted[included] = controls @ (solver @ values[included])
            predictions.append(predicted)
        return predictions

    return ArmModel(in_arms=in_arms, included=included, propensities=propensities, predict=predict)


def _rows_with_overlap(propensities: list[Floats], in_arms: Floats) -> Mask:
    """Return the rows that have a fair chance of each arm. Refuse the estimate if none has, or if an arm is empty."""
    has_overlap = np.ones(in_arms.shape[1], dtype=bool)
    for propensity, in_arm in zip(propensities, in_arms, strict=True):
        has_overlap &= propensity > LEAST_OVERLAP * in_arm.mean()

    both_arms_occur = in_arms.any(axis=1).all()
    _require_overlap(has_overlap & both_arms_occur)
    return has_overlap


def _require_overlap(has_overlap: Mask) -> None:
    """Refuse the estimate if none of these rows, or cells, can be compared between the arms."""
    if not has_overlap.any():
        raise GmmlateError(
            "No value of the controls comes both with all instruments on and with all off. Use coarser cells, or fewer "
            "instruments. If each instrument belongs to cells of its own, write by(z, cell)."
        )


def _has_both_arms(in_arms: Floats, cells: Groups) -> Mask:
    """Return, for each cell, whether it has rows in both arms."""
    in_off, in_on = in_arms
    rows_in_smaller_arm = np.minimum(cells.sums(in_off), cells.sums(in_on))
    return np.asarray(rows_in_smaller_arm > LEAST_ROWS_IN_ARM)


def _in_small_cell(design: Design, in_arms: Floats, cells: Groups) -> Mask:
    """Return, for each row, whether an arm of its cell has too few effective clusters, of either kind.

    ``late.py`` takes a conservative variance in such cells. With W a cluster's total weight in the arm, the effective
    number of clusters is (ΣW)² / ΣW².
    """
    is_small = np.zeros(cells.count, dtype=bool)
    # A third partition of the rows is only the intersection of the two kinds of cluster.
    for clusters in design.clustering.partitions[:2]:
        # Each cluster is cut at the borders of the cells, and ``pick`` finds the cell of each piece.
        clusters_in_cells = clusters.crossed(cells)
        cell_of_cluster = clusters_in_cells.pick(cells.codes)
        for weights in in_arms * design.row_weights:
            cluster_weights = clusters_in_cells.sums(weights)
            sums_of_squares = np.bincount(cell_of_cluster, weights=cluster_weights**2, minlength=cells.count)
            is_small |= cells.sums(weights) ** 2 < SMALL_ARM * sums_of_squares
    return cells.spread(is_small)
