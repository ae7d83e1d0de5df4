"""A sweep in the report: its estimates in order of size, above the choices that gave each."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmmlate import exhibits
from gmmlate.replication.frames import NAMES
from gmmlate.replication.paper.wording import code, counted, joined, level_text

# The paper's contrast is between 2SLS, an efficient estimator and RT. More series would hide one another.
REPLICATED_SERIES = ["2sls", "egmm", "ew_ate"]
MOST_SERIES = 4
# These are much like EGMM, which speaks for them.
LIKE_EGMM = ["tsgmm", "gmm2s", "cue"]
KEY_TITLES = {
    "star.outcome": "Score",
    "star.sample.grades": "Grades",
    "star.sample.drop_movers": "Students who moved are dropped",
    "star.sample.min_rows": "Fewest rows in a school",
    "star.sample.min_per_arm": "Fewest rows in an arm",
    "star.sample.min_classrooms": "Fewest classrooms in a school",
    "star.sample.exclude_schools": "Schools left out",
    "star.sample.pre_switch": "Only years before a change of class",
    "patent.outcomes": "Outcomes",
    "patent.groups": "Leniency groups",
    "patent.sample.first_year": "First year",
    "patent.sample.last_year": "Last year",
    "patent.sample.min_examiner_cases": "Fewest applications of an examiner",
}
LAST_PART_TITLES = {"winsorise": "Winsorised at", "cluster": "Clusters", "where": "Rows"}
VALUE_TITLES = {"": "none", "[]": "none", "true": "yes", "false": "no"}
UNITS = {"star": "Effect of a small class\n(standard deviations)", "patent": "Effect of approval"}
SUBJECTS = {"star": " for the effect of a small class", "patent": " for the effect of a patent's approval"}
LABEL_WIDTH = 44
ROW_INCHES = 0.17
# Beyond this many median half-widths from the estimates, an interval runs off the axis.
LONGEST_ARM = 4


def figure(table: pd.DataFrame, study: str) -> Figure:
    """Draw a sweep's table, which is indexed by its keys."""
    series = _series(table, study)
    rows = table.reset_index()
    keys = [str(key) for key in table.index.names]
    points = _ranked_points(rows, keys, series)
    choices = [(key, value) for key in keys for value in rows[key].unique()]
    labels = [_label(key, value) for key, value in choices]
    label_lines = max(label.count("\n") + 1 for label in labels)
    heights = [2.3, ROW_INCHES * label_lines * len(choices) + 0.1]
    with exhibits.canvas(width=6.6, height=sum(heights) + 0.7) as drawn:
        top, bottom = drawn.subplots(2, sharex=True, height_ratios=heights)
        _estimates(top, rows.merge(points, on=keys), series)
        top.set_ylabel(UNITS.get(study, "Estimate"))
        for line, (key, value) in enumerate(choices):
            places = points["place"][points[key] == value]
            bottom.axhline(line, color=exhibits.LIGHT, linewidth=0.4, zorder=0)
            bottom.plot(places, [line] * len(places), "s", color="black", markersize=_marker_size(len(points)))
        bottom.set_yticks(range(len(choices)), labels, fontsize=8)
        bottom.set(ylim=(len(choices) - 0.4, -0.6), xlim=(-0.6, len(points) - 0.4), xticks=[], frame_on=False)
        bottom.tick_params(length=0)
        bottom.set_xlabel(f"Specifications, in order of the {exhibits.literal(_title(series[0]))} estimate")
        drawn.legend(loc="outside upper right", ncols=len(series))
    return drawn


def _series(table: pd.DataFrame, study: str) -> list[str]:
    """Return the estimators to draw. The first sets the order."""
    if study in UNITS:
        return REPLICATED_SERIES
    names = list(table["estimator"].dropna().unique())
    names = [name for name in names if name not in LIKE_EGMM or "egmm" not in names]
    return sorted(names, key=lambda name: name == "ols")[:MOST_SERIES]


def _ranked_points(rows: pd.DataFrame, keys: list[str], series: list[str]) -> pd.DataFrame:
    """Return each point's keys and its ``place`` on the curve. Points without the leading estimate come last."""
    leading = rows.loc[rows["estimator"] == series[0], [*keys, "estimate"]]
    points = rows[keys].drop_duplicates().merge(leading, how="left").sort_values("estimate", kind="stable")
    return points[keys].assign(place=range(len(points)))


def _estimates(axes: Axes, rows: pd.DataFrame, series: list[str]) -> None:
    shown = rows[rows["estimator"].isin(series)]
    size = _marker_size(shown["place"].nunique())
    offsets = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.6 / len(series)
    for name, offset, look in zip(series, offsets, exhibits.lines(), strict=False):
        own = shown[shown["estimator"] == name]
        places = own["place"] + offset
        exhibits.intervals(axes, places, own, is_upright=True, color=look["color"], linewidth=size / 5)
        label = exhibits.literal(_title(name))
        axes.plot(places, own["estimate"], look["marker"], color=look["color"], markersize=size, label=label)
    # One weak specification's interval would squeeze all the others into a line.
    room = LONGEST_ARM * (shown["ci_high"] - shown["estimate"]).median()
    low, high = axes.get_ylim()
    if room > 0:
        axes.set_ylim(max(low, shown["estimate"].min() - room), min(high, shown["estimate"].max() + room))
    axes.axhline(0, color=exhibits.GREY, linewidth=0.6, zorder=0)
    axes.tick_params(axis="x", length=0)


def _marker_size(points: int) -> float:
    return float(np.clip(120 / points, 1.0, 4.5))


def _title(estimator: str) -> str:
    if estimator.startswith("rt_"):
        return f"RT ({estimator.removeprefix('rt_').replace('_', ' ')})"
    return "RT, equal weights" if estimator == "ew_ate" else NAMES.get(estimator, estimator.upper())


def _label(key: str, value: str) -> str:
    last = key.rpartition(".")[2]
    title = KEY_TITLES.get(key) or LAST_PART_TITLES.get(last) or last.replace("_", " ").capitalize()
    if last == "winsorise" and value:
        value = f"{100 * float(value):g}%"
    elif last == "where":
        value = value or "all"
    elif key in KEY_TITLES or key.endswith("inference.cluster"):
        value = value.strip("[]").replace("_", " ")
    return exhibits.literal(textwrap.fill(f"{title}: {VALUE_TITLES.get(value, value)}", LABEL_WIDTH))


def latex(table: pd.DataFrame, name: str, study: str, level: float) -> str:
    """Return the paragraph and the figure of a sweep."""
    label = f"fig:sweep-{name}"
    points = len(table.index.unique())
    refused = int((table["refusal"] != "").sum())
    drawn = table[table["estimator"].isin(_series(table, study))]
    sentences = [
        rf"Figure~\ref{{{label}}} repeats the main estimates in {counted(points, 'specification')}.",
        "Its lower panel marks the choices that make up each, and all other choices are this run's.",
    ]
    if study not in UNITS:
        sentences.insert(0, r"\paragraph{Other specifications.}")
    if refused:
        sentences.append(f"The fit is refused in {counted(refused, 'specification')}, whose columns are empty.")
    if "warnings" in drawn and (warned := drawn["estimator"][drawn["warnings"].fillna("") != ""]).size:
        sentences.append(f"Some estimates by {joined(map(_title, warned.unique()))} carry a warning.")
    sentences.append(f"The file {code(f'sweeps/{name}.csv')} has the details.")
    caption = [f"A specification curve{SUBJECTS.get(study, '')}, with {level_text(level)} intervals."]
    if (drawn["estimate"].notna() & drawn["std_error"].isna()).any():
        caption.append("An estimate without an interval has no standard error.")
    if study in UNITS:
        caption.append(r"\OurExhibit{}")
    return (
        f"\n{' '.join(sentences)}\n\n"
        "\\begin{figure}\n\\centering\n"
        f"\\includegraphics[width=0.95\\textwidth]{{figures/sweeps_{name}_curve.pdf}}\n"
        f"\\caption{{{' '.join(caption)}}}\\label{{{label}}}\n"
        "\\end{figure}\n\n"
    )
