"""RT whose weights are estimated by a weight map, as a plug-in or cross-fitted.

The plug-in estimate takes the weights ω and the Wald estimates from the full sample. Cross-fitting, in a site design,
takes each site's weight from one half of its units and its Wald estimate from the other half:

    β = the mean, over all splits and both orders of the halves, of ω(one half)′ Wald(the other half).

The standard error of either uses the influence functions of the full-sample Wald estimates and statistics (Chow and
Kasahara, 2026, Proposition 15). Under cross-fitting they are combined at the halves' average weights and derivatives.

RT (Representativeness Targeting) averages the instruments' Wald estimates with the weights that a target asks for. An
``analysis`` holds the estimates for one outcome, and its ``design`` the treatment, instruments and controls.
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
        statistics = splits._statistics
        wald = splits._other_half_wald

    # An instrument without a Wald estimate is refused further on, if it gets weight.
    wald = np.nan_to_num(wald)
    weights = weight_map.weights(statistics)
    gradients = weight_map.gradients(statistics, wald)

    estimate_by_sample = (weights * wald).sum(axis=1)
    mean_gradients = {key: values.mean(axis=0) for key, values in gradients.items()}
    return average_wald_estimates(
        analysis,
        name,
        weights.mean(axis=0),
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

    site_halves = splits._is_incomplete.size
    affected_sites = analysis.names[np.flatnonzero(splits._is_incomplete.any(axis=0))]
    warnings.add(
        "note",
        f"In {splits.incomplete:,} of {site_halves:,} site-halves an arm or the first stage was missing "
        f"({listing(affected_sites)}); the site's full-sample values stood in.",
    )
