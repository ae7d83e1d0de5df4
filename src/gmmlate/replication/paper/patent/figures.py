"""The patent figures of the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gmmlate import exhibits
from gmmlate.replication import scales
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, records
from gmmlate.replication.paper import drawing
from gmmlate.replication.patent import labels


def figures(results: Tables, settings: Settings) -> dict[str, Figure]:
    pooled = results["estimators"].set_index("estimator").loc[ESTIMATORS]
    wald = results["wald"].set_index("instrument").rename(labels.threshold)
    shares = results["shares"].set_index("instrument").rename(labels.threshold)
    outcome = labels.OUTCOMES[settings["outcome"]].lower()
    unit = f"Effect of approval on {scales.described(outcome, settings['winsorise'], settings['transform'])}"
    if results["absence"].empty:
        surrogates = results["surrogates"][results["surrogates"]["dictionary"] == settings["bounds"]["dictionary"]]
        by_outcome = dict(zip(surrogates["outcome"], surrogates["estimate"], strict=True))
        bounds = _bounds(results["bounds"], by_outcome, settings["inference"]["level"])
    else:
        bounds = drawing.absent("The policy cannot be evaluated in this run, so it has no bounds.")
    return {
        "wald": exhibits.wald_estimates(wald, pooled["estimate"], unit, pooled),
        "weights": exhibits.shares(shares[ESTIMATORS]),
        "bounds": bounds,
        "j_by_groups": _j_by_groups(results["j_by_groups"]),
    }


def _bounds(table: pd.DataFrame, surrogates: dict[str, float], level: float) -> Figure:
    with exhibits.canvas(width=6.6, height=3.1) as figure:
        panels = figure.subplots(1, len(surrogates), sharey=True, squeeze=False)[0]
        for axes, (outcome, surrogate) in zip(panels, surrogates.items(), strict=True):
            _panel(axes, table[table["outcome"] == outcome], surrogate)
            axes.set(title=labels.OUTCOMES[outcome], xlabel="Effect per approval that the policy adds")
        keys = {
            "Bounds on the PRTE": Line2D([], [], color="black", linewidth=2),
            f"{100 * level:g}% confidence region": Line2D([], [], color=exhibits.LIGHT, linewidth=6),
            "Surrogate": Line2D([], [], color=exhibits.COLOURS[2], linestyle="--"),
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=3)
    return figure


def _panel(axes: Axes, rows: pd.DataFrame, surrogate: float) -> None:
    values = np.r_[rows[["lower", "upper", "ci_low", "ci_high"]].to_numpy().ravel(), surrogate, 0.0]
    left, right = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    edge = right + 0.12 * (right - left)
    for place, row in enumerate(records(rows)):
        if row["status"] == "infeasible":
            axes.text((left + edge) / 2, place, "contradicted by the data", ha="center", va="center")
            continue
        axes.hlines(place, row["ci_low"], min(row["ci_high"], edge), color=exhibits.LIGHT, linewidth=6)
        axes.hlines(place, row["lower"], min(row["upper"], edge), color="black", linewidth=2)
        axes.plot([row["lower"], row["upper"]], [place, place], "|", color="black", markersize=10)
        if np.isinf(row["upper"]):
            axes.plot(edge, place, ">", color="black", markersize=9, clip_on=False)
    axes.axvline(0, color=exhibits.GREY, linewidth=0.6)
    axes.axvline(surrogate, color=exhibits.COLOURS[2], linestyle="--")
    axes.set_yticks(range(len(rows)), map(labels.restriction, rows["restriction"]))
    axes.set_ylim(len(rows) - 0.4, -0.6)


def _j_by_groups(table: pd.DataFrame) -> Figure:
    with exhibits.canvas(height=2.9) as figure:
        axes = figure.subplots()
        colour = exhibits.COLOURS[2]
        axes.plot(table["groups"], table["j_pvalue"], color=colour)
        for has_bounds, title, fill in ((True, "The policy has bounds", colour), (False, "It has none", "white")):
            rows = table[table["has_bounds"] == has_bounds]
            axes.plot(rows["groups"], rows["j_pvalue"], "o", color=colour, markerfacecolor=fill, label=title)
        for size, dash in ((0.1, ":"), (0.05, "--")):
            axes.axhline(size, color="black", linestyle=dash, linewidth=0.8, label=f"{size:.0%} level")
        axes.set(xlabel="Number of leniency groups", ylabel="$p$-value of EGMM's $J$", ylim=(0, None))
        axes.set_xticks(table["groups"][:: 1 + len(table) // 25])
        axes.legend()
    return figure
