"""Instrument strength: the joint first stage, and Montiel Olea and Pflueger's (2013) test of its effective F."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import diagonal, full, solve
from gmmlate.checks import many_instruments
from gmmlate.design.controls.hat import Hat
from gmmlate.design.controls.span import Span, can_be_exact
from gmmlate.design.instruments.cluster_sums import SiteSums
from gmmlate.errors import WarningList
from gmmlate.inference.analysis import Analysis
from gmmlate.results import FirstStage
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS, WORST_CASE_BIAS
from gmmlate.tolerances import VANISHED


@cached_on_argument
def first_stage(analysis: Analysis) -> FirstStage:
    """The joint first stage."""
    design, moments = analysis.design, analysis.moments
    fitted = design.instruments.combine(moments.fitted_slope)
    residual = design.treatment - fitted
    is_exact = residual @ residual <= 1e-20 * (fitted @ fitted)
    meat = _covariance(analysis, residual * (not is_exact))
    if meat.ndim == 1:
        variances, noise = meat / moments.gram**2, (meat / moments.gram).sum()
        eigenvalues = by_direction = meat / moments.gram
    else:
        inverse = np.linalg.inv(full(moments.gram))
        variances, noise = np.diag(inverse @ meat @ inverse), np.trace(inverse @ meat)
        units = np.sqrt(diagonal(moments.gram))
        eigenvalues = np.linalg.eigvalsh(meat / np.outer(units, units))
        by_direction = np.linalg.eigvals(inverse @ meat).real.astype(float)
    f_stat = effective_f = np.inf
    if not is_exact and abs(noise) < VANISHED * (residual @ residual) / len(residual):
        f_stat = effective_f = np.nan
        variances = np.full(moments.count, np.nan)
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


def about_dummies(analysis: Analysis) -> WarningList:
    """A category's dummies have no first stage of their own to test. Many weak ones have a warning of their own."""
    warnings = WarningList()
    if analysis.design.exclusive.all() and not many_instruments.warning_of(analysis) and is_in_doubt(analysis):
        stage = first_stage(analysis)
        warnings.add(
            "weak_instrument",
            f"Weak first stage: the effective F of {stage.effective_f:.3g} is below its critical value of "
            f"{stage.critical_value:.3g}, so the intervals are unreliable. See fit.estimate('2sls').confidence_set().",
        )
    return warnings


def _covariance(analysis: Analysis, residual: Floats) -> Floats:
    """Of Z̃′ times the first stage's residual. With few clusters it is CR2's, whose hat matrix holds all instruments."""
    design, clustering, sums = analysis.design, analysis.clustering, analysis.problem.cluster_sums
    if isinstance(sums, SiteSums):
        # Each site is a regression of its own, and has its own correction.
        scaled = sums.of(residual) * analysis.wald.whole.scale
        return sums.cross(scaled, scaled)
    is_few = (
        analysis.errors.corrected and analysis.estimate_of("2sls").df < MANY_DEGREES + PLENTY_OF_CLUSTERS * design.count
    )
    if is_few and design.count > 1 and can_be_exact(design.joint):
        span = Span.exact(design.joint)
        return sums.covariance([Hat(span, one).within(residual[:, None], -0.5)[:, 0] for one in clustering.partitions])
    scale, pairs = (
        analysis.errors.adjust(analysis.design.fitted)[0],
        zip(clustering.partitions, clustering.parts, strict=True),
    )
    return sums.covariance([residual * partition.spread(scale[part]) for partition, part in pairs])
