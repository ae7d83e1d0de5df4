"""The effect at each margin of take-up."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS

import gmmlate
from gmmlate.replication.atlas import beyond


def test_a_margin_is_iv_on_its_step_with_the_other_steps_as_controls():
    data = beyond.ordered_arms(np.random.default_rng(0), rows=2_000).data
    for step in (1, 2, 3):
        data[f"step{step}"] = (data["arm"] >= step).astype(int)
    peer = IV2SLS.from_formula("y ~ 1 + x + step1 + step3 + [d ~ step2]", data).fit(debiased=False)

    table = gmmlate.fit("y ~ x + [d ~ thresholds(arm)]", data, correction="none").margins()

    margin = table.loc["1 to 2"]
    assert margin["estimate"] == pytest.approx(peer.params["d"])
    assert margin["std_error"] == pytest.approx(peer.std_errors["d"])
    assert margin["rests_on"] == pytest.approx(data["arm"].isin([1, 2]).mean())
