"""The warning that the fixed effects leave many rows alone in their cell."""

import numpy as np
import pytest
from samples import offer, warning_about

import gmmlate


def offer_with_income():
    data, rng = offer()
    data[["g", "state", "year"]] = rng.integers(0, [2, 6, 4], (len(data), 3))
    data["income"] = np.round(22.05 + 4 * data["x"], 2)
    return data


@pytest.mark.parametrize("effects", ["state + state:income", "income", "I(1000 * income + year)"])
def test_rows_lost_as_singletons_are_counted(effects):
    fit = gmmlate.fit(f"y ~ [d ~ z] | {effects}", offer_with_income())

    share = fit.singletons / fit.n
    warning = warning_about(fit, f"{share:.0%} of the rows are alone", "C(g):x")
    assert warning.code == "singletons"
