"""Whom an estimate represents: the mean of a trait x under its weights on people.

Were the outcome x·d, everyone's effect would be their own x. So any weighting of the Wald estimates, applied to that
outcome, gives the mean of x among the people whom it represents (Abadie, 2003). Centring x and d first changes no
estimand, and uses the untreated rows too.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.checks.balance import jackknifed
from gmmlate.errors import GmmlateError
from gmmlate.estimators.gmm import Efficient, reweighted_influence
from gmmlate.estimators.table import ESTIMATORS, FAMILY, LABELS
from gmmlate.formula.traits import traits_of
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.standard_errors import critical_value
from gmmlate.results import Target
from gmmlate.targets.dispatch import again

Row = tuple[float, float, float]
UNKNOWN = (np.nan, np.nan, np.nan)


def compliers(
    analysis: Analysis, traits: Sequence[str], estimators: list[str], targets: dict[str, Target]
) -> pd.DataFrame:
    """For each trait: the sample, each instrument that has a Wald estimate of its own, each estimator and target."""
    design = analysis.design
    if unfit := [LABELS[name] for name in estimators if not ESTIMATORS[name].averages_compliers]:
        raise GmmlateError(f"{unfit[0]} is not an average over compliers, so it represents nobody. Leave it out.")
    own = np.zeros(len(design.names), dtype=bool) if design.withheld else ~design.exclusive
    names = pd.Index(["sample", *analysis.names[own], *estimators, *targets], name="represented")

    def means(values: Floats) -> Floats:
        return _means(analysis, values, own, estimators, [*targets.values()])

    tables = {}
    for trait in progress([*traits_of(design.sample, traits)], "Compliers"):
        mean = trait.mean(design.row_weights)
        spread = float(trait.values[trait.observed].std())
        centred = (trait.values - mean) * trait.observed / spread
        estimate, std_error, df = means(centred)
        if not trait.observed.all():
            estimate, std_error = _among_observed(
                (estimate, std_error), means(1.0 * trait.observed), means(centred + trait.observed)
            )
        estimate, std_error = mean + spread * estimate, spread * std_error
        margin = std_error * critical_value(analysis.level, df)
        columns = {"estimate": estimate, "std_error": std_error}
        tables[trait.name] = pd.DataFrame(columns | {"ci_low": estimate - margin, "ci_high": estimate + margin}, names)
    if not tables:
        raise GmmlateError("compliers() needs at least one trait that was fixed before assignment, such as ['age'].")
    return pd.concat(tables, names=["trait"])


def _among_observed(of_values: tuple[Floats, Floats], of_observed: Floats, of_sum: Floats) -> tuple[Floats, Floats]:
    """The ratio of two means. The variance of their sum gives their covariance."""
    (total, its_error), (share, share_error, _) = of_values, of_observed
    ratio, covariance = total / share, (of_sum[1] ** 2 - its_error**2 - share_error**2) / 2
    variance = its_error**2 - 2 * ratio * covariance + ratio**2 * share_error**2
    return ratio, np.sqrt(np.maximum(variance, 0.0)) / np.abs(share)


def _means(analysis: Analysis, values: Floats, own: Floats, estimators: list[str], targets: list[Target]) -> Floats:
    """The estimates, their standard errors and their degrees of freedom."""
    design, weights = analysis.design, analysis.design.row_weights
    mean = np.average(values, weights=weights)
    other = analysis.with_outcome(
        (values - mean) * (design.raw_treatment - np.average(design.raw_treatment, weights=weights))
    )
    rows = [
        (
            0.0,
            analysis.errors.of(analysis.clustering.sums(weights * (values - mean) / weights.sum())),
            analysis.clustering.fewest - 1.0,
        )
    ]
    if not design.withheld:
        # A trait that is constant within a site has no variance there, and that is no fault of the clusters.
        other.moments.degenerate[:] = analysis.moments.degenerate
    if own.any():
        rows += zip(other.wald.estimate[own], other.wald.std_error[own], other.wald.df[own], strict=True)
    rows += (_of_estimator(analysis, other, name) for name in estimators)
    for target in targets:
        found = again(target, other)
        rows.append((found.estimate, analysis.errors.of(found._scores), found.df))
    return np.asarray(np.array(rows).T + np.array([[mean], [0.0], [0.0]]))


def _of_estimator(analysis: Analysis, other: Analysis, name: str) -> Row:
    """The weights are those that the fit's own outcome gave."""
    estimator, solution, errors = ESTIMATORS[name], analysis.solution(name), analysis.errors
    if solution.failure:
        return UNKNOWN
    if name not in FAMILY:
        return jackknifed(analysis, other.design.raw_outcome, np.ones(analysis.design.sample.n, dtype=bool))
    if not isinstance(estimator, Efficient) or analysis.design.count == 1:
        found = other.estimate_of("2sls")
        return found.estimate, errors.of(found._scores), found.df
    direction = estimator.direction(analysis.problem, solution)
    estimate = float(direction @ other.design.outcome)
    if np.isnan(analysis.estimate_of(name).std_error):
        return estimate, np.nan, np.nan
    residual = other.design.residual(estimate)
    influence = direction * residual
    if analysis.variance != "conventional":
        moved = estimator.weighting_influence(analysis.problem, solution, analysis.variance)
        influence = reweighted_influence(analysis.problem, solution, residual, moved, analysis.variance)
    scores, df = errors.scores(influence, direction)
    return estimate, errors.of(scores), df
