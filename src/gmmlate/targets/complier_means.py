"""The compliers' mean outcome without treatment and with it (Imbens and Rubin, 1997; Abadie, 2002).

Were the outcome y·d, everyone's effect would be their own treated outcome, and were it y·(d − 1), their untreated one.
The two differ by y, so their estimates differ by the estimate of the effect.
"""

import numpy as np
import pandas as pd

from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError
from gmmlate.estimators.table import ESTIMATORS, LABELS
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target
from gmmlate.targets.dispatch import again
from gmmlate.targets.pooled import POOLED, pooled_value

ARMS, COLUMNS = ("untreated", "treated"), ["estimate", "std_error", "ci_low", "ci_high", "df"]


def complier_means(analysis: Analysis, estimate: Estimate) -> pd.DataFrame:
    means = (complier_mean(analysis, estimate, arm) for arm in ARMS)
    rows = [[getattr(mean, column) for column in COLUMNS] for mean in means]
    return pd.DataFrame(rows, pd.Index(ARMS, name="compliers"), COLUMNS)


def complier_mean(analysis: Analysis, estimate: Estimate, arm: str) -> Estimate:
    """Among those whom this estimator or target represents."""
    if not isinstance(other := _in_arm(analysis, estimate, arm), Analysis):
        return analysis.without_variance(arm, other)
    if isinstance(estimate, Target):
        return again(estimate, analysis, other)
    found = ESTIMATORS[estimate.name].with_same_weights(analysis.problem, other.problem, analysis.variance)
    return other.from_influence(estimate.name, found)


def untreated_mean(analysis: Analysis, estimate: Estimate) -> float:
    """The number alone. Its standard error would cost as much as the estimate's own."""
    if not isinstance(other := _in_arm(analysis, estimate, "untreated"), Analysis):
        return other
    if isinstance(estimate, Target):
        is_pooled = estimate.name == POOLED and analysis.design.sites
        return pooled_value(analysis, other) if is_pooled else again(estimate, analysis, other).estimate
    return ESTIMATORS[estimate.name].value_with_same_weights(analysis.problem, other.problem)


def _in_arm(analysis: Analysis, estimate: Estimate, arm: str) -> Analysis | float:
    """The analysis of the outcome whose effect is the mean in this arm; or that mean, if the arm has one value."""
    design, outcome = analysis.design, analysis.outcome.raw
    if not design.has_binary_treatment:
        raise GmmlateError("The compliers' means need a treatment that is 0 or 1. Cut yours, as in I(dose > 0).")
    if not isinstance(estimate, Target) and not ESTIMATORS[estimate.name].averages_compliers:
        raise GmmlateError(f"{LABELS[estimate.name]} is not an average over compliers. Use 2SLS, UJIVE or a target.")
    in_arm = design.raw_treatment - (arm == "untreated")
    if np.ptp(values := outcome[in_arm != 0]) == 0:
        return float(values[0])
    # An outcome that is constant in one site's arm has no variance there, and that is no fault of the clusters.
    degenerate = None if design.withheld else analysis.moments.degenerate
    return analysis.with_outcome(Outcome.of(design, outcome * in_arm), degenerate)
