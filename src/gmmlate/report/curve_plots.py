"""The marginal treatment effect, above the weights that the estimators put on it."""

import numpy as np
from matplotlib.figure import Figure

from gmmlate.effects.mte import Mte
from gmmlate.report import style
from gmmlate.report.mte_averages import available_averages
from gmmlate.report.plots import BLUE, tick, titles_of, wrapped


def mte(found: Mte, outcome: str, level: float) -> Figure:
    curve, (low, high), weights = found.curve, found.support, found.weights
    with style.canvas(width=6.2, height=4.8) as figure:
        above, below = figure.subplots(2, 1, sharex=True, height_ratios=[3, 2])
        inside = np.r_[low, curve.index[~curve["extrapolated"]], high]
        within = {name: np.interp(inside, curve.index, curve[name]) for name in ("estimate", "ci_low", "ci_high")}
        above.fill_between(curve.index, curve["ci_low"], curve["ci_high"], color=style.PALE, linewidth=0)
        band = f"{level * 100:g}% band"
        above.fill_between(
            inside, within["ci_low"], within["ci_high"], color=style.SKY, alpha=0.5, linewidth=0, label=band
        )
        above.plot(inside, within["estimate"], color=BLUE, linewidth=2, label="MTE")
        above.plot(curve.index, curve["estimate"], color=BLUE, linestyle="--", linewidth=1, label="Extrapolated")
        if "ate" in available_averages(found):
            above.axhline(found.ate.estimate, color="black", linestyle=":", linewidth=1, label="ATE")
        above.set_ylabel(wrapped(f"Effect on {outcome}", 40))
        above.yaxis.set_major_formatter(tick)
        above.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        points = [weights.index[0].left, *(step.mid for step in weights.index), weights.index[-1].right]
        for place, (title, column) in enumerate(zip(titles_of(weights.columns), weights.to_numpy().T, strict=True)):
            look = {"color": style.COLOURS[place], "linestyle": style.DASHES[place], "linewidth": 1.3}
            below.plot(points, np.pad(column, 1), label=title, **look)
        below.axhline(0, color=style.GREY, linewidth=0.5)
        below.set(xlim=(0, 1), xlabel="Resistance to treatment $u$", ylabel="Weight on the MTE")
        below.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure
