"""A formula that has the treatment among its instruments gets a warning, unless the trial has full compliance."""

import pytest
from formula_samples import assert_2sls_is, confounded_sample, warning_text
from samples import two_stage_by_dummies

import gmmlate


@pytest.mark.parametrize("instruments", ["z + d", "z + copy", "d + z:t", "z + I(1 - d)"])
def test_the_treatment_beside_other_instruments_is_said_to_be_ols(instruments):
    data = confounded_sample()
    data["copy"] = data["d"]

    fit = gmmlate.fit(f"y ~ [d ~ {instruments}]", data)

    ols = two_stage_by_dummies(data, data["d"])
    assert_2sls_is(fit, ols)
    assert "2SLS is OLS" in warning_text(fit, "own_instrument")


def test_a_trial_with_full_compliance_stays_silent():
    fit = gmmlate.fit("y ~ [d ~ by(d, k)]", confounded_sample())

    assert not warning_text(fit, "own_instrument")
