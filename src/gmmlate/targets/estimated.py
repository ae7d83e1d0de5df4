"""RT with an estimated weight map, as a plug-in or cross-fitted."""

import numpy as np

from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Target
from gmmlate.targets.average import average
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.statistics import InstrumentStatistics
from gmmlate.targets.weight_maps import WeightMap


def with_map(
    analysis: Analysis,
    full: InstrumentStatistics,
    name: str,
    weight_map: WeightMap,
    splits: Splits | None,
    warnings: WarningList,
) -> Target:
    """A cross-fitted estimate averages over the halves, and so do its weights and its gradient.

    Its scores are then those of the full-sample statistics, at that average derivative.
    """
    if splits is None:
        statistics, wald = {key: values[None] for key, values in full.values.items()}, analysis.wald.estimate[None]
    elif np.array_equal(splits._full_wald, analysis.wald.estimate, equal_nan=True):
        statistics, wald = splits._statistics, splits._other_wald
    else:
        raise GmmlateError("These splits come from other data or another formula. Draw them with this fit's split().")
    if splits is not None and splits.incomplete:
        warnings.add(
            "note",
            f"In {splits.incomplete:,} of {splits._lacking.size:,} site-halves an arm or the first stage was missing "
            f"({listing(analysis.names[np.unique(np.nonzero(splits._lacking)[1])])}); "
            "the site's full-sample values stood in.",
        )
    # An instrument without a Wald estimate is refused further on, if it gets weight.
    wald = np.nan_to_num(wald)
    weights = weight_map.weights(statistics)
    gradients = {key: values.mean(axis=0) for key, values in weight_map.gradients(statistics, wald).items()}
    value = float((weights * wald).sum(axis=1).mean())
    return average(analysis, name, weights.mean(axis=0), full.scores(gradients), warnings, value)
