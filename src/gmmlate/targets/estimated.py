"""An average of the Wald estimates whose weights ω are estimated, as a plug-in or cross-fitted.

This is Representativeness Targeting (RT) under a *weight map*, which computes ω from each instrument's *statistics*,
such as its first stage. The plug-in estimate takes the weights and the Wald estimates from the full sample.
Cross-fitting, in a design with an instrument for each site, takes each site's weight from one half of its units and its
Wald estimate from the other half:

    β = the mean, over all splits and both orders of the halves, of ω(one half)′ Wald(the other half).

The standard error of either uses the influence functions of the full-sample Wald estimates and statistics (Chow and
Kasahara, 2026, Proposition 15). Under cross-fitting they are combined at the halves' average weights and derivatives.
"""

import numpy as np

from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Target
from gmmlate.targets.average import average_wald_estimates
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.statistics import InstrumentStatistics
from gmmlate.targets.weight_maps import WeightMap


def estimate_with_weight_map(
    analysis: Analysis,
    full_sample: InstrumentStatistics,
    *,
    name: str,
    weight_map: WeightMap,
    splits: Splits | None,
    warnings: WarningList,
) -> Target:
    """Return the RT estimate under a weight map, cross-fitted if there are ``splits``.

    ``full_sample`` holds the statistics of each instrument from which the map computes the weights.
    """
    # Both branches give arrays of samples × instruments. A plug-in estimate has just one sample.
    if splits is None:
        statistics = {key: values[None] for key, values in full_sample.values.items()}
        wald = analysis.wald.estimate[None]
    else:
        _check_splits(analysis, splits, warnings)
        # Each half of each split is a sample, whose statistics are paired with the other half's Wald estimates.
        statistics = splits._statistics
        wald = splits._other_half_wald

    # An instrument without a Wald estimate is refused further on, if it gets weight.
    wald = np.nan_to_num(wald)
    weights = weight_map.weights(statistics)
    # These are the derivatives of ω′Wald in each statistic, with the Wald estimates held fixed.
    gradients = weight_map.gradients(statistics, wald)

    estimate_by_sample = (weights * wald).sum(axis=1)
    mean_gradients = {key: values.mean(axis=0) for key, values in gradients.items()}
    return average_wald_estimates(
        analysis,
        name,
        weights.mean(axis=0),
        # By the delta method, this is what estimating ω adds to the cluster totals of the influence function.
        drift=full_sample.scores(mean_gradients),
        warnings=warnings,
        value=float(estimate_by_sample.mean()),
    )


def _check_splits(analysis: Analysis, splits: Splits, warnings: WarningList) -> None:
    """Refuse another fit's splits, and add a note if some halves had to borrow the full sample's values."""
    if not np.array_equal(splits._full_sample_wald, analysis.wald.estimate, equal_nan=True):
        raise GmmlateError("These splits come from other data or another formula. Draw them with this fit's split().")
    if not splits.incomplete:
        return

    # The mask is halves × sites, and the instruments' ``names`` are the sites'.
    site_halves = splits._is_incomplete.size
    affected_sites = analysis.names[np.flatnonzero(splits._is_incomplete.any(axis=0))]
    warnings.add(
        "note",
        f"In {splits.incomplete:,} of {site_halves:,} site-halves an arm or the first stage was missing "
        f"({listing(affected_sites)}); the site's full-sample values stood in.",
    )
