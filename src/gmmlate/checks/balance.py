"""Balance: the "effect" of the treatment on a trait that was fixed before assignment should be zero.

It is the fit's own specification with the trait as the outcome (Goldsmith-Pinkham, Hull and Kolesár, 2025).
That effect is a ratio, and its test at zero is a test of the reduced
form. A few weak instruments are tested jointly, since their first stage is then a
poor guide to the direction in which to look.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.progress import progress
from gmmlate.checks.roles import about_traits
from gmmlate.checks.strength import first_stage, is_in_doubt
from gmmlate.checks.subsample import Subsample
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.base import NoEstimate
from gmmlate.estimators.table import ESTIMATORS, LABELS
from gmmlate.formula.traits import traits_of
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.joint_test import joint_p_value
from gmmlate.results import Estimate
from gmmlate.statistical_thresholds import WEAK_TOGETHER


def balance(analysis: Analysis, traits: Sequence[str], estimator: str) -> tuple[pd.DataFrame, WarningList]:
    rows, warnings = {}, about_traits(analysis, found := [*traits_of(analysis.design.sample, traits)])
    is_weak, restrictions = ESTIMATORS[estimator].aims_at_two_stage and _lacks_power(analysis), []
    for trait in progress(found, "Balance"):
        one = effect_on(analysis, estimator, trait.values, trait.observed)
        tested = [one]
        if is_weak and one.std_error > 0:
            tested = Subsample(analysis, trait.observed, trait.values).reduced_form()
        elif one.std_error > 0 and is_in_doubt(analysis):
            # The textbook's t test would have no power.
            tested = [replace(one, _evidence=one._robust_evidence())]
        restrictions += tested
        count, mean = int(trait.observed.sum()), trait.mean(analysis.design.row_weights)
        p_value = joint_p_value(tested, analysis.clustering.fewest)
        rows[trait.name] = count, mean, one.estimate, one.std_error, one.ci_low, one.ci_high, p_value
    if not rows:
        raise GmmlateError("balance() needs at least one trait that was fixed before assignment, such as ['age'].")
    columns = ["n", "mean", "estimate", "std_error", "ci_low", "ci_high", "p_value"]
    table = pd.DataFrame([*rows.values()], pd.Index([*rows], name="trait"), columns)
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    table["p_joint"] = joint_p_value(restrictions, analysis.clustering.fewest)
    if (absorbed := table["std_error"].isna()).any():
        warnings.add(
            "no_estimate",
            f"There is no test for {listing(table.index[absorbed])}: the controls and fixed effects account for it "
            "exactly. To test it, fit without it.",
        )
    if (failing := table["p_adjusted"] < 1 - analysis.level).any():
        warnings.add(
            "imbalance",
            f"The instruments predict {listing(table.index[failing])}, so assignment is not as good as random given "
            "these controls. Check that the fixed effects are the cells within which cases were assigned.",
        )
    return table, warnings


def _lacks_power(analysis: Analysis) -> bool:
    """A few instruments' joint test spreads its power over them all, so it pays only where they are weak together."""
    design = analysis.design
    return not design.has_many_instruments and (
        is_in_doubt(analysis) and design.count * first_stage(analysis).effective_f < WEAK_TOGETHER
    )


def effect_on(analysis: Analysis, estimator: str, values: Floats, observed: Mask) -> Estimate:
    """Return the effect on these values, in the rows where they are observed."""
    design = analysis.design
    estimator = "2sls" if estimator == "ujive" and design.learner is not None else estimator
    other = analysis.with_outcome(
        Outcome.of(design, values - np.average(values, weights=design.row_weights * observed))
    )
    if isinstance(found := ESTIMATORS[estimator].where_observed(other.problem, observed, other.variance), NoEstimate):
        raise GmmlateError(f"This rests on {LABELS[estimator]}, which has no estimate: {found.cause}.")
    return other.from_influence(estimator, found, has_all_rows=bool(observed.all()))


def holm(p_values: Floats) -> Floats:
    """Holm's (1979) adjustment for the number of tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    remaining = np.isfinite(p_values).sum() - np.arange(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * remaining), 1.0)
    return adjusted
