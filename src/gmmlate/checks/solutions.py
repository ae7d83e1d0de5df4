"""Whether each member of the GMM family has a solution, and EGMM only one (Hansen and Lee, 2021)."""

import numpy as np

from gmmlate.errors import WarningList, listing
from gmmlate.estimators import search
from gmmlate.estimators.table import LABELS
from gmmlate.inference.analysis import Analysis


def about_failures(analysis: Analysis, names: list[str]) -> WarningList:
    failures, warnings = dict[str, list[str]](), WarningList()
    for name in names:
        if cause := analysis.solution(name).failure:
            failures.setdefault(cause, []).append(name)
    for cause, who in failures.items():
        warnings.add(
            "no_estimate", f"No estimate for {listing(map(LABELS.get, who))}: {cause}. 2SLS and RT stand.", who
        )
    return warnings


def about_fixed_points(analysis: Analysis) -> WarningList:
    warnings = WarningList()
    reached = analysis.solution("egmm").estimate
    if others := [f"{point:.4g}" for point in search.fixed_points(analysis.moments) if point != reached]:
        start = "" if np.isnan(reached) else f"From 2SLS it reached {reached:.4g}. "
        text = f"EGMM's update has other fixed points, at {listing(others)}. {start}See fit.fixed_points."
        warnings.add("other_fixed_points", text, ["egmm"])
    return warnings
