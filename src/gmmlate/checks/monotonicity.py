"""Average monotonicity: no group's share of the compliers can be negative.

The share with a potential outcome in some range is UJIVE's effect on that range's indicator times the treatment
(Goldsmith-Pinkham, Hull and Kolesár, 2025). Each share is tested against zero, one-sided. Beside each group of a
trait stands its first stage, which should be positive too.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Mask
from gmmlate._numerics.progress import progress
from gmmlate.checks.balance import effect_on, holm
from gmmlate.checks.roles import about_traits
from gmmlate.checks.subsample import Subsample
from gmmlate.design.instruments.operators import each
from gmmlate.design.leave_out import leave_out_of
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.traits import binned, traits_of
from gmmlate.inference.analysis import Analysis


def monotonicity(analysis: Analysis, traits: Sequence[str], bins: int) -> tuple[pd.DataFrame, WarningList]:
    """The compliers' share in each range of each potential outcome and trait. None can be negative."""
    design, warnings = analysis.design, WarningList()
    if not isinstance(bins, int | np.integer) or bins < 2:
        raise GmmlateError(f"bins is a whole number, 2 or more, not {bins!r}.")
    if not design.has_binary_treatment:
        raise GmmlateError("monotonicity() needs a treatment that is 0 or 1. Cut yours, as in I(dose > 0).")
    treated, everyone = design.raw_treatment, np.ones(design.sample.n, dtype=bool)
    ranges = binned(analysis.outcome.name, analysis.outcome.raw, bins).items()
    tests = [(f"{name}, if treated", within * treated, everyone, 0.0) for name, within in ranges]
    tests += [(f"{name}, if untreated", within * (treated - 1), everyone, 0.0) for name, within in ranges]
    warnings += about_traits(analysis, found := [*traits_of(design.sample, traits, bins)])
    for trait in found:
        mean = trait.mean(design.row_weights)
        tests.append((trait.name, (trait.values - mean) * (treated - treated.mean()), trait.observed, mean))
    rows = {}
    for name, outcome, observed, offset in progress(tests, "Monotonicity"):
        share = effect_on(analysis, "ujive", outcome, observed) + offset
        is_negative = share._evidence.test.numerator(0.0) * share._evidence.test.rate < 0
        rows[name] = share.estimate, share.std_error, share.p_value / 2 if is_negative else 1 - share.p_value / 2
    table = pd.DataFrame([*rows.values()], pd.Index([*rows], name="compliers with"), ["share", "std_error", "p_value"])
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    stages = {trait.name: _first_stage(analysis, trait.values > 0) for trait in progress(found, "First stages")}
    table[["rows", "first_stage", "first_stage_se"]] = [stages.get(name, [np.nan] * 3) for name in table.index]
    if (failing := table["p_adjusted"] < 1 - analysis.level).any():
        warnings.add(
            "not_monotone",
            f"The share of compliers with {listing(table.index[failing])} is negative, so monotonicity or exclusion "
            "fails, and the estimates need not be averages of effects with positive weights.",
        )
    return table, warnings


def _first_stage(analysis: Analysis, rows: Mask) -> list[float]:
    """The smallest of the instruments' own first stages in these rows, as in Chow and Kasahara's table.

    Dummies and sites have no order, so there it is the slope on the treatment that all the other rows predict.
    """
    design = analysis.design
    if design.learner is None and (design.withheld or design.sites or design.exclusive.any()):
        columns = iter([leave_out_of(design).put(leave_out_of(design).net_instrument)])
    else:
        columns = progress(each(design.instruments), "Instruments", design.count)
    slopes = filter(None, map(Subsample(analysis, rows, design.raw_treatment).slope, columns))
    smallest = min(slopes, key=lambda one: one.estimate, default=None)
    return [rows.sum(), *((np.nan, np.nan) if smallest is None else (smallest.estimate, smallest.std_error))]
