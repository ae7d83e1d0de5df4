"""Instrument strength: the joint first stage."""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import diagonal, full, solve
from gmmlate.design.controls.hat import Hat
from gmmlate.design.controls.span import Span, can_be_exact
from gmmlate.design.instruments.cluster_sums import SiteSums
from gmmlate.inference.analysis import Analysis
from gmmlate.results import FirstStage
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS
from gmmlate.tolerances import VANISHED


def first_stage(analysis: Analysis) -> FirstStage:
    """The joint first stage."""
    design, moments = analysis.design, analysis.moments
    fitted = design.instruments.combine(moments.fitted_slope)
    residual = design.treatment - fitted
    is_exact = residual @ residual <= 1e-20 * (fitted @ fitted)
    meat = _covariance(analysis, residual * (not is_exact))
    if meat.ndim == 1:
        variances, noise = meat / moments.gram**2, (meat / moments.gram).sum()
        eigenvalues = meat / moments.gram
    else:
        inverse = np.linalg.inv(full(moments.gram))
        variances, noise = np.diag(inverse @ meat @ inverse), np.trace(inverse @ meat)
        units = np.sqrt(diagonal(moments.gram))
        eigenvalues = np.linalg.eigvalsh(meat / np.outer(units, units))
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
    return FirstStage(float(f_stat), float(effective_f), table)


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
