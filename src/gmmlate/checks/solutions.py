"""Whether each member of the GMM family has a solution, and EGMM only one (Hansen and Lee, 2021)."""

import numpy as np

from gmmlate.errors import WarningList, WarningText, listing
from gmmlate.estimators import search
from gmmlate.estimators.table import FAMILY, LABELS
from gmmlate.inference.analysis import Analysis


def about_failures(analysis: Analysis) -> WarningList:
    failures: dict[str, list[str]] = {}
    for name in FAMILY:
        if cause := analysis.solution(name).failure:
            failures.setdefault(cause, []).append(LABELS[name])
    texts = (f"No estimate for {listing(who)}: {cause}. 2SLS and RT stand." for cause, who in failures.items())
    return WarningList(WarningText("no_estimate", text) for text in texts)


def about_fixed_points(analysis: Analysis) -> WarningList:
    warnings = WarningList()
    reached = analysis.solution("egmm").estimate
    if others := [f"{point:.4g}" for point in search.fixed_points(analysis.moments) if point != reached]:
        start = "" if np.isnan(reached) else f"From 2SLS it reached {reached:.4g}. "
        text = f"EGMM's update has other fixed points, at {listing(others)}. {start}See fit.fixed_points."
        warnings.add("other_fixed_points", text)
    return warnings
