"""Pieces that the studies' figures share."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate.report import style


def absent(reason: str) -> Figure:
    """Stands where a figure cannot be drawn, and says why."""
    with style.canvas(height=1.4) as figure:
        figure.text(0.5, 0.55, style.literal(textwrap.fill(reason, 95)), ha="center", va="center")
    return figure


def mark_nominal(axes: Axes, level: float) -> None:
    axes.axhline(level, color=style.GREY, linestyle="--", linewidth=0.8, zorder=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def stamp(figure: Figure, notice: str) -> None:
    """At the top, unless a legend is there."""
    is_taken = any(legend.get_window_extent().y0 > figure.bbox.height / 2 for legend in figure.legends)
    (figure.supxlabel if is_taken else figure.suptitle)(notice, color="#B00020", fontsize=9, fontweight="bold")
