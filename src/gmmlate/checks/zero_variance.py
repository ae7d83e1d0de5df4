"""Instruments whose variance is zero at their own Wald estimate, as in a site with one cluster in each arm.

Efficient GMM weights by the inverse variance, so such an instrument can take all of its weight. The statistic is the
instrument's entry of Ω there.
"""

from gmmlate.errors import WarningList, listing
from gmmlate.estimators.table import EFFICIENT, FAMILY, GMM, LABELS
from gmmlate.inference.analysis import Analysis


def about_instruments(analysis: Analysis) -> WarningList:
    degenerate, warnings = analysis.moments.degenerate, WarningList()
    if not degenerate.any():
        return warnings
    concerns = [*analysis.names[degenerate], *EFFICIENT] if len(degenerate) > 1 else []
    if len(degenerate) > 1 and degenerate.all():
        warnings.add(
            "degenerate_variance",
            f"Degenerate variance for {listing(analysis.names)}. That is every instrument, as when each site is one "
            "cluster, so no Wald estimate has a standard error. Cluster by the unit that was assigned within sites.",
            concerns,
        )
        return warnings
    solutions = {name: solution for name in FAMILY if not (solution := analysis.solution(name)).failure}
    shares = ", ".join(
        f"{LABELS[name]} {solution.shares[degenerate].sum():.1%}" for name, solution in solutions.items()
    )
    warnings.add(
        "degenerate_variance",
        f"Degenerate variance for {listing(analysis.names[degenerate])}: with too few clusters, or an outcome that "
        "barely varies, it is zero at the instrument's own Wald estimate. So there is no standard error, and "
        f"efficient weights are drawn to it (share: {shares}). Compare with a fit that leaves it out.",
        concerns,
    )
    return warnings


def about_capture(analysis: Analysis, names: list[str]) -> WarningList:
    warnings = WarningList()
    about_j = " Its J test is taken at CUE." if analysis.errors.corrected else " Its J is too large: use CUE's."
    for name in (name for name in names if GMM[name].is_captured(analysis.problem)):
        culprits = listing(analysis.names[analysis.moments.dominating(analysis.solution(name).shares)])
        text = (
            f"{LABELS[name]} is captured by {culprits}: it is that one Wald estimate, with no standard error, and says "
            "nothing about the other instruments."
        )
        warnings.add("degenerate_variance", text + about_j * (name in EFFICIENT and analysis.design.count > 1), [name])
    return warnings
