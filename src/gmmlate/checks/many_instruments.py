"""The bias of 2SLS towards OLS when the instruments are many for their strength.

By Nagar's (1959) approximation it is ρ(L − 2) / √(L·F) standard errors, with L instruments, the first-stage F, and the
correlation ρ of the two stages' errors.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate.errors import WarningText
from gmmlate.estimators.table import GMM
from gmmlate.inference.analysis import Analysis, shared_by_outcomes

# The bias, in standard errors, from which a 95% interval loses about two points of coverage.
MANY_INSTRUMENT_BIAS = 0.4


@shared_by_outcomes
def _clustered_f(analysis: Analysis) -> float:
    """Clustering inflates the first stage's variance, and so lowers its F."""
    design, strength = analysis.design, analysis.design.plain_f
    if not analysis.clustering.variables or design.withheld or np.isinf(strength):
        return strength
    rows = design.fitted * (design.treatment - design.fitted)
    return float(strength / max(1.0, analysis.errors.of(analysis.clustering.sums(rows)) ** 2 / (rows @ rows or 1.0)))


def can_bias(analysis: Analysis) -> bool:
    """Whether the bias would matter for some outcome: that is, at ρ = 1."""
    count = analysis.design.count
    return count > 2 and count - 2 > MANY_INSTRUMENT_BIAS * np.sqrt(count * _clustered_f(analysis))


@cached_on_argument
def largest_bias(analysis: Analysis) -> float:
    """In standard errors, at an upper limit for ρ. The bias of 2SLS hides a share 1/F of ρ from its own residuals."""
    design, count, problem = analysis.design, analysis.design.count, analysis.problem
    if count <= 2 or not np.isfinite(strength := _clustered_f(analysis)):
        return 0.0
    stages = [[design.treatment - design.fitted, problem.residual(problem.two_stage_estimate)]]
    if analysis.clustering.variables:
        stages.append([analysis.clustering.sums(design.fitted * errors) for errors in stages[0]])
    noise = 1 / np.sqrt(count * strength)
    seen = max(_most_correlation(*pair) for pair in stages) + 2 * noise
    return float((count - 2) * noise * seen / max(1 - 1 / strength, seen))


def warning_of(analysis: Analysis) -> WarningText | None:
    if not (can_bias(analysis) and (bias := largest_bias(analysis)) > MANY_INSTRUMENT_BIAS):
        return None
    design = analysis.design
    instead = "the complier share or UJIVE" if design.sites else "UJIVE"
    allowance = "The interval of 2SLS allows for that, and need not hold its estimate. "
    interval = allowance if analysis.errors.corrected else ""
    return WarningText(
        "many_instruments",
        f"The {design.count:,} instruments are many for their strength (plain F {design.plain_f:.3g}), so 2SLS and "
        f"efficient GMM lean towards OLS, by up to {bias:.2g} standard errors, and J is unreliable. "
        f"{interval}Use {instead if design.learner is None else 'fewer'}.",
        GMM,
    )


def _most_correlation(one: Floats, other: Floats) -> float:
    """In size, with two standard errors added."""
    products = one / (np.linalg.norm(one) or 1.0) * other / (np.linalg.norm(other) or 1.0)
    return float(abs(products.sum()) + 2 * np.linalg.norm(products))
