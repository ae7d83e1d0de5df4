import functools
import json
import os
from pathlib import Path
from types import SimpleNamespace

import data_files
import numpy as np
import pandas as pd
import pytest
import yaml

import gmmlate
from gmmlate._numerics import progress
from gmmlate.cli import main
from gmmlate.replication.running.config import checked
from gmmlate.replication.study import STUDIES

ROOT = Path(__file__).resolve().parents[1]
# No test reaches outside. Those of downloading lift this for a server on loopback.
os.environ["GMMLATE_OFFLINE"] = "1"


@pytest.fixture(autouse=True, scope="session")
def stopped_clock():
    """So that no progress bar, and so no test of what is printed, depends on the machine's speed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress, "monotonic", lambda: 0.0)
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def require():
    """Skip with the reason where something is absent; in CI, fail."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def config():
    text = (ROOT / "config/config.yaml").read_text(encoding="utf-8")
    return checked(yaml.safe_load(text), ROOT / "workflow/schemas/config.schema.yaml")


@pytest.fixture(scope="session")
def real_file(require):
    def find(name):
        require(path := data_files.find(name), f"{name} is absent; docs/data.md says where to get it.")
        return path

    return find


@pytest.fixture(scope="session")
def real_files(real_file):
    return {name: real_file(study.files[0]) for name, study in STUDIES.items()}


@pytest.fixture(scope="session")
def real_data(real_file):
    """Reads a published data file. Do not change what it gives."""
    return functools.cache(lambda name: gmmlate.read(real_file(name)))


@pytest.fixture(scope="session")
def pupils():
    """Two positively dependent instruments that move different people."""
    rng, n = np.random.default_rng(3), 600
    z1, resistance = rng.integers(0, 2, n), rng.random(n)
    z2 = np.where(rng.random(n) < 0.3, z1, rng.integers(0, 2, n))
    d = (resistance < 0.1 + 0.35 * z1 + 0.4 * z2).astype(int)
    y = np.round(d * (1 + 4 * resistance) + rng.normal(size=n), 4)
    towns = rng.choice(["Zürich", "São Paulo", "Köln"], n)
    others = {"room": rng.integers(0, 60, n), "year": rng.integers(0, 40, n), "w": rng.integers(1, 4, n)}
    return pd.DataFrame({"y": y, "d": d, "z1": z1, "z2": z2, "town": towns, "coin": rng.integers(0, 2, n)} | others)


@pytest.fixture(scope="session")
def fits(pupils):
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(300), 40)
    z = rng.integers(0, 2, len(site))
    d = (rng.random(len(site)) < 0.05 + z * rng.uniform(0.3, 0.9, 300)[site]).astype(int)
    sites = pd.DataFrame({"y": d * rng.normal(1, 1, 300)[site] + rng.normal(size=len(site)), "d": d, "z": z})

    # Effects and their spread rise with resistance, which drives efficient shares below zero.
    rng = np.random.default_rng(0)
    lenience, resistance = rng.random((2, 6000))
    d = (resistance < 0.1 + 0.8 * lenience).astype(int)
    y = d * 30 * resistance**3 * (1 + rng.normal(size=6000)) + 0.3 * rng.normal(size=6000)
    judges = pd.DataFrame({"y": y, "d": d, "lenience": lenience})

    odd = {"y": "pay in $ or $ (%)", "z1": r"=a_b & $x^2$ #1 \frac{", "z2": "[*_<b> β~ü}", "room": "room_#"}
    return SimpleNamespace(
        two=gmmlate.fit("y ~ [d ~ z1 + z2]", pupils),
        one=gmmlate.fit("y ~ [d ~ z1]", pupils),
        judges=gmmlate.fit("y ~ [d ~ thresholds(lenience, 5)]", judges),
        many=gmmlate.fit("y ~ [d ~ by(z, site)]", sites.assign(site=site)),
        failed=gmmlate.fit("y ~ [d ~ z1 + z2]", pupils, cluster="coin"),
        odd=gmmlate.fit("`{y}` ~ [d ~ `{z1}` + `{z2}`]".format(**odd), pupils.rename(columns=odd), cluster=odd["room"]),
    )


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, pupils):
    """Runs ``gmmlate`` in a folder that holds ``data.csv``."""
    monkeypatch.chdir(tmp_path)
    pupils.to_csv("data.csv", index=False)

    def run(*arguments):
        try:
            code = main(list(arguments))
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def fit_json(command):
    def run(*arguments):
        result = command("fit", *arguments, "--json")
        assert (result.code, result.err) == (0, "")
        return json.loads(result.out, parse_constant=pytest.fail)

    return run
