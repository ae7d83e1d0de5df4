"""Pieces that the studies' figures share."""

import io
import textwrap
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate import exhibits
from gmmlate.replication.paper.latex import STAND_IN


def absent(reason: str) -> Figure:
    """Stands where a figure cannot be drawn, and says why."""
    with exhibits.canvas(height=1.4) as figure:
        figure.text(0.5, 0.55, exhibits.literal(textwrap.fill(reason, 95)), ha="center", va="center")
    return figure


def mark_nominal(axes: Axes, level: float) -> None:
    axes.axhline(level, color=exhibits.GREY, linestyle="--", linewidth=0.8, zorder=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def files(figures: Mapping[str, Figure], is_stand_in: bool) -> dict[str, bytes]:
    """Each figure as PDF and as PNG."""
    images = {}
    for name, figure in figures.items():
        if is_stand_in:
            _stamp(figure)
        for kind in ("pdf", "png"):
            exhibits.render(figure, image := io.BytesIO(), kind)
            images[f"{name}_{kind}"] = image.getvalue()
            # The layout is half of the work, and once is enough.
            figure.set_layout_engine("none")
    return images


def _stamp(figure: Figure) -> None:
    """At the top, unless a legend is there."""
    is_taken = any(legend.get_window_extent().y0 > figure.bbox.height / 2 for legend in figure.legends)
    (figure.supxlabel if is_taken else figure.suptitle)(STAND_IN, color="#B00020", fontsize=9, fontweight="bold")
