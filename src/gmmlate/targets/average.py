"""The RT plug-in ω′Wald (Definition 5). Its scores are the Wald estimates' plus the weights' drift (Proposition 15)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, WarningList, WarningText, listing
from gmmlate.evidence import Evidence
from gmmlate.inference import degrees_of_freedom, weak_tests
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target
from gmmlate.scores import Scores
from gmmlate.statistical_thresholds import CAPTURED, LONE_SHARE


def average(
    analysis: Analysis,
    name: str,
    weights: Floats,
    drift: Floats | float = 0.0,
    warnings: Sequence[WarningText] = (),
    value: float | None = None,
    test: Callable[[Scores], Evidence] | None = None,
) -> Target:
    """``value`` replaces the plug-in where the estimate was cross-fitted, and ``test`` that of a sum of ratios."""
    moments, used, warnings = analysis.moments, weights != 0, WarningList(warnings)
    if (undefined := used & ~moments.relevant).any():
        fix = "Give it zero weight, or drop it from the formula."
        fix = (
            "Use the target 'complier_share', which needs no site's own first stage." if analysis.design.sites else fix
        )
        raise GmmlateError(
            f"The first stage is zero for {listing(analysis.names[undefined])}, so there is no Wald estimate to "
            f"average. {fix}"
        )
    naive = analysis.wald.scores(weights)
    if (degenerate := used & moments.degenerate).any():
        share = weights[degenerate].sum()
        if share > CAPTURED:
            naive = np.full(len(naive), np.nan)
        effect = "there is no standard error" if share > CAPTURED else "the standard error leaves that part out"
        warnings.add(
            "degenerate_variance",
            f"{share:.1%} of the weight of '{name}' is on {listing(analysis.names[degenerate])}, with too few clusters "
            f"to give a variance, so {effect}. Cluster more finely if the design allows, or drop the instrument.",
            is_note=share <= LONE_SHARE,
        )
    value = float(weights[used] @ moments.wald[used]) if value is None else value
    df = degrees_of_freedom.of_average(analysis, weights)
    slope = analysis.variance_slope(
        lambda: analysis.design.instruments.combine(weights / np.where(used, moments.first_stage, 1.0))
    )
    scores = analysis.scores(naive + drift, df, slope)
    test = test or partial(weak_tests.of_average, analysis.wald, weights, value)
    estimate = analysis.from_scores(name, value, scores, weights, warnings, partial(test, scores))
    return as_target(analysis, estimate, analysis.errors.of(naive))


def as_target(analysis: Analysis, estimate: Estimate, naive_std_error: float) -> Target:
    return Target(
        **vars(estimate),
        naive_std_error=naive_std_error,
        reachable=True,
        _fingerprint=fingerprint(analysis),
        _request=None,
    )


def fingerprint(analysis: Analysis) -> Floats:
    """Equal for fits of the same data under the same inference. Unlike identity, it survives pickling."""
    return np.concatenate([analysis.wald.estimate, analysis.wald.std_error, [analysis.level]])
