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

RUNS = sorted(Path(__file__).with_name("stored").iterdir())
# A run records its data by absolute path. In a stored run, this stands for the folder.
DATA_FOLDER = "<data folder>"


def cases(judges=16, n=1600):
    """The data of the stored runs' own studies, so its numbers must not change."""
    rng = np.random.default_rng(12)
    judge, u, x = rng.integers(judges, size=n), rng.random(n), rng.normal(size=n)
    d = 1 * (u < rng.uniform(0.15, 0.85, judges)[judge])
    age = np.where(rng.random(n) < 0.1, np.nan, 30 + 10 * u + rng.normal(size=n))
    columns = {"y": d * (1 + u) + 0.3 * x + u + rng.normal(size=n), "d": d, "x": x, "age": age, "judge": judge}
    groups = {name: rng.integers(size, size=n) for name, size in {"week": 40, "day": 90, "region": 3}.items()}
    return pd.DataFrame(columns | groups | {"court": judge % 2, "w": rng.integers(1, 4, n)}).round(6)


def reproduce(folder, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "GMMLATE_DATA"}
    call = [sys.executable, "-m", "gmmlate", "reproduce", folder, *arguments]
    done = subprocess.run(call, env=environment | {"GMMLATE_OFFLINE": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def holds(new, old):
    """Whether every entry of the old settings is in the new ones."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.slow
@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_config_runs_again_and_its_results_are_compared(stored, tmp_path):
    folder, old = tmp_path / "one" / "two", shutil.copytree(stored, tmp_path / "old")
    cases().to_csv(tmp_path / "cases.csv", index=False, lineterminator="\n")
    for path in old.glob("*.json"):
        path.write_text(path.read_text().replace(DATA_FOLDER, tmp_path.as_posix()))
    reproduce(folder, "--configfile", old / "config.json")
    new = folder / "results/release_stand_in"

    for path in old.rglob("*.csv"):
        columns = set(pd.read_csv(new / path.relative_to(old)))
        # These have a column for each estimator that is shown.
        assert path.stem in ("influential", "doses") or set(pd.read_csv(path)) <= columns, path.name
    before, after = (json.loads((run / "run.json").read_text()) for run in (old, new))
    assert set(before) <= set(after)
    assert holds(after, {key: before[key] for key in ("format_version", "data", "seeds", "config")})

    shutil.copytree(old, folder / "results/stored")
    reproduce(folder, "compare")
    table = pd.read_csv(folder / "results/comparison.csv", index_col="quantity")
    for study in (old / "star", old / "patent", *old.glob("studies/*")):
        name = study.relative_to(old).as_posix()
        for estimator, estimate in pd.read_csv(study / "estimators.csv", index_col="estimator")["estimate"].items():
            assert float(table.loc[f"{name} {estimator} estimate", "stored"]) == pytest.approx(estimate, rel=1e-5)
    for name in ("star", "patent", *(f"studies/{study.name}" for study in old.glob("studies/dummies"))):
        stored_value, new_value = table.loc[f"{name} 2sls estimate", ["stored", new.name]].astype(float)
        assert new_value == pytest.approx(stored_value, rel=1e-5)
