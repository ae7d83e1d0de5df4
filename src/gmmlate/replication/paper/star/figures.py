"""The STAR figures of the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate import exhibits
from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.paper import drawing

UNIT = "Effect of a small class (standard deviations)"
INTERVALS = {
    "naive": "Naive: weights fixed",
    "full": "Full influence function",
    "corrected": "Corrected for few clusters",
    "rescaled": "Full, with errors of the published size",
}


def figures(results: Tables, settings: Settings) -> dict[str, Figure]:
    shares = comparable_shares(results).set_index("instrument")
    no_shares = "EGMM has no shares to compare across schools under this specification."
    return {
        "school_effects": exhibits.wald_histogram(results["wald"]["estimate"], UNIT),
        "penalty": drawing.absent(no_shares) if shares.empty else exhibits.share_against_variance(shares),
        "distortion": drawing.absent(no_shares) if shares.empty else exhibits.distortion_map(shares, shares["wald"]),
        "compensatory": _compensatory(results["compensatory"]),
        "coverage": _coverage(results["coverage"], results["coverage_rescaled"], settings["inference"]["level"]),
        "update_map": _update_map(results["update_map"], results["fixed_points"]),
    }


def comparable_shares(results: Tables) -> pd.DataFrame:
    """Return EGMM's shares with each school's ``wald`` estimate, or no rows where they cannot be compared.

    Once a school has captured EGMM, every other share is zero. The table is then that of the other schools' own fit.
    """
    if pd.isna(results["estimators"].set_index("estimator")["std_error"]["egmm"]):
        return results["penalty_without"]
    wald = results["wald"].set_index("instrument")["estimate"]
    return results["penalty"].assign(wald=results["penalty"]["instrument"].map(wald))


def _by_interval(axes: Axes, table: pd.DataFrame, value: str, margins: pd.Series, *, connect: bool) -> None:
    shares = np.unique(table["share"])
    for offset, ((name, title), look) in enumerate(zip(INTERVALS.items(), exhibits.lines(), strict=False), -1):
        rows = table[table["interval"] == name]
        if rows.empty:
            continue
        look["linestyle"] = look["linestyle"] if connect else ""
        axes.errorbar(rows["share"] + 0.006 * offset, rows[value], margins[rows.index], capsize=2, label=title, **look)
    axes.set(xticks=shares, xlabel="Share of new places for the lower-scoring half of schools")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def _compensatory(table: pd.DataFrame) -> Figure:
    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _by_interval(axes, table, "estimate", table["ci_high"] - table["estimate"], connect=False)
        axes.set_ylabel("Gain per place (standard deviations)")
        axes.legend(loc="upper left")
    return figure


def _coverage(table: pd.DataFrame, rescaled: pd.DataFrame, level: float) -> Figure:
    if not rescaled.empty:
        table = pd.concat([table, rescaled.assign(interval="rescaled")], ignore_index=True)
    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _by_interval(axes, table, "coverage", 2 * table["mc_error"], connect=True)
        drawing.mark_nominal(axes, level)
        axes.set_ylabel("Coverage")
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _update_map(maps: pd.DataFrame, points: pd.DataFrame) -> Figure:
    """The step T(β) − β, whose zeros are easier to see than T's crossings of the diagonal."""
    curves = {
        "all": ("All schools", exhibits.COLOURS[2], "-"),
        "without": ("The other schools", exhibits.COLOURS[5], "--"),
    }
    with exhibits.canvas(width=6.6, height=2.9) as figure:
        panels = figure.subplots(1, 2)
        for axes, (outcome, rows) in zip(panels, maps.groupby("outcome", sort=False), strict=True):
            axes.axhline(0, color=exhibits.LIGHT, linewidth=0.8)
            for kept, curve in rows.groupby("schools"):
                title, colour, dash = curves[str(kept)]
                axes.plot(curve["beta"], curve["update"] - curve["beta"], dash, color=colour, label=title)
            own = points[points["outcome"] == outcome]
            for reached, title, fill in ((False, "Other fixed point", "white"), (True, "Reached from 2SLS", "black")):
                found = own.loc[own["reached"] == reached, "estimate"]
                axes.plot(found, 0 * found, "o", color="black", markerfacecolor=fill, label=title)
            axes.set(title=str(outcome).capitalize(), xlabel="Starting value")
        panels[0].set_ylabel("Change in one round")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
