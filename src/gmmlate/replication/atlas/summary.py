"""What many samples say of each design: coverage, warnings, and the figure."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from gmmlate import exhibits
from gmmlate.replication.atlas.trial import QUANTITIES, SETS
from gmmlate.replication.frames import Tables

LOWEST, HIGHEST, WARNED, FIRST_SAMPLES = 0.93, 0.98, 0.9, 2
GROUPS = ("tame", "paper", "placebo", "hard", "weak", "judges", "controls", "curves", "other")
VERDICTS = {
    "covers": ("#FFFFFF", "93 to 98, or more for a set"),
    "conservative": ("#BBDDF2", "above 98"),
    "warned": ("#F3CF86", "below 93, with a warning of the cause"),
    "misses": ("#8C2D04", "below 93, without one"),
}
# This describes a target, and casts no doubt on an interval.
DESCRIPTIVE = {"not_reachable"}
TITLES = {"ujive on dummies": "UJIVE, dummies", "wald": "first Wald", "J": "J accepts", "balance": "balance accepts"}
TITLES |= {"equal": "RT equal", "complier_share": "RT compliers", "equal set": "RT equal, set"}
TITLES |= {"complier_share set": "RT compliers, set", "joint set": "joint set", "2sls set": "2SLS, set"}
TITLES |= {"staircase": "RT staircase", "heterogeneity": "heterogeneity accepts", "controls": "RESET accepts"}
TITLES |= {"curve fits": "MTE's fit accepts", "step-down": "step-down accepts", "subgroups": "subgroups accept"}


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

    ``warned`` is the share of the misses that carry a cause, or of all the results where none misses.
    ``unwarned`` is the share of the results that carry no warning at all, and ``coverage_unwarned`` is theirs.
    """
    counted = draws["covers"] == draws.groupby(["design", "quantity"])["covers"].transform("min")
    draws = draws.assign(refused=draws["covers"].isna(), warned=draws["has_cause"].where(counted).astype(float))
    draws["unwarned"] = draws["codes"].str.split().map(DESCRIPTIVE.issuperset)
    draws["covers_unwarned"] = draws["covers"].where(draws["unwarned"])
    table = (
        draws.groupby(["group", "design", "quantity"], sort=False)
        .agg(
            coverage=("covers", "mean"),
            median_width=("width", "median"),
            refused=("refused", "mean"),
            warned=("warned", "mean"),
            samples=("covers", "size"),
            unwarned=("unwarned", "mean"),
            coverage_unwarned=("covers_unwarned", "mean"),
        )
        .reset_index()
    )
    is_low, is_high = table["coverage"] < LOWEST, (table["coverage"] > HIGHEST) & ~table["quantity"].isin(SETS)
    cases = [table["coverage"].isna(), is_high, ~is_low, table["warned"] < WARNED]
    table["verdict"] = np.select(cases, ["refused", "conservative", "covers", "misses"], "warned")
    return table.sort_values("group", key=lambda groups: groups.map(GROUPS.index), kind="stable", ignore_index=True)


def warning_rates(draws: pd.DataFrame) -> pd.DataFrame:
    """The share of a design's samples in which any result on its own outcome carries each code."""
    own = draws[~draws["quantity"].isin(("step-down", "subgroups"))]
    codes = own.assign(code=own["codes"].str.split()).explode("code").dropna(subset="code")
    counts = codes.groupby(["group", "design", "code"])["replication"].nunique()
    return (counts / draws["replication"].nunique()).rename("rate").reset_index()


def figure(table: pd.DataFrame) -> Figure:
    designs = table.drop_duplicates("design").reset_index(drop=True)
    with exhibits.canvas(width=11.5, height=0.2 * len(designs) + 1.9) as drawn:
        axes = drawn.subplots()
        for cell in table[table["verdict"] != "refused"].to_dict("records"):
            x, y = QUANTITIES.index(cell["quantity"]), list(designs["design"]).index(cell["design"])
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, color=VERDICTS[cell["verdict"]][0], linewidth=0))
            text, colour = (
                f"{100 * cell['coverage']:.1f}" + "*" * (cell["refused"] > 0.05),
                "white" if cell["verdict"] == "misses" else "black",
            )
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
        title = "Coverage of 95% intervals, in percent. *Among the samples that were not refused"
        drawn.legend(handles=handles, loc="outside lower center", ncols=2, fontsize=8, title=title, title_fontsize=8)
    return drawn
