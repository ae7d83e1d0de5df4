"""What many samples say of each design: coverage, warnings, and the figure."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from gmmlate import exhibits
from gmmlate.replication.atlas.trial import QUANTITIES
from gmmlate.replication.frames import Tables

LOWEST, HIGHEST = 0.93, 0.98
# A result that is given in fewer of the samples than this has too few to judge it by.
RARELY_GIVEN = 0.1
FIRST_SAMPLES = 2
GROUPS = ("tame", "paper", "placebo", "hard", "weak", "judges", "controls", "curves", "other")
VERDICTS = {
    "covers": ("#FFFFFF", "93 to 98"),
    "conservative": ("#BBDDF2", "above 98"),
    "withheld": ("#E4E4E4", "refused, or left out of default reports, in nine samples of ten"),
    "misses": ("#8C2D04", "below 93"),
}
TITLES = {"headline": "headline", "ujive on dummies": "UJIVE, dummies", "wald": "first Wald", "equal": "RT equal"}
TITLES |= {"complier_share": "RT compliers", "staircase": "RT staircase", "difference": "subgroups' difference"}
TITLES |= {"joint set": "joint set", "J": "J accepts", "heterogeneity": "heterogeneity accepts"}
TITLES |= {"balance": "balance accepts", "controls": "controls pass", "curve fits": "MTE's fit accepts"}
TITLES |= {"step-down": "step-down accepts", "subgroups": "subgroups accept"}


def summarise(draws: pd.DataFrame, stored: Tables) -> dict[str, object]:
    """The designs in ``draws`` replace their rows of the ``stored`` tables, in place. New designs go last."""
    draws = draws.sort_values(["replication"], kind="stable")
    first = draws[draws["replication"] < FIRST_SAMPLES]
    fresh = {"coverage": coverage(draws), "warning_rates": warning_rates(draws), "first_samples": first}
    order = list(dict.fromkeys([*stored.get("first_samples", first)["design"], *first["design"]]))
    ranks: dict[str, Any] = {"group": GROUPS.index, "design": order.index, "replication": int}
    tables = {}
    for name, table in fresh.items():
        kept = stored.get(name, table).loc[lambda rows: ~rows["design"].isin(first["design"])]
        keys = ["replication" if name == "first_samples" else "group", "design"]
        tables[name] = pd.concat([kept, table]).sort_values(
            keys, key=lambda column: column.map(ranks[str(column.name)]), kind="stable"
        )
    exhibits.render(figure(tables["coverage"]), image := io.BytesIO(), "png")
    return tables | {"figure": image.getvalue()}


def coverage(draws: pd.DataFrame) -> pd.DataFrame:
    """By design and quantity. A test "covers" when it accepts.

    ``coverage`` is of the results that a default report gives, and ``given`` is their share of the samples.
    ``coverage_by_name`` also counts those that come only when they are asked for. No warning excuses a miss.
    """
    draws = draws.assign(by_default=draws["covers"].mask(draws["is_withheld"]))
    samples = draws.groupby("design")["replication"].nunique()
    table = (
        draws.groupby(["group", "design", "quantity"], sort=False)
        .agg(
            coverage=("by_default", "mean"),
            median_width=("width", "median"),
            given=("by_default", "count"),
            coverage_by_name=("covers", "mean"),
        )
        .reset_index()
    )
    table["samples"] = table["design"].map(samples)
    table["given"] /= table["samples"]
    cases = [table["given"] < RARELY_GIVEN, table["coverage"] < LOWEST, table["coverage"] > HIGHEST]
    table["verdict"] = np.select(cases, ["withheld", "misses", "conservative"], "covers")
    return table.sort_values("group", key=lambda groups: groups.map(GROUPS.index), kind="stable", ignore_index=True)


def warning_rates(draws: pd.DataFrame) -> pd.DataFrame:
    """The share of a design's samples in which a result that is given carries each code."""
    own = draws[~draws["is_withheld"]]
    codes = own.assign(code=own["codes"].str.split()).explode("code").dropna(subset="code")
    counts = codes.groupby(["group", "design", "code"])["replication"].nunique()
    return counts.div(draws.groupby("design")["replication"].nunique(), level="design").rename("rate").reset_index()


def figure(table: pd.DataFrame) -> Figure:
    designs = table.drop_duplicates("design").reset_index(drop=True)
    with exhibits.canvas(width=11.5, height=0.2 * len(designs) + 1.9) as drawn:
        axes = drawn.subplots()
        for cell in table.to_dict("records"):
            x, y = QUANTITIES.index(cell["quantity"]), list(designs["design"]).index(cell["design"])
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, color=VERDICTS[cell["verdict"]][0], linewidth=0))
            text = f"{100 * cell['coverage']:.1f}{'*' if cell['given'] < 0.95 else ''}"
            text = "–" if cell["verdict"] == "withheld" else text
            colour = "white" if cell["verdict"] == "misses" else "black"
            axes.text(x, y, text, ha="center", va="center", fontsize=7, color=colour)
        for place in np.flatnonzero(~designs["group"].duplicated()).tolist():
            axes.axhline(place - 0.5, color=exhibits.GREY, linewidth=0.6)
            axes.text(
                len(QUANTITIES) - 0.4, place, designs["group"][place], va="center", fontsize=8, color=exhibits.GREY
            )
        axes.set(xlim=(-0.5, len(QUANTITIES) - 0.5), ylim=(len(designs) - 0.5, -0.5))
        axes.set_yticks(range(len(designs)), designs["design"], fontsize=8)
        titles = [TITLES.get(name, name.upper()) for name in QUANTITIES]
        axes.set_xticks(range(len(titles)), titles, rotation=50, ha="left", rotation_mode="anchor", fontsize=8)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        handles = [Patch(facecolor=colour, edgecolor=exhibits.GREY, label=text) for colour, text in VERDICTS.values()]
        title = "Coverage of 95% intervals, in percent. *Among the samples in which it was given"
        drawn.legend(handles=handles, loc="outside lower center", ncols=2, fontsize=8, title=title, title_fontsize=8)
    return drawn
