"""Plots about the design: leniency, and the people whom each estimate represents."""

import math

import pandas as pd
from matplotlib.figure import Figure

from gmmlate.report import style
from gmmlate.report.plots import BLUE, MOST_NAMED, name_rows, short_names, space_ticks, tick, titles_of, wrapped

ACROSS = 3


def leniency(bins: pd.DataFrame, measure: str, treatment: str, outcome: str, level: float) -> Figure:
    """The first stage and the reduced form. The ratio of their slopes is about the IV estimate."""
    with style.canvas(width=6.6, height=3.0) as figure:
        for axes, key, name in zip(figure.subplots(1, 2), ("treatment", "outcome"), (treatment, outcome), strict=True):
            margins = bins[f"{key}_margin"]
            axes.errorbar(bins["leniency"], bins[key], margins, fmt="o", color=BLUE, ecolor=style.LIGHT, markersize=3.5)
            axes.set_ylabel(wrapped(name, 36))
            axes.set_title("First stage" if key == "treatment" else "Reduced form", loc="left")
            space_ticks(axes)
            axes.yaxis.set_major_formatter(tick)
        note = f"{measure}, net of the controls: means in bins of equal size, with {level * 100:g}% intervals"
        figure.supxlabel(wrapped(note, 95), fontsize=9)
    return figure


def compliers(table: pd.DataFrame, instruments: int, level: float) -> Figure:
    """A panel for each trait. The first ``instruments`` rows after the sample's are left out if they are many."""
    traits = table.index.unique("trait")
    shown = table.loc[traits[0]].index[1 + instruments * (instruments > MOST_NAMED) :]
    is_pooled = pd.RangeIndex(len(shown)) >= instruments * (instruments <= MOST_NAMED)
    lines, across = math.ceil(len(traits) / ACROSS), min(ACROSS, len(traits))
    with style.canvas(width=6.6, height=lines * (0.22 * len(shown) + 0.75) + 0.3) as figure:
        panels = figure.subplots(lines, across, sharey=True, squeeze=False).ravel()
        for axes, trait in zip(panels, traits, strict=False):
            own = table.loc[trait]
            axes.axvline(own["estimate"].iloc[0], color=style.GREY, linestyle="--", linewidth=0.9)
            own = own.iloc[len(own) - len(shown) :].reset_index()
            for part, marker, colour in ((own[~is_pooled], "o", "black"), (own[is_pooled], "D", BLUE)):
                style.intervals(axes, part.index, part, color=colour, linewidth=1.2)
                axes.plot(part["estimate"], part.index, marker, color=colour)
            axes.set_title(wrapped(trait, 26), fontsize=9)
            space_ticks(axes)
            axes.tick_params(axis="y", length=0)
        for axes in panels[len(traits) :]:
            axes.remove()
        name_rows(panels[0], short_names(titles_of(shown), 32))
        note = f"Mean among those represented, with {level * 100:g}% intervals. Dashed: the sample's mean"
        figure.supxlabel(note, fontsize=9)
    return figure
