"""The checks that every fit runs, in the order of their warnings."""

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.checks import (
    few_clusters,
    first_stages,
    influential,
    leave_one_out,
    many_instruments,
    roles,
    saturation,
    singletons,
    solutions,
    specification,
    strength,
    weighting_bias,
    zero_variance,
)
from gmmlate.errors import WarningText, listing
from gmmlate.estimators.table import EFFICIENT, FAMILY, LABELS
from gmmlate.inference.analysis import Analysis


def warnings_of(analysis: Analysis) -> tuple[WarningText, ...]:
    design, withheld = analysis.design, analysis.design.withheld
    found = [*dict.fromkeys([*design.sample.notes, *analysis.outcome.notes])]
    found += [*specification.warnings_of(design), *singletons.warnings_of(design), *saturation.warnings_of(analysis)]
    found += [WarningText("withheld", withheld)] if withheld else []
    found += [*leave_one_out.warnings_of(design), *roles.warnings_of(analysis)]
    if not withheld:
        found += [*first_stages.warnings_of(analysis), *strength.about_dummies(analysis)]
        found += few_clusters.about_wald_estimates(analysis)
        found += [*solutions.about_failures(analysis), *zero_variance.warnings_of(analysis)]
        found += solutions.about_fixed_points(analysis)
    found += [*few_clusters.about_correction(analysis), *about_estimators(analysis)]
    estimates = {name: analysis.estimate_of(name) for name in FAMILY}
    found += influential.about_handful(analysis, estimates)
    return (*found, *(warning for one in estimates.values() for warning in one.warnings))


@cached_on_argument
def about_estimators(analysis: Analysis) -> dict[WarningText, list[str]]:
    """The warnings that fall on some of the GMM family, each with their names."""
    efficient = [name for name in EFFICIENT if analysis.design.count > 1 and not analysis.solution(name).failure]
    found = {many_instruments.warning_of(analysis): ["2sls", *efficient]}
    if labels := listing(LABELS[name] for name in efficient):
        found[few_clusters.about_weights(analysis, labels)] = efficient
        found[weighting_bias.warning_of(analysis, labels)] = efficient
    return {warning: names for warning, names in found.items() if warning}
