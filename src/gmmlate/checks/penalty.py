"""How residual variance moves the efficient shares (Corollaries 6 to 9), and the J test's power (Proposition 5)."""

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import diagonal, full
from gmmlate.errors import GmmlateError
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments


def penalty_table(moments: Moments, solution: Solution, names: pd.Index) -> pd.DataFrame:
    """``residual_variance`` is σ²_ε = Ω_ℓℓ / Var(z_ℓ) where the estimator evaluates Ω.

    ``strength`` is log₂(2SLS share × L) and ``penalty`` is log₂(share / 2SLS share); both are NaN where a negative
    share leaves them undefined. ``sensitivity`` is the derivative of the share in its own σ²_ε, all else in Ω fixed.
    """
    if solution.failure or moments.count == 1:
        raise GmmlateError(f"There is no penalty to show: {solution.failure or 'one instrument has all the weight'}.")
    omega, variation = moments.omega(solution.weighted_at), diagonal(moments.gram)
    units = np.sqrt(diagonal(omega))
    inverse = (1.0 if omega.ndim == 1 else np.diag(np.linalg.inv(full(omega) / np.outer(units, units)))) / units**2
    weighted_first_stage, shares, plain = (
        solution.weighted_first_stage,
        solution.shares,
        moments.shares(moments.fitted_slope),
    )
    relative = weighted_first_stage / (moments.first_stage @ weighted_first_stage)
    sensitivity = shares * (relative * weighted_first_stage - inverse) * variation
    with np.errstate(invalid="ignore", divide="ignore"):
        strength, penalty = np.log2(plain * moments.count), np.log2(shares / plain)
    table = {
        "share_2sls": plain,
        "share": shares,
        "residual_variance": diagonal(omega) / variation,
        "strength": strength,
        "penalty": penalty,
        "sensitivity": sensitivity,
    }
    return pd.DataFrame(table, names)


def noncentrality(moments: Moments, beta: float, wald: Floats) -> float:
    """δ² = d′M_Ω·d with d = γ ⊙ Wald and Ω at β. It is zero just when the Wald estimands are equal."""
    shift = moments.first_stage * (wald - wald.mean())
    weighted_first_stage, on_shift = moments.weigh(beta, moments.first_stage, shift)
    explained = (moments.first_stage @ on_shift) ** 2 / (moments.first_stage @ weighted_first_stage)
    return float(np.maximum(shift @ on_shift - explained, 0.0))


def j_power(noncentral: float, df: int, size: float) -> pd.Series:
    if df < 1 or not 0 < size < 1 or np.isnan(noncentral):
        raise GmmlateError("The J test needs two instruments or more, a positive definite Ω, and a size in (0, 1).")
    power = 1 - special.chndtr(special.chdtri(df, size), df, noncentral)
    return pd.Series({"noncentrality": noncentral, "df": df, "power": power})
