"""What each release stored still opens: its config runs again, and its results can be compared with the new ones.

Each folder in stored/ is a run of that release on tests/workflow/tiny.yaml, without its figures, LaTeX and logs.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

STORED_RUNS = sorted(Path(__file__).with_name("stored").iterdir())

# A run records its data by absolute path. In a stored run, this stands for the folder.
DATA_FOLDER = "<data folder>"

# These tables have a column for each estimator that is shown, which may change from one release to the next.
TABLES_BY_ESTIMATOR = ("influential", "doses")


def cases(judges=16, n=1600):
    """Return the data of the stored runs' own studies. Neither the draws nor their order may change."""
    rng = np.random.default_rng(12)
    judge = rng.integers(judges, size=n)
    resistance = rng.random(n)
    x = rng.normal(size=n)
    leniency = rng.uniform(0.15, 0.85, judges)
    d = (resistance < leniency[judge]).astype(int)
    lacks_age = rng.random(n) < 0.1
    age = 30 + 10 * resistance + rng.normal(size=n)
    y = d * (1 + resistance) + 0.3 * x + resistance + rng.normal(size=n)
    columns = {
        "y": y,
        "d": d,
        "x": x,
        "age": np.where(lacks_age, np.nan, age),
        "judge": judge,
        "week": rng.integers(40, size=n),
        "day": rng.integers(90, size=n),
        "region": rng.integers(3, size=n),
        "court": judge % 2,
        "w": rng.integers(1, 4, n),
    }
    return pd.DataFrame(columns).round(6)


def reproduce_on_stand_ins(folder, *arguments):
    """Run `gmmlate reproduce` with no way to the real data, as the stored runs were made."""
    environment = os.environ | {"GMMLATE_OFFLINE": "1"}
    environment.pop("GMMLATE_DATA", None)
    command = [sys.executable, "-m", "gmmlate", "reproduce", folder, *arguments]
    process = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout + process.stderr


def keeps_all_of(new, old):
    """Return whether every entry of the old nested settings is in the new ones, with the same value."""
    if not isinstance(old, dict):
        return new == old
    return all(key in new and keeps_all_of(new[key], value) for key, value in old.items())


def assert_tables_keep_their_columns(old_run, new_run):
    for old_table in old_run.rglob("*.csv"):
        new_columns = set(pd.read_csv(new_run / old_table.relative_to(old_run)))
        if old_table.stem not in TABLES_BY_ESTIMATOR:
            old_columns = set(pd.read_csv(old_table))
            assert old_columns <= new_columns, old_table.name


def assert_record_keeps_its_entries(old_run, new_run):
    old_record = json.loads((old_run / "run.json").read_text())
    new_record = json.loads((new_run / "run.json").read_text())
    assert set(old_record) <= set(new_record)
    for key in ("format_version", "data", "seeds", "config"):
        assert keeps_all_of(new_record[key], old_record[key]), key


def assert_comparison_has_the_stored_estimates(comparison, old_run):
    for study_folder in (old_run / "star", old_run / "patent", *old_run.glob("studies/*")):
        study = study_folder.relative_to(old_run).as_posix()
        estimates = pd.read_csv(study_folder / "estimators.csv", index_col="estimator")["estimate"]
        for estimator, estimate in estimates.items():
            compared = float(comparison.loc[f"{study} {estimator} estimate", "stored"])
            assert compared == pytest.approx(estimate, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED_RUNS, ids=lambda path: path.name)
def test_a_stored_config_runs_again_and_its_results_are_compared(stored, tmp_path):
    cases().to_csv(tmp_path / "cases.csv", index=False, lineterminator="\n")
    old_run = shutil.copytree(stored, tmp_path / "old")
    for path in old_run.glob("*.json"):
        path.write_text(path.read_text().replace(DATA_FOLDER, tmp_path.as_posix()))
    workflow_folder = tmp_path / "one" / "two"

    reproduce_on_stand_ins(workflow_folder, "--configfile", old_run / "config.json")

    new_run = workflow_folder / "results/release_stand_in"
    assert_tables_keep_their_columns(old_run, new_run)
    assert_record_keeps_its_entries(old_run, new_run)

    shutil.copytree(old_run, workflow_folder / "results/stored")
    reproduce_on_stand_ins(workflow_folder, "compare")

    comparison = pd.read_csv(workflow_folder / "results/comparison.csv", index_col="quantity")
    assert_comparison_has_the_stored_estimates(comparison, old_run)

    studies_with_same_2sls = ["star", "patent"]
    if (old_run / "studies/dummies").exists():
        studies_with_same_2sls.append("studies/dummies")
    for study in studies_with_same_2sls:
        two_sls = comparison.loc[f"{study} 2sls estimate"]
        assert float(two_sls[new_run.name]) == pytest.approx(float(two_sls["stored"]), rel=1e-5)
