"""Warn about instruments whose variance is zero at their own Wald estimate.

Such an instrument is *degenerate*, as in a site with one cluster in each arm. The statistic is its diagonal entry of Ω,
the moments' clustered second moment, at that estimate. Efficient GMM weights by the inverse of Ω, so it is drawn to
that point. An estimator is *captured* if it ends there, with all its weight on the one Wald estimate.

In the code, ``analysis.names`` are the instruments' names. An estimator's ``solution`` has its ``shares``, which are
its weights on the Wald estimates, or else a ``failure`` that says why it has no estimate. A warning's ``concerns`` name
the instruments and estimators that it bears on.
"""

from gmmlate._numerics.arrays import Mask
from gmmlate.errors import WarningList, listing
from gmmlate.estimators.table import EFFICIENT, FAMILY, GMM, LABELS
from gmmlate.inference.analysis import Analysis


def degenerate_instrument_warnings(analysis: Analysis) -> WarningList:
    """Return a warning that names the degenerate instruments, if there are any."""
    warnings = WarningList()
    is_degenerate = analysis.moments.degenerate
    if not is_degenerate.any():
        return warnings

    names = analysis.names[is_degenerate]
    has_several_instruments = len(is_degenerate) > 1
    if has_several_instruments and is_degenerate.all():
        text = (
            f"Degenerate variance for {listing(names)}. That is every instrument, as when each site is one "
            "cluster, so no Wald estimate has a standard error. Cluster by the unit that was assigned within sites."
        )
    else:
        shares = _describe_shares(analysis, is_degenerate)
        text = (
            f"Degenerate variance for {listing(names)}: with too few clusters, or an outcome that "
            "barely varies, it is zero at the instrument's own Wald estimate. So there is no standard error, and "
            f"efficient weights are drawn to it (share: {shares}). Compare with a fit that leaves it out."
        )

    # The fault of a lone instrument concerns the whole fit, which is what an empty list says.
    concerns = [*names, *EFFICIENT] if has_several_instruments else []
    warnings.add("degenerate_variance", text, concerns=concerns)
    return warnings


def _describe_shares(analysis: Analysis, is_degenerate: Mask) -> str:
    """Return the weight that 2SLS and two-step, iterated and continuously updated GMM put on these instruments."""
    descriptions = []
    for name in FAMILY:
        solution = analysis.solution(name)
        if not solution.failure:
            share = solution.shares[is_degenerate].sum()
            descriptions.append(f"{LABELS[name]} {share:.1%}")
    return ", ".join(descriptions)


def capture_warnings(analysis: Analysis, names: list[str]) -> WarningList:
    """Return a warning for each of these GMM estimators that a degenerate instrument has captured."""
    warnings = WarningList()
    for name in names:
        if not GMM[name].is_captured(analysis.problem):
            continue

        shares = analysis.solution(name).shares
        captors = analysis.names[analysis.moments.capturing_instruments(shares)]
        text = (
            f"{LABELS[name]} is captured by {listing(captors)}: it is that one Wald estimate, with no standard "
            "error, and says nothing about the other instruments."
        )

        has_j_test = name in EFFICIENT and analysis.design.instrument_count > 1
        # Only under the default correction does ``j_test.py`` move a captured estimator's test to CUE.
        if has_j_test and analysis.standard_errors.corrects_for_leverage:
            text += " Its J test is taken at CUE."
        elif has_j_test:
            text += " Its J is too large: use CUE's."
        warnings.add("degenerate_variance", text, concerns=[name])
    return warnings
