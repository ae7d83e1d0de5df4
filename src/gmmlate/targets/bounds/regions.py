"""Bounds on a target and on its gap from the surrogate (Propositions 20 and 21), with their confidence regions."""

import pickle
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.progress import progress
from gmmlate.compliance import simplex
from gmmlate.compliance.geometry import Geometry
from gmmlate.compliance.ladder import Primitives
from gmmlate.compliance.ladder_fit import LadderFit
from gmmlate.compliance.policies import TypeTarget
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, WarningText, issue, require_choice
from gmmlate.targets.bounds import multiplier
from gmmlate.targets.bounds.knapsack import knapsack_for, solve_with
from gmmlate.targets.bounds.restrictions import Restriction

# Programmes times their variables: about two minutes of solving.
SLOW_WORK = 10_000_000
# Draws times cells, up to which a design keeps its last draws for another outcome.
SHARED_ENTRIES = 5_000_000
# Each construction's limits, and how often it may halve a draw. The paper drops a draw that is infeasible.
REGIONS = {"hull": (multiplier.hull, 10), "paper": (multiplier.region, 0)}


def rebuild(
    fitted: LadderFit,
    type_target: TypeTarget,
    primitives: Primitives,
    wald: Floats,
    restrictions: list[Restriction],
    shared: dict[str, Any] | None = None,
) -> tuple[Floats, float, Floats]:
    """One whole draw: the bounds, the surrogate, and which bounds needed the general solver.

    ``shared`` keeps what does not depend on the outcome, for the next outcome's draw at these primitives.
    """
    geometry, shared = (
        cache(lambda ladder: Geometry.of(ladder, type_target, primitives)),
        {} if shared is None else shared,
    )
    # Pooling the cells is a choice of surrogate. Bounds on pooled types would assume that all cells have one effect.
    by_cell = partial(geometry, fitted.ladder if fitted.ladder.by_cell else replace(fitted.ladder, by_cell=True))
    if not shared:
        weights = simplex.project_quickly(*geometry(fitted.ladder).quadratic()).weights
        shared |= {"weights": weights, "knapsack": knapsack_for(by_cell(), restrictions)}
    ends, handed_over = solve_with(shared["knapsack"], by_cell, wald, restrictions)
    return ends, float(shared["weights"] @ wald), handed_over


@cached_on_argument
def _shared_draws(design: Design) -> dict[bytes, defaultdict[int, dict[str, Any]]]:
    """The last request's, by draw."""
    return {}


def _draws_to_share(fitted: LadderFit, request: tuple[object, ...]) -> defaultdict[int, dict[str, Any]]:
    kept, key = (
        _shared_draws(fitted.analysis.design),
        pickle.dumps((fitted.ladder.by_cell, *fitted.primitives, *request)),
    )
    shared = kept.get(key, defaultdict(dict))
    kept.clear()
    kept[key] = shared
    return shared


class Draws(NamedTuple):
    """Draw × restriction × end: errors in the bounds and in their gaps from the surrogate, NaN in a failed draw.

    The counts are of draws, for each restriction.
    """

    errors: Floats
    gap_errors: Floats
    shortened: Codes
    handed_over: Codes


def draw_errors(
    fitted: LadderFit,
    type_target: TypeTarget,
    restrictions: list[Restriction],
    at_sample: tuple[Floats, float],
    draws: int,
    stretch: float,
    seed: int,
    halvings: int,
) -> Draws:
    """A draw that a restriction cannot meet is halved, up to ``halvings`` times, and divided by that shorter step."""
    ends, surrogate = at_sample
    finite, live = np.isfinite(ends), np.flatnonzero(np.isfinite(ends).any(axis=1))
    found = Draws(*np.full((2, draws, *ends.shape), np.nan), *np.zeros((2, len(ends)), dtype=int))
    points = multiplier.perturbations(fitted, draws if len(live) else 0, stretch, seed)
    has_agreement, correction = any(one.weighting_agreement for one in restrictions), fitted.analysis.errors.correction
    shared = _draws_to_share(fitted, (type_target, has_agreement, correction, stretch, seed))
    most_kept = SHARED_ENTRIES // fitted.primitives.shares.shape[1]
    for index, point in enumerate(progress(points, "Drawing the bounds", draws)):
        pending, was_slow = live, np.zeros(len(ends), dtype=bool)
        for share in 0.5 ** np.arange(halvings + 1):
            try:
                moved = multiplier.part_way(fitted, *point, share)
                wanted, known = (
                    [restrictions[k] for k in pending],
                    shared[index] if share == 1 and index < most_kept else None,
                )
                drawn, drawn_surrogate, slow = rebuild(fitted, type_target, *moved, wanted, known)
            except (GmmlateError, np.linalg.LinAlgError):
                continue
            was_slow[pending] |= slow
            solved = (np.isfinite(drawn) | ~finite[pending]).all(axis=1)
            done, pending = pending[solved], pending[~solved]
            change = np.subtract(drawn[solved], ends[done], out=np.zeros((len(done), 2)), where=finite[done])
            found.errors[index, done] = change / (share * stretch)
            found.gap_errors[index, done] = (change - (drawn_surrogate - surrogate)) / (share * stretch)
            found.shortened[done] += share < 1
            if not len(pending):
                break
        found.handed_over[was_slow] += 1
    return found


def bounds_table(
    fitted: LadderFit,
    type_target: TypeTarget,
    named: Mapping[str, Restriction],
    draws: int,
    step: float,
    seed: int,
    region: str,
) -> tuple[pd.DataFrame, WarningList]:
    require_choice("region", region, tuple(REGIONS))
    analysis, restrictions = fitted.analysis, list(named.values())
    if 0 < draws < 20 or not isinstance(step, Real) or not 0 < step <= 1:
        raise GmmlateError("Take 20 draws or more (0 for no region), and a step exponent in (0, 1] for εₙ = n^−step.")
    needs_span = any(one.weighting_agreement for one in restrictions)
    if needs_span and not Geometry.of(fitted.ladder, type_target, fitted.primitives).spans_margins():
        raise GmmlateError("Weighting agreement needs the Wald estimands to span the margins, as nested thresholds do.")
    ends, surrogate, needs_lp = rebuild(fitted, type_target, fitted.primitives, analysis.wald.estimate, restrictions)

    stretch = analysis.design.sample.n ** (0.5 - step)
    live = np.isfinite(ends).any(axis=1)
    if (programmes := 2 * draws * needs_lp[live].sum()) * fitted.primitives.shares.size > SLOW_WORK:
        text = (
            f"The regions need {programmes:,} linear programmes of about {fitted.primitives.shares.size:,} effects "
            "each, which may take many minutes. Take fewer draws, or draws=0 for the bounds alone."
        )
        issue([WarningText("slow", text)])
    limits, halvings = REGIONS[region]
    request = pickle.dumps((type_target, restrictions, draws, stretch, seed))
    if (drawn := fitted.last_draws.get(request)) is None:
        drawn = draw_errors(fitted, type_target, restrictions, (ends, surrogate), draws, stretch, seed, halvings)
        if not drawn.shortened.any() and not np.isnan(drawn.errors[:, live]).any():
            # With no infeasible draw, both kinds of region have the same draws.
            fitted.last_draws = {request: drawn}

    rows, warnings = [], WarningList()
    for place, name in enumerate(named):
        finite, usable = np.isfinite(ends[place]), ~np.isnan(drawn.errors[:, place, 0])
        gap, errors = ends[place] - surrogate, drawn.errors[usable, place]
        status = "infeasible" if np.isnan(ends[place, 0]) else "bounded" if finite.all() else "unbounded"
        spread = errors[:, 0].std(ddof=1) if finite[0] and len(errors) > 1 else np.nan
        failed = int(draws - usable.sum()) if finite.any() else 0
        around_ends = limits(ends[place], errors, analysis.level)
        around_gap = limits(gap, drawn.gap_errors[usable, place], analysis.level)
        counts = failed, drawn.handed_over[place], drawn.shortened[place]
        rows.append([*ends[place], *around_ends, *gap, *around_gap, spread, status, *counts])
        if status == "infeasible":
            warnings.add(
                "no_estimate",
                f"The restriction '{name}' is infeasible: no effects meet it and give these Wald estimates. "
                "Sampling error in them can cause that even where the restriction is true.",
            )
        elif not finite.any():
            warnings.add(
                "no_estimate",
                f"The restriction '{name}' leaves both ends unbounded. Give it a cap, lower or upper too.",
            )
        elif failed:
            warnings.add(
                "failed_draws",
                f"{failed} of {draws} draws failed under '{name}', being infeasible or unsolved. "
                "The region rests on the others, and may be too short.",
            )
    if draws and analysis.clustering.is_two_way:
        warnings.add(
            "note",
            "Under two-way clustering the draws add both one-way variances, so the regions are conservative.",
        )
    ranges = ["lower", "upper", "ci_low", "ci_high"]
    columns = [*ranges, *(f"gap_{name}" for name in ranges), "lower_std_error", "status"]
    columns += ["failed_draws", "lp_draws", "shortened_draws"]
    return pd.DataFrame(rows, pd.Index(list(named), name="restriction"), columns), warnings
