"""Fit the residualised columns with linearmodels, and hold our numbers against its own."""

from typing import Any

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE

from gmmlate import GmmlateError
from gmmlate.replication import stages
from gmmlate.replication.frames import ESTIMATORS, Settings

# In standard errors for an estimate, and relative otherwise. linearmodels finds CUE by numerical gradients.
TOLERANCE = 1e-3
MAX_ITERATIONS = 1000


def peer_check(columns: pd.DataFrame, gmm: pd.DataFrame, inference: Settings) -> pd.DataFrame:
    """Each estimate and J statistic, and 2SLS's standard error, beside linearmodels's. ``gmm`` is the run's table.

    linearmodels has no two-way weighting matrix, so both sides cluster by the first variable alone. Left out is an
    estimator without a standard error: its Ω is singular, and linearmodels would invert rounding error.
    """
    cluster = inference["cluster"][:1]
    ours = stages.fit(columns, {"cluster": cluster, "correction": "none", "variance": "conventional"}).tidy(ESTIMATORS)
    stored = gmm.set_index("estimator")["estimate"]
    ours.update(stored if cluster == inference["cluster"] else stored[["2sls"]])
    rows = []
    for name in ours.index[ours["std_error"].notna()]:
        for quantity, value in _linearmodels(name, columns, cluster, ours.loc[name]).items():
            own = ours[quantity][name]
            unit = {"estimate": ours["std_error"]["2sls"], "std_error": own, "j_stat": max(own, 1.0)}[quantity]
            rows.append((name, quantity, "".join(cluster), own, value, abs(own - value) / unit))
    table = pd.DataFrame(rows, columns=["estimator", "quantity", "cluster", "ours", "linearmodels", "gap"])
    if len(apart := table[~(table["gap"] <= TOLERANCE)]):
        raise GmmlateError(
            f"linearmodels disagrees with us by more than {TOLERANCE:g}:\n{apart.to_string(index=False)}"
        )
    return table


def _linearmodels(name: str, columns: pd.DataFrame, cluster: list[str], ours: Any) -> dict[str, float]:
    instruments = columns[list(columns.attrs["instruments"])]
    data = (columns["outcome"], None, columns["treatment"], instruments)
    kind, clusters = ("clustered", {"clusters": pd.factorize(columns[cluster[0]])[0]}) if cluster else ("robust", {})
    if name == "2sls":
        fit: Any = IV2SLS(*data).fit(cov_type=kind, debiased=False, **clusters)
        return {"estimate": fit.params.iloc[0], "std_error": fit.std_errors.iloc[0]}
    if instruments.shape[1] == 1:
        return {}
    if name == "cue":
        # Its search is local. It starts off our minimum, and again from there if it ends in a worse one.
        for start in (ours["estimate"] + ours["std_error"] / 10, ours["estimate"]):
            cue = IVGMMCUE(*data, weight_type=kind, center=False, **clusters)
            fit = cue.fit(starting=np.array([start]), opt_options={"options": {"gtol": 1e-4 / ours["std_error"]}})
            if fit.j_stat.stat <= ours["j_stat"] * (1 + TOLERANCE**2):
                break
    else:
        model, steps = (
            IVGMM(*data, weight_type=kind, center=False, **clusters),
            2 if name == "tsgmm" else MAX_ITERATIONS,
        )
        fit = model.fit(iter_limit=steps, tol=1e-10, initial_weight=np.eye(instruments.shape[1]))
    return {"estimate": fit.params.iloc[0], "j_stat": fit.j_stat.stat}
