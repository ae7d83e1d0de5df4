"""The stages that the STAR and patent studies share, from a sample to its main table.

The fixed effects are taken out once, and the *residualised columns* are stored. By Frisch, Waugh and Lovell's theorem,
the Wald estimates, the GMM family and RT can then all be fitted from those columns, here or in Stata or R. To get
our numbers there, leave out the intercept, and start two-step GMM from the identity matrix. Each stage returns the
tables that its Snakemake rule stores.

The *GMM family* is 2SLS and three efficient estimators: two-step, iterated (EGMM) and continuously updated (CUE). An
estimator's *shares* are its weights on the instruments' Wald estimates. RT (Representativeness Targeting) averages the
Wald estimates with the weights that a *target* names. A *cell* is a level of the fixed effect.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, scalars

# A table of penalties has these columns even when it has no rows.
PENALTY_COLUMNS = [
    "instrument",
    "share_2sls",
    "share",
    "residual_variance",
    "strength",
    "penalty",
    "sensitivity",
]


def residualise(formula: str, sample: pd.DataFrame, cell: list[str], groups: list[str]) -> pd.DataFrame:
    """Return the outcome, the treatment and each instrument, with the fixed effects taken out.

    Args:
        formula: The study's formula.
        sample: Its rows.
        cell: The columns whose combinations are the levels of the formula's fixed effect.
        groups: The columns to carry along as they are, such as those to cluster by.

    Returns:
        The columns ``outcome``, ``treatment`` and ``z1``, ``z2``, ..., then the ``groups``, and a code for each row's
        ``cell``. Stata would refuse the instruments' own names, so ``attrs["instruments"]``, which Parquet stores too,
        maps ``z1``, ``z2``, ... to those names.
    """
    columns = gmmlate.fit(formula, sample, correction="none", warn=False).residualised()

    instruments = columns.columns[2:]
    full_names = {f"z{position}": name for position, name in enumerate(instruments, start=1)}
    columns.columns = pd.Index(["outcome", "treatment", *full_names])

    cell_codes = sample.groupby(cell).ngroup()
    columns = columns.join(sample[groups].assign(cell=cell_codes))
    columns.attrs["instruments"] = full_names
    return columns


def fit(columns: pd.DataFrame, inference: Settings) -> gmmlate.Fit:
    """Fit the residualised columns. ``inference`` holds the ``cluster``, ``correction``, ``variance`` and ``level``.

    If each site has its own instrument, ``columns.attrs["site"]`` names the column of sites.
    """
    full_names = columns.attrs["instruments"]
    site = columns.attrs.get("site")
    if site:
        # Each row has only its own site's instrument, and by() lets the fit treat the sites as separate trials.
        data = columns.assign(z=columns[list(full_names)].sum(axis=1))
        instruments = f"by(z, {site})"
    else:
        data = columns.rename(columns=full_names)
        instruments = " + ".join(f"`{name}`" for name in full_names.values())

    # Absorbing the cells again changes no column. It tells the fit that their means were estimated, which the leverage
    # correction and the robust variance allow for.
    formula = f"outcome ~ [treatment ~ {instruments}] | cell"
    return gmmlate.fit(formula, data, **inference, warn=False)


def wald(result: gmmlate.Fit) -> Tables:
    """Return the table of each instrument's Wald estimate."""
    return {"wald": result.wald.reset_index()}


def gmm(result: gmmlate.Fit) -> Tables:
    """Return the GMM family's estimates and J tests, its shares, and EGMM's penalties.

    The column ``remainder`` is an estimate less the average of the Wald estimates under its shares. Only CUE has one,
    since its first-order condition has a further term from the weighting matrix's dependence on the effect.
    """
    # This has a row for each estimator, with its estimate, standard error, interval and J test.
    family = result.tidy(ESTIMATORS).drop(columns="p_value")
    family = family.assign(remainder=0.0)
    family.loc["cue", "remainder"] = result.cue_remainder
    return {
        "gmm": family.reset_index(),
        "gmm_shares": result.weights.reset_index(),
        "penalty": penalty(result),
    }


def penalty(result: gmmlate.Fit) -> pd.DataFrame:
    """Return EGMM's share of each instrument, split into the instrument's strength and its heterogeneity penalty.

    With L instruments, ``strength`` is log₂(L × the 2SLS share), and ``penalty`` is log₂(EGMM's share / the 2SLS
    share). EGMM moves weight away from an instrument whose rows have a large ``residual_variance``, as they do where
    effects vary, and ``sensitivity`` is the share's derivative in that variance. The table is empty if EGMM has no
    estimate.
    """
    if np.isnan(result.gmm("egmm").estimate):
        return pd.DataFrame(columns=PENALTY_COLUMNS)
    return result.penalty().reset_index()


def rt_at_targets(result: gmmlate.Fit, targets: Mapping[str, str]) -> dict[str, gmmlate.Target]:
    """Return RT at each target. ``targets`` maps the name in the tables, such as "ew_ate", to the library's."""
    return {name: result.rt(target) for name, target in targets.items()}


def main_table(estimates: Mapping[str, gmmlate.Target], gmm: Tables) -> Tables:
    """Return the tables ``estimators`` and ``shares``, with RT's ``estimates`` after the GMM family's.

    The first has a row for each estimator. The second has a row for each instrument, and a column for each estimator.
    ``gmm`` holds the tables that the function ``gmm`` returns.
    """
    gmm_rows = gmm["gmm"].set_index("estimator").drop(columns="remainder")
    rt_rows = pd.DataFrame.from_dict(
        {name: [rt.estimate, rt.std_error, rt.ci_low, rt.ci_high] for name, rt in estimates.items()},
        orient="index",
        columns=["estimate", "std_error", "ci_low", "ci_high"],
    )
    estimators = pd.concat([gmm_rows, rt_rows]).rename_axis("estimator")

    rt_shares = {name: rt.weights.to_numpy() for name, rt in estimates.items()}
    return {
        "estimators": estimators.reset_index(),
        "shares": gmm["gmm_shares"].assign(**rt_shares),
    }


def counts_and_warnings(
    on_sample: gmmlate.Fit,
    targets: Mapping[str, str],
    counts: Mapping[str, float],
    gmm: Tables,
) -> Tables:
    """Return the table ``scalars``, with the sample's counts and CUE's remainder, and the table ``warnings``.

    Args:
        on_sample: The fit of the sample itself. The warnings need its rows, since the residualised columns no longer
            show who is treated.
        targets: RT's targets, whose warnings join those of the fit. Each warning is listed once.
        counts: The study's own counts, such as its number of schools.
        gmm: The tables that the function ``gmm`` returns.
    """
    rt_warnings: list[str] = []
    for rt in rt_at_targets(on_sample, targets).values():
        rt_warnings.extend(rt.warnings)
    distinct_warnings = list(dict.fromkeys([*on_sample.warnings, *rt_warnings]))

    cue_remainder = gmm["gmm"].set_index("estimator")["remainder"]["cue"]
    return {
        "scalars": scalars({"rows": on_sample.n, **counts, "cue_remainder": cue_remainder}),
        "warnings": pd.DataFrame({"warning": distinct_warnings}),
    }
