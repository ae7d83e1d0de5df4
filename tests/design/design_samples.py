"""Seeded samples that several of the design's test files share."""

import numpy as np
import pandas as pd
from hypothesis import settings
from samples import FORMULA, judges

import gmmlate
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import Control

FEW_SEEDED_EXAMPLES = settings(max_examples=8, derandomize=True, deadline=None, database=None)

# Tests spoil this sound sample in one way each, and compare the result with its fit.
DATA = judges()
OPTIONS = {"cluster": ["room", "pupil"], "weights": "w"}
CLEAN_FIT = gmmlate.fit(FORMULA, DATA, **OPTIONS)


def chained(links):
    """Return workers who are each seen at two neighbouring firms, which is the slowest way to connect two effects."""
    data = judges(n=6 * links)
    return data.assign(worker=data.index // 6, firm=(data.index + 3) // 6)


def dockets(seed=0, n=600):
    """Return cases in which the last judge sits in one week only, and one case is alone in its cell.

    The column `rank` is constant within a judge.
    """
    rng = np.random.default_rng(seed)
    level_counts = {"week": 9, "cell": 25, "shift": 6, "judge": 12, "person": n // 3, "kind": 4}
    data = pd.DataFrame({name: rng.integers(count, size=n) for name, count in level_counts.items()})
    data.loc[data.index[:12], "judge"] = 12
    data.loc[data.index[:12], "week"] = 0
    data.loc[data.index[12], "cell"] = 99

    age = rng.integers(18, 70, n, dtype=np.int8)
    noise = rng.normal(size=n)
    treatment = rng.random(n) + 0.2 * noise < 0.1 + data["judge"] / 15
    return data.assign(
        age=age,
        year=2000 + rng.integers(20, size=n),
        rank=np.sin(data["judge"]),
        w=rng.random(n) + 0.2,
        x=rng.normal(size=n).astype(np.float32),
        d=treatment,
        y=treatment + noise + age / 50,
        z=data["judge"] > 5,
    )


def absorber_and_residual_maker(data, is_weighted):
    """Return an absorber for three effects and a control of the dockets, and its residual maker from dummies."""
    names = ["cell", "judge", "shift"]
    root = np.sqrt(data["w"].to_numpy()) if is_weighted else np.ones(len(data))

    effects = [Groups.of(data[name].to_numpy()) for name in names]
    weights = root**2 if is_weighted else None
    absorber = Absorber(len(data), effects, weights, [Control("x", data["x"].to_numpy())])

    dummies = [pd.get_dummies(data[name]) for name in names]
    regressors = np.column_stack([data["x"], *dummies]) * root[:, None]
    residual_maker = np.eye(len(data)) - regressors @ np.linalg.pinv(regressors, rcond=1e-10)
    return absorber, residual_maker


def sites(count, size=12):
    """Return a trial in sites of equal size, with small clusters `g` that cross the sites."""
    rng = np.random.default_rng(0)
    n = count * size
    row = np.arange(n)
    data = pd.DataFrame({"site": row // size, "z": row % 2, "g": rng.integers(n // 3, size=n)})
    return data.assign(
        d=data["z"] + 0.3 * rng.normal(size=n),
        y=data["z"] + rng.normal(size=n),
    )
