"""RT inside GMM: the matrix that implements a target, and whether a weighting is regular for it (Proposition 17)."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import full
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target

# A weighting matches a target when they differ by less than this, which allows for numerical derivatives.
NEGLIGIBLE_MISMATCH = 1e-5


def implementing_matrix(analysis: Analysis, target: Estimate) -> pd.DataFrame:
    """W† = diag(ω / γ²), with γ the covariance of treatment and instrument. It is definite when every ω is positive."""
    first_stage, weights = analysis.moments.first_stage / analysis.design.sample.n, target.weights.to_numpy()
    entries = np.divide(weights, first_stage**2, out=np.zeros(len(weights)), where=weights != 0)
    return pd.DataFrame(full(entries), analysis.names, analysis.names)


def matching(analysis: Analysis, gmm: Estimate, target: Target) -> pd.Series:
    """Estimand matching is a test of the gap between the estimates. Tangent matching is the size of the gap Δ between
    their influence functions, relative to the target's.

    Δ is not projected on the LATE tangent space, so ``tangent_gap`` is an upper bound on the part that matters.
    """
    if np.isnan(gmm.std_error) or np.isnan(target.std_error):
        raise GmmlateError("The weighting or the target has no influence function here; see the fit's warnings.")
    if analysis.variance == "conventional":
        raise GmmlateError("The conventional sandwich leaves out the drift that matching is about. Fit with 'robust'.")
    gap, std_error = gmm.estimate - target.estimate, analysis.errors.of(gmm._scores.values - target._scores.values)
    is_same = abs(gap) < NEGLIGIBLE_MISMATCH * target.std_error
    p_value = 1.0 if is_same else 2 * special.ndtr(-abs(gap) / std_error) if std_error else 0.0
    difference, allowance = _without_correction(analysis, gmm, target)
    tangent_gap = analysis.errors.of(difference) / target.std_error
    return pd.Series(
        {
            "estimand_gap": gap,
            "std_error": std_error,
            "p_value": p_value,
            "estimand_matches": bool(p_value > 1 - analysis.level),
            "tangent_gap": tangent_gap,
            "tangent_matches": bool(tangent_gap < NEGLIGIBLE_MISMATCH + allowance / target.std_error),
        }
    )


def _without_correction(analysis: Analysis, gmm: Estimate, target: Estimate) -> tuple[Floats, float]:
    """The gap in scores without the leverage correction, which scales GMM as a whole but RT one instrument at a time.

    It cannot be taken out of the drift of the target's weights, so an allowance for that comes too.
    """
    if not analysis.errors.corrected:
        return gmm._scores.values - target._scores.values, 0.0
    wald, moments, weights = analysis.wald, analysis.moments, target.weights.to_numpy()
    loadings = np.divide(gmm.weights.to_numpy(), moments.first_stage, out=0.0 * weights, where=moments.relevant)
    scale, *_ = analysis.errors.adjust(analysis.design.instruments.combine(loadings))
    corrected, plain = wald.scores(weights), wald.scores(weights, lambda own: own.wald / own.scale)
    drift = target._scores.values - corrected
    relative_size = analysis.errors.of(corrected - plain) / analysis.errors.of(corrected)
    return gmm._scores.values / scale - plain - drift, 2 * relative_size * analysis.errors.of(drift)
