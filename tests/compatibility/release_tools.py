"""What the programs of all releases share. The stored values rest on it, so its numbers must not change."""

import contextlib
import io
import json
import os
import subprocess
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

RELEASES = Path(__file__).with_name("stored")
TWO, LADDER = "y ~ [d ~ z1 + z2]", "y ~ [took ~ thresholds(rate, 4)] | cell"
ESTIMATE = "name estimate std_error ci_low ci_high df weights"
RT = f"{ESTIMATE} naive_std_error reachable"
# A run records its data by absolute path. In a stored run, this stands for the folder.
DATA_FOLDER = "<data folder>"
ANY_NUMBER = "any finite number"


@cache
def sample():
    rng, n = np.random.default_rng(11), 1200
    u, rate, x = rng.random(n), rng.random(n), rng.normal(size=n)
    z1 = rng.integers(2, size=n)
    z2 = np.where(rng.random(n) < 0.3, z1, rng.integers(2, size=n))
    d, took = (u < 0.1 + 0.35 * z1 + 0.4 * z2) * 1, (u < 0.05 + 0.9 * rate) * 1
    sizes = {"cell": 3, "site": 6, "room": 60, "year": 40, "half": 2}
    groups = {name: rng.integers(size, size=n) for name, size in sizes.items()}
    y = d * (1 + 2 * u) + took + 0.3 * x + 0.2 * groups["site"] + rng.normal(size=n)
    columns = {"y": y, "d": d, "took": took, "z1": z1, "z2": z2, "rate": rate, "x": x, "w": rng.integers(1, 4, n)}
    return pd.DataFrame(columns | groups | {"pupil": 100 * groups["site"] + groups["room"]}).round(6)


def plain(value, free=()):
    """A result as JSON, without the values of the finite numbers under the keys in ``free``."""
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): plain(item, True if free is True or key in free else free) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, free) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) or (free is True and isinstance(value, int)):
        return str(value) if not np.isfinite(value) else ANY_NUMBER if free is True else float(f"{value:.10g}")
    return value


def members(result, names):
    assert all(isinstance(warning, str) for warning in getattr(result, "warnings", ()))
    return {name: getattr(result, name) for name in names.split()}


def command(*arguments):
    """The exit code and the output of the console command."""
    main = metadata.entry_points(group="console_scripts")["gmmlate"].load()
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
    return code, output.getvalue()


def store(parts, folder):
    """Writes values.json, with a line for each part of a program."""
    lines = [f'"{part.__name__}": {json.dumps(plain(part()))}' for part in parts]
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def reproduce(folder, *arguments):
    """Runs the workflow in ``folder``, on the stand-ins."""
    environment = {key: value for key, value in os.environ.items() if key != "GMMLATE_DATA"}
    call = [sys.executable, "-m", "gmmlate", "reproduce", folder, *arguments]
    done = subprocess.run(call, env=environment | {"GMMLATE_OFFLINE": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
