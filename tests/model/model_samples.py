"""The samples that the tests of ``fit`` and ``fit_many`` share."""

import numpy as np
import pandas as pd
from samples import courts

WEAK_FORMULA = "y ~ [d ~ z1 + z2]"

# Any outcomes of ``court_outcomes`` can go before this.
RIGHT_SIDE = "~ x + [d ~ I(strictness > 0) + strictness] | cell"


def weak_instruments():
    """Return 600 rows in 60 rooms, with two instruments that are weak enough for a fit to warn."""
    rng = np.random.default_rng(0)
    z1, z2 = rng.integers(2, size=(2, 600))
    d = (rng.random(600) < 0.2 + 0.1 * z1 + 0.05 * z2).astype(int)
    y = d + rng.normal(size=600)
    return pd.DataFrame({"y": y, "d": d, "z1": z1, "z2": z2, "room": np.arange(600) // 10})


def court_outcomes():
    """Return cases in three towns, with a binary outcome and two outcomes that lack the same seventh of the rows."""
    cases = courts()
    is_missing = cases.index % 7 == 0
    towns = pd.Series(["Bonn", "Ulm", "Trier"])
    return cases.assign(
        high=(cases["y"] > 1).astype(int),
        gaps=(cases["y"] - cases["d"]).mask(is_missing),
        same_gaps=(cases["x"] ** 2).mask(is_missing),
        town=towns[cases["week"] % 3].to_numpy(),
    )
