"""Any one estimate of a fit, as a table names it."""

from dataclasses import replace

from gmmlate.errors import GmmlateError, WarningText, nearest
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.report.fitted import Fitted
from gmmlate.report.text import BEYOND_WALD, EXTRAPOLATED
from gmmlate.results import Estimate
from gmmlate.targets.dispatch import NAMED_TARGETS
from gmmlate.targets.pooled import POOLED

NAMES = (*ESTIMATORS, *NAMED_TARGETS, *BEYOND_WALD)


def estimate_by_name(fit: Fitted, name: str, *, is_named: bool = True) -> tuple[Estimate, list[WarningText]]:
    """With the warnings that the user has not yet had. ``is_named`` says that the user asked for this estimate."""
    known = fit._estimates
    estimator = str(name).removesuffix(FLEXIBLE) if str(name).endswith(FLEXIBLE) and known.flexible else name
    if isinstance(name, str) and (estimator in ESTIMATORS or (estimator == POOLED and fit._analysis.design.sites)):
        estimate = known.reported(name, is_named=is_named)
    elif not isinstance(name, str) or name not in NAMES:
        raise GmmlateError(f"There is no estimator or target {name!r}. {nearest(name, NAMES)}")
    elif name in NAMED_TARGETS:
        estimate = known.target(name)
    elif name == "late":
        estimate = known.late()
    else:
        curve = fit._mte(1, extrapolate=name.endswith(EXTRAPOLATED))
        estimate = replace(getattr(curve, name.removesuffix(EXTRAPOLATED)), name=name)
    return estimate, known.unraised(estimate.warnings)
