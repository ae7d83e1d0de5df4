"""Any one estimate of a fit, by the name that a user gives it in ``gmmlate.table`` or to the result of ``fit_many``.

A name is that of an estimator, of an effect such as the LATE or the ATE, or of a *target*, which averages the
instruments' Wald estimates with chosen weights. An estimator's name ends in "_flexible" if it is applied to the fit's
*flexible* model, which adds the terms that the controls lack.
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

# These are the names of the estimators, the targets and the effects, in that order.
NAMES = (*ESTIMATORS, *NAMED_TARGETS, *EFFECT_LABELS)


def estimate_by_name(fit: FittedModel, name: str, *, is_named: bool = True) -> tuple[Estimate, list[WarningText]]:
    """Return the estimate of this name, and those of its warnings that the fit did not raise when it was made.

    ``is_named`` says that the user asked for this estimator, and so gets its interval in any case. A table's default
    estimators, apart from the one that the fit leads with, lose their interval where it is known to fail.
    """
    estimates = fit.estimates
    # The name is the user's and may be of any type. One that is not text gets the same error as an unknown name.
    is_text = isinstance(name, str)
    if is_text and _is_estimator(fit, name):
        estimate = estimates.reported_estimate(name, is_named=is_named)
    elif not is_text or name not in NAMES:
        raise GmmlateError(f"There is no estimator or target {name!r}. {suggestion(name, NAMES)}")
    elif name in NAMED_TARGETS:
        estimate = estimates.target(name)
    elif name == "late":
        # This is the mean effect on everyone whom any of the instruments moves.
        estimate = estimates.late()
    else:
        estimate = _average_of_mte(fit, name)
    return estimate, estimates.not_yet_raised(estimate.warnings)


def _is_estimator(fit: FittedModel, name: str) -> bool:
    """Return whether this names an estimator in a model that the fit has.

    In a design with one instrument for each site, the complier share counts as one too. It is the target that weights
    each site by its share of the compliers, and such a design usually leads with it.
    """
    if name.endswith(FLEXIBLE) and fit.estimates.flexible:
        name = name.removesuffix(FLEXIBLE)
    if name in ESTIMATORS:
        return True
    return name == COMPLIER_SHARE and bool(fit.analysis.design.sites)


def _average_of_mte(fit: FittedModel, name: str) -> Estimate:
    """Return the average of a linear marginal treatment effect that has this name, such as "att_extrapolated"."""
    curve = mte_curve(fit, degree=1, extrapolate=name.endswith(EXTRAPOLATED))
    # The curve has the averages ``ate``, ``att`` and ``atu`` as attributes.
    average: Estimate = getattr(curve, name.removesuffix(EXTRAPOLATED))
    return replace(average, name=name)
