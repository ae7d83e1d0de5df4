"""Any one estimate of a fit, by the name that a user gives it in ``gmmlate.table`` or to the result of ``fit_many``.

A *site design* has the one term ``by(z, site)``, which makes z a separate instrument in each site. Its *complier share*
is the estimate that weights each site by its share of the compliers.
"""

from dataclasses import replace

from gmmlate.errors import GmmlateError, WarningText, suggestion
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.fitted import FittedModel
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.report.mte_curve import mte_curve
from gmmlate.report.text import EFFECT_LABELS, EXTRAPOLATED
from gmmlate.results import Estimate
from gmmlate.targets.dispatch import NAMED_TARGETS
from gmmlate.targets.pooled import COMPLIER_SHARE

# A user can name an estimator, a target, or an effect such as the LATE or the ATE.
NAMES = (*ESTIMATORS, *NAMED_TARGETS, *EFFECT_LABELS)


def estimate_by_name(fit: FittedModel, name: str, *, is_named: bool = True) -> tuple[Estimate, list[WarningText]]:
    """Return the estimate of this name, and those of its warnings that the user has not yet had.

    ``is_named`` says that the user asked for it. If not, an estimator has no interval that is known to fail.
    """
    estimates = fit.estimates
    is_text = isinstance(name, str)
    if is_text and _is_estimator(fit, name):
        estimate = estimates.reported_estimate(name, is_named=is_named)
    elif not is_text or name not in NAMES:
        raise GmmlateError(f"There is no estimator or target {name!r}. {suggestion(name, NAMES)}")
    elif name in NAMED_TARGETS:
        estimate = estimates.target(name)
    elif name == "late":
        estimate = estimates.late()
    else:
        estimate = _average_of_mte(fit, name)
    return estimate, estimates.not_yet_raised(estimate.warnings)


def _is_estimator(fit: FittedModel, name: str) -> bool:
    """Return whether this names an estimator, or a site design's complier share, in a model that the fit has."""
    if name.endswith(FLEXIBLE) and fit.estimates.flexible:
        name = name.removesuffix(FLEXIBLE)
    if name in ESTIMATORS:
        return True
    return name == COMPLIER_SHARE and bool(fit.analysis.design.sites)


def _average_of_mte(fit: FittedModel, name: str) -> Estimate:
    """Return the average of a linear marginal treatment effect that has this name, such as "att_extrapolated"."""
    curve = mte_curve(fit, degree=1, extrapolate=name.endswith(EXTRAPOLATED))
    average: Estimate = getattr(curve, name.removesuffix(EXTRAPOLATED))
    return replace(average, name=name)
