"""Plots of Wald estimates, shares and weights. They take tables, so a fit and a saved run draw alike.

Estimators often nearly coincide, so each has its own row or panel instead of a colour in a legend.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gmmlate.errors import listing
from gmmlate.estimators.table import LABELS
from gmmlate.report import style
from gmmlate.report.numbers import significant
from gmmlate.report.text import one_line, pretty, shortened

MOST_NAMED = 15
LONGEST_NAME = 26
MOST_ACROSS = 6
MOST_MTE_INSTRUMENTS = 18
FEWEST_FOR_A_LINE = 5
# As a share of the axis.
SMALLEST_INTERVAL = 0.06
DIGIT_INCHES = 0.07
MTE_TITLES = "Resistance to treatment $u$", "Weight on the MTE"
BLUE, ORANGE = style.COLOURS[2], style.COLOURS[1]


def short_names(names: Iterable[object], longest: int = LONGEST_NAME) -> list[str]:
    return shortened((pretty(str(name)) for name in names), longest)


def titles_of(names: Iterable[object]) -> list[str]:
    return [LABELS.get(str(name), str(name)) for name in names]


def wrapped(text: str, width: int) -> str:
    """A name too long for a line breaks between its parts."""
    text = re.sub(rf"(?=\S{{{width + 1}}})(\S{{1,{width - 1}}}[_(:])", r"\1 ", one_line(text))
    return style.literal(textwrap.fill(text, width, max_lines=3, placeholder="..."))


def tick(value: float, _: object) -> str:
    """Each tick in full: a common factor in the corner would run into the axis label."""
    return f"{value:z,.7g}".replace("-", "−")


class _Spaced(MaxNLocator):
    """As many ticks as have room for their labels in full."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        inches = self.axis.axes.bbox.width / self.axis.axes.figure.dpi  # type: ignore[union-attr]
        for bins in (8, 6, 4, 3, 2, 1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            longest = max(len(tick(value, None)) for value in ticks)
            if inches * (ticks[1] - ticks[0]) >= abs(vmax - vmin) * DIGIT_INCHES * (longest + 2):
                return ticks
        return ticks[::2]


def space_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(_Spaced(steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    axes.xaxis.set_major_formatter(tick)


def name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [wrapped(name, LONGEST_NAME + 10) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _note(axes: Axes, text: str) -> None:
    axes.set_title(wrapped(text, 80), loc="left", fontsize=8, color=style.GREY)


def wald_estimates(
    wald: pd.DataFrame, estimates: pd.Series, unit: str, intervals: pd.DataFrame | None = None
) -> Figure:
    """Plot each Wald estimate with its interval, above the pooled estimates.

    Many instruments are ranked, not named. The band is the range that nonnegative shares can reach.

    Args:
        wald: A row for each instrument, with ``estimate``, ``ci_low`` and ``ci_high``.
        estimates: The pooled estimates, by name.
        unit: The label of the axis.
        intervals: The pooled estimates' ``ci_low`` and ``ci_high``, if they are to be drawn.

    Returns:
        A Matplotlib ``Figure``.

    Example:
        >>> from gmmlate import exhibits
        >>> figure = exhibits.wald_estimates(fit.wald, fit.tidy()["estimate"], "Effect", fit.tidy())
    """
    is_named = len(wald) <= MOST_NAMED
    wald = wald if is_named else wald.sort_values("estimate")
    pooled = pd.DataFrame({"estimate": estimates})
    ends = ["ci_low", "ci_high", *style.GAP]
    pooled[ends] = np.nan if intervals is None else intervals.reindex(columns=ends)
    wald = wald.reindex(columns=pooled.columns)
    # Where a few Wald estimates lie far out, the pooled intervals would shrink to dots on their scale.
    widths = pooled["ci_high"] - pooled["ci_low"]
    is_apart = len(wald) > 0 and widths.median() < SMALLEST_INTERVAL * np.ptp(_limits(pd.concat([wald, pooled]))[:2])
    heights = [0.24 * len(wald) + 0.1 if is_named else 2.4, 0.22 * len(pooled) + 0.1]
    with style.canvas(height=sum(heights) + 1.0 + 0.4 * is_apart) as figure:
        top, bottom = figure.subplots(2, sharex=not is_apart, height_ratios=heights)
        low, high = wald["estimate"].min(), wald["estimate"].max()
        top.set_visible(len(wald) > 0)
        for axes in (top, bottom) if len(wald) else ():
            axes.axvspan(low, high, color=style.PALE, linewidth=0, zorder=0)
        _dots(top, wald, "o", "black", is_crowded=not is_named)
        _dots(bottom, pooled, "D", BLUE, is_crowded=False)
        name_rows(bottom, titles_of(pooled.index))
        _print_values(bottom, pooled["estimate"])
        if is_named:
            name_rows(top, short_names(wald.index))
            _print_values(top, wald["estimate"])
        else:
            top.set(
                yticks=[], ylabel=f"{len(wald):,} instruments, ranked", ylim=(1.02 * len(wald), -0.02 * len(wald) - 1)
            )
        is_cut = _frame_the_estimates(top, pd.concat([wald, pooled]))
        notes = ["Shaded: the range of the Wald estimates."] * (len(wald) > 1)
        notes += ["The widest results run off the axis."] * is_cut
        if np.isinf(pd.concat([wald, pooled])).any(axis=None):
            notes.append("An arrow marks an unbounded interval.")
        if intervals is not None and (pooled["ci_low"].isna() & pooled["estimate"].notna()).any():
            notes.append("An estimate without a line has no interval that holds here.")
        _note(top if len(wald) else bottom, " ".join(notes))
        if is_apart:
            is_cut = _frame_the_estimates(bottom, pooled)
            _note(bottom, "The pooled estimates, on a scale of their own." + " The widest run off it." * is_cut)
        else:
            top.tick_params(axis="x", length=0)
        for axes in (top, bottom):
            space_ticks(axes)
        bottom.set_xlabel(wrapped(unit, 70))
    return figure


def _dots(axes: Axes, table: pd.DataFrame, marker: str, colour: str, *, is_crowded: bool) -> None:
    rows = np.arange(len(table))
    width = min(1.2, 120 / len(table)) if is_crowded else 1.2
    style.intervals(axes, rows, table, color="#999999" if is_crowded else colour, linewidth=width)
    axes.plot(table["estimate"], rows, marker, color=colour, markersize=2 if is_crowded else 4.5, zorder=3)


def _print_values(axes: Axes, values: pd.Series) -> None:
    for row, value in enumerate(values):
        axes.text(1.02, row, significant(value, 3), transform=axes.get_yaxis_transform(), va="center", fontsize=8)


def _frame_the_estimates(axes: Axes, table: pd.DataFrame) -> bool:
    """Says whether anything is cut."""
    left, right, low, high = _limits(table)
    if left < right:
        axes.set_xlim(left - 0.03 * (right - left), right + 0.03 * (right - left))
    return bool(low < axes.get_xlim()[0] or high > axes.get_xlim()[1])


def _limits(table: pd.DataFrame) -> tuple[float, float, float, float]:
    """Of the axis, and of all results. One weak instrument's interval would squeeze all the rest into a line."""
    ends = table.replace([np.inf, -np.inf], np.nan)
    # The axis must reach the range that two rays leave out.
    is_open = np.isinf(table["ci_low"])
    ends.loc[is_open, ["ci_low", "ci_high"]] = ends.loc[is_open, style.GAP].to_numpy()
    ends = ends.drop(columns=style.GAP)
    low, high = ends.min().min(), ends.max().max()
    central = table["estimate"].quantile([0.02, 0.98] if len(table) > 50 else [0, 1]).to_numpy()
    widths = (ends["ci_high"] - ends["ci_low"]).dropna()
    room = 0.6 if len(table) > 50 else 2.0
    reach = max(room / 2 * (central[1] - central[0]), room * widths.median() if len(widths) else 0.0)
    return max(low, central[0] - reach), min(high, central[1] + reach), low, high


def wald_histogram(estimates: pd.Series, unit: str) -> Figure:
    """Plot a histogram of Wald estimates, with their kernel density and their mean.

    Args:
        estimates: The Wald estimates. Missing ones are left out.
        unit: The label of the axis.

    Returns:
        A Matplotlib ``Figure``.

    Example:
        >>> from gmmlate import exhibits
        >>> sites = gmmlate.fit("y ~ [d ~ by(z1, site)]", data)
        >>> figure = exhibits.wald_histogram(sites.wald["estimate"], "Effect")
    """
    from scipy.stats import gaussian_kde

    values = estimates.dropna().to_numpy()
    with style.canvas(height=3.0) as figure:
        axes = figure.subplots()
        _, edges, _ = axes.hist(values, bins=min(16, len(values)), color=style.LIGHT, edgecolor="white")
        if values.std() > 0:
            grid = np.linspace(values.min() - values.std() / 2, values.max() + values.std() / 2, 200)
            density = gaussian_kde(values)(grid) * len(values) * (edges[1] - edges[0])
            axes.plot(grid, density, color=BLUE, label="Kernel density")
        axes.axvline(values.mean(), color="black", linestyle="--", label=f"Mean: {values.mean():.2f}")
        axes.set(xlabel=style.literal(unit), ylabel="Count")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="upper left")
    return figure


def _panels(figure: Figure, groups: list[list[str]], across: int, title_width: int) -> list[Axes]:
    """A titled panel for each name, all on the same scales. Each group starts a new row."""
    rows = [group[start : start + across] for group in groups for start in range(0, len(group), across)]
    grid = figure.subplots(len(rows), across, sharex=True, sharey=True, squeeze=False)
    panels = []
    for titles, row in zip(rows, grid, strict=True):
        for title, axes in zip(titles, row, strict=False):
            axes.set_title(wrapped(title, title_width), fontsize=8.5)
            axes.tick_params(labelbottom=True, labelsize=8)
            space_ticks(axes)
            panels.append(axes)
        for axes in row[len(titles) :]:
            axes.remove()
    return panels


def shares(weights: pd.DataFrame, quantity: str = "Share on the Wald estimate") -> Figure:
    """Plot the shares on the instruments, in a panel for each estimator that has them. Negative shares are hatched.

    Args:
        weights: The shares, instruments by estimators.
        quantity: The label of the axis.

    Returns:
        A Matplotlib ``Figure``.

    Example:
        >>> from gmmlate import exhibits
        >>> figure = exhibits.shares(fit.weights)
    """
    failed, weights = titles_of(weights.columns[weights.isna().all()]), weights.dropna(axis=1, how="all")
    is_named, titles = len(weights) <= MOST_NAMED, titles_of(weights.columns)
    rows_of_panels = math.ceil(len(titles) / MOST_ACROSS)
    across = math.ceil(len(titles) / rows_of_panels)
    weights = weights if is_named else weights.iloc[np.argsort(-weights.iloc[:, 0].to_numpy(), kind="stable")]
    height = rows_of_panels * (0.27 * len(weights) + 0.9 if is_named else 3.0) + 0.3
    with style.canvas(width=6.6, height=height) as figure:
        panels = _panels(figure, [titles], across, 66 // across)
        for axes, (_, column) in zip(panels, weights.items(), strict=True):
            (_share_bars if is_named else _share_spikes)(axes, column.to_numpy())
            axes.axvline(0, color="black", linewidth=0.6)
            axes.spines["left"].set_visible(False)
            axes.tick_params(axis="y", length=0)
        if is_named:
            name_rows(panels[0], short_names(weights.index))
        else:
            panels[0].set(yticks=[], ylim=(len(weights), -1))
            figure.supylabel(wrapped(f"{len(weights):,} instruments, ranked by {titles[0]} share", 44), fontsize=9)
        figure.supxlabel(quantity + (f" (none for {listing(failed)})" if failed else ""), fontsize=9)
    return figure


def _share_bars(axes: Axes, values: np.ndarray) -> None:
    for row, value in enumerate(values):
        colour, hatch = (ORANGE, "/////") if value < 0 else (style.SKY, "")
        axes.barh(row, value, 0.7, color=colour, hatch=hatch, edgecolor="black", linewidth=0.4)
        place = (max(value, 0.0), row)
        axes.annotate(f"{value:.2f}", place, xytext=(2, 0), textcoords="offset points", va="center", fontsize=7.5)
    # Room for the number at the end of the longest bar.
    axes.update_datalim([(np.nanmax(values) + 0.4 * (np.nanmax(values) - min(np.nanmin(values), 0.0)), 0)])
    axes.autoscale_view()


def _share_spikes(axes: Axes, values: np.ndarray) -> None:
    colours = [ORANGE if value < 0 else BLUE for value in values]
    axes.hlines(np.arange(len(values)), 0, values, colors=colours, linewidth=float(np.clip(130 / len(values), 0.4, 4)))


def _name_points(axes: Axes, x: pd.Series, y: pd.Series) -> None:
    """Each name goes on the side of its point that has room, and moves up until it is clear of the others."""
    axes.margins(0.12)
    axes.autoscale_view()
    fractions = axes.transLimits.transform(np.column_stack([x, y])).reshape(-1, 2)
    taken: list[tuple[float, float, float]] = []
    for place, name in sorted(enumerate(short_names(x.index)), key=lambda named: fractions[named[0], 1]):
        (across, up), width = fractions[place], 0.0125 * len(name)
        start = across + 0.02 if across < 0.6 else across - 0.02 - width
        for other_start, other_end, other_up in taken:
            if start < other_end and other_start < start + width:
                up = max(up, other_up + 0.045)
        taken.append((start, start + width, up))
        anchor, side = (start, "left") if across < 0.6 else (start + width, "right")
        axes.text(anchor, up, style.literal(name), transform=axes.transAxes, ha=side, va="center", fontsize=8)


def share_against_variance(penalty: pd.DataFrame) -> Figure:
    """Plot each instrument's EGMM share against its residual variance.

    Args:
        penalty: The table of :meth:`gmmlate.Fit.penalty`.

    Returns:
        A Matplotlib ``Figure``.

    Example:
        >>> from gmmlate import exhibits
        >>> figure = exhibits.share_against_variance(fit.penalty())
    """
    with style.canvas() as figure:
        axes, variance = figure.subplots(), penalty["residual_variance"]
        axes.plot(variance, penalty["share"], "o", color=BLUE, alpha=0.8, markersize=4.5 if len(penalty) < 200 else 3)
        axes.axhline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
        if len(penalty) >= FEWEST_FOR_A_LINE and variance.min() < variance.max():
            ends = np.array([variance.min(), variance.max()])
            line = np.polynomial.Polynomial.fit(variance, penalty["share"], 1)
            axes.plot(ends, line(ends), "--", color="black", linewidth=1, label="Least-squares line")
            figure.legend(loc="outside upper right")
        if len(penalty) <= MOST_NAMED:
            _name_points(axes, variance, penalty["share"])
        axes.set(xlabel=r"Residual variance $\sigma^2_{\epsilon}$", ylabel="EGMM share")
    return figure


def distortion_map(penalty: pd.DataFrame, wald: pd.Series) -> Figure:
    """Plot each instrument's strength against its heterogeneity penalty.

    Args:
        penalty: The table of :meth:`gmmlate.Fit.penalty`.
        wald: The Wald estimates. A point's area follows the size of its own.

    Returns:
        A Matplotlib ``Figure``.

    Example:
        >>> from gmmlate import exhibits
        >>> figure = exhibits.distortion_map(fit.penalty(), fit.wald["estimate"])
    """
    drawn = np.isfinite(penalty["strength"]) & np.isfinite(penalty["penalty"])
    with style.canvas(height=3.9) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
        axes.axvline(0, color=style.LIGHT, linewidth=0.8, zorder=0)
        largest = 110 if len(penalty) < 200 else 60
        for rows, marker, colour, sign in ((wald >= 0, "o", BLUE, "Positive"), (wald < 0, "v", ORANGE, "Negative")):
            if (rows := rows & drawn).any():
                areas = 8 + largest * wald[rows].abs() / (wald.abs().max() or 1.0)
                x, y, label = penalty["strength"][rows], penalty["penalty"][rows], f"{sign} Wald estimate"
                axes.scatter(x, y, areas, colour, marker=marker, ec="black", lw=0.4, alpha=0.8, label=label)
        notes = ["A point's area follows the size of its Wald estimate."]
        if not drawn.all():
            notes.append(
                f"Not shown, for a share that is not positive: {listing(short_names(penalty.index[~drawn]), 3)}."
            )
        _note(axes, " ".join(notes))
        # Shares that barely move should not fill the frame.
        axes.update_datalim([(-0.25, -0.25), (0.25, 0.25)])
        axes.margins(0.06)
        if len(penalty) <= MOST_NAMED:
            _name_points(axes, penalty["strength"][drawn], penalty["penalty"][drawn])
        axes.set_xlabel(r"Strength: $\log_2$(2SLS share / equal share)")
        axes.set_ylabel(r"Penalty: $\log_2$(EGMM share / 2SLS share)")
        if (wald[drawn] < 0).any():
            figure.legend(loc="outside upper center", ncols=2)
    return figure


def mte_weights(
    heights: pd.DataFrame, edges: np.ndarray, instruments: int, titles: tuple[str, str] = MTE_TITLES
) -> Figure:
    """Step functions over resistance: the first ``instruments`` columns above, and the estimators below."""
    chosen = np.unique(np.linspace(0, instruments - 1, min(instruments, MOST_MTE_INSTRUMENTS)).round().astype(int))
    own, pooled = heights.iloc[:, chosen], heights.iloc[:, instruments:].dropna(axis=1, how="all")
    across = min(max(own.shape[1], pooled.shape[1]), MOST_ACROSS)
    rows_of_panels = math.ceil(own.shape[1] / across) + math.ceil(pooled.shape[1] / across)
    with style.canvas(width=6.6, height=1.45 * rows_of_panels + 0.4) as figure:
        panels = _panels(figure, [short_names(own.columns), titles_of(pooled.columns)], across, 80 // across)
        columns = [(column, style.LIGHT) for column in own.to_numpy().T]
        columns += [(column, style.SKY) for column in pooled.to_numpy().T]
        for axes, (column, colour) in zip(panels, columns, strict=True):
            axes.stairs(np.maximum(column, 0), edges, fill=True, color=colour, linewidth=0)
            axes.stairs(np.minimum(column, 0), edges, fill=True, facecolor=ORANGE, hatch="/////", linewidth=0)
            axes.stairs(column, edges, color="black", linewidth=0.8)
            axes.axhline(0, color="black", linewidth=0.5)
        some = f" ({len(chosen)} of the {instruments} instruments are shown)" if len(chosen) < instruments else ""
        figure.supxlabel(f"{titles[0]}{some}", fontsize=9)
        figure.supylabel(titles[1], fontsize=9)
    return figure
