"""Instrument strength: the joint first stage, and Montiel Olea and Pflueger's (2013) test of its effective F."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import diagonal, solve
from gmmlate.checks import many_instruments
from gmmlate.design.pair_variance import jackknife_f
from gmmlate.errors import WarningList, WarningText
from gmmlate.estimators.table import GMM, JACKKNIVES
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.inference.regression import moment_covariance, sandwich
from gmmlate.results import FirstStage
from gmmlate.statistical_thresholds import STRONG_FOR_UJIVE, WEAK_F, WEAK_TOGETHER
from gmmlate.tolerances import VANISHED

# Mikusheva and Sun's (2022) cutoff for many instruments: below it, a jackknife interval may cover under 90%.
WEAK_FOR_JACKKNIFE = 4.14
# The share of its worst case that the bias of 2SLS may reach in Montiel Olea and Pflueger's (2013) test. It is their τ.
WORST_CASE_BIAS = 0.1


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
        return analysis.design.plain_f < critical_f(np.ones(analysis.design.count))
    return first_stage(analysis).effective_f < first_stage(analysis).critical_value


@shared_by_outcomes
def _is_weak(analysis: Analysis) -> bool:
    """Instruments that are each strong are many at worst. A category's dummies have no first stage of their own."""
    design = analysis.design
    if design.withheld or design.count == 1:
        return False
    return (design.exclusive.any() or bool((analysis.wald.first_stage_f < WEAK_F).any())) and is_in_doubt(analysis)


def what_to_report(analysis: Analysis, whose: str = "its") -> str:
    """Return the advice that ends a warning of a weak first stage."""
    if analysis.errors.corrected:
        return f"Report {whose} interval, which allows for that."
    return f"So is the textbook's interval. Use the default correction, or {whose} confidence_set()."


def about_jackknife(analysis: Analysis, name: str) -> WarningText | None:
    design = analysis.design
    if name not in JACKKNIVES or not design.has_many_instruments or np.isnan(analysis.estimate_of(name).estimate):
        return None
    # Clusters can make any plain F weak, but rows cannot.
    if not design.clustering.coarsest and design.plain_f > STRONG_FOR_UJIVE:
        return None
    if (f_stat := jackknife_f(design)) >= WEAK_FOR_JACKKNIFE:
        return None
    return WarningText(
        "weak_instrument",
        f"Weak first stage: the instruments' jackknife F of {f_stat:.3g} is below {WEAK_FOR_JACKKNIFE} (Mikusheva and "
        f"Sun, 2022), so UJIVE and its standard error are unreliable. {what_to_report(analysis)}",
    )


def about_all_together(analysis: Analysis) -> WarningList:
    """Many weak instruments have a warning of their own, and UJIVE then has its own test."""
    warnings, is_many = WarningList(), analysis.design.has_many_instruments
    if not (is_many and many_instruments.warning_of(analysis)) and _is_weak(analysis):
        stage = first_stage(analysis)
        advice = what_to_report(analysis, "the headline's")
        warnings.add(
            "weak_instrument",
            f"Weak first stage: the effective F of {stage.effective_f:.3g} is below its critical value of "
            f"{stage.critical_value:.3g} (Montiel Olea and Pflueger, 2013), so the estimates and their "
            f"standard errors are unreliable. {advice}",
            # That test is of the bias of 2SLS, which UJIVE lacks.
            [*GMM, "liml", *JACKKNIVES * (not is_many and analysis.design.count * stage.effective_f < WEAK_TOGETHER)],
        )
    return warnings
