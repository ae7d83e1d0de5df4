"""RT inside GMM: the matrix that implements a target, and whether a weighting is regular for one."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate.errors import GmmlateError
from gmmlate.estimators.analysis import Analysis
from gmmlate.estimators.inference import Estimate

NEGLIGIBLE = 1e-5


def implementing_matrix(analysis: Analysis, target: Estimate) -> pd.DataFrame:
    """W† = diag(ω / γ²), with γ the covariance of treatment and instrument. It is definite when every ω is positive."""
    first_stage, weights = analysis.moments.first_stage / analysis.design.sample.n, target.weights.to_numpy()
    entries = np.divide(weights, first_stage**2, out=np.zeros(len(weights)), where=weights != 0)
    return pd.DataFrame(np.diag(entries), analysis.names, analysis.names)


def matching(analysis: Analysis, gmm: Estimate, target: Estimate) -> pd.Series:
    """Estimand matching is a test of the gap between the estimates. Tangent matching is the size of the gap Δ between
    their influence functions, relative to the target's.

    Δ is not projected on the LATE tangent space, so ``tangent_gap`` is an upper bound on the part that matters.
    """
    if gmm._scores.shape != target._scores.shape or not gmm.weights.index.equals(target.weights.index):
        raise GmmlateError("The weighting and the target must come from the same fit.")
    if np.isnan(gmm.std_error) or np.isnan(target.std_error):
        raise GmmlateError("The weighting or the target has no influence function here; see the fit's warnings.")
    gap, std_error = gmm.estimate - target.estimate, analysis.std_error(gmm._scores - target._scores)
    is_same = abs(gap) < NEGLIGIBLE * target.std_error
    p_value = 1.0 if is_same else 2 * special.ndtr(-abs(gap) / std_error) if std_error else 0.0
    tangent_gap = std_error / target.std_error
    return pd.Series(
        {
            "estimand_gap": gap,
            "std_error": std_error,
            "p_value": p_value,
            "estimand_matches": bool(p_value > 1 - analysis.level),
            "tangent_gap": tangent_gap,
            "tangent_matches": bool(tangent_gap < NEGLIGIBLE),
        }
    )
