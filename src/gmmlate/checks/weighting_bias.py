"""The bias that efficient weights get from the outcome's own noise, in standard errors.

A cluster with a large moment raises its own variance, and so lowers its own weight. Under skewness that does not cancel
(Altonji and Segal, 1996). The bias is Newey and Smith's (2004) term, b = −Σ score × leverage in Ω. Skewed scores also
skew the t statistic, with γ = Σ score³. By the Edgeworth expansion (Hall, 1992), an interval ±z then loses as much more
coverage than 2SLS's as it would from a plain bias of

    √(b² − 2bγ(2z² − 3)/6)
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import diagonal
from gmmlate.design.clustering import Clustering
from gmmlate.design.instruments.cluster_sums import ClusterSums, cluster_sums
from gmmlate.errors import WarningText, listing
from gmmlate.estimators.table import LABELS
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument

# The scores are skewed when their third moment is this many standard errors from zero: a test at 5%.
SKEWED = 2.0
# The bias from which a 95% interval loses about a point of coverage.
HARMFUL_BIAS = 0.25

CROSS_TERM = (2 * 1.96**2 - 3) / 6


def warning_of(analysis: Analysis, names: list[str]) -> WarningText | None:
    """For the efficient estimators with these ``names``."""
    if not (direction := direction_of_harm(analysis)):
        return None
    return WarningText(
        "weighting_bias",
        "The efficient weights depend on the outcome's own noise, which is skewed. That can pull "
        f"{listing(map(LABELS.get, names))} {'up' if direction > 0 else 'down'} (Altonji and Segal, 1996), and can "
        "spoil their intervals and the joint Anderson-Rubin set. Use 2SLS or RT, whose weights do not use the outcome.",
        names,
    )


def direction_of_harm(analysis: Analysis) -> int:
    """The sign of the bias, or zero where an upper limit for it is harmless.

    A sample whose heaviest clusters happen to hold no outlier understates both the bias and its standard error. So the
    standard error is taken to be at least what it would be if every row's noise were drawn from all the residuals.
    """
    # With this many clusters, no plausible skewness would matter.
    if analysis.design.count / clusters_per_instrument(analysis) <= 1e-3 or not abs(t := skewness(analysis)) > SKEWED:
        return 0
    moments, errors = analysis.moments, analysis.errors
    # One variance for all instruments, since the noise in Ω that causes the bias would also hide it.
    variance = (diagonal(moments.omega(moments.two_stage_estimate)) / diagonal(moments.gram)).mean()
    if not variance > 0:
        return 0
    scores, leverages = _pulls(analysis, analysis.problem.cluster_sums, variance)
    scores /= errors.of(scores) or np.inf
    terms = scores * np.array([leverages, scores**2])
    seen, error = np.sign(t) * terms @ analysis.clustering.signs, np.array([*map(errors.of, terms)])
    is_harmful = _is_harmful(seen + 2 * error) or _is_harmful(seen + 2 * np.maximum(error, _pooled_errors(analysis)))
    return -int(np.sign(t)) * is_harmful


def skewness(analysis: Analysis) -> float:
    """Return a t statistic for the skewness of 2SLS's scores, from their signs, which keep power under heavy tails.

    The clusters' signs see a skewed shock that a cluster's rows share. The rows' signs see skewed noise within the
    clusters, which a cluster's total hides in just the samples where 2SLS is far off. The stronger evidence counts.
    """
    clustering, design = analysis.clustering, analysis.design
    scores = design.fitted * analysis.problem.cluster_sums.residual
    margins = 2 * analysis.estimate_of("2sls").std_error * design.fitted * design.treatment

    cluster_sizes = clustering.sums(design.fitted**2) ** 1.5 * (clustering.signs > 0)
    cluster_signs = _sure_signs(clustering.sums(scores), clustering.sums(margins))
    of_clusters = -cluster_sizes @ cluster_signs / np.linalg.norm(cluster_sizes)
    if not clustering.variables:
        return float(of_clusters)

    row_terms = -(np.abs(design.fitted) ** 3) * _sure_signs(scores, margins)
    totals = clustering.sums(row_terms)[clustering.signs > 0]
    of_rows = row_terms.sum() / np.linalg.norm(totals) if totals.any() else 0.0
    return float(max(of_clusters, of_rows, key=abs))


def _sure_signs(scores: Floats, margins: Floats) -> Floats:
    """Return the signs that hold across 2SLS's interval. Tied outcomes would all take theirs from its error."""
    return np.where(np.abs(scores) < np.abs(margins), 0.0, np.sign(scores))


def _is_harmful(limits: Floats) -> bool:
    bias, skew = np.maximum(limits, 0.0)
    return bool(bias * (bias + 2 * CROSS_TERM * skew) > HARMFUL_BIAS**2)


def _pulls(analysis: Analysis, sums: ClusterSums, variance: float) -> tuple[Floats, Floats]:
    """Each cluster's score at 2SLS, and its leverage in the other directions of Ω."""
    moments = analysis.moments
    slope = moments.fitted_slope / variance
    along, _, leverage = sums.pulls(0.0, [slope, slope], variance * moments.gram)
    precision = slope @ moments.first_stage
    return along / precision, np.maximum(leverage - along**2 / precision, 0.0)


def _pooled_errors(analysis: Analysis) -> Floats:
    """Of b and γ, if each row's noise were an independent draw from all the residuals."""
    design, residual = analysis.design, analysis.problem.cluster_sums.residual
    rows = Clustering.of({}, design.sample.n)
    scores, leverages = _pulls(analysis, cluster_sums(design, rows, np.ones(len(residual))), 1.0)
    scores /= np.linalg.norm(scores)
    cubes = (unit := residual / np.linalg.norm(residual)) ** 2 * unit
    return np.asarray(
        len(residual) * np.linalg.norm(cubes) * np.linalg.norm(scores * np.array([leverages, scores**2]), axis=1)
    )
