"""The report's figures for the patent examiners.

Applications are sorted into groups by their examiner's leniency, and each threshold between groups is one instrument.
The *policy* moves every application up one group. Its effect (the PRTE) can only be bounded, under a ``restriction`` on
the effects. Its *surrogate* is the average of the Wald estimates that comes nearest to weighting the applicants as the
policy does.

``results`` has the study's result tables, by the names of their files. In "shares" are the estimators' weights on the
thresholds' Wald estimates. "absence" has a row only if the policy cannot be evaluated. EGMM is iterated efficient GMM.
"""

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

ACCENT_COLOUR = exhibits.COLOURS[2]

# A line without an upper end runs past the largest finite value by this share of the finite values' range.
OPEN_END_OVERHANG = 0.12

# From this many numbers of groups on, only some of them get a tick, since their labels would touch.
CROWDED_TICK_COUNT = 25


def figures(results: Tables, settings: Settings) -> dict[str, Figure]:
    """Return the patent study's figures, by the names of their files.

    ``settings`` is the config's section ``patent``, with its first ``outcome`` and the run's level under ``inference``.
    """
    estimators = results["estimators"].set_index("estimator").loc[ESTIMATORS]
    wald = results["wald"].set_index("instrument").rename(index=labels.threshold)
    shares = results["shares"].set_index("instrument").rename(index=labels.threshold)

    outcome = labels.OUTCOMES[settings["outcome"]].lower()
    outcome_with_scale = scales.name_in_prose(outcome, settings["winsorise"], settings["transform"])
    effect_title = f"Effect of approval on {outcome_with_scale}"

    return {
        "wald": exhibits.wald_estimates(wald, estimators["estimate"], effect_title, estimators),
        "weights": exhibits.shares(shares[ESTIMATORS]),
        "bounds": _bounds_figure(results, settings),
        "j_by_groups": _j_by_groups_figure(results["j_by_groups"]),
    }


def _bounds_figure(results: Tables, settings: Settings) -> Figure:
    """Return the figure of the bounds on the policy's effect, with a panel for each outcome."""
    if not results["absence"].empty:
        return drawing.placeholder("The policy cannot be evaluated in this run, so it has no bounds.")

    # There is a surrogate for each definition of a type of applicant, and the config's ``dictionary`` picks one.
    is_chosen = results["surrogates"]["dictionary"] == settings["bounds"]["dictionary"]
    surrogates = records(results["surrogates"][is_chosen])
    bounds = results["bounds"]
    level = settings["inference"]["level"]

    with exhibits.canvas(width=6.6, height=3.1) as figure:
        panels = figure.subplots(1, len(surrogates), sharey=True, squeeze=False)[0]
        for axes, surrogate in zip(panels, surrogates, strict=True):
            outcome = surrogate["outcome"]
            _draw_bounds(axes, bounds[bounds["outcome"] == outcome], surrogate["estimate"])
            axes.set(title=labels.OUTCOMES[outcome], xlabel="Effect per approval that the policy adds")

        handles = {
            "Bounds on the PRTE": Line2D([], [], color="black", linewidth=2),
            f"{100 * level:g}% confidence region": Line2D([], [], color=exhibits.LIGHT, linewidth=6),
            "Surrogate": Line2D([], [], color=ACCENT_COLOUR, linestyle="--"),
        }
        figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=3)
    return figure


def _draw_bounds(axes: Axes, bounds: pd.DataFrame, surrogate: float) -> None:
    """Draw one outcome's bounds over their confidence regions, on a line for each restriction, and its surrogate.

    Each row has the bounds ``lower`` and ``upper``, and the region from ``ci_low`` to ``ci_high``. Its ``status`` is
    "infeasible" if the data contradict the restriction.
    """
    ends = bounds[["lower", "upper", "ci_low", "ci_high"]].to_numpy().ravel()
    values_in_view = np.append(ends, [surrogate, 0.0])
    finite_values = values_in_view[np.isfinite(values_in_view)]
    smallest = finite_values.min()
    largest = finite_values.max()
    right_edge = largest + OPEN_END_OVERHANG * (largest - smallest)

    for line, row in enumerate(records(bounds)):
        if row["status"] == "infeasible":
            centre = (smallest + right_edge) / 2
            axes.text(centre, line, "contradicted by the data", ha="center", va="center")
            continue

        region_end = min(row["ci_high"], right_edge)
        bounds_end = min(row["upper"], right_edge)
        axes.hlines(line, row["ci_low"], region_end, color=exhibits.LIGHT, linewidth=6)
        axes.hlines(line, row["lower"], bounds_end, color="black", linewidth=2)
        axes.plot([row["lower"], row["upper"]], [line, line], "|", color="black", markersize=10)
        if np.isinf(row["upper"]):
            axes.plot(right_edge, line, ">", color="black", markersize=9, clip_on=False)

    axes.axvline(0, color=exhibits.GREY, linewidth=0.6)
    axes.axvline(surrogate, color=ACCENT_COLOUR, linestyle="--")

    titles = [labels.restriction(name) for name in bounds["restriction"]]
    axes.set_yticks(range(len(bounds)), titles)
    # The limits are reversed, so that the weakest restriction is at the top.
    axes.set_ylim(len(bounds) - 0.4, -0.6)


def _j_by_groups_figure(j_tests: pd.DataFrame) -> Figure:
    """Return the figure of EGMM's J test against the number of groups. A filled point has bounds for the policy."""
    with_bounds = j_tests[j_tests["has_bounds"]]
    without_bounds = j_tests[~j_tests["has_bounds"]]
    tick_spacing = 1 + len(j_tests) // CROWDED_TICK_COUNT

    with exhibits.canvas(height=2.9) as figure:
        axes = figure.subplots()
        axes.plot(j_tests["groups"], j_tests["j_pvalue"], color=ACCENT_COLOUR)
        _mark_p_values(axes, with_bounds, fill=ACCENT_COLOUR, label="The policy has bounds")
        _mark_p_values(axes, without_bounds, fill="white", label="It has none")

        axes.axhline(0.1, color="black", linestyle=":", linewidth=0.8, label="10% level")
        axes.axhline(0.05, color="black", linestyle="--", linewidth=0.8, label="5% level")

        axes.set(xlabel="Number of leniency groups", ylabel="$p$-value of EGMM's $J$", ylim=(0, None))
        axes.set_xticks(j_tests["groups"][::tick_spacing])
        axes.legend()
    return figure


def _mark_p_values(axes: Axes, j_tests: pd.DataFrame, fill: str, label: str) -> None:
    """Draw a circle with this fill at each test's number of groups and p-value."""
    axes.plot(j_tests["groups"], j_tests["j_pvalue"], "o", color=ACCENT_COLOUR, markerfacecolor=fill, label=label)
