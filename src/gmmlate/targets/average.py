"""The average of the Wald estimates under weights ω (Chow and Kasahara, 2026, Definition 5).

    β = Σ_ℓ ω_ℓ Wald_ℓ

This is the estimate of Representativeness Targeting (RT). An estimate's *scores* are the cluster totals of its
influence function. By Proposition 15, those of β are

    Σ_ℓ ω_ℓ · scores(Wald_ℓ) + Σ_ℓ Wald_ℓ · scores(ω_ℓ).

The second sum is the *drift* of the weights, which is zero if they are fixed. ``std_error`` includes the drift, and
``naive_std_error`` does not.

An ``analysis`` is one outcome's data under the fit's rules of inference, and turns scores into an interval. Its
``moments`` hold each instrument's Wald estimate and its ``first_stage`` z′d, net of the controls. They mark it as
``relevant`` if that is not zero.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.errors import GmmlateError, WarningList, WarningText, listing
from gmmlate.evidence import Evidence
from gmmlate.inference import degrees_of_freedom, weak_tests
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target
from gmmlate.scores import Scores
from gmmlate.statistical_thresholds import CAPTURED, LONE_SHARE


def average_wald_estimates(
    analysis: Analysis,
    name: str,
    weights: Floats,
    *,
    drift: Floats | float = 0.0,
    warnings: Sequence[WarningText] = (),
    value: float | None = None,
    robust_test: Callable[[Scores], Evidence] | None = None,
) -> Target:
    """Return the weighted average of the Wald estimates, with its standard error and interval.

    Args:
        analysis: The fit whose Wald estimates are averaged.
        name: The name of the estimate.
        weights: A weight for each instrument.
        drift: The scores that estimating the weights adds.
        warnings: The warnings that the estimate has so far.
        value: The estimate, if the caller has computed it, as cross-fitting does. The default is the plug-in average.
        robust_test: A function from the estimate's scores to the test that gives its interval under weak instruments.
            The default is Fieller's test for a sum of ratios.
    """
    moments = analysis.moments
    has_weight = weights != 0
    warnings = WarningList(warnings)
    _require_first_stages(analysis, has_weight)

    # These are the scores at fixed weights, Σ ω·scores(Wald).
    naive_scores = analysis.wald.scores(weights)
    # An instrument is degenerate if its clustered variance vanishes, as it does with one cluster in each arm.
    is_degenerate = has_weight & moments.degenerate
    if is_degenerate.any():
        degenerate_share = weights[is_degenerate].sum()
        # Above ``CAPTURED``, nearly all the weight is there. Up to ``LONE_SHARE``, it is so little that a note will do.
        if degenerate_share > CAPTURED:
            naive_scores = np.full(len(naive_scores), np.nan)
            consequence = "there is no standard error"
        else:
            consequence = "the standard error leaves that part out"
        warnings.add(
            "degenerate_variance",
            f"{degenerate_share:.1%} of the weight of '{name}' is on {listing(analysis.names[is_degenerate])}, with "
            f"too few clusters to give a variance, so {consequence}. Cluster more finely if the design allows, or drop "
            "the instrument.",
            is_note=degenerate_share <= LONE_SHARE,
        )

    if value is None:
        value = float(weights[has_weight] @ moments.wald[has_weight])
    if robust_test is None:
        robust_test = partial(weak_tests.wald_average_test, analysis.wald, weights, value)

    def weights_on_rows() -> Floats:
        """Return the vector a for which the estimate is a′y. Only a skewed outcome's interval needs it."""
        first_stage = np.where(has_weight, moments.first_stage, 1.0)
        return analysis.design.instruments.combine(weights / first_stage)

    df = degrees_of_freedom.wald_average_df(analysis, weights)
    # With skewed errors the variance grows with the tested effect at this rate, which makes the interval asymmetric.
    variance_slope = analysis.variance_slope(weights_on_rows)
    scores = analysis.scores(naive_scores + drift, df, variance_slope)
    estimate = analysis.from_scores(
        name,
        value,
        scores,
        shares=weights,
        warnings=warnings,
        robust_test=partial(robust_test, scores),
    )
    return as_target(analysis, estimate, naive_std_error=analysis.standard_errors.std_error(naive_scores))


def _require_first_stages(analysis: Analysis, has_weight: Mask) -> None:
    """Refuse weight on an instrument whose first stage is zero, because it has no Wald estimate."""
    is_undefined = has_weight & ~analysis.moments.relevant
    if not is_undefined.any():
        return
    # This is a design with an instrument for each site, from by(z, site).
    if analysis.design.sites:
        advice = "Use the target 'complier_share', which needs no site's own first stage."
    else:
        advice = "Give it zero weight, or drop it from the formula."
    raise GmmlateError(
        f"The first stage is zero for {listing(analysis.names[is_undefined])}, so there is no Wald estimate to "
        f"average. {advice}"
    )


def as_target(analysis: Analysis, estimate: Estimate, naive_std_error: float) -> Target:
    """Return the estimate as a ``Target``, which is an RT estimate that is marked as coming from this fit.

    It is ``reachable``, which means that it estimates the target itself and not just the nearest average. ``_request``,
    the target as the user stated it, is filled in later.
    """
    return Target(
        **vars(estimate),
        naive_std_error=naive_std_error,
        reachable=True,
        _fingerprint=fingerprint(analysis),
        _request=None,
    )


def fingerprint(analysis: Analysis) -> Floats:
    """Return numbers that are equal for fits of the same data under the same rules of inference.

    They tell whether a target belongs to a fit. An object's identity would not survive pickling.
    """
    wald = analysis.wald
    return np.concatenate([wald.estimate, wald.std_error, [analysis.level]])
