"""The complier-share target of a site design, as one ratio.

    β = Σ size·reduced form / Σ size·first stage

That is the Wald estimates' average by compliers, and it exists whatever one site's first stage is. Where the sites are
the clusters, no Wald estimate has a variance, but the ratio has: that of its sums over the sites.
"""

from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.checks.strength import what_to_report
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.evidence import Evidence
from gmmlate.inference.analysis import Analysis
from gmmlate.intervals import ANDERSON_RUBIN
from gmmlate.results import Target
from gmmlate.scores import Scores
from gmmlate.statistical_thresholds import WEAK_F
from gmmlate.targets.average import as_target, average
from gmmlate.targets.statistics import InstrumentStatistics

# This is the name of the estimate.
POOLED = "complier_share"


def pooled_ratio(analysis: Analysis, statistics: InstrumentStatistics, warnings: WarningList) -> Target:
    moments, wald, size = analysis.moments, analysis.wald, statistics.values["size"]
    first_stage, at_origin = wald.first_stage, moments.at_origin / wald.variation
    reduced_form, total = at_origin + moments.origin * first_stage, size @ first_stage
    if total <= 1e-11 * (size @ np.abs(first_stage)):
        raise GmmlateError(
            "The sites' first stages do not add up to a positive share of compliers. If the instrument discourages "
            "treatment, use 1 − z."
        )
    value, weights = float(size @ reduced_form / total), size * first_stage / total
    gradients = {"first_stage": size * (moments.origin - value), "size": reduced_form - value * first_stage}
    scores = (wald.scores(size, lambda own: own.reduced_form()) + statistics.scores(gradients)) / total
    if (first_stage <= 0).any():
        warnings.add(
            "note",
            f"The first stage is zero or negative in {listing(analysis.names[first_stage <= 0])}, and so is the share "
            f"({weights[weights < 0].sum():.1%} in all). In a small site that happens by chance, and the estimate, "
            "a ratio of pooled sums, allows for it. Keep those sites: dropping them would select on the first stage.",
        )
    of_total = _of_total(analysis, statistics)
    if WEAK_F * analysis.errors.of(of_total) ** 2 > 1:
        warnings.add(
            "weak_instrument",
            f"Weak first stage: over all sites together, its F is {analysis.errors.of(of_total) ** -2:.3g}, so the "
            f"complier share and its standard error are unreliable. {what_to_report(analysis)}",
        )
    design, clustering = analysis.design, analysis.clustering
    assert design.sites is not None
    are_clusters = not clustering.is_two_way and design.sites.groups.nests_in(clustering.partitions[0])
    direction = design.instruments.combine(size / wald.variation / total)
    scale, df, _ = analysis.errors.adjust(direction) if are_clusters else (1.0, None, None)

    def test(of_ratio: Scores) -> Evidence:
        return Evidence.of_ratio(ANDERSON_RUBIN, value, of_ratio, analysis.scores(of_total * scale, of_ratio.df))

    if df is None:
        return average(analysis, "complier_share", weights, scores - wald.scores(weights), warnings, value, test)
    corrected = analysis.scores(scores * scale, float(df[0]), analysis.variance_slope(lambda: direction))
    estimate = analysis.from_scores("complier_share", value, corrected, weights, warnings, partial(test, corrected))
    return as_target(analysis, estimate, np.nan)


def pooled_f(analysis: Analysis) -> float:
    """Of the sites' first stages summed, which is the ratio's one first stage."""
    error = analysis.errors.of(_of_total(analysis, InstrumentStatistics(analysis, analysis.outcome.raw)))
    return error**-2 if error > 1e-10 else np.inf


def _of_total(analysis: Analysis, statistics: InstrumentStatistics) -> Floats:
    """The scores of the log of the ratio's denominator."""
    size, first_stage = statistics.values["size"], analysis.wald.first_stage
    return np.asarray(statistics.scores({"first_stage": size, "size": first_stage}) / (size @ first_stage))


def pooled_value(analysis: Analysis, other: Analysis) -> float:
    """The ratio alone, for another outcome."""
    design, sites = analysis.design, analysis.design.sites
    assert sites is not None
    weights = sites.groups.sums(design.row_weights)[sites.kept] / analysis.wald.variation
    return float(weights @ design.instruments.totals(other.outcome.values) / (weights @ analysis.moments.first_stage))
