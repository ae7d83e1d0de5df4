"""Instrument strength: the joint first stage, and Montiel Olea and Pflueger's (2013) test of its effective F."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import diagonal, solve
from gmmlate.checks import many_instruments
from gmmlate.errors import WarningList
from gmmlate.estimators.table import GMM
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.inference.estimator_sets import has_many_instruments
from gmmlate.inference.regression import moment_covariance, sandwich
from gmmlate.results import FirstStage
from gmmlate.statistical_thresholds import WEAK_F, WEAK_TOGETHER, WORST_CASE_BIAS
from gmmlate.tolerances import VANISHED


@shared_by_outcomes
def first_stage(analysis: Analysis) -> FirstStage:
    """The joint first stage."""
    design, moments = analysis.design, analysis.moments
    fitted = design.instruments.combine(moments.fitted_slope)
    residual = design.treatment - fitted
    is_exact = residual @ residual <= 1e-20 * (fitted @ fitted)
    meat = moment_covariance(analysis, residual * (not is_exact))
    if meat.ndim == 1:
        variances, noise = meat / moments.gram**2, (meat / moments.gram).sum()
        eigenvalues = by_direction = meat / moments.gram
    else:
        # In units that give the instruments' products a unit diagonal, and then the identity.
        units = np.outer(*[np.sqrt(diagonal(moments.gram))] * 2)
        eigenvalues = by_direction = np.linalg.eigvalsh(meat / units).astype(float)
        if moments.gram.ndim == 2:
            sizes, axes = np.linalg.eigh(moments.gram / units)
            by_direction = np.linalg.eigvalsh((turn := axes / np.sqrt(np.abs(sizes))).T @ (meat / units) @ turn).astype(
                float
            )
        variances, noise = sandwich(moments.gram, meat), by_direction.sum()
    f_stat = effective_f = np.inf
    if not is_exact and abs(noise) < VANISHED * (residual @ residual) / len(residual):
        f_stat = effective_f = np.nan
        variances = by_direction = np.full(moments.count, np.nan)
    elif not is_exact:
        is_regular = eigenvalues.min() > 1e-12 * eigenvalues.max()
        f_stat = moments.first_stage @ solve(meat, moments.first_stage) / moments.count if is_regular else np.nan
        effective_f = moments.first_stage @ moments.fitted_slope / noise if noise > 0 else np.nan
    std_errors = np.sqrt(np.where((variances >= 0) & ~np.isnan(analysis.wald.first_stage_se), variances, np.nan))
    table = pd.DataFrame({"estimate": moments.fitted_slope, "std_error": std_errors}, analysis.names)
    return FirstStage(float(f_stat), float(effective_f), table, critical_f(by_direction))


def critical_f(variances: Floats) -> float:
    """From the eigenvalues of the first stage's covariance, for orthonormal instruments."""
    if not (total := variances.sum()) > 0:
        return np.nan
    x, shares = 1 / WORST_CASE_BIAS, variances / total
    df = (1 + 2 * x) / (shares @ shares + 2 * x * shares.max())
    return float(special.chndtrix(0.95, df, x * df) / df)


def is_in_doubt(analysis: Analysis) -> bool:
    """Thousands of dummies have no effective F, so their plain F stands in."""
    if analysis.design.withheld:
        return many_instruments.plain_f(analysis.design) < critical_f(np.ones(analysis.design.count))
    return first_stage(analysis).effective_f < first_stage(analysis).critical_value


@shared_by_outcomes
def _is_weak(analysis: Analysis) -> bool:
    """Instruments that are each strong are many at worst. A category's dummies have no first stage of their own."""
    design = analysis.design
    if design.withheld or design.count == 1:
        return False
    return (design.exclusive.any() or bool((analysis.wald.first_stage_f < WEAK_F).any())) and is_in_doubt(analysis)


def about_all_together(analysis: Analysis) -> WarningList:
    """Many weak instruments have a warning of their own, and UJIVE then has its own test."""
    warnings, is_many = WarningList(), has_many_instruments(analysis)
    if not (is_many and many_instruments.warning_of(analysis)) and _is_weak(analysis):
        stage = first_stage(analysis)
        warnings.add(
            "weak_instrument",
            f"Weak first stage: the effective F of {stage.effective_f:.3g} is below its critical value of "
            f"{stage.critical_value:.3g} (Montiel Olea and Pflueger, 2013), so the intervals are unreliable. Report "
            "the confidence set, which holds for weak instruments. See fit.estimate('2sls').confidence_set().",
            # That test is of the bias of 2SLS, which UJIVE lacks.
            [*GMM, "liml", *["ujive"] * (not is_many and analysis.design.count * stage.effective_f < WEAK_TOGETHER)],
        )
    return warnings
