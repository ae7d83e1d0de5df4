"""A check on weighting agreement: are effects larger in the cells that the Wald reconstruction over-weights?

The outcome is regressed, within cells, on a cubic in the fitted propensity, its product with the treatment, and the
treatment times the difference between the reconstruction's and the target's density in the cell.

The pairs cluster bootstrap resamples rows with their regressors. Under the null the difference has no coefficient, so
its estimation error drops out to first order. Rebuilding it on each draw would add a second layer of noise that, in
small cells, pulls the draws towards zero and leaves a test that hardly ever rejects.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.compliance.geometry import Geometry
from gmmlate.compliance.ladder_fit import LadderFit
from gmmlate.compliance.policies import TypeTarget
from gmmlate.errors import GmmlateError

# Two sets of weights on the cells that differ by less than this are the same.
SAME_DENSITY = 1e-9
# The regressors of the weighting check are collinear when one keeps less than this share of its variation.
COLLINEAR_WEIGHTS = 1e-10


def weighting_check(fitted: LadderFit, type_target: TypeTarget, draws: int, seed: int) -> pd.Series:
    analysis, design = fitted.analysis, fitted.analysis.design
    cells, clusters = design.absorber.cells, analysis.clustering.partitions[0]
    if not design.absorber.is_saturated or cells.count == 1 or analysis.clustering.is_two_way:
        raise GmmlateError(
            "The weighting check compares cells: it needs one fixed effect and at most one-way clusters."
        )
    columns = _columns(fitted, type_target)
    if (found := _regress(columns, cells, design.row_weights)) is None:
        raise GmmlateError(
            "The fitted propensity explains the difference in cell weights, so there is nothing left to test. "
            "The weighting check needs more cells."
        )
    coefficient, direction, residual = found
    std_error = analysis.errors.of(analysis.errors.scores(direction * residual, direction)[0])

    rng, resampled = np.random.default_rng(seed), []
    for _ in progress(range(draws), "Resampling the weighting check"):
        drawn = clusters.spread(np.bincount(rng.integers(clusters.count, size=clusters.count), None, clusters.count))
        rows = np.flatnonzero(drawn)
        weights = design.row_weights[rows] * drawn[rows]
        if (found := _regress(columns.take(rows, axis=1), Groups.of(cells.codes[rows]), weights)) is not None:
            resampled.append(found[0])
    as_far = np.abs(np.array(resampled) - coefficient) >= abs(coefficient)
    return pd.Series(
        {
            "estimate": coefficient,
            "std_error": std_error,
            "p_value": 2 * special.ndtr(-abs(coefficient) / std_error),
            # The sample counts as one draw, so that the p-value is never zero.
            "bootstrap_p_value": (as_far.sum() + 1) / (len(resampled) + 1) if resampled else np.nan,
            "failed_draws": draws - len(resampled),
        }
    )


def _columns(fitted: LadderFit, type_target: TypeTarget) -> Floats:
    """The controls, the regressor under test, and the outcome."""
    design = fitted.analysis.design
    absorber, cells, shares = design.absorber, design.absorber.cells, fitted.primitives.shares.sum(axis=0)
    geometry = Geometry.of(replace(fitted.ladder, by_cell=True), type_target, fitted.primitives)
    if not geometry.spans_margins():
        raise GmmlateError("Weighting agreement needs the Wald estimands to span the margins, as nested thresholds do.")
    with_treatment = fitted.by_place(absorber.rooted(design.treatment))
    covariances = fitted.ladder.patterns.T @ with_treatment
    reconstructed = geometry.reconstruction() / covariances.sum(axis=1) @ covariances
    difference = (reconstructed - geometry.observed.sum(axis=0)) / geometry.observed.sum() / shares
    if np.abs(difference).max() < SAME_DENSITY:
        raise GmmlateError("The target and its reconstruction weight the cells alike, so there is nothing to check.")

    outcome, treatment = fitted.analysis.outcome.raw, design.raw_treatment
    propensity = treatment - fitted.first_stage.residual / np.sqrt(design.row_weights)
    powers = [(propensity - propensity.mean()) ** power for power in range(4)]
    interacted = [treatment * column for column in (*powers, cells.spread(difference - shares @ difference))]
    return np.array([*powers[1:], *interacted, outcome - outcome.mean()])


def _regress(columns: Floats, cells: Groups, weights: Floats) -> tuple[float, Floats, Floats] | None:
    """The coefficient under test, each row's weight in it, and the residual; None if the controls absorb it."""
    size, root, within = cells.sums(weights), np.sqrt(weights), np.empty_like(columns)
    for raw, centred in zip(columns, within, strict=True):
        np.multiply(raw - cells.spread(cells.sums(raw * weights) / size), root, out=centred)
    gram = within @ within.T
    # The cubic's terms are collinear where the propensity takes few values, hence least squares.
    units = np.sqrt(np.diag(gram)[:-2]) + COLLINEAR_WEIGHTS
    slopes = np.linalg.lstsq(
        gram[:-2, :-2] / np.outer(units, units), gram[:-2, -2:] / units[:, None], COLLINEAR_WEIGHTS
    )[0]
    regressor, outcome = within[-2:] - (slopes.T / units) @ within[:-2]
    if regressor @ regressor <= COLLINEAR_WEIGHTS * gram[-2, -2]:
        return None
    direction = regressor / (regressor @ regressor)
    coefficient = float(direction @ outcome)
    return coefficient, direction, outcome - coefficient * regressor
