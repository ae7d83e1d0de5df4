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


def absorber_and_residual_maker(data, is_weighted):
    """Return an absorber for three effects and a control of the dockets, and its residual maker from dummies."""
    names = ["cell", "judge", "shift"]
    root = np.sqrt(data["w"].to_numpy()) if is_weighted else np.ones(len(data))

    effects = [Groups.from_keys(data[name].to_numpy()) for name in names]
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
