"""Whom an estimate represents: the mean of a trait x under its weights on people.

Were the outcome x·d, everyone's effect would be their own x. So any weighting of the Wald estimates, applied to that
outcome, gives the mean of x among the people whom it represents (Abadie, 2003). Centring x and d first changes no
estimand, and uses the untreated rows too.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.progress import progress
from gmmlate.checks.roles import about_traits
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.estimators.base import Linearised
from gmmlate.estimators.table import ESTIMATORS, LABELS
from gmmlate.formula.traits import Trait, traits_of
from gmmlate.inference.analysis import Analysis
from gmmlate.intervals import ANDERSON_RUBIN, EffectTest, Quadratic
from gmmlate.results import Estimate, Target
from gmmlate.targets.dispatch import again

COLUMNS = ["estimate", "std_error", "ci_low", "ci_high"]


def compliers(
    analysis: Analysis, traits: Sequence[str], estimators: list[str], targets: dict[str, Target]
) -> tuple[pd.DataFrame, WarningList]:
    """For each trait: the sample, each instrument that has a Wald estimate of its own, each estimator and target."""
    design = analysis.design
    if unfit := [LABELS[name] for name in estimators if not ESTIMATORS[name].averages_compliers]:
        raise GmmlateError(f"{unfit[0]} is not an average over compliers, so it represents nobody. Leave it out.")
    own = np.zeros(len(design.names), dtype=bool) if design.withheld else ~design.exclusive
    names = pd.Index(["sample", *analysis.names[own], *estimators, *targets], name="represented")
    tables, found = {}, [*traits_of(design.sample, traits)]
    for trait in progress(found, "Compliers"):
        rows = _table(analysis, trait, own, estimators, [*targets.values()])
        tables[trait.name] = pd.DataFrame(rows, names, COLUMNS)
    if not tables:
        raise GmmlateError("compliers() needs at least one trait that was fixed before assignment, such as ['age'].")
    return pd.concat(tables, names=["trait"]), about_traits(analysis, found)


def _table(analysis: Analysis, trait: Trait, own: Mask, estimators: list[str], targets: list[Target]) -> Floats:
    """Return a row for each of those represented. With gaps, a mean is a total over the share observed."""
    mean, spread = trait.mean(analysis.design.row_weights), float(trait.values[trait.observed].std())
    centred = (trait.values - mean) * trait.observed / spread
    total, share = _Means(analysis, centred), None if trait.observed.all() else _Means(analysis, 1.0 * trait.observed)
    means = totals = total.under(estimators, targets)
    if share:
        shares = share.under(estimators, targets)
        means = [one / other for one, other in zip(totals, shares, strict=True)]
    rows = [[one.estimate, np.sqrt(_variance(one)), one.ci_low, one.ci_high] for one in means]
    for place, name in enumerate(estimators, start=1):
        if share and name in total.counted_twice:
            # Scores miss the part of a covariance that is counted twice, and the variance of the sum has it.
            a, b, ratio = totals[place], shares[place], means[place].estimate
            of_sum = _variance(_Means(analysis, centred + trait.observed).under([name], [])[1])
            variance = _variance(a) - ratio * (of_sum - _variance(a) - _variance(b)) + ratio**2 * _variance(b)
            rows[place][1] = np.sqrt(max(variance, 0.0)) / abs(b.estimate)
    if own.any():
        rows[1:1] = _of_instruments(total, share)[own].tolist()
    table = np.array(rows)
    # A trait that is constant among some compliers has a standard error of exactly zero there, and so no test.
    is_constant = np.isnan(table[:, 2]) & np.isfinite(table[:, 1])
    table[is_constant, 2:] = table[is_constant, :1]
    return np.asarray(np.array([mean, 0.0, mean, mean]) + spread * table)


def _of_instruments(total: "_Means", share: "_Means | None") -> Floats:
    analysis, wald = total.analysis, total.analysis.wald
    if share is None:
        low, high = analysis.wald_limits
        return np.column_stack([wald.estimate + total.mean, wald.std_error, low + total.mean, high + total.mean])
    ratio, variance = wald.ratio(total.mean, share.analysis.wald, share.mean)
    variance = variance if analysis.errors.corrected else Quadratic(variance.constant)
    limits = EffectTest(ANDERSON_RUBIN, ratio, (variance,), wald.df).limits(analysis.level)
    return np.column_stack([ratio, np.sqrt(variance.constant), *limits])


def _variance(estimate: Estimate) -> float:
    return estimate._scores.variance()[0]


class _Means:
    """The means of a column: in the sample, and among those whom each estimator and target represents."""

    def __init__(self, fitted: Analysis, values: Floats) -> None:
        design, weights = fitted.design, fitted.design.row_weights
        self.fitted, self.mean = fitted, float(np.average(values, weights=weights))
        self.centred, self.counted_twice = values - self.mean, list[str]()
        product = self.centred * (design.raw_treatment - np.average(design.raw_treatment, weights=weights))
        # A trait that is constant within a site has no variance there, and that is no fault of the clusters.
        degenerate = None if design.withheld else fitted.moments.degenerate
        self.analysis = fitted.with_outcome(
            Outcome.of(design, product - np.average(product, weights=weights)), degenerate
        )

    def under(self, estimators: list[str], targets: list[Target]) -> list[Estimate]:
        analysis, weights = self.analysis, self.analysis.design.row_weights
        in_sample = analysis.clustering.sums(weights * self.centred / weights.sum())
        means = [analysis.from_scores("sample", 0.0, analysis.scores(in_sample, analysis.clustering.fewest - 1.0))]
        is_net = analysis.errors.corrected and analysis.variance != "conventional"
        for name in estimators:
            found = ESTIMATORS[name].with_same_weights(self.fitted.problem, analysis.problem, analysis.variance)
            means.append(analysis.from_influence(name, found))
            if is_net and isinstance(found, Linearised) and found.counted_twice:
                self.counted_twice.append(name)
        return [one + self.mean for one in (*means, *(again(target, self.fitted, analysis) for target in targets))]
