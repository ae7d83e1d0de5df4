"""Plots of the marginal treatment effect (MTE), and of the weights that estimates put on it.

The MTE is the effect on people at a given *resistance* to treatment u, from 0 to 1. Those with a low resistance take
the treatment first. An IV estimate is the integral of the MTE against a weight that integrates to one.

``style.canvas`` opens a figure of a size in inches, and ``wrapped`` breaks a label into lines of so many characters.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmmlate.effects.mte import Mte, available_averages
from gmmlate.report import numbers, style
from gmmlate.report.axes import (
    MOST_PANELS_ACROSS,
    estimator_titles,
    instrument_titles,
    tick_label,
    titled_panels,
    wrapped,
)

# Three rows of panels hold this many instruments. Of more, an evenly spaced choice is drawn.
MOST_INSTRUMENTS_DRAWN = 18

RESISTANCE_LABEL = "Resistance to treatment $u$"
WEIGHT_LABEL = "Weight on the MTE"


def curve_and_weights(mte: Mte, outcome: str, level: float) -> Figure:
    """Return the figure of ``Mte.plot``: the MTE on this outcome with its band, above the estimators' weights on it."""
    with style.canvas(width=6.2, height=4.8) as figure:
        above, below = figure.subplots(2, 1, sharex=True, height_ratios=[3, 2])
        _draw_curve(above, mte, outcome, level)
        _draw_weight_lines(below, mte.weights)
    return figure


def _draw_curve(axes: Axes, mte: Mte, outcome: str, level: float) -> None:
    """Draw the MTE and its pointwise band, strongly within the support of the propensity score and faintly beyond."""
    # This table is indexed by u. It has the estimate, its limits, and whether that u is outside the support.
    curve = mte.curve
    support_low, support_high = mte.support
    # The support's ends lie between the curve's points, so the curve is interpolated there.
    supported = np.r_[support_low, curve.index[~curve["extrapolated"]], support_high]
    estimate = np.interp(supported, curve.index, curve["estimate"])
    band_low = np.interp(supported, curve.index, curve["ci_low"])
    band_high = np.interp(supported, curve.index, curve["ci_high"])

    band_label = f"{numbers.percent(level)} band"
    axes.fill_between(curve.index, curve["ci_low"], curve["ci_high"], color=style.PALE, linewidth=0)
    axes.fill_between(supported, band_low, band_high, color=style.SKY, alpha=0.5, linewidth=0, label=band_label)
    axes.plot(supported, estimate, color=style.BLUE, linewidth=2, label="MTE")
    axes.plot(curve.index, curve["estimate"], color=style.BLUE, linestyle="--", linewidth=1, label="Extrapolated")
    # The ATE is not available if too much of its weight lies beyond the support, unless the user allowed that.
    if "ate" in available_averages(mte):
        axes.axhline(mte.ate.estimate, color="black", linestyle=":", linewidth=1, label="ATE")

    axes.set_ylabel(wrapped(f"Effect on {outcome}", 40))
    axes.yaxis.set_major_formatter(tick_label)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def _draw_weight_lines(axes: Axes, weights: pd.DataFrame) -> None:
    """Draw a line for each column of ``weights``, which has a row for each interval of resistance."""
    steps = weights.index
    # A line runs through the middle of each interval, and falls to zero at both ends.
    resistance = [steps[0].left, *(step.mid for step in steps), steps[-1].right]
    for position, title in enumerate(estimator_titles(weights.columns)):
        heights = np.pad(weights.iloc[:, position].to_numpy(), 1)
        axes.plot(
            resistance,
            heights,
            label=title,
            color=style.COLOURS[position],
            linestyle=style.DASHES[position],
            linewidth=1.3,
        )
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    axes.set(xlim=(0, 1), xlabel=RESISTANCE_LABEL, ylabel=WEIGHT_LABEL)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def step_weights(
    heights: pd.DataFrame,
    edges: np.ndarray,
    instrument_count: int,
    *,
    x_label: str = RESISTANCE_LABEL,
    y_label: str = WEIGHT_LABEL,
) -> Figure:
    """Return a panel for each weight that is a step function: the instruments' above, and the estimators' below.

    With other labels, this also draws the weights on the doses of an ordered treatment.

    Args:
        heights: A row for each step, and a column for each instrument and then for each estimator or target. An
            estimator whose column is all NaN is left out.
        edges: The limits of the steps, which are one more than the rows.
        instrument_count: How many of the columns are instruments.
        x_label: The label of the horizontal axis.
        y_label: The label of the vertical axis.
    """
    drawn_count = min(instrument_count, MOST_INSTRUMENTS_DRAWN)
    evenly_spaced = np.linspace(0, instrument_count - 1, drawn_count)
    positions = np.unique(evenly_spaced.round().astype(int))
    if len(positions) < instrument_count:
        x_label += f" ({len(positions)} of the {instrument_count} instruments are shown)"

    instruments = heights.iloc[:, positions]
    estimators = heights.iloc[:, instrument_count:].dropna(axis=1, how="all")
    titles = [instrument_titles(instruments.columns), estimator_titles(estimators.columns)]
    across = min(max(len(group) for group in titles), MOST_PANELS_ACROSS)
    row_count = sum(math.ceil(len(group) / across) for group in titles)

    with style.canvas(width=style.FULL_WIDTH, height=1.45 * row_count + 0.4) as figure:
        # Each list of titles starts a new row, and the panels come back in one flat list.
        panels = titled_panels(figure, titles, across=across, title_width=80 // across)
        for axes, column in zip(panels[: len(positions)], instruments.to_numpy().T, strict=True):
            _draw_steps(axes, column, edges, style.LIGHT)
        for axes, column in zip(panels[len(positions) :], estimators.to_numpy().T, strict=True):
            _draw_steps(axes, column, edges, style.SKY)
        figure.supxlabel(x_label, fontsize=9)
        figure.supylabel(y_label, fontsize=9)
    return figure


def _draw_steps(axes: Axes, heights: np.ndarray, edges: np.ndarray, colour: str) -> None:
    """Draw a step function, filled with this colour where it is positive and hatched where it is negative."""
    positive = np.maximum(heights, 0)
    negative = np.minimum(heights, 0)
    axes.stairs(positive, edges, fill=True, color=colour, linewidth=0)
    axes.stairs(negative, edges, fill=True, facecolor=style.ORANGE, hatch=style.NEGATIVE_HATCH, linewidth=0)
    axes.stairs(heights, edges, color="black", linewidth=0.8)
    axes.axhline(0, color="black", linewidth=0.5)
