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

ARMS, COLUMNS = ("untreated", "treated"), ["estimate", "std_error", "ci_low", "ci_high", "df"]


def complier_means(analysis: Analysis, estimate: Estimate) -> pd.DataFrame:
    means = (complier_mean(analysis, estimate, arm) for arm in ARMS)
    rows = [[getattr(mean, column) for column in COLUMNS] for mean in means]
    return pd.DataFrame(rows, pd.Index(ARMS, name="compliers"), COLUMNS)


def complier_mean(analysis: Analysis, estimate: Estimate, arm: str) -> Estimate:
    """Among those whom this estimator or target represents."""
    design, outcome = analysis.design, analysis.outcome.raw
    if not design.has_binary_treatment:
        raise GmmlateError("The compliers' means need a treatment that is 0 or 1. Cut yours, as in I(dose > 0).")
    if not isinstance(estimate, Target) and not ESTIMATORS[estimate.name].averages_compliers:
        raise GmmlateError(f"{LABELS[estimate.name]} is not an average over compliers. Use 2SLS, UJIVE or a target.")
    in_arm = design.raw_treatment - (arm == "untreated")
    if np.ptp(values := outcome[in_arm != 0]) == 0:
        return analysis.from_scores(
            arm, float(values[0]), None, np.full(len(analysis.clustering.signs), np.nan), np.nan
        )
    # An outcome that is constant in one site's arm has no variance there, and that is no fault of the clusters.
    degenerate = None if design.withheld else analysis.moments.degenerate
    other = analysis.with_outcome(Outcome.of(design, outcome * in_arm), degenerate)
    if isinstance(estimate, Target):
        return again(estimate, analysis, other)
    found = ESTIMATORS[estimate.name].with_same_weights(analysis.problem, other.problem, analysis.variance)
    return other.from_influence(estimate.name, found)
