"""The sample that an estimate used. UJIVE's lacks the rows of leverage one, and the instruments that they held."""

from typing import NamedTuple

import numpy as np

from gmmlate.checks.strength import first_stage
from gmmlate.design.leave_out import leave_out_of
from gmmlate.design.pair_variance import jackknife_f
from gmmlate.effects.late import Late
from gmmlate.estimators.table import JACKKNIVES
from gmmlate.headline.estimates import Estimates
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate
from gmmlate.targets.pooled import POOLED, pooled_f


class Used(NamedTuple):
    rows: int
    instruments: int
    clusters: dict[str, int]
    outcome_mean: float
    outcome_sd: float


def used_by(estimates: Estimates, estimate: Estimate) -> Used:
    source, estimate = estimates.source_of(estimate)
    analysis = source.analysis
    design, sample = analysis.design, analysis.design.sample
    rows, count = np.ones(sample.n, dtype=bool), design.count
    if estimate.name in JACKKNIVES and np.isfinite(estimate.estimate):
        rows, count = leave_out_of(design).rows, leave_out_of(design).count
    elif isinstance(estimate, Late):
        rows = estimate.included.to_numpy()[np.argsort(np.argsort(sample.positions))]
    names = analysis.clustering.variables
    clusters = {name: int(np.count_nonzero(np.bincount(sample.groups(name).codes[rows]))) for name in names}
    mean = np.average(analysis.outcome.raw, weights=design.row_weights * rows)
    return Used(int(rows.sum()), count, clusters, float(mean), float(analysis.outcome.raw.std()))


def strength(analysis: Analysis, estimate: Estimate | None = None) -> tuple[str, float]:
    """The kind of F that a report gives beside an estimate, and its value."""
    if estimate is not None and estimate.name == POOLED and analysis.design.sites:
        return "pooled", pooled_f(analysis)
    is_jackknife = estimate is not None and estimate.name in JACKKNIVES and np.isfinite(estimate.estimate)
    if is_jackknife and analysis.design.has_many_instruments and np.isfinite(analysis.design.plain_f):
        return "jackknife", jackknife_f(analysis.design)
    if analysis.design.withheld or np.isnan(first_stage(analysis).effective_f):
        return "plain", analysis.design.plain_f
    return "effective", first_stage(analysis).effective_f
