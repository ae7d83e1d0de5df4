"""A check on weighting agreement: are effects larger in the cells that the Wald reconstruction over-weights?

The outcome is regressed, within cells, on a cubic in the fitted propensity, its product with the treatment, and the
treatment times the difference between the reconstruction's and the target's density in the cell.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gmmlate.arrays import Floats
from gmmlate.design.absorb import Absorber
from gmmlate.design.groups import Groups
from gmmlate.errors import GmmlateError
from gmmlate.targets.geometry import Geometry
from gmmlate.targets.ladder import Primitives
from gmmlate.targets.ladder_fit import LadderFit, PooledFirstStage
from gmmlate.targets.policies import Aim


def weighting_check(fitted: LadderFit, aim: Aim, draws: int, seed: int) -> pd.Series:
    """``p_value`` takes the regressors as given. The pairs cluster bootstrap rebuilds them on every draw."""
    analysis, design = fitted.analysis, fitted.analysis.design
    if not design.absorber.is_saturated or design.absorber.cells.count == 1 or analysis.clustering.is_two_way:
        raise GmmlateError(
            "The weighting check compares cells: it needs one fixed effect and at most one-way clusters."
        )
    clusters = analysis.clustering.partitions[0]
    coefficient, direction, residual = _regress(fitted, aim, design.row_weights)
    std_error = analysis.std_error(analysis.scores(direction * residual, direction))

    rng, resampled = np.random.default_rng(seed), []
    for _ in range(draws):
        times_drawn = np.bincount(rng.integers(clusters.count, size=clusters.count), minlength=clusters.count)
        try:
            resampled.append(_regress(fitted, aim, design.row_weights * clusters.spread(times_drawn))[0])
        except np.linalg.LinAlgError:
            continue  # Reported as failed_draws.
    as_far = np.abs(np.array(resampled) - coefficient) >= abs(coefficient)
    return pd.Series(
        {
            "estimate": coefficient,
            "std_error": std_error,
            "p_value": 2 * special.ndtr(-abs(coefficient) / std_error),
            "bootstrap_p_value": as_far.mean() if resampled else np.nan,
            "failed_draws": draws - len(resampled),
        }
    )


def _regress(fitted: LadderFit, aim: Aim, all_weights: Floats) -> tuple[float, Floats, Floats]:
    """The coefficient, each row's weight in it, and the residual, on the rows with positive weight."""
    design, rows = fitted.analysis.design, all_weights > 0
    weights = all_weights[rows] / all_weights.sum()
    outcome, treatment = (
        design.sample.numbers(name)[rows] for name in (design.formula.outcome, design.formula.treatment)
    )
    cells, rungs = Groups.of(design.absorber.cells.codes[rows]), Groups(fitted.rungs.codes[rows], fitted.rungs.count)
    pools, absorber = Groups(fitted.pools.codes[rows], fitted.pools.count), Absorber(len(weights), [cells], weights, [])
    within = absorber.residualise(treatment)
    first_stage = PooledFirstStage(absorber, within, rungs, pools)
    if not first_stage.identified.all():
        raise np.linalg.LinAlgError("a gain is not identified")

    ladder = replace(fitted.ladder, cell_pool=cells.pick(pools.codes), by_cell=True)
    shares = np.bincount(rungs.codes * cells.count + cells.codes, weights, rungs.count * cells.count)
    geometry = Geometry.of(ladder, aim, Primitives(shares.reshape(rungs.count, -1), first_stage.gains))
    instruments = [absorber.residualise(rungs.spread(column)) for column in ladder.patterns.T]
    covariances = np.array([cells.sums(instrument * within) for instrument in instruments])
    reconstructed = geometry.reconstruction() / covariances.sum(axis=1) @ covariances
    density = (reconstructed - geometry.observed.sum(axis=0)) / geometry.observed.sum() / absorber.cell_weight
    difference = cells.spread(density)

    propensity = treatment - first_stage.residual / np.sqrt(weights)
    powers = [(propensity - weights @ propensity) ** power for power in range(4)]
    controls = [*powers[1:], *(treatment * power for power in powers)]
    partial = Absorber(len(weights), [cells], weights, controls)
    regressor, outcome = (
        partial.residualise(treatment * (difference - weights @ difference)),
        partial.residualise(outcome),
    )
    if not regressor.any():
        raise np.linalg.LinAlgError("the two densities are the same")
    direction = regressor / (regressor @ regressor)
    return float(direction @ outcome), direction, outcome - regressor * (direction @ outcome)
