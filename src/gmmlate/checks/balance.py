"""Checks of the design: balance, and average monotonicity (Goldsmith-Pinkham, Hull and Kolesár, 2025).

Each is UJIVE with another outcome, so it has the fit's controls, weights and clusters, and holds with many instruments.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.progress import progress
from gmmlate.design.leave_out import LeaveOut
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.ujive import jackknife
from gmmlate.formula.traits import binned, traits_of
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.standard_errors import critical_value
from gmmlate.tolerances import NOTHING_LEFT


def balance(analysis: Analysis, traits: Sequence[str]) -> tuple[pd.DataFrame, WarningList]:
    """The "effect" of the treatment on each trait, which is zero if assignment is as good as random."""
    weights, rows, warnings = analysis.design.row_weights, {}, WarningList()
    for trait in progress([*traits_of(analysis.design.sample, traits)], "Balance"):
        found = jackknifed(analysis, trait.values, trait.observed)
        rows[trait.name] = int(trait.observed.sum()), trait.mean(weights), *found
    if not rows:
        raise GmmlateError("balance() needs at least one trait that was fixed before assignment, such as ['age'].")
    table = pd.DataFrame(
        [*rows.values()], pd.Index([*rows], name="trait"), ["n", "mean", "estimate", "std_error", "df"]
    )
    margin = table["std_error"] * critical_value(analysis.level, table["df"].to_numpy())
    table = table.assign(ci_low=table["estimate"] - margin, ci_high=table["estimate"] + margin)
    table = _with_p_values(table, 2 * _below(-table["estimate"].abs() / table["std_error"], table["df"]))
    if (absorbed := table["std_error"].isna()).any():
        warnings.add(
            "absorbed_trait",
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


def monotonicity(analysis: Analysis, traits: Sequence[str], bins: int) -> tuple[pd.DataFrame, WarningList]:
    """The compliers' share in each range of each potential outcome and trait. None can be negative."""
    design, warnings = analysis.design, WarningList()
    if not isinstance(bins, int | np.integer) or bins < 2:
        raise GmmlateError(f"bins is a whole number, 2 or more, not {bins!r}.")
    if not design.has_binary_treatment:
        raise GmmlateError("monotonicity() needs a treatment that is 0 or 1. Cut yours, as in I(dose > 0).")
    treated, everyone = design.raw_treatment, np.ones(design.sample.n, dtype=bool)
    ranges = binned(str(design.formula.outcome), design.raw_outcome, bins).items()
    tests = [(f"{name}, if treated", within * treated, everyone, 0.0) for name, within in ranges]
    tests += [(f"{name}, if untreated", within * (treated - 1), everyone, 0.0) for name, within in ranges]
    for trait in traits_of(design.sample, traits, bins):
        mean = trait.mean(design.row_weights)
        tests.append((trait.name, (trait.values - mean) * (treated - treated.mean()), trait.observed, mean))
    rows = {}
    for name, outcome, observed, offset in progress(tests, "Monotonicity"):
        share, std_error, df = jackknifed(analysis, outcome, observed)
        rows[name] = share + offset, std_error, df
    table = pd.DataFrame([*rows.values()], pd.Index([*rows], name="compliers with"), ["share", "std_error", "df"])
    table = _with_p_values(table, _below(table["share"] / table["std_error"], table["df"]))
    if (failing := table["p_adjusted"] < 1 - analysis.level).any():
        warnings.add(
            "not_monotone",
            f"The share of compliers with {listing(table.index[failing])} is negative, so monotonicity or exclusion "
            "fails, and the estimates need not be averages of effects with positive weights.",
        )
    return table, warnings


def jackknifed(analysis: Analysis, outcome: Floats, observed: Mask) -> tuple[float, float, float]:
    """UJIVE, its standard error and its degrees of freedom, on the rows where an outcome is observed."""
    design = analysis.design
    try:
        is_whole = bool(observed.all())
        left_out = analysis.problem.leave_out if is_whole else LeaveOut(design, analysis.clustering.coarsest, observed)
    except GmmlateError as error:
        raise GmmlateError(f"This rests on UJIVE, which has no estimate: {error}.") from None
    centred = outcome - np.average(outcome, weights=design.row_weights * observed)
    taken = left_out.take(centred)
    if (left := left_out.net(taken)) @ left <= NOTHING_LEFT * (taken @ taken):
        return 0.0, np.nan, np.nan
    found = jackknife(left_out, centred)
    scores, df = analysis.scores("ujive", found)
    return found.estimate, analysis.errors.of(scores), df


def _below(t_stats: pd.Series, df: pd.Series) -> Floats:
    return np.asarray(special.stdtr(np.minimum(df, 1e12), t_stats))


def _with_p_values(table: pd.DataFrame, p_values: Floats) -> pd.DataFrame:
    """With Holm's adjustment for the number of rows tested."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    remaining = np.isfinite(p_values).sum() - np.arange(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * remaining), 1.0)
    return table.drop(columns="df").assign(p_value=p_values, p_adjusted=adjusted)
