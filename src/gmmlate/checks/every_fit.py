"""The checks that every fit has, by what they concern. Each runs when an estimate that it concerns is first wanted."""

from collections.abc import Iterable

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.checks import (
    few_clusters,
    first_stages,
    flexible,
    leave_one_out,
    many_instruments,
    roles,
    singletons,
    solutions,
    specification,
    strength,
    weighting_bias,
    zero_variance,
)
from gmmlate.errors import WarningText, concerning
from gmmlate.estimators.table import EFFICIENT, FAMILY, GMM
from gmmlate.formula.sample import about_dropped
from gmmlate.inference.analysis import Analysis

# They share their faults, so one warning speaks for all three.
TOGETHER = tuple(name for name in EFFICIENT if name in FAMILY)


@cached_on_argument
def of_design(analysis: Analysis) -> list[WarningText]:
    """On the data, the formula and the first stages. Most concern every estimate, and some a few Wald estimates."""
    design, outcome = analysis.design, analysis.outcome
    found = [*about_dropped(outcome.dropped, design.sample.n), *design.sample.notes, *outcome.notes]
    found += [*specification.warnings_of(design), *singletons.warnings_of(design), *flexible.warnings_of(design)]
    found += [WarningText("no_estimate", design.withheld, is_note=True)] if design.withheld else []
    found += [*leave_one_out.warnings_of(design), *roles.about_own_instrument(design)]
    if not design.withheld:
        found += [*first_stages.warnings_of(analysis), *few_clusters.about_lone_clusters(analysis)]
        found += zero_variance.about_instruments(analysis)
    return [*found, *few_clusters.about_correction(analysis)]


def require_valid_terms(analysis: Analysis) -> None:
    """Refuse the models that no estimate could be right for. This runs whether or not the fit warns."""
    roles.require_exogenous(analysis)
    if analysis.errors.corrected:
        leave_one_out.require_no_own_rate(analysis.design)


def of_instruments(analysis: Analysis, names: Iterable[str]) -> list[WarningText]:
    """Of their Wald estimates."""
    own = [] if analysis.design.withheld else few_clusters.about_wald_variances(analysis)
    return concerning([*of_design(analysis), *own], names)


def of_estimator(analysis: Analysis, name: str) -> list[WarningText]:
    """Without those of the design."""
    group, known = TOGETHER if name in TOGETHER else (name,), _by_group(analysis)
    if group not in known:
        known[group] = _of_group(analysis, [*group])
    return [*concerning(known[group], [name]), *analysis.estimate_of(name).warnings]


@cached_on_argument
def _by_group(analysis: Analysis) -> dict[tuple[str, ...], list[WarningText]]:
    return {}


def _of_group(analysis: Analysis, names: list[str]) -> list[WarningText]:
    found: list[WarningText | None] = [
        *strength.about_all_together(analysis),
        strength.about_jackknife(analysis, names[0]),
    ]
    if names[0] in GMM:
        found.append(many_instruments.warning_of(analysis))
    if names[0] in GMM and not analysis.design.withheld:
        found += [*solutions.about_failures(analysis, names), *zero_variance.about_capture(analysis, names)]
        found += solutions.about_fixed_points(analysis) if "egmm" in names else []
        solved = [name for name in names if name in EFFICIENT and not analysis.solution(name).failure]
        if solved and analysis.design.count > 1:
            found += [few_clusters.about_weights(analysis, solved), weighting_bias.warning_of(analysis, solved)]
    return [*filter(None, found)]
