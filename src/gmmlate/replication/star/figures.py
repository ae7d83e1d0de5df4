"""The STAR figures of the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate import exhibits
from gmmlate.replication.frames import Tables
from gmmlate.replication.paper import drawing

UNIT = "Effect of a small class (standard deviations)"
INTERVALS = {"naive": "Naive: weights fixed", "full": "Full influence function", "corrected": "Corrected for leverage"}


def figures(results: Tables, level: float) -> dict[str, Figure]:
    wald, penalty = results["wald"].set_index("instrument")["estimate"], results["penalty"].set_index("instrument")
    no_egmm = "EGMM has no estimate under this specification, so it has no shares to draw."
    return {
        "school_effects": exhibits.wald_histogram(wald, UNIT),
        "penalty": exhibits.share_against_variance(penalty) if len(penalty) else drawing.absent(no_egmm),
        "distortion": exhibits.distortion_map(penalty, wald) if len(penalty) else drawing.absent(no_egmm),
        "compensatory": _compensatory(results["compensatory"]),
        "coverage": _coverage(results["coverage"], level),
        "update_map": _update_map(results["update_map"], results["fixed_points"]),
    }


def _by_interval(axes: Axes, table: pd.DataFrame, value: str, margins: pd.Series, *, connect: bool) -> None:
    shares = np.unique(table["share"])
    for offset, ((name, title), look) in enumerate(zip(INTERVALS.items(), exhibits.lines(), strict=False), -1):
        rows = table[table["interval"] == name]
        look["linestyle"] = look["linestyle"] if connect else ""
        axes.errorbar(rows["share"] + 0.008 * offset, rows[value], margins[rows.index], capsize=2, label=title, **look)
    axes.set(xticks=shares, xlabel="Share of new places for the lower-baseline half of schools")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def _compensatory(table: pd.DataFrame) -> Figure:
    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _by_interval(axes, table, "estimate", table["ci_high"] - table["estimate"], connect=False)
        axes.set_ylabel("Gain per place (standard deviations)")
        axes.legend(loc="upper left")
    return figure


def _coverage(table: pd.DataFrame, level: float) -> Figure:
    with exhibits.canvas() as figure:
        axes = figure.subplots()
        _by_interval(axes, table, "coverage", 2 * table["mc_error"], connect=True)
        drawing.mark_nominal(axes, level)
        axes.set_ylabel("Coverage")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def _update_map(maps: pd.DataFrame, points: pd.DataFrame) -> Figure:
    """The step T(β) − β, whose zeros are easier to see than T's crossings of the diagonal."""
    curves = {
        "all": ("All schools", exhibits.COLOURS[2], "-"),
        "without": ("Without the degenerate", exhibits.COLOURS[5], "--"),
    }
    with exhibits.canvas(width=6.6) as figure:
        panels = figure.subplots(1, 2)
        for axes, (outcome, rows) in zip(panels, maps.groupby("outcome", sort=False), strict=True):
            axes.axhline(0, color=exhibits.LIGHT, linewidth=0.8)
            for kept, curve in rows.groupby("schools"):
                title, colour, dash = curves[str(kept)]
                axes.plot(curve["beta"], curve["update"] - curve["beta"], dash, color=colour, label=title)
            own = points[points["outcome"] == outcome]
            for reached, title, fill in ((True, "Reached from 2SLS", "black"), (False, "Other fixed point", "white")):
                found = own.loc[own["reached"] == reached, "estimate"]
                axes.plot(found, 0 * found, "o", color="black", markerfacecolor=fill, label=title)
            axes.set(title=str(outcome).capitalize(), xlabel=r"Effect $\beta$ at which $\Omega$ is evaluated")
        panels[0].set_ylabel(r"EGMM step $T(\beta)-\beta$")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
