"""An instrument that is a function of the controls or the fixed effects by design gets no further controls."""

import numpy as np
import pandas as pd
from samples import codes_of

import gmmlate
from gmmlate.replication.atlas import pitfalls


def test_a_cut_off_is_the_design():
    sample = pitfalls.cut_off(np.random.default_rng(0))

    for correction in ("leverage", "cr1"):
        fit = gmmlate.fit(sample.formula, sample.data, correction=correction)
        assert fit.flexible is None
        assert not fit.warnings


def test_a_staggered_law_is_the_design():
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(600), 15)
    year_of_law = 3 + state % 14
    data = pd.DataFrame({"state": state, "year": year, "z": (year >= year_of_law).astype(int)})
    data["income"] = state / 10 + year * state / 100 + 0.1 * rng.normal(size=600)
    data["d"] = data["z"] + 0.5 * rng.normal(size=600)
    data["y"] = data["d"] + rng.normal(size=600)

    fit = gmmlate.fit("y ~ income + [d ~ z] | state + year", data, cluster="state")

    assert fit.flexible is None
    assert "not_saturated" not in codes_of(fit)
