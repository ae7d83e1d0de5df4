"""Plots about the design: the treatment and the outcome against leniency, and the people whom each estimate represents.

*Leniency* is a judge's rate of treatment in other cases, or any one measure that serves as the instrument. An estimate
*represents* the compliers, weighted as it weights their effects. ``style.canvas`` opens a figure of a size in inches,
and ``wrapped`` breaks a label into lines of so many characters.
"""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmmlate.report import numbers, style
from gmmlate.report.axes import (
    MOST_NAMED,
    estimator_titles,
    instrument_titles,
    name_rows,
    space_ticks,
    tick_label,
    wrapped,
)

# This many traits stand side by side, which leaves room for the rows' names.
TRAITS_ACROSS = 3


def leniency(bins: pd.DataFrame, measure: str, treatment: str, outcome: str, level: float) -> Figure:
    """Return the first stage beside the reduced form, in bins. The ratio of their slopes is about the IV estimate.

    Args:
        bins: A row for each bin, with its means of ``leniency``, ``treatment`` and ``outcome``, net of the controls,
            and the margins of error ``treatment_margin`` and ``outcome_margin``.
        measure: The name of the measure of leniency.
        treatment: The treatment's title.
        outcome: The outcome's title.
        level: The level of the margins.
    """
    with style.canvas(width=style.FULL_WIDTH, height=3.0) as figure:
        left, right = figure.subplots(1, 2)
        _draw_bins(left, bins, "treatment", y_label=treatment, title="First stage")
        _draw_bins(right, bins, "outcome", y_label=outcome, title="Reduced form")
        note = f"{measure}, net of the controls: means in bins of equal size, with {numbers.percent(level)} intervals"
        figure.supxlabel(wrapped(note, 95), fontsize=9)
    return figure


def _draw_bins(axes: Axes, bins: pd.DataFrame, column: str, *, y_label: str, title: str) -> None:
    """Draw each bin's mean of one column against its leniency, with the margin of error."""
    axes.errorbar(
        bins["leniency"],
        bins[column],
        yerr=bins[f"{column}_margin"],
        fmt="o",
        color=style.BLUE,
        ecolor=style.LIGHT,
        markersize=3.5,
    )
    axes.set_ylabel(wrapped(y_label, 36))
    axes.set_title(title, loc="left")
    space_ticks(axes)
    axes.yaxis.set_major_formatter(tick_label)


def compliers(table: pd.DataFrame, instrument_count: int, level: float) -> Figure:
    """Return a panel for each trait, with its mean among the people whom each estimate represents.

    Args:
        table: The table of ``Fit.compliers``. Each trait has a row for the sample, then one for each instrument, and
            then one for each estimator and target.
        instrument_count: The number of the instruments' rows. They are left out if they are too many to name.
        level: The level of the intervals.
    """
    traits = table.index.unique("trait")
    instruments_drawn = instrument_count if instrument_count <= MOST_NAMED else 0
    # Row 0 is the sample's, which is drawn as a dashed line. The rows of instruments that are left out are skipped too.
    first_row = 1 + instrument_count - instruments_drawn
    row_names = table.loc[traits[0]].index[first_row:]

    rows_of_panels = math.ceil(len(traits) / TRAITS_ACROSS)
    across = min(TRAITS_ACROSS, len(traits))
    panel_height = 0.22 * len(row_names) + 0.75
    with style.canvas(width=style.FULL_WIDTH, height=rows_of_panels * panel_height + 0.3) as figure:
        panels = figure.subplots(rows_of_panels, across, sharey=True, squeeze=False).ravel()
        for axes, trait in zip(panels, traits, strict=False):
            means = table.loc[trait]
            sample_mean = means["estimate"].iloc[0]
            axes.axvline(sample_mean, color=style.GREY, linestyle="--", linewidth=0.9)

            # The index now gives each row's place on the vertical axis.
            drawn = means.tail(len(row_names)).reset_index()
            _draw_means(axes, drawn.iloc[:instruments_drawn], marker="o", colour="black")
            _draw_means(axes, drawn.iloc[instruments_drawn:], marker="D", colour=style.BLUE)
            axes.set_title(wrapped(trait, 26), fontsize=9)
            space_ticks(axes)
            axes.tick_params(axis="y", length=0)
        for unused in panels[len(traits) :]:
            unused.remove()

        # The rows mix instruments and estimators. One call turns "2sls" into "2SLS", and the other shortens long names.
        name_rows(panels[0], instrument_titles(estimator_titles(row_names), longest=32))
        note = f"Mean among those represented, with {numbers.percent(level)} intervals. Dashed: the sample's mean"
        figure.supxlabel(note, fontsize=9)
    return figure


def _draw_means(axes: Axes, means: pd.DataFrame, *, marker: str, colour: str) -> None:
    """Draw each row's estimate and interval, at the height that its index gives."""
    style.intervals(axes, means.index, means, color=colour, linewidth=1.2)
    axes.plot(means["estimate"], means.index, marker, color=colour)
