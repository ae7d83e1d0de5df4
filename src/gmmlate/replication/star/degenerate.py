"""STAR's degenerate schools, and what they do to iterated efficient GMM (EGMM).

A school is *degenerate* if its clustered variance is zero at its own Wald estimate, as with one classroom in each arm.
EGMM weights the schools by their inverse variances at its current estimate, so that point attracts its iteration. If
the iteration ends there, the school has *captured* EGMM, which is then just that school's Wald estimate. In the real
data, school 128068 does so for reading. This audit is our own.

Throughout, ``rules`` are the config's section ``star.sample``, and ``inference`` holds options of ``gmmlate.fit``.
``estimates.fit`` fits STAR's model, which has one instrument for each school. Its ``wald`` table is indexed by the
instruments' names, from which ``cleaning.school_of`` reads the schools' codes. An estimator's ``weights``, or *shares*,
are those that it puts on the Wald estimates.
"""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import Floats, Row, Settings, Tables
from gmmlate.replication.star import cleaning, estimates

OUTCOMES = ("math", "reading")

# The table of degenerate schools has these columns even when it has no rows.
SCHOOL_COLUMNS = ["outcome", "school", "rows", "classrooms", "wald", "egmm_share", "captures"]

# EGMM's update is traced this far beyond its fixed points and 2SLS, in standard deviations of the score.
GRID_MARGIN = 0.1

# It is traced at this many evenly spaced effects.
GRID_POINTS = 241


def degenerate_instruments(fit: gmmlate.Fit) -> pd.Index:
    """Return the names of the degenerate schools' instruments. Their Wald estimates have no standard error."""
    return fit.wald.index[fit.wald["std_error"].isna()]


def capturing_school(fit: gmmlate.Fit) -> int | None:
    """Return the code of the school whose Wald estimate EGMM has become, or None if there is no such school."""
    egmm = fit.gmm("egmm")
    # A captured EGMM has its school's estimate, and like that school it has no standard error.
    is_captured = not np.isnan(egmm.estimate) and np.isnan(egmm.std_error)
    if not is_captured:
        return None
    largest_share = egmm.weights.nlargest(1)
    return cleaning.school_of(largest_share.index)[0]


def j_without_captor(sample: pd.DataFrame, fit: gmmlate.Fit, inference: Settings) -> float:
    """Return EGMM's J statistic, without the term of any school that has captured it.

    That term is 0/0. The library takes its limit, and leaving it out gives the value that Chow and Kasahara (2026)
    print.
    """
    school = capturing_school(fit)
    if school is None:
        return fit.j_test(method="chi2").statistic

    without_school = estimates.fit(sample[sample["school"] != school], inference)
    # The criterion is ḡ(β)′Ω(β)⁻¹ḡ(β), here of the other schools' moments at the captured estimate.
    at_egmm = without_school.profile(fit.gmm("egmm").estimate)
    return float(at_egmm["criterion"].iloc[0])


def penalty_without_captor(sample: pd.DataFrame, inference: Settings) -> Tables:
    """Return EGMM's shares and penalties, beside the Wald estimates, in the sample without the degenerate schools.

    A school's penalty is log₂ of its EGMM share over its 2SLS share. Once EGMM is captured, every other school's share
    is zero, so the report's figures of the shares use this table instead. It has no rows unless a degenerate school has
    captured EGMM, and at least two other schools remain.
    """
    fit = estimates.fit(sample, inference)
    other_schools = _without_degenerate_schools(sample, fit)
    if capturing_school(fit) is None or other_schools["school"].nunique() < 2:
        return {"penalty_without": pd.DataFrame(columns=[*stages.PENALTY_COLUMNS, "wald"])}

    refit = estimates.fit(other_schools, inference)
    table = stages.penalty(refit)
    wald = table["instrument"].map(refit.wald["estimate"])
    return {"penalty_without": table.assign(wald=wald)}


def audit(records: pd.DataFrame, rules: Settings, inference: Settings) -> Tables:
    """Return four tables, each for both scores.

    ``degenerate_schools`` describes those schools. ``update_map`` traces one step of EGMM's iteration over a grid of
    effects, ``fixed_points`` has the effects that such a step leaves unchanged, and ``without_degenerate`` has the main
    estimates and J. In these three, the column ``schools`` is "all", or "without" for the fit without the degenerate
    schools if there are any.
    """
    school_rows = []
    update_maps = []
    fixed_points = []
    estimate_rows = []
    for outcome in OUTCOMES:
        sample = cleaning.sample(records, outcome, rules)
        full_fit = estimates.fit(sample, inference)
        school_rows += _describe_degenerate_schools(sample, full_fit, outcome)

        fits = {"all": full_fit}
        if len(degenerate_instruments(full_fit)):
            fits["without"] = estimates.fit(_without_degenerate_schools(sample, full_fit), inference)

        grid = _grid_of_effects(full_fit)
        for schools, fit in fits.items():
            labels = {"outcome": outcome, "schools": schools}
            # The update at β is the GMM estimate under the weighting matrix Ω(β)⁻¹.
            update_map = fit.profile(grid)["update"].reset_index()
            update_maps.append(update_map.assign(**labels))
            fixed_points.append(fit.fixed_points.assign(**labels))
            estimate_rows.append(labels | _estimates_and_j(fit))

    return {
        "degenerate_schools": pd.DataFrame(school_rows, columns=SCHOOL_COLUMNS),
        "update_map": pd.concat(update_maps),
        "fixed_points": pd.concat(fixed_points),
        "without_degenerate": pd.DataFrame(estimate_rows),
    }


def _without_degenerate_schools(sample: pd.DataFrame, fit: gmmlate.Fit) -> pd.DataFrame:
    """Return the sample's rows in the schools that are not degenerate in its fit."""
    schools = cleaning.school_of(degenerate_instruments(fit))
    return sample[~sample["school"].isin(schools)]


def _describe_degenerate_schools(sample: pd.DataFrame, fit: gmmlate.Fit, outcome: str) -> list[Row]:
    """Return a row for each degenerate school, with its size, its Wald estimate and its share of EGMM."""
    instruments = degenerate_instruments(fit)
    rows = []
    for instrument, school in zip(instruments, cleaning.school_of(instruments), strict=True):
        in_school = sample[sample["school"] == school]
        rows.append(
            {
                "outcome": outcome,
                "school": school,
                "rows": len(in_school),
                "classrooms": in_school["classroom"].nunique(),
                "wald": fit.wald["estimate"][instrument],
                "egmm_share": fit.weights["egmm"][instrument],
                "captures": capturing_school(fit) == school,
            }
        )
    return rows


def _estimates_and_j(fit: gmmlate.Fit) -> Row:
    """Return the point estimates of the main table by name, and EGMM's J statistic."""
    row = {name: result.estimate for name, result in estimates.main_estimates(fit).items()}
    row["j"] = fit.j_test(method="chi2").statistic
    return row


def _grid_of_effects(fit: gmmlate.Fit) -> Floats:
    """Return a rising grid of effects around EGMM's fixed points and 2SLS, which includes those very points."""
    landmarks = np.r_[fit.fixed_points["estimate"], fit.gmm("2sls").estimate]
    even_grid = np.linspace(landmarks.min() - GRID_MARGIN, landmarks.max() + GRID_MARGIN, GRID_POINTS)
    return np.unique(np.r_[even_grid, landmarks])
