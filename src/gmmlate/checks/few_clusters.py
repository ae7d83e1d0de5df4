"""What too few clusters do to the standard errors and to Ω.

The statistics are the clusters' leverages and the effective degrees of freedom (Bell and McCaffrey, 2002).
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate.errors import WarningList, WarningText, listing
from gmmlate.estimators.table import LABELS
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.results import FELL_BACK
from gmmlate.statistical_thresholds import LONE_SHARE

# A 95% interval that is too short by this factor covers 91%.
UNDERSTATED = 1.15
# With fewer effective clusters than this for each instrument, Ω is too noisy to weight by.
FEW_PER_INSTRUMENT = 10.0


@cached_on_argument
def _with_leverage(analysis: Analysis) -> Analysis:
    """The paper's corrections do not compute the leverages, and so cannot see these faults."""
    return analysis.under("leverage", analysis.variance)


@shared_by_outcomes
def _lone_shares(analysis: Analysis) -> Floats:
    is_seen = analysis.errors.corrected or not analysis.clustering.variables
    return (analysis if is_seen else _with_leverage(analysis)).wald.lone_share


def about_lone_clusters(analysis: Analysis) -> WarningList:
    """A cluster that is a whole arm is fitted perfectly, so its noise leaves no residual."""
    warnings, moments, shown = WarningList(), analysis.moments, ~analysis.design.exclusive
    if (
        shown.any()
        and (lone := shown & moments.relevant & ~moments.degenerate & (_lone_shares(analysis) > LONE_SHARE)).any()
    ):
        shares = np.abs(moments.shares(moments.fitted_slope))
        unseen = lone * _lone_shares(analysis) * shares / shares.sum()
        # The correction makes up for many small lone clusters on average, and so only a large one is a risk.
        harms_pooled = (unseen.max() if analysis.errors.corrected else unseen.sum()) > LONE_SHARE
        warnings.add(
            "lone_cluster",
            f"One {'cluster' if analysis.clustering.variables else 'row'} is a whole arm of "
            f"{listing(analysis.names[lone])}, so its noise leaves no residual. "
            + (
                "The standard errors take it to be as noisy as the others, which the data cannot check."
                if analysis.errors.corrected
                else "The standard errors leave that noise out, and are too small. Use the leverage correction."
            ),
            () if harms_pooled else analysis.names[lone],
        )
    return warnings


def about_wald_variances(analysis: Analysis) -> WarningList:
    warnings, shown = WarningList(), ~analysis.design.exclusive
    if analysis.clustering.is_two_way and shown.any() and len(names := analysis.names[shown & analysis.wald.fell_back]):
        warnings.add("note", FELL_BACK.format(listing(names)), names)
    return warnings


def about_correction(analysis: Analysis) -> WarningList:
    """What the paper's standard errors leave out, where the fit uses them."""
    warnings = WarningList()
    if analysis.errors.corrected:
        return warnings
    plain, corrected = (one.estimate_of("2sls").std_error for one in (analysis, _with_leverage(analysis)))
    if corrected > UNDERSTATED * plain:
        unit = "cluster" if analysis.clustering.variables else "row"
        warnings.add(
            "high_leverage",
            f"Under the correction '{analysis.errors.correction}' the standard errors are too small, and tests reject "
            f"too often: the fit absorbs much of each {unit}'s own noise. Use the correction 'leverage', under which "
            f"the standard error of 2SLS is {corrected / plain - 1:.0%} larger.",
        )
    return warnings


def about_weights(analysis: Analysis, names: list[str]) -> WarningText | None:
    """For the efficient estimators with these ``names``."""
    if not (per_instrument := clusters_per_instrument(analysis)) < FEW_PER_INSTRUMENT:
        return None
    labels, units = listing(map(LABELS.get, names)), "clusters" if analysis.clustering.variables else "rows"
    return WarningText(
        "few_clusters",
        f"There are only about {per_instrument:.2g} effective {units} for each instrument, so the efficient weights "
        f"are noisy. The intervals of {labels} are unreliable: too long, or with very few clusters far too short. "
        "Use 2SLS or RT.",
        names,
    )
