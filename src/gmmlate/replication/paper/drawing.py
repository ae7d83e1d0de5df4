"""What the studies' figures share: a placeholder, the line of nominal coverage, and saving.

A *stand-in* is the substitute on which a study runs when its real data file is missing. A figure that is drawn from one
says so, in case it is seen outside the report.
"""

import io
import textwrap
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmmlate import exhibits
from gmmlate.replication.paper.latex import STAND_IN_NOTICE

# So many characters fit across a figure of the usual width.
PLACEHOLDER_LINE_LENGTH = 95

# The notice is red, so that nobody overlooks it.
NOTICE_RED = "#B00020"


def placeholder(reason: str) -> Figure:
    """Return a figure that only says why the real one cannot be drawn. A rule must write every file that it names."""
    wrapped = textwrap.fill(reason, PLACEHOLDER_LINE_LENGTH)
    with exhibits.canvas(height=1.4) as figure:
        # literal() keeps Matplotlib from reading the text as mathematics.
        figure.text(0.5, 0.55, exhibits.literal(wrapped), ha="center", va="center")
    return figure


def mark_nominal_level(axes: Axes, level: float) -> None:
    """Draw a dashed line across a plot of coverage at the nominal level, and label its axis in per cent."""
    axes.axhline(level, color=exhibits.GREY, linestyle="--", linewidth=0.8, zorder=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def files(figures: Mapping[str, Figure], is_stand_in: bool) -> dict[str, bytes]:
    """Return each figure as a PDF and as a PNG, by the names of a rule's outputs: "<name>_pdf" and "<name>_png"."""
    images = {}
    for name, figure in figures.items():
        if is_stand_in:
            _add_stand_in_notice(figure)

        for extension in ("pdf", "png"):
            image = io.BytesIO()
            exhibits.render(figure, image, extension)
            images[f"{name}_{extension}"] = image.getvalue()
            # The layout is half of the work of rendering, so the PNG keeps that of the PDF.
            figure.set_layout_engine("none")
    return images


def _add_stand_in_notice(figure: Figure) -> None:
    """Write the notice above the figure, or below it if a legend is at the top."""
    half_height = figure.bbox.height / 2
    has_legend_on_top = any(legend.get_window_extent().y0 > half_height for legend in figure.legends)

    add_text = figure.supxlabel if has_legend_on_top else figure.suptitle
    add_text(STAND_IN_NOTICE, color=NOTICE_RED, fontsize=9, fontweight="bold")
