"""The staircase policy of Chow and Kasahara (2026): its surrogate, its bounds, and the check on what those assume.

The policy moves every application up one leniency group, and its effect is the mean over those that it gets approved.

- A *margin* holds the applications that one group rejects and the next approves. Its *gain* is that rise in approval.
  The cells (art units by years) of one technology centre share their gains.
- The *frontier* holds the applications that the policy adds beyond the most lenient group. No instrument moves them, so
  the policy's effect can only be bounded.
- The *surrogate* is the convex average of the Wald estimates whose weights on the compliance types are nearest to the
  policy's. Finding it is to *project* the policy. The resulting ``Projection`` is the surrogate's estimate, with
  methods for the reconstruction, the bounds and the check.
- The *dictionary* says what a type is: "cell" for each margin in each cell, and "pooled" for each margin.
- The *reconstruction* is the combination of the Wald estimates that weights the observed margins as the policy does.
  *Weighting agreement* assumes that it is the policy's mean effect on them, though it weights the cells differently.
- A *region* is a confidence interval for the bounds, from the numerical delta method. Each of its *draws* moves the
  estimates by a small step along a multiplier bootstrap's draw of their error, and solves for the bounds again.

Each ``fit`` has nested thresholds between the leniency groups as its instruments. If some technology centre has a gain
that is not positive, the policy cannot be evaluated, and its tables have no rows.
"""

from collections.abc import Callable
from functools import cache
from typing import cast

import pandas as pd

import gmmlate
from gmmlate.replication.frames import Row, Tables
from gmmlate.replication.patent.labels import DICTIONARIES

# The table of bounds has these columns when it has no rows.
BOUND_COLUMNS = ["outcome", "restriction", "lower", "upper", "ci_low", "ci_high"]


def restrictions(caps: list[float]) -> dict[str, gmmlate.Restriction]:
    """Return the restrictions on the effects under which the policy is bounded, by name.

    Under "nonnegative", the frontier's effect is not below zero. "increasing" adds that effects rise over the margins.
    Each of the ``caps`` adds to that a ceiling on the frontier's effect, as a multiple of the largest Wald estimate in
    size. All of them assume weighting agreement.
    """
    by_name = {
        "nonnegative": _restriction(mte=None, cap=None),
        "increasing": _restriction(mte="increasing", cap=None),
    }
    for cap in caps:
        by_name[f"cap{cap:g}"] = _restriction(mte="increasing", cap=cap)
    return by_name


def _restriction(*, mte: str | None, cap: float | None) -> gmmlate.Restriction:
    """Return weighting agreement and a nonnegative effect at the frontier, with this cap and this shape of the effects.

    ``mte`` is the shape of the marginal treatment effect, which is the effect as a function of the margin.
    """
    return gmmlate.Restriction(lower=0.0, cap=cap, mte=mte, frontier_only=True, weighting_agreement=True)


def staircase(fit: gmmlate.Fit, dictionary: str = "cell") -> gmmlate.Projection:
    """Return the policy's projection on the Wald estimates.

    Raises:
        GmmlateError: If a technology centre has a gain that is not positive.
    """
    # This estimates the margins, with one set of gains for each technology centre.
    types = fit.types(pool="technology", by_cell=dictionary == "cell")
    return cast(gmmlate.Projection, fit.rt("staircase", types=types))


def why_unavailable(fit: gmmlate.Fit) -> str:
    """Return why the policy cannot be evaluated, or an empty string if it can."""
    try:
        fit.types(pool="technology")
    except gmmlate.GmmlateError as error:
        return str(error)
    return ""


def _by_outcome(fits: dict[str, gmmlate.Fit], table_of: Callable[[gmmlate.Fit], pd.DataFrame]) -> pd.DataFrame:
    """Return each fit's table, stacked under a column ``outcome``. It has no rows if the policy cannot be evaluated."""
    # The gains do not depend on the outcome, so the first fit speaks for all.
    first_fit = next(iter(fits.values()))
    if why_unavailable(first_fit):
        return pd.DataFrame(columns=["outcome"])

    tables = {outcome: table_of(fit) for outcome, fit in fits.items()}
    return pd.concat(tables, names=["outcome"]).reset_index(0)


def surrogates(fits: dict[str, gmmlate.Fit], dictionary: str) -> Tables:
    """Return four tables about the policy's surrogate, from the ``fits`` by outcome.

    ``absence`` has the reason, if the policy cannot be evaluated. ``surrogates`` has a row for each outcome and each
    dictionary. ``type_weights`` has the weights that the policy, its surrogate under ``dictionary`` and each estimator
    put on the margins, and ``gains`` has the margins' gains. Those last two are of the first outcome, which matters
    only through the estimators' shares.
    """
    first_fit = next(iter(fits.values()))
    reason = why_unavailable(first_fit)
    tables = {
        "absence": pd.DataFrame({"reason": [reason] if reason else []}),
        "surrogates": _by_outcome(fits, _surrogate_table),
    }
    if reason:
        tables["type_weights"] = pd.DataFrame(columns=["type"])
        tables["gains"] = pd.DataFrame(columns=["type"])
        return tables

    types = first_fit.types(pool="technology")
    # Each row is a margin or the frontier. The columns are "target", which is the policy, "surrogate", and the GMM
    # estimators. No Wald estimate reaches the frontier, so the surrogate's weight there is zero.
    weights = staircase(first_fit, dictionary).type_weights.join(types.weights)
    tables["type_weights"] = weights.fillna({"surrogate": 0.0}).reset_index()
    tables["gains"] = types.gains.reset_index()
    return tables


def _surrogate_table(fit: gmmlate.Fit) -> pd.DataFrame:
    """Return a row for the surrogate under each dictionary."""
    return pd.DataFrame([_surrogate_row(fit, dictionary) for dictionary in DICTIONARIES])


def _surrogate_row(fit: gmmlate.Fit, dictionary: str) -> Row:
    """Return the surrogate with its interval and its weights on the instruments, and the reconstruction.

    ``naive_std_error`` holds those weights fixed, and ``frontier_share`` is the policy's weight on the frontier.
    ``unstable`` says that sampling error could change which instruments get weight, so that the standard error is only
    a rough guide. ``reconstruction`` is the mean effect on the observed margins. ``smooth_std_error`` is the standard
    error of their part of the policy's effect, which is that mean times their share.
    """
    projection = staircase(fit, dictionary)
    observed_part = projection.reconstruction()
    warning_codes = [getattr(warning, "code", "") for warning in projection.warnings]
    row = {
        "dictionary": dictionary,
        "estimate": projection.estimate,
        "std_error": projection.std_error,
        "ci_low": projection.ci_low,
        "ci_high": projection.ci_high,
        "naive_std_error": projection.naive_std_error,
        "unstable": "unstable_active_set" in warning_codes,
        "frontier_share": projection.frontier_share,
        "reconstruction": observed_part.estimate / (1 - projection.frontier_share),
        "smooth_std_error": observed_part.std_error,
    }
    for instrument, weight in projection.weights.items():
        row[f"weight {instrument}"] = weight
    return row


def _bounds_as_in_paper(
    projection: gmmlate.Projection,
    by_name: dict[str, gmmlate.Restriction],
    *,
    draws: int,
    step: float,
    seed: int,
) -> pd.DataFrame:
    """Return the bounds under each restriction, with the paper's confidence regions.

    There is a row for each restriction. ``lower`` and ``upper`` bound the policy's effect, and ``ci_low`` and
    ``ci_high`` are the limits of its region. The columns that begin with ``gap_`` do the same for that effect less the
    surrogate.
    """
    table = projection.bounds(by_name, draws=draws, step=step, seed=seed, region="paper")
    # Where the restriction cannot hold under a draw, the library's default shortens the draw, but the paper drops it.
    # So the count of shortened draws is always zero here.
    return table.drop(columns="shortened_draws")


def bounds(fits: dict[str, gmmlate.Fit], caps: list[float], draws: int, step: float, seed: int) -> Tables:
    """Return the table ``bounds``, with the paper's regions, and ``regions``, with the library's from the same draws.

    The library's regions are the paper's, widened to allow for kinks in the bounds. The bounds always use the
    dictionary "cell", since the frontier's cells matter to them. So does the gap between the policy's effect and its
    surrogate.

    Args:
        fits: The fit of each outcome.
        caps: The ceilings on the frontier's effect, as multiples of the largest Wald estimate in size.
        draws: The number of draws of the multiplier bootstrap.
        step: The exponent s in the numerical delta method's step, n to the power −s.
        seed: The seed of the draws.
    """
    by_name = restrictions(caps)
    # Both tables need each fit's projection, which is costly.
    cached_staircase = cache(staircase)

    def papers_table(fit: gmmlate.Fit) -> pd.DataFrame:
        """Return one outcome's bounds, with the paper's regions."""
        table = _bounds_as_in_paper(cached_staircase(fit), by_name, draws=draws, step=step, seed=seed)
        return table.reset_index()

    def librarys_table(fit: gmmlate.Fit) -> pd.DataFrame:
        """Return one outcome's regions under the library's default construction."""
        table = cached_staircase(fit).bounds(by_name, draws=draws, step=step, seed=seed)
        return table[["ci_low", "ci_high", "status", "failed_draws", "shortened_draws"]].reset_index()

    papers = _by_outcome(fits, papers_table)
    if papers.empty:
        papers = pd.DataFrame(columns=BOUND_COLUMNS)
    return {"bounds": papers, "regions": _by_outcome(fits, librarys_table)}


def step_sensitivity(
    fit: gmmlate.Fit,
    outcome: str,
    caps: list[float],
    exponents: list[float],
    draws: int,
    seed: int,
) -> Tables:
    """Return the paper's regions at each step of the numerical delta method, n to the power of minus each exponent.

    The paper does not give its step, and the regions depend on it. Every step uses the same multipliers, so the regions
    differ through the step alone. The first of the ``caps`` stands for all, since each restriction must be solved for
    every draw at every step.
    """

    def table_of(fit: gmmlate.Fit) -> pd.DataFrame:
        """Return the bounds and regions for each exponent and restriction."""
        projection = staircase(fit)
        by_name = restrictions(caps[:1])
        tables = {}
        for step in exponents:
            tables[step] = _bounds_as_in_paper(projection, by_name, draws=draws, step=step, seed=seed)
        return pd.concat(tables, names=["step"]).reset_index()

    return {"steps": _by_outcome({outcome: fit}, table_of)}


def weighting_check(fits: dict[str, gmmlate.Fit], draws: int, seed: int) -> Tables:
    """Return the paper's test of weighting agreement for each outcome, with ``draws`` pairs bootstrap draws."""

    def table_of(fit: gmmlate.Fit) -> pd.DataFrame:
        """Return one outcome's test as a single row."""
        check = staircase(fit).weighting_check(draws=draws, seed=seed)
        return check.to_frame().T

    return {"weighting_check": _by_outcome(fits, table_of)}
