"""Any one estimate of a fit, as a table names it."""

from gmmlate.errors import GmmlateError, WarningText, nearest
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.report.fitted import Fitted
from gmmlate.report.text import BEYOND_WALD
from gmmlate.results import Estimate
from gmmlate.targets.dispatch import NAMED_TARGETS
from gmmlate.targets.estimates import POOLED
from gmmlate.targets.extensions.late import late

NAMES = (*ESTIMATORS, *NAMED_TARGETS, *BEYOND_WALD)


def estimate_by_name(fit: Fitted, name: str) -> tuple[Estimate, list[WarningText]]:
    """With the warnings that the user has not yet had."""
    known = fit._estimates
    if isinstance(name, str) and (name in ESTIMATORS or (name == POOLED and fit._analysis.design.sites)):
        return known.plain(name), known.to_raise([name])
    if not isinstance(name, str) or name not in NAMES:
        raise GmmlateError(f"There is no estimator or target {name!r}. {nearest(name, NAMES)}")
    estimate: Estimate
    if name in NAMED_TARGETS:
        estimate = known.target(name)
    elif name == "late":
        estimate = late(fit._analysis)
    else:
        estimate = getattr(fit._mte(1), name)
    return estimate, known.unraised(estimate.warnings)
