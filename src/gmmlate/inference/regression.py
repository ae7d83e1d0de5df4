"""The regression of a column on all instruments: the first stage, or the reduced form."""

from collections.abc import Iterable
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
from gmmlate.inference import skewness
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.intervals import T_TEST, EffectTest, Quadratic, skews_of
from gmmlate.statistical_thresholds import MANY_DEGREES, PLENTY_OF_CLUSTERS

ROOT_SWEEPS = 25


def slopes_table(analysis: Analysis, slopes: Floats, std_errors: Floats, skews: Iterable[Floats] = ()) -> pd.DataFrame:
    """Return the coefficients with their intervals and p-values. ``skews`` are those of an ``EffectTest``."""
    df = _degrees_of_freedom(analysis)
    test = EffectTest(T_TEST, slopes, (Quadratic(std_errors**2),), df, skews=tuple(skews))
    low, high = test.limits(analysis.level)
    columns = {"estimate": slopes, "std_error": std_errors, "ci_low": low, "ci_high": high, "df": df}
    p_values = np.where(std_errors > 0, test.p_value(), np.nan)
    return pd.DataFrame(columns | {"p_value": p_values}, analysis.names, copy=True)


def reduced_form(analysis: Analysis) -> pd.DataFrame:
    design, outcome = analysis.design, analysis.outcome.values
    slopes = solve(design.gram, design.instruments.totals(outcome))
    residual = outcome - design.instruments.combine(slopes)
    meat = moment_covariance(analysis, residual)
    variances = sandwich(design.gram, meat)
    # Clusters that leave the first stage or a Wald estimate without a variance leave none here.
    is_known = (variances > 0) & ~analysis.moments.degenerate & ~np.isnan(analysis.wald.first_stage_se)
    std_errors = np.sqrt(np.where(is_known, variances, np.nan))
    return slopes_table(analysis, slopes, std_errors, _skews(analysis, residual) if analysis.errors.corrected else ())


def sandwich(gram: Floats, meat: Floats) -> Floats:
    return np.asarray(diagonal(meat) / gram**2 if gram.ndim == 1 else np.diag(solve(gram, solve(gram, meat).T)))


def _skews(analysis: Analysis, residual: Floats) -> Floats:
    """Return each coefficient's slopes for skew. They are of this regression's errors, and not the structural ones."""
    design, df = analysis.design, _degrees_of_freedom(analysis)
    errors = analysis.with_outcome(replace(analysis.outcome, values=residual, variable=None))
    skews = np.zeros((3, design.count))
    if isinstance(sums := analysis.problem.cluster_sums, SiteSums):
        if errors.allows_for_skew:
            skews[0] = skewness.of_wald_estimates(errors.problem) * errors.moments.first_stage / design.gram
        skews[1], skews[2] = skews_of(sums.of(residual) / sums.spread(design.gram), sums.total, df)
        return skews
    for place, row in enumerate(progress(np.linalg.inv(design.gram), "Reduced form")):
        direction = design.instruments.combine(row)
        scores = analysis.clustering.scores(direction * residual)
        pooled = skewness.variance_slope(errors.problem, direction) if errors.allows_for_skew else 0.0
        skews[:, place] = pooled, *skews_of(scores, analysis.layout.total, df[place])
    return skews


@shared_by_outcomes
def _degrees_of_freedom(analysis: Analysis) -> Floats:
    """Bell and McCaffrey's, for each coefficient."""
    design = analysis.design
    if design.gram.ndim == 1 or not analysis.errors.corrected:
        return analysis.wald.df
    directions = map(design.instruments.combine, progress(np.linalg.inv(design.gram), "Reduced form"))
    return np.concatenate([analysis.errors.adjust(direction)[1] for direction in directions])


def moment_covariance(analysis: Analysis, residual: Floats) -> Floats:
    """Of Z̃′ times a regression's residual. With few clusters it is CR2's, whose hat matrix holds all instruments."""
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
            return sums.covariance([_rooted(span, one, residual) for one in clustering.partitions])
    scale, pairs = (
        analysis.errors.adjust(analysis.design.fitted)[0],
        zip(clustering.partitions, clustering.parts, strict=True),
    )
    return sums.covariance([residual * partition.spread(scale[part]) for partition, part in pairs])


def _rooted(span: Span, clusters: Groups, residual: Floats) -> Floats:
    """Return the residuals times the symmetric inverse root of each cluster's block. Large clusters iterate for it."""
    found = symmetric_root(span, clusters, residual)
    return exact_blocks(span, clusters, ROOT_SWEEPS).inverse_root(residual) if found is None else found
