"""The look of every figure. Series differ in marker, dash or hatch as well as colour, so they survive grey print."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

# From Okabe and Ito's palette for colour-blind readers, ordered to differ in lightness.
# The columns that give the range between an interval's two rays.
GAP = ["gap_low", "gap_high"]
COLOURS = ("#000000", "#E69F00", "#0072B2", "#56B4E9", "#009E73", "#D55E00", "#CC79A7")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (2, 3)))
GREY, LIGHT, PALE, SKY = "#666666", "#BBBBBB", "#EEEEEE", COLOURS[3]

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "hatch.linewidth": 0.5,
    "text.usetex": False,
}


@contextmanager
def canvas(width: float = 6.2, height: float = 3.4) -> Iterator[Figure]:
    """Open a figure in the house style. It is outside pyplot, so it needs no display and leaves no global state.

    Args:
        width: The width in inches.
        height: The height in inches.

    Yields:
        An empty Matplotlib ``Figure``. The style holds within the ``with`` block.

    Example:
        >>> from gmmlate import exhibits
        >>> with exhibits.canvas(4, 3) as figure:
        ...     bars = figure.subplots().bar(fit.wald.index, fit.wald["estimate"])
        >>> figure.savefig("bars.pdf")
    """
    with matplotlib.rc_context(SETTINGS):
        yield _Figure(figsize=(width, height), layout="constrained")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even before pyplot has been imported."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def lines() -> Iterator[dict[str, Any]]:
    """Give line styles that can be told apart in grey print.

    Yields:
        Dicts of ``color``, ``marker`` and ``linestyle`` for Matplotlib's ``plot``. They repeat after seven.

    Example:
        >>> from gmmlate import exhibits
        >>> next(exhibits.lines())
        {'color': '#000000', 'marker': 'o', 'linestyle': '-'}
    """
    for colour, marker, dash in zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES)):
        yield {"color": colour, "marker": marker, "linestyle": dash}


def literal(name: object) -> str:
    r"""Make a name safe as a Matplotlib label.

    Args:
        name: The name, or anything that ``str`` takes.

    Returns:
        Text that is not read as mathematics, nor hidden from a legend by a leading underscore.

    Example:
        >>> from gmmlate import exhibits
        >>> print(exhibits.literal("pay in $"))
        pay in \$
    """
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def render(figure: Figure, to: str | Path | IO[bytes], extension: str) -> None:
    """Save a figure with no date in the file, so that a rerun gives the same bytes.

    Args:
        figure: A Matplotlib figure.
        to: A path, or a binary file.
        extension: The format, such as ``"pdf"``, ``"png"`` or ``"svg"``.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.render(fit.plot("wald"), "wald.pdf", "pdf")
    """
    kind = extension.lower().removeprefix(".")
    metadata = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with matplotlib.rc_context({"pdf.fonttype": 42, "hatch.linewidth": 0.5, "svg.hashsalt": "gmmlate"}):
        figure.savefig(to, format=kind or None, dpi=170, metadata=metadata)


def intervals(axes: Axes, places: ArrayLike, table: pd.DataFrame, *, is_upright: bool = False, **look: Any) -> None:
    """Draw each row's interval at its place. An unbounded side runs to the edge of the axes, and ends in an arrow.

    Args:
        axes: Where to draw.
        places: Each interval's position on the other axis.
        table: The rows, with ``estimate``, ``ci_low`` and ``ci_high``. Where a set is two rays, ``gap_low`` and
            ``gap_high`` give the range between them.
        is_upright: Whether the intervals run up and down.
        **look: The ``color`` and the ``linewidth``.

    Example:
        >>> from gmmlate import exhibits
        >>> with exhibits.canvas() as figure:
        ...     exhibits.intervals(figure.subplots(), [0, 1], fit.wald, color="black", linewidth=1)
    """
    places, estimates = np.asarray(places), table["estimate"].to_numpy(float)
    limits = table[["ci_low", "ci_high"]].to_numpy(float).T
    (axes.vlines if is_upright else axes.hlines)(places, *np.where(np.isinf(limits), estimates, limits), **look)
    finite = np.r_[estimates, limits.ravel()]
    far = 1e3 * np.abs(finite[np.isfinite(finite)]).max(initial=0.0) or 1.0
    gaps = table.reindex(columns=GAP).to_numpy(float).T
    origins = np.where(np.isnan(gaps), estimates, gaps)
    for edge, limit, origin, arrow in zip((0, 1), limits, origins, "v^" if is_upright else "<>", strict=True):
        if not (is_open := np.isinf(limit)).any():
            continue
        order = slice(None, None, -1 if is_upright else 1)
        starts = np.column_stack([origin[is_open], places[is_open]])
        ends = np.column_stack([np.sign(limit[is_open]) * far, places[is_open]])
        # The rays must not stretch the axis.
        axes.add_collection(LineCollection([*np.stack([starts, ends], axis=1)[..., order]], **look), autolim=False)
        tips = (np.full(is_open.sum(), edge), places[is_open])[order]
        along_edge = axes.get_xaxis_transform() if is_upright else axes.get_yaxis_transform()
        size = 3.5 * look["linewidth"]
        axes.plot(
            *tips,
            arrow,
            transform=along_edge,
            clip_on=False,
            color=look["color"],
            markersize=size,
            scalex=False,
            scaley=False,
        )
