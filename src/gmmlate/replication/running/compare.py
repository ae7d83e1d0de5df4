"""Finished runs side by side."""

import re
from pathlib import Path

import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication.running.config import flattened
from gmmlate.replication.running.storage import load
from gmmlate.replication.scoreboard import totals
from gmmlate.replication.study import chosen

# The result tables to show, each with the columns that name a row and the columns to show.
MAIN = {"estimators": (["estimator"], ["estimate", "std_error", "j_stat"])}
COMPARED = {
    "star": MAIN | {"coverage": (["interval", "share"], ["coverage"])},
    "patent": MAIN | {"bounds": (["outcome", "restriction"], ["lower", "upper", "ci_low", "ci_high"])},
    "studies": MAIN,
}


def compare(results: Path) -> pd.DataFrame:
    """One column for each run: first the settings in which they differ, then the main results."""
    folders = sorted((path.parent for path in results.glob("*/run.json")), key=lambda run: (run.name != "default", run))
    if not folders:
        raise GmmlateError(f"There is no finished run in {results}/. Make one with ./run, and then compare.")
    settings = pd.DataFrame({folder.name: _settings(folder) for folder in folders})
    values = pd.DataFrame({folder.name: _values(folder) for folder in folders})
    return pd.concat([settings[settings.nunique(axis=1, dropna=False) > 1], values]).rename_axis("quantity")


def as_text(table: pd.DataFrame) -> str:
    """Without the settings of a study that only one run has. The file has every cell whole."""
    shown = table[~table.index.str.startswith("config ") | (table.nunique(axis=1) > 1)].fillna("")
    return shown.map(_cell).to_string()


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else re.sub(r"(?s)^(.{27}).{4,}", r"\1...", str(value))


def _settings(folder: Path) -> dict[str, str]:
    config = flattened(load(folder / "run.json")["config"])
    return {f"config {key}": str(value) for key, value in config.items() if key != "name"}


def _values(folder: Path) -> dict[str, object]:
    run = load(folder / "run.json")
    values: dict[str, object] = {
        f"{name} data": "STAND-IN" if one["stand_in"] else "real" for name, one in run["data"].items()
    }
    values |= {f"scoreboard {status}": count for status, count in totals(load(folder / "replication.csv")).items()}
    for name in chosen(run["config"]):
        for table, (keys, columns) in COMPARED.get(name.partition("/")[0], {}).items():
            for row in load(folder / name / f"{table}.csv").to_dict("records"):
                label = " ".join([name, *(str(row[key]) for key in keys)])
                values |= {f"{label} {column}": row[column] for column in columns if pd.notna(row[column])}
    return values
