"""The compliers' mean outcome without treatment and with it (Imbens and Rubin, 1997; Abadie, 2002).

If the outcome were y·d, each person's effect would be their own treated outcome. If it were y·(d − 1), their effect
would be their own untreated outcome. So applying an estimator's weights to these two outcomes gives the two means among
the people whom it represents. The two outcomes differ by y, so the two means differ by the estimate of the effect.

An *arm* here is ``"untreated"`` or ``"treated"``. An ``analysis`` is one outcome's data under the fit's rules of
inference, and its ``problem`` is that data as an estimator takes it. A ``Target`` is an average of the Wald estimates
with weights that the user chose.
"""

import numpy as np
import pandas as pd

from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError
from gmmlate.estimators.table import ESTIMATORS, LABELS
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target
from gmmlate.targets.dispatch import apply_to_other_outcome
from gmmlate.targets.pooled import COMPLIER_SHARE, pooled_value

# These are the rows of the table of means.
ARMS = ("untreated", "treated")

# Each column of that table is an attribute of an estimate.
COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "df"]


def complier_means(analysis: Analysis, estimate: Estimate) -> pd.DataFrame:
    """Return a table of the mean outcome in each arm, among the compliers whom an estimator or a target represents."""
    rows = []
    for arm in ARMS:
        mean = complier_mean(analysis, estimate, arm)
        rows.append([getattr(mean, column) for column in COLUMNS])
    return pd.DataFrame(rows, index=pd.Index(ARMS, name="compliers"), columns=COLUMNS)


def complier_mean(analysis: Analysis, estimate: Estimate, arm: str) -> Estimate:
    """Return the mean outcome in one arm, among the compliers whom an estimator or a target represents."""
    _require_compliers(analysis, estimate)
    constant = _constant_outcome(analysis, arm)
    if constant is not None:
        return analysis.without_variance(arm, constant)

    arm_analysis = _analysis_of_arm(analysis, arm)
    # A target or an estimator keeps the weights that it has for the fit's own outcome, and applies them to the arm's.
    if isinstance(estimate, Target):
        return apply_to_other_outcome(estimate, analysis, arm_analysis)
    estimator = ESTIMATORS[estimate.name]
    linearised = estimator.with_same_weights(analysis.problem, arm_analysis.problem, analysis.variance)
    return arm_analysis.from_influence(estimate.name, linearised)


def untreated_mean(analysis: Analysis, estimate: Estimate) -> float:
    """Return the compliers' mean untreated outcome as a bare number, which a fit's summary sets beside the effect.

    This skips the standard error where it can, because that would cost as much as the estimate's own.
    """
    _require_compliers(analysis, estimate)
    constant = _constant_outcome(analysis, "untreated")
    if constant is not None:
        return constant

    arm_analysis = _analysis_of_arm(analysis, "untreated")
    if not isinstance(estimate, Target):
        estimator = ESTIMATORS[estimate.name]
        return estimator.value_with_same_weights(analysis.problem, arm_analysis.problem)
    if estimate.name == COMPLIER_SHARE and analysis.design.sites:
        # With an instrument for each site, the effect on all compliers is one ratio of sums over the sites.
        return pooled_value(analysis, arm_analysis)
    return apply_to_other_outcome(estimate, analysis, arm_analysis).estimate


def _require_compliers(analysis: Analysis, estimate: Estimate) -> None:
    """Refuse a treatment that is not binary, and an estimator that is not an average over compliers."""
    if not analysis.design.has_binary_treatment:
        raise GmmlateError("The compliers' means need a treatment that is 0 or 1. Cut yours, as in I(dose > 0).")
    if not isinstance(estimate, Target) and not ESTIMATORS[estimate.name].averages_compliers:
        raise GmmlateError(f"{LABELS[estimate.name]} is not an average over compliers. Use 2SLS, UJIVE or a target.")


def _constant_outcome(analysis: Analysis, arm: str) -> float | None:
    """Return the outcome's one value in an arm, which is then the compliers' mean too, or None if it varies there."""
    treatment_in_arm = 0 if arm == "untreated" else 1
    outcomes = analysis.outcome.raw[analysis.design.raw_treatment == treatment_in_arm]
    if np.ptp(outcomes) == 0:
        return float(outcomes[0])
    return None


def _analysis_of_arm(analysis: Analysis, arm: str) -> Analysis:
    """Return the analysis of y·(d − 1) or y·d, the outcome on which the treatment's effect is the mean in this arm."""
    design = analysis.design
    multiplier = design.raw_treatment - 1 if arm == "untreated" else design.raw_treatment
    outcome = Outcome.from_column(design, analysis.outcome.raw * multiplier)

    # The fit's own outcome decides which instruments are ``degenerate``, with too few clusters for a variance. The new
    # outcome may have none in a site just because it is constant in that site's arm, which is no fault of the clusters.
    # Where the Wald estimates are ``withheld``, as with hundreds of dummies, there is nothing to mark.
    degenerate = None if design.withheld else analysis.moments.degenerate
    return analysis.with_outcome(outcome, degenerate)
