"""Fit a study's residualised columns with linearmodels, and fail if its numbers are not ours.

The ``columns`` are the ``outcome``, the ``treatment`` and the instruments, net of the fixed effects, beside the
variables to cluster by. The keys of ``columns.attrs["instruments"]`` name the instruments' columns.

The check covers the estimates of 2SLS and of two-step, iterated and continuously updated GMM (TSGMM, EGMM and CUE), the
last three's J statistics, and 2SLS's standard error.

linearmodels has no two-way weighting matrix, so both sides cluster by the first variable alone. STAR is clustered two
ways, so of its printed numbers the check covers only 2SLS's estimate.
"""

from typing import Any

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE

from gmmlate import GmmlateError
from gmmlate.replication import stages
from gmmlate.replication.frames import ESTIMATORS, Settings

# This is the largest gap allowed: in 2SLS's standard errors for an estimate, and relative otherwise. It is no tighter
# because linearmodels finds CUE by numerical gradients.
TOLERANCE = 1e-3

# EGMM is GMM iterated to convergence, so linearmodels gets far more iterations than it should need.
MAX_ITERATIONS = 1000

COLUMNS = ["estimator", "quantity", "cluster", "ours", "linearmodels", "gap"]


def peer_check(columns: pd.DataFrame, gmm: pd.DataFrame, inference: Settings) -> pd.DataFrame:
    """Return each of our numbers beside that of linearmodels, with their gap.

    An estimator without a standard error is left out. Its weighting matrix is singular, and linearmodels would invert
    rounding error.

    Args:
        columns: The study's residualised columns.
        gmm: The run's stored table, with a row for each of the four ``estimator`` names and its ``estimate``.
        inference: The run's options of inference, of which only ``cluster`` matters here.

    Raises:
        GmmlateError: If a gap is above ``TOLERANCE``, or is NaN.
    """
    # Only the first cluster variable is kept. The list is empty for a run without clusters.
    cluster = inference["cluster"][:1]
    ours = _our_table(columns, gmm, cluster, is_runs_clustering=cluster == inference["cluster"])

    rows = []
    for estimator in ours.index[ours["std_error"].notna()]:
        theirs = _from_linearmodels(estimator, columns, cluster, ours.loc[estimator])
        for quantity, their_value in theirs.items():
            our_value = ours[quantity][estimator]
            unit = _unit_of_gap(quantity, our_value, std_error_2sls=ours["std_error"]["2sls"])
            gap = abs(our_value - their_value) / unit
            rows.append([estimator, quantity, "".join(cluster), our_value, their_value, gap])
    table = pd.DataFrame(rows, columns=COLUMNS)

    agrees = table["gap"] <= TOLERANCE
    if not agrees.all():
        disagreements = table[~agrees].to_string(index=False)
        raise GmmlateError(f"linearmodels disagrees with us by more than {TOLERANCE:g}:\n{disagreements}")
    return table


def _our_table(
    columns: pd.DataFrame,
    gmm: pd.DataFrame,
    cluster: list[str],
    *,
    is_runs_clustering: bool,
) -> pd.DataFrame:
    """Return our four estimators under the conventions of linearmodels, by estimator.

    The run's stored estimates replace the refitted ones wherever the two should be equal, so that the check is of the
    numbers that the report prints. Under another clustering than the run's, that is so for 2SLS alone.
    """
    conventions = {"cluster": cluster, "correction": "none", "variance": "conventional"}
    # This refits the columns, and gives a row for each estimator with its estimate, std_error and j_stat.
    table = stages.fit(columns, conventions).tidy(ESTIMATORS)

    stored_estimates = gmm.set_index("estimator")["estimate"]
    if not is_runs_clustering:
        stored_estimates = stored_estimates[["2sls"]]
    table.update(stored_estimates)
    return table


def _unit_of_gap(quantity: str, our_value: float, std_error_2sls: float) -> float:
    """Return what the difference in an estimate, a standard error or a J statistic is divided by."""
    if quantity == "estimate":
        return std_error_2sls
    if quantity == "j_stat":
        # A J statistic can be close to zero, where a relative gap means nothing.
        return max(our_value, 1.0)
    return our_value


def _from_linearmodels(estimator: str, columns: pd.DataFrame, cluster: list[str], ours: Any) -> dict[str, float]:
    """Return linearmodels's estimate, with the standard error for 2SLS and the J statistic for the others.

    ``ours`` is the estimator's row in our table. With one instrument all estimators are 2SLS, so the others get
    nothing.
    """
    instruments = columns[list(columns.attrs["instruments"])]
    instrument_count = instruments.shape[1]
    data: dict[str, Any] = {
        "dependent": columns["outcome"],
        "exog": None,
        "endog": columns["treatment"],
        "instruments": instruments,
    }
    if cluster:
        covariance = "clustered"
        clusters = {"clusters": pd.factorize(columns[cluster[0]])[0]}
    else:
        covariance = "robust"
        clusters = {}

    if estimator == "2sls":
        fit: Any = IV2SLS(**data).fit(cov_type=covariance, debiased=False, **clusters)
        return {"estimate": fit.params.iloc[0], "std_error": fit.std_errors.iloc[0]}
    if instrument_count == 1:
        return {}

    model_arguments = {**data, "weight_type": covariance, "center": False, **clusters}
    if estimator == "cue":
        fit = _fit_cue(model_arguments, ours)
    else:
        # Chow and Kasahara's two-step GMM starts from the identity matrix, and not from 2SLS.
        fit = IVGMM(**model_arguments).fit(
            iter_limit=2 if estimator == "tsgmm" else MAX_ITERATIONS,
            tol=1e-10,
            initial_weight=np.eye(instrument_count),
        )
    return {"estimate": fit.params.iloc[0], "j_stat": fit.j_stat.stat}


def _fit_cue(model_arguments: dict[str, Any], ours: Any) -> Any:
    """Return linearmodels's fit of CUE. ``ours`` is CUE's row in our table.

    CUE minimises J, which can have several local minima, and linearmodels searches only near its start. That start is
    a tenth of a standard error from our minimum, so that linearmodels has to find the minimum itself. If it ends at a
    higher J than ours, it starts again from our estimate.
    """
    starts = [ours["estimate"] + ours["std_error"] / 10, ours["estimate"]]
    for start in starts:
        fit: Any = IVGMMCUE(**model_arguments).fit(
            starting=np.array([start]),
            # J's slope goes as one over the standard error, so this stopping rule is free of the outcome's units.
            opt_options={"options": {"gtol": 1e-4 / ours["std_error"]}},
        )
        # J is quadratic near its minimum, so a gap of TOLERANCE in the estimate shows in J as about its square.
        if fit.j_stat.stat <= ours["j_stat"] * (1 + TOLERANCE**2):
            break
    return fit
