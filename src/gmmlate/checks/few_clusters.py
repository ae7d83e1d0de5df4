"""What too few clusters do to the standard errors and to Ω.

The statistics are the clusters' leverages and the effective degrees of freedom (Bell and McCaffrey, 2002).
"""

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.errors import WarningList, WarningText, listing
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.results import FELL_BACK
from gmmlate.statistical_thresholds import FEW_PER_INSTRUMENT, LONE_SHARE, UNDERSTATED


@cached_on_argument
def _with_leverage(analysis: Analysis) -> Analysis:
    """The paper's corrections do not compute the leverages, and so cannot see these faults."""
    return analysis.under("leverage", analysis.variance)


def about_wald_estimates(analysis: Analysis) -> WarningList:
    """A cluster that is a whole arm is fitted perfectly, so its noise leaves no residual."""
    warnings, errors, is_clustered = WarningList(), analysis.errors, bool(analysis.clustering.variables)
    if not (shown := ~analysis.design.exclusive).any():
        return warnings
    shares = (analysis if errors.corrected or not is_clustered else _with_leverage(analysis)).wald.lone_share
    if (lone := shown & analysis.moments.relevant & ~analysis.moments.degenerate & (shares > LONE_SHARE)).any():
        warnings.add(
            "lone_cluster",
            f"One {'cluster' if is_clustered else 'row'} is a whole arm of {listing(analysis.names[lone])}, so its "
            "noise leaves no residual. "
            + (
                "The standard errors take it to be as noisy as the others, which the data cannot check."
                if errors.corrected
                else "The standard errors leave that noise out, and are too small. Use the leverage correction."
            ),
        )
    if (fell_back := shown & analysis.wald.fell_back).any():
        warnings.add("two_way_fallback", FELL_BACK.format(listing(analysis.names[fell_back])))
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
            f"Under correction='{analysis.errors.correction}' the standard errors are too small, and tests reject too "
            f"often: the fit absorbs much of each {unit}'s own noise. Use "
            f"correction='leverage', under which the standard error of 2SLS is {corrected / plain - 1:.0%} larger.",
        )
    return warnings


def about_weights(analysis: Analysis, labels: str) -> WarningText | None:
    """For the efficient estimators with these ``labels``."""
    if not (per_instrument := clusters_per_instrument(analysis)) < FEW_PER_INSTRUMENT:
        return None
    units = "clusters" if analysis.clustering.variables else "rows"
    return WarningText(
        "few_clusters",
        f"There are only about {per_instrument:.2g} effective {units} for each instrument, so the efficient weights "
        f"are noisy. The intervals of {labels} are unreliable: too long, or with very few clusters far too short. "
        "Use 2SLS or RT.",
    )
