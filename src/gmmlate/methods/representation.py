"""The tables that say whom or what a fit's estimates represent: which compliers, which doses and which clusters.

They describe estimators and *targets*. A target asks for an average of the Wald estimates with chosen weights, which is
Representativeness Targeting (RT). A *site design*, ``[d ~ by(z, site)]``, makes z a separate instrument in each site.
Its *complier share*, which weights each site by its compliers, is a target that is listed among the estimators.

A fit's *headline* is the estimate that its reports lead with. Where the instruments' means are not linear in the
controls, it comes from a *flexible* model that adds the missing terms. ``model_to_report`` then picks that model for
these tables too, unless the user names an estimate of the model as written. ``names_in_this_model`` gives the
estimators that the user named, or else the default ones, without a headline that belongs to the other model.

Each function returns only the warnings that its own call should raise, and not those that the fit raised when it was
made.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from gmmlate.checks.influential import influential
from gmmlate.effects.doses import doses
from gmmlate.errors import GmmlateError, WarningText
from gmmlate.fitted import FittedModel
from gmmlate.headline.estimates import Estimates
from gmmlate.report.text import labels
from gmmlate.results import Estimate, Target
from gmmlate.targets.complier_means import complier_means
from gmmlate.targets.compliers import compliers
from gmmlate.targets.dispatch import TargetSpec
from gmmlate.targets.pooled import COMPLIER_SHARE


class _Described(NamedTuple):
    """The estimates that a table describes.

    Attributes:
        estimators: The estimators' names.
        targets: The targets' estimates, by their titles in the table.
        warnings: Those about the targets that the user has not yet had.
    """

    estimators: list[str]
    targets: dict[str, Target]
    warnings: list[WarningText]


def _estimators_and_targets(estimates: Estimates, names: list[str], requests: Sequence[TargetSpec]) -> _Described:
    """Return the estimators among ``names``, and RT at each target that the user gave in ``requests``.

    A site design has its complier share among the names. That is a target, so it goes with the targets.
    """
    targets, warnings = estimates.targets(requests)
    has_complier_share = any(target.name == COMPLIER_SHARE for target in targets)
    if COMPLIER_SHARE in names and not has_complier_share:
        targets.insert(0, estimates.target(COMPLIER_SHARE))
    return _Described(
        estimators=[name for name in names if name != COMPLIER_SHARE],
        targets=dict(zip(labels(targets), targets, strict=True)),
        warnings=warnings,
    )


def complier_traits(
    fitted: FittedModel, traits: Sequence[str], estimators: Sequence[str] | None, targets: Sequence[TargetSpec]
) -> tuple[pd.DataFrame, list[WarningText]]:
    """Return the table of ``Fit.compliers``, with each trait's mean among those represented, and its warnings."""
    model = fitted.model_to_report(estimators, targets)
    if estimators is None:
        # These are the default estimators, less any that is no average over compliers, such as OLS.
        names = model.estimates.names_with_compliers()
    else:
        names = model.estimates.names_in_this_model(estimators)
    described = _estimators_and_targets(model.estimates, names, targets)
    table, trait_warnings = compliers(model.analysis, traits, described.estimators, described.targets)
    return table, [*described.warnings, *trait_warnings]


def complier_outcomes(
    fitted: FittedModel, estimator: str | None = None, target: TargetSpec | None = None
) -> tuple[pd.DataFrame, list[WarningText]]:
    """Return the compliers' mean outcome without treatment and with it, and the warnings about their estimate.

    They are the compliers of the ``estimator`` or of the ``target``, and by default those of the headline.
    """
    if estimator is not None and target is not None:
        raise GmmlateError("complier_means() takes an estimator or a target, and not both.")
    estimates = fitted.estimates
    estimate = estimates.named_or_headline(estimator) if target is None else estimates.target(target)

    # A result of rt() raised its warnings when it was made.
    warnings = [] if estimate is target else estimates.not_yet_raised(estimate.warnings)
    # The source is the model that the estimate comes from, which may be the flexible one.
    source, estimate_in_source = estimates.source_of(estimate)
    return complier_means(source.analysis, estimate_in_source), warnings


def dose_weights(fitted: FittedModel, estimators: Sequence[str] | None) -> pd.DataFrame:
    """Return the weight of each Wald estimate and estimator on each step of an ordered treatment."""
    model = fitted.model_to_report(estimators)
    names = model.estimates.names_in_this_model(estimators)
    # The sites' complier share is a target, and this table has none.
    return doses(model.analysis, [name for name in names if name != COMPLIER_SHARE])


def influential_clusters(
    fitted: FittedModel, count: int, estimators: Sequence[str] | None, targets: Sequence[TargetSpec]
) -> tuple[pd.DataFrame, list[WarningText]]:
    """Return the ``count`` clusters or rows on which the estimates rest most, and the warnings about the targets."""
    model = fitted.model_to_report(estimators, targets)
    names = model.estimates.names_in_this_model(estimators)
    described = _estimators_and_targets(model.estimates, names, targets)

    by_title: dict[str, Estimate] = {name: model.analysis.estimate_of(name) for name in described.estimators}
    by_title.update(described.targets)
    return influential(model.analysis, by_title, count), described.warnings
