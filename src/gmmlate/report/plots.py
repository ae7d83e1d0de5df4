"""Plots of Wald estimates, shares and weights. They take tables, so a fit and a saved run draw alike."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmmlate.estimators.gmm import LABELS
from gmmlate.report import style
from gmmlate.report.text import pretty

MOST_NAMED = 15


def _title(name: object) -> str:
    return style.literal(LABELS.get(str(name), pretty(str(name))))


def _name_ticks(axes: Axes, names: pd.Index) -> None:
    labels = [style.literal(pretty(name)) for name in names]
    crowded = len(labels) * max(map(len, labels)) > 60
    axes.set_xticks(range(len(names)), labels, rotation=30 if crowded else 0, ha="right" if crowded else "center")


def wald_estimates(wald: pd.DataFrame, estimates: pd.Series, unit: str) -> Figure:
    """Each Wald estimate with its interval, against the pooled estimates. Many instruments are ranked, not named."""
    is_named = len(wald) <= MOST_NAMED
    wald = wald if is_named else wald.sort_values("estimate")
    with style.canvas() as figure:
        axes, places = figure.subplots(), np.arange(len(wald))
        axes.vlines(
            places, wald["ci_low"], wald["ci_high"], color=style.GREY if is_named else style.LIGHT, linewidth=1.1
        )
        axes.plot(places, wald["estimate"], "o", color="black", markersize=5 if is_named else 2, label="Wald", zorder=3)
        for (name, value), look in zip(estimates.dropna().items(), style.lines(), strict=False):
            axes.axhline(value, **look | {"marker": ""}, linewidth=1.1, label=f"{_title(name)}: {value:.3g}")
        if is_named:
            _name_ticks(axes, wald.index)
        else:
            axes.set_xlabel("Instruments, ranked by Wald estimate")
        axes.set_ylabel(style.literal(unit))
        figure.legend(loc="outside right center")
    return figure


def wald_histogram(estimates: pd.Series, unit: str) -> Figure:
    from scipy.stats import gaussian_kde

    values = estimates.dropna().to_numpy()
    with style.canvas(height=3.0) as figure:
        axes = figure.subplots()
        _, edges, _ = axes.hist(values, bins=min(16, len(values)), color=style.LIGHT, edgecolor="white")
        grid = np.linspace(values.min() - values.std() / 2, values.max() + values.std() / 2, 200)
        density = gaussian_kde(values)(grid) * len(values) * (edges[1] - edges[0])
        axes.plot(grid, density, color=style.COLOURS[2], label="Kernel density")
        axes.axvline(values.mean(), color="black", linestyle="--", label=f"Mean: {values.mean():.2f}")
        axes.set(xlabel=style.literal(unit), ylabel="Count")
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.legend(loc="upper left")
    return figure


def shares(weights: pd.DataFrame, quantity: str = "Share on the Wald estimate") -> Figure:
    weights = weights.dropna(axis=1, how="all")
    with style.canvas() as figure:
        axes, places = figure.subplots(), np.arange(len(weights))
        if len(weights) <= MOST_NAMED:
            width, looks = 0.8 / weights.shape[1], zip(cycle(style.COLOURS), cycle(style.HATCHES))
            for index, ((name, column), (colour, hatch)) in enumerate(zip(weights.items(), looks, strict=False)):
                centres = places - 0.4 + (index + 0.5) * width
                axes.bar(centres, column, width, color=colour, hatch=hatch, ec="black", lw=0.4, label=_title(name))
            _name_ticks(axes, weights.index)
        else:
            for (name, column), look in zip(weights.sort_values("2sls").items(), style.lines(), strict=False):
                axes.plot(places, column, **look | {"linestyle": ""}, markersize=3, mfc="none", label=_title(name))
            axes.set_xlabel("Instruments, ranked by 2SLS share")
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_ylabel(quantity)
        figure.legend(loc="outside right center")
    return figure


def share_against_variance(penalty: pd.DataFrame) -> Figure:
    with style.canvas() as figure:
        axes, variance = figure.subplots(), penalty["residual_variance"]
        axes.plot(variance, penalty["share"], "o", color=style.COLOURS[2], alpha=0.8)
        ends = np.array([variance.min(), variance.max()])
        line = np.polynomial.Polynomial.fit(variance, penalty["share"], 1)
        axes.plot(ends, line(ends), "--", color="black", label="Least-squares line")
        axes.set(xlabel=r"Residual variance $\sigma^2_{\epsilon}$", ylabel="EGMM share")
        axes.legend()
    return figure


def distortion_map(penalty: pd.DataFrame, wald: pd.Series) -> Figure:
    """Strength against the heterogeneity penalty; a point's area follows the size of its Wald estimate."""
    drawn = np.isfinite(penalty[["strength", "penalty"]]).all(axis=1)
    with style.canvas(height=3.8) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
        axes.axvline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
        for rows, marker, colour, sign in ((wald >= 0, "o", 2, "Positive"), (wald < 0, "v", 1, "Negative")):
            if (rows := rows & drawn).any():
                areas = 8 + 110 * wald[rows].abs() / wald.abs().max()
                x, y, label = penalty["strength"][rows], penalty["penalty"][rows], f"{sign} Wald estimate"
                axes.scatter(
                    x, y, areas, style.COLOURS[colour], marker=marker, ec="black", lw=0.4, alpha=0.8, label=label
                )
        if len(penalty) <= MOST_NAMED:
            for name, row in penalty[drawn].iterrows():
                place = (row["strength"], row["penalty"])
                axes.annotate(_title(name), place, xytext=(0, 8), textcoords="offset points", ha="center", fontsize=8)
        if not drawn.all():
            axes.set_title(f"Not shown: {(~drawn).sum()} instrument(s) with a negative share", loc="left")
        axes.margins(0.1)
        axes.set_xlabel(r"Strength: $\log_2$(2SLS share / equal share)")
        axes.set_ylabel(r"Penalty: $\log_2$(EGMM share / 2SLS share)")
        if drawn.any():
            figure.legend(loc="outside upper center", ncols=2)
    return figure


def mte_weights(heights: pd.DataFrame, edges: np.ndarray, instruments: int) -> Figure:
    """Step functions over resistance: the first ``instruments`` columns on the left, the rest on the right."""
    with style.canvas(width=6.6, height=3.8) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        parts = {"Instruments": heights.iloc[:, :instruments], "Estimators and targets": heights.iloc[:, instruments:]}
        for axes, (title, part) in zip(panels, parts.items(), strict=True):
            for (name, column), look in zip(part.dropna(axis=1).items(), style.lines(), strict=False):
                axes.stairs(column, edges, color=look["color"], linestyle=look["linestyle"], lw=1.3, label=_title(name))
            axes.axhline(0, color=style.LIGHT, linewidth=0.6, zorder=0)
            axes.set(title=title, xlabel="Resistance to treatment $u$")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, fontsize=8)
        panels[0].set_ylabel("Weight on the MTE")
    return figure
