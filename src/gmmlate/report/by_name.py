"""Any one estimate of a fit, as a table names it."""

from dataclasses import replace

from gmmlate.errors import GmmlateError, WarningText, nearest
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.fitted import FittedModel
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.report.mte_curve import mte_curve
from gmmlate.report.text import BEYOND_WALD, EXTRAPOLATED
from gmmlate.results import Estimate
from gmmlate.targets.dispatch import NAMED_TARGETS
from gmmlate.targets.pooled import POOLED

NAMES = (*ESTIMATORS, *NAMED_TARGETS, *BEYOND_WALD)


def estimate_by_name(fit: FittedModel, name: str, *, is_named: bool = True) -> tuple[Estimate, list[WarningText]]:
    """With the warnings that the user has not yet had. ``is_named`` says that the user asked for this estimate."""
    known = fit.estimates
    estimator = str(name).removesuffix(FLEXIBLE) if str(name).endswith(FLEXIBLE) and known.flexible else name
    if isinstance(name, str) and (estimator in ESTIMATORS or (estimator == POOLED and fit.analysis.design.sites)):
        estimate = known.reported_estimate(name, is_named=is_named)
    elif not isinstance(name, str) or name not in NAMES:
        raise GmmlateError(f"There is no estimator or target {name!r}. {nearest(name, NAMES)}")
    elif name in NAMED_TARGETS:
        estimate = known.target(name)
    elif name == "late":
        estimate = known.late()
    else:
        curve = mte_curve(fit, 1, extrapolate=name.endswith(EXTRAPOLATED))
        estimate = replace(getattr(curve, name.removesuffix(EXTRAPOLATED)), name=name)
    return estimate, known.not_yet_raised(estimate.warnings)
