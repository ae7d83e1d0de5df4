"""The regression of a column on all instruments: the first stage, or the reduced form."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.matrices import diagonal, solve
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.blocks import MOST_WORK, exact_blocks, symmetric_root, work_of
from gmmlate.design.controls.span import Span, can_be_exact
from gmmlate.design.instruments.cluster_sums import SiteSums
from gmmlate.estimators.base import Problem
from gmmlate.inference import skewness
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.scores import critical_value, interval, probability_below
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS

ROOT_SWEEPS = 25


def slopes_table(
    analysis: Analysis, slopes: Floats, std_errors: Floats, in_variance: Floats | float = 0.0
) -> pd.DataFrame:
    """With intervals and p-values. ``in_variance`` is the slope that ``skewness.py`` explains."""
    df = _degrees_of_freedom(analysis)
    low, high = interval(slopes, std_errors, in_variance, critical_value(analysis.level, df))
    at_zero = np.sqrt(std_errors**2 + np.maximum(-in_variance * slopes, 0.0))
    t_stats = np.divide(np.abs(slopes), at_zero, out=np.full(len(slopes), np.nan), where=std_errors > 0)
    columns = {"estimate": slopes, "std_error": std_errors, "ci_low": low, "ci_high": high, "df": df}
    return pd.DataFrame(columns | {"p_value": 2 * probability_below(-t_stats, df)}, analysis.names, copy=True)


def reduced_form(analysis: Analysis) -> pd.DataFrame:
    design, outcome = analysis.design, analysis.outcome.values
    slopes = solve(design.gram, design.instruments.totals(outcome))
    residual = outcome - design.instruments.combine(slopes)
    meat = moment_covariance(analysis, residual, is_symmetric=True)
    variances = sandwich(design.gram, meat)
    # Clusters that leave the first stage or a Wald estimate without a variance leave none here.
    is_known = (variances > 0) & ~analysis.moments.degenerate & ~np.isnan(analysis.wald.first_stage_se)
    std_errors = np.sqrt(np.where(is_known, variances, np.nan))
    # The skew that matters is that of this regression's errors, and not that of the structural ones.
    errors = analysis.with_outcome(replace(analysis.outcome, values=residual, variable=None))
    return slopes_table(analysis, slopes, std_errors, _in_variance(errors.problem) if errors.allows_for_skew else 0.0)


def sandwich(gram: Floats, meat: Floats) -> Floats:
    return np.asarray(diagonal(meat) / gram**2 if gram.ndim == 1 else np.diag(solve(gram, solve(gram, meat).T)))


def _in_variance(problem: Problem) -> Floats:
    design = problem.design
    if design.gram.ndim == 1:
        return np.asarray(skewness.of_wald_estimates(problem) * problem.moments.first_stage / design.gram)
    directions = map(design.instruments.combine, progress(np.linalg.inv(design.gram), "Reduced form"))
    return np.array([skewness.variance_slope(problem, direction) for direction in directions])


@shared_by_outcomes
def _degrees_of_freedom(analysis: Analysis) -> Floats:
    """Bell and McCaffrey's, for each coefficient."""
    design = analysis.design
    if design.gram.ndim == 1 or not analysis.errors.corrected:
        return analysis.wald.df
    directions = map(design.instruments.combine, progress(np.linalg.inv(design.gram), "Reduced form"))
    return np.concatenate([analysis.errors.adjust(direction)[1] for direction in directions])


def moment_covariance(analysis: Analysis, residual: Floats, *, is_symmetric: bool = False) -> Floats:
    """Of Z̃′ times a regression's residual. With few clusters it is CR2's, whose hat matrix holds all instruments.

    CR2 takes the symmetric root of each cluster's block. Every fit's F takes a cheaper root, which is as unbiased.
    """
    design, clustering, sums = analysis.design, analysis.clustering, analysis.problem.cluster_sums
    if isinstance(sums, SiteSums):
        # Each site is a regression of its own, and has its own correction.
        scaled = sums.of(residual) * analysis.wald.whole.scale
        return sums.cross(scaled, scaled)
    is_few = (
        analysis.errors.corrected and analysis.estimate_of("2sls").df < MANY_DEGREES + PLENTY_OF_CLUSTERS * design.count
    )
    if is_few and design.count > 1 and can_be_exact(design.joint):
        span = Span(design.joint, is_exact=True)
        if work_of(span, clustering.partitions, ROOT_SWEEPS) <= MOST_WORK:
            return sums.covariance([_rooted(span, one, residual, is_symmetric) for one in clustering.partitions])
    scale, pairs = (
        analysis.errors.adjust(analysis.design.fitted)[0],
        zip(clustering.partitions, clustering.parts, strict=True),
    )
    return sums.covariance([residual * partition.spread(scale[part]) for partition, part in pairs])


def _rooted(span: Span, clusters: Groups, residual: Floats, is_symmetric: bool) -> Floats:
    found = symmetric_root(span, clusters, residual) if is_symmetric else None
    return exact_blocks(span, clusters, ROOT_SWEEPS).inverse_root(residual) if found is None else found
