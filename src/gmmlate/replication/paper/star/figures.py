"""The report's figures for STAR, the Tennessee class-size experiment with one instrument for each school.

``results`` has the study's result tables, by the names of their files.

The *compensatory policy* sends a given ``share`` of new small-class places to the lower-scoring half of the schools.
Its tables have a row for each share and kind of ``interval``.

EGMM is iterated efficient GMM, and its *shares* are its weights on the schools' Wald estimates. A *degenerate* school
is one whose clustered variance vanishes at its own Wald estimate. It *captures* EGMM if the iteration ends at that
estimate, with all the weight on that school.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate import exhibits
from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.paper import drawing

EFFECT_TITLE = "Effect of a small class (standard deviations)"

# These are the policy's kinds of interval, in the order in which they are drawn.
INTERVAL_TITLES = {
    "naive": "Naive: weights fixed",
    "full": "Full influence function",
    "corrected": "Corrected for few clusters",
    "rescaled": "Full, with errors of the published size",
}

# The kinds of interval stand this far apart on the axis of shares, so that their bars do not overlap.
INTERVAL_SPACING = 0.006

# The update map has a curve for all schools, and one without the degenerate schools.
UPDATE_CURVE_STYLES = {
    "all": {"label": "All schools", "color": exhibits.COLOURS[2], "linestyle": "-"},
    "without": {"label": "The other schools", "color": exhibits.COLOURS[5], "linestyle": "--"},
}


def figures(results: Tables, settings: Settings) -> dict[str, Figure]:
    """Return STAR's figures, by the names of their files. ``settings`` has the run's ``level`` under ``inference``."""
    schools = comparable_shares(results).set_index("instrument")
    if schools.empty:
        reason = "EGMM has no shares to compare across schools under this specification."
        penalty = drawing.placeholder(reason)
        distortion = drawing.placeholder(reason)
    else:
        # The first plots each school's share against its residual variance, and the second its strength and penalty.
        penalty = exhibits.share_against_variance(schools)
        distortion = exhibits.distortion_map(schools, schools["wald"])

    level = settings["inference"]["level"]
    return {
        "school_effects": exhibits.wald_histogram(results["wald"]["estimate"], EFFECT_TITLE),
        "penalty": penalty,
        "distortion": distortion,
        "compensatory": _gain_figure(results["compensatory"]),
        "coverage": _coverage_figure(results["coverage"], results["coverage_rescaled"], level),
        "update_map": _update_map_figure(results["update_map"], results["fixed_points"]),
    }


def comparable_shares(results: Tables) -> pd.DataFrame:
    """Return a row for each school, with EGMM's ``share``, the ``residual_variance`` and the ``wald`` estimate.

    With L schools, ``strength`` is log₂(L × the 2SLS share), and ``penalty`` is log₂(EGMM's share / the 2SLS share).

    Once a school has captured EGMM, that estimate has no standard error, and every other share is zero. The table is
    then that of a fit without the degenerate schools. It has no rows where EGMM has no shares to compare.
    """
    estimators = results["estimators"].set_index("estimator")
    if pd.isna(estimators["std_error"]["egmm"]):
        return results["penalty_without"]

    penalty = results["penalty"]
    wald_estimates = results["wald"].set_index("instrument")["estimate"]
    return penalty.assign(wald=penalty["instrument"].map(wald_estimates))


def _gain_figure(compensatory: pd.DataFrame) -> Figure:
    """Return the figure of the policy's gain at each share, with each kind of interval around the same estimate."""
    half_widths = compensatory["ci_high"] - compensatory["estimate"]
    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _draw_by_interval(axes, compensatory, "estimate", half_widths, connect=False)
        axes.set_ylabel("Gain per place (standard deviations)")
        axes.legend(loc="upper left")
    return figure


def _coverage_figure(coverage: pd.DataFrame, rescaled: pd.DataFrame, level: float) -> Figure:
    """Return the figure of each interval's simulated coverage, with bars of two simulation errors each way.

    ``rescaled`` has the full interval's coverage with standard errors of the published size. It may have no rows.
    """
    if not rescaled.empty:
        rescaled = rescaled.assign(interval="rescaled")
        coverage = pd.concat([coverage, rescaled], ignore_index=True)
    half_widths = 2 * coverage["mc_error"]

    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _draw_by_interval(axes, coverage, "coverage", half_widths, connect=True)
        drawing.mark_nominal_level(axes, level)
        axes.set_ylabel("Coverage")
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _draw_by_interval(axes: Axes, table: pd.DataFrame, column: str, half_widths: pd.Series, *, connect: bool) -> None:
    """Draw a column against the policy's share, with a series for each kind of interval that the table has.

    Args:
        axes: Where to draw.
        table: A row for each ``share`` and ``interval``.
        column: The name of the column to draw.
        half_widths: The length of each row's error bar to either side.
        connect: Whether a line joins the points of a series.
    """
    # This yields one style after another, each a dictionary of colour, marker and line style.
    styles = exhibits.lines()
    for position, (interval, title) in enumerate(INTERVAL_TITLES.items()):
        style = next(styles)
        if not connect:
            style["linestyle"] = ""

        rows = table[table["interval"] == interval]
        if rows.empty:
            continue

        # The second kind, the full interval, stands at the share itself.
        shares = rows["share"] + INTERVAL_SPACING * (position - 1)
        axes.errorbar(shares, rows[column], half_widths[rows.index], capsize=2, label=title, **style)

    axes.set(xticks=np.unique(table["share"]), xlabel="Share of new places for the lower-scoring half of schools")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def _update_map_figure(update_map: pd.DataFrame, fixed_points: pd.DataFrame) -> Figure:
    """Return the figure of how far one round of the EGMM iteration moves each starting value, for both scores.

    A round takes β to T(β), which is the column ``update``. The figure shows T(β) − β, whose zeros are easier to see
    than T's crossings of the diagonal.
    """
    by_outcome = update_map.groupby("outcome", sort=False)
    with exhibits.canvas(width=6.6, height=2.9) as figure:
        panels = figure.subplots(1, 2)
        for axes, (outcome, updates) in zip(panels, by_outcome, strict=True):
            axes.axhline(0, color=exhibits.LIGHT, linewidth=0.8)
            _draw_update_curves(axes, updates)
            _draw_fixed_points(axes, fixed_points[fixed_points["outcome"] == outcome])
            axes.set(title=str(outcome).capitalize(), xlabel="Starting value")

        panels[0].set_ylabel("Change in one round")
        handles, labels = panels[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure


def _draw_update_curves(axes: Axes, updates: pd.DataFrame) -> None:
    """Draw T(β) − β against β for one score, with a curve for each set of schools."""
    for schools, curve in updates.groupby("schools"):
        style = UPDATE_CURVE_STYLES[str(schools)]
        change = curve["update"] - curve["beta"]
        axes.plot(curve["beta"], change, style["linestyle"], color=style["color"], label=style["label"])


def _draw_fixed_points(axes: Axes, fixed_points: pd.DataFrame) -> None:
    """Mark one score's fixed points on the zero line. Those that the iteration reaches from 2SLS are filled."""

    def mark(estimates: pd.Series, fill: str, label: str) -> None:
        """Draw a circle with this fill at each of the estimates."""
        heights = np.zeros(len(estimates))
        axes.plot(estimates, heights, "o", color="black", markerfacecolor=fill, label=label)

    is_reached = fixed_points["reached"]
    mark(fixed_points["estimate"][~is_reached], fill="white", label="Other fixed point")
    mark(fixed_points["estimate"][is_reached], fill="black", label="Reached from 2SLS")
