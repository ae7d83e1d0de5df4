"""The stages that both studies share, from a sample to its main table. Each gives the tables that its rule stores."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, scalars

PENALTY_COLUMNS = ["instrument", "share_2sls", "share", "residual_variance", "strength", "penalty", "sensitivity"]


def residualise(formula: str, sample: pd.DataFrame, cell: list[str], groups: list[str]) -> pd.DataFrame:
    """The columns ``outcome``, ``treatment`` and ``z1``, ``z2``, ..., with each row's ``cell`` and ``groups``.

    Stata would refuse the instruments' own names, so these are kept in ``attrs``, which Parquet stores too.
    """
    columns = gmmlate.fit(formula, sample, correction="none", warn=False).residualised()
    names = {f"z{place}": name for place, name in enumerate(columns.columns[2:], start=1)}
    columns.columns = pd.Index(["outcome", "treatment", *names])
    columns = columns.join(sample[groups].assign(cell=sample.groupby(cell).ngroup()))
    columns.attrs["instruments"] = names
    return columns


def fit(columns: pd.DataFrame, inference: Settings) -> gmmlate.Fit:
    """Naming the cells changes no column. The leverages and the robust variance need to know what was taken out."""
    names = columns.attrs["instruments"]
    if site := columns.attrs.get("site"):
        # Each row has only its own site's instrument, and by() lets the fit treat the sites as separate trials.
        columns, instruments = columns.assign(z=columns[list(names)].sum(axis=1)), f"by(z, {site})"
    else:
        columns, instruments = columns.rename(columns=names), " + ".join(f"`{name}`" for name in names.values())
    return gmmlate.fit(f"outcome ~ [treatment ~ {instruments}] | cell", columns, **inference, warn=False)


def wald(result: gmmlate.Fit) -> Tables:
    return {"wald": result.wald.reset_index()}


def gmm(result: gmmlate.Fit) -> Tables:
    """``remainder`` is the part of an estimate that is no average of Wald estimates. Only CUE has one."""
    family = result.tidy(ESTIMATORS).drop(columns="p_value").assign(remainder=0.0)
    family.loc["cue", "remainder"] = result.cue_remainder
    return {"gmm": family.reset_index(), "gmm_shares": result.weights.reset_index(), "penalty": penalty(result)}


def penalty(result: gmmlate.Fit) -> pd.DataFrame:
    """Return EGMM's shares beside the residual variances. There are no rows where EGMM has no estimate."""
    if np.isnan(result.gmm("egmm").estimate):
        return pd.DataFrame(columns=PENALTY_COLUMNS)
    return result.penalty().reset_index()


def targeted(result: gmmlate.Fit, targets: Mapping[str, str]) -> dict[str, gmmlate.Target]:
    """Return RT at each target, by its name in the tables."""
    return {name: result.rt(target) for name, target in targets.items()}


def main_table(estimates: Mapping[str, gmmlate.Target], gmm: Tables) -> Tables:
    """Return the estimates and the shares, with RT's after the GMM family's."""
    rows = {name: [one.estimate, one.std_error, one.ci_low, one.ci_high] for name, one in estimates.items()}
    family = gmm["gmm"].set_index("estimator").drop(columns="remainder")
    estimators = pd.concat([family, pd.DataFrame.from_dict(rows, orient="index", columns=list(family.columns[:4]))])
    shares = gmm["gmm_shares"].assign(**{name: one.weights.to_numpy() for name, one in estimates.items()})
    return {"estimators": estimators.rename_axis("estimator").reset_index(), "shares": shares}


def described(on_sample: gmmlate.Fit, targets: Mapping[str, str], counts: Mapping[str, float], gmm: Tables) -> Tables:
    """Return the counts and the warnings. They need the sample's own rows, which show who is treated."""
    of_targets = [text for estimate in targeted(on_sample, targets).values() for text in estimate.warnings]
    remainder = gmm["gmm"].set_index("estimator")["remainder"]["cue"]
    return {
        "scalars": scalars({"rows": on_sample.n, **counts, "cue_remainder": remainder}),
        "warnings": pd.DataFrame({"warning": list(dict.fromkeys([*on_sample.warnings, *of_targets]))}),
    }
