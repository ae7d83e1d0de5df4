"""Set finished runs side by side, for `./run compare`.

A run is finished when its folder holds run.json. Only the studies in that file's config are compared, so the files
that a renamed or switched-off study has left behind are ignored. ``load`` reads a CSV file as a data frame, and a JSON
file as its value.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication.running.config import flattened
from gmmlate.replication.running.storage import load
from gmmlate.replication.scoreboard import totals
from gmmlate.replication.study import chosen_studies


class ComparedTable(NamedTuple):
    """A result table to compare: its file's stem, the columns that name a row, and the columns to show."""

    stem: str
    label_columns: list[str]
    value_columns: list[str]


# These are a study's main estimates, the simulated coverage of the intervals for STAR's policy, and the bounds on the
# effect of the patent policy.
ESTIMATORS = ComparedTable("estimators", ["estimator"], ["estimate", "std_error", "j_stat"])
COVERAGE = ComparedTable("coverage", ["interval", "share"], ["coverage"])
BOUNDS = ComparedTable("bounds", ["outcome", "restriction"], ["lower", "upper", "ci_low", "ci_high"])

# The key is a folder of results. "studies" holds all the user's own studies.
COMPARED_TABLES = {
    "star": [ESTIMATORS, COVERAGE],
    "patent": [ESTIMATORS, BOUNDS],
    "studies": [ESTIMATORS],
}

# Longer text, such as a formula or an address, is cut on the console so that the columns stay narrow.
MAX_CELL_WIDTH = 30


def compare_runs(results: Path) -> pd.DataFrame:
    """Return a table with a column for each finished run under ``results``, the default run first.

    The rows are the settings in which the runs differ, and then their main results.
    """
    folders = [record.parent for record in results.glob("*/run.json")]
    if not folders:
        raise GmmlateError(f"There is no finished run in {results}/. Make one with ./run, and then compare.")
    folders.sort(key=lambda folder: (folder.name != "default", folder))

    settings = pd.DataFrame({folder.name: _settings(folder) for folder in folders})
    main_results = pd.DataFrame({folder.name: _main_results(folder) for folder in folders})
    differs = settings.nunique(axis=1, dropna=False) > 1
    return pd.concat([settings[differs], main_results]).rename_axis("quantity")


def console_text(comparison: pd.DataFrame) -> str:
    """Return the table of ``compare_runs`` as short text.

    A setting is left out if the runs that have it all agree, as when it belongs to a study that only one run has.
    """
    is_setting = comparison.index.str.startswith("config ")
    has_several_values = comparison.nunique(axis=1) > 1
    shown = comparison[~is_setting | has_several_values].fillna("")
    return shown.map(_shortened).to_string()


def _shortened(value: object) -> str:
    """Return a cell's text: a float to four digits, and anything else cut to ``MAX_CELL_WIDTH``."""
    if isinstance(value, float):
        return f"{value:.4g}"
    text = str(value)
    if len(text) <= MAX_CELL_WIDTH:
        return text
    return text[: MAX_CELL_WIDTH - len("...")] + "..."


def _settings(folder: Path) -> dict[str, str]:
    """Return each value of a run's config but its name, as text, under the label "config <dotted key>"."""
    record = load(folder / "run.json")
    config = flattened(record["config"])
    return {f"config {key}": str(value) for key, value in config.items() if key != "name"}


def _main_results(folder: Path) -> dict[str, object]:
    """Return, by label, whether a run's data are real, its scoreboard's totals, and each study's main numbers."""
    record = load(folder / "run.json")
    values: dict[str, object] = {}
    # A stand-in is a public extract or a simulation that takes the place of a missing data file.
    for study, source in record["data"].items():
        values[f"{study} data"] = "STAND-IN" if source["stand_in"] else "real"

    # The scoreboard sets each published number beside ours. Its totals count those that match, differ and so on.
    scoreboard = load(folder / "replication.csv")
    for status, count in totals(scoreboard).items():
        values[f"scoreboard {status}"] = count

    # A study goes by its folder, such as "star" or "studies/college".
    for study in chosen_studies(record["config"]):
        top_folder = study.partition("/")[0]
        for table in COMPARED_TABLES.get(top_folder, []):
            values |= _labelled_cells(folder, study, table)
    return values


def _labelled_cells(folder: Path, study: str, table: ComparedTable) -> dict[str, object]:
    """Return the cells of one result table that are not missing, under labels such as "star egmm estimate"."""
    rows = load(folder / study / f"{table.stem}.csv").to_dict("records")
    cells = {}
    for row in rows:
        row_label = " ".join(str(row[column]) for column in table.label_columns)
        for column in table.value_columns:
            if pd.notna(row[column]):
                cells[f"{study} {row_label} {column}"] = row[column]
    return cells
