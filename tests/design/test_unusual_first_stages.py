"""A first stage that is weak, negative, zero, single or not binary gets the right numbers, and a warning if due."""

import numpy as np
import pandas as pd
import pytest
from design_samples import CLEAN_FIT, DATA, OPTIONS
from numpy.testing import assert_allclose
from samples import ESTIMATORS, FORMULA, DenseGmm, warning_about

import gmmlate
from gmmlate import GmmlateError


def test_a_weak_first_stage_is_named():
    coin = np.random.default_rng(1).integers(0, 2, len(DATA))

    fit = gmmlate.fit("y ~ [d ~ z1 + coin]", DATA.assign(coin=coin))

    warning_about(fit, "Weak first stage (F below 16.38) for coin:", "weight")


def test_a_negative_first_stage_is_named():
    fit = gmmlate.fit(FORMULA, DATA.assign(z2=1 - DATA["z2"]), **OPTIONS)

    assert_allclose(fit.wald["estimate"], CLEAN_FIT.wald["estimate"])
    warning_about(fit, "Negative first stage for z2:", "weights")


def test_a_zero_first_stage_has_no_wald_estimate_and_no_share():
    # The two halves differ only in their outcomes, so the instrument that marks one moves no treatment.
    first_half = DATA.assign(idle=0)
    second_half = DATA.assign(idle=1, y=DATA["y"] + DATA["w"])
    data = pd.concat([first_half, second_half], ignore_index=True)
    reference = DenseGmm(data, ["z1", "idle", "z2"])
    expected = [reference.estimate(name) for name in ESTIMATORS[:3]]
    lowest_on_grid = min(reference.criterion(beta) for beta in np.linspace(-5, 5, 41))

    fit = gmmlate.fit("y ~ x + [d ~ z1 + idle + z2] | cell", data)

    assert_allclose(fit.tidy()["estimate"][:3], expected, rtol=1e-8)
    assert reference.criterion(fit.gmm("cue").estimate) <= lowest_on_grid
    assert np.isnan(fit.wald.loc["idle", "estimate"])
    assert_allclose(fit.weights.loc["idle"], 0, atol=1e-12)
    warning_about(fit, "Zero first stage for idle:", "share is zero")
    with pytest.raises(GmmlateError, match="'idle' has a zero first stage"):
        fit.influence("idle")
    with pytest.raises(GmmlateError, match="first stage of idle is zero"):
        gmmlate.fit("y ~ [d ~ idle]", data)


@pytest.mark.parametrize("cluster", [None, "room", ["room", "pupil"]])
def test_with_one_instrument_every_estimator_is_its_wald_estimate(cluster):
    differences = DATA.groupby("z1").mean().diff().iloc[1]
    columns = ["estimate", "std_error", "ci_low", "ci_high"]

    fit = gmmlate.fit("y ~ [d ~ z1]", DATA, cluster=cluster)
    table = fit.tidy(ESTIMATORS)

    assert_allclose(table["estimate"], differences["y"] / differences["d"])
    assert_allclose(table[columns], np.tile(fit.wald[columns], (4, 1)))
    assert table[["j_stat", "j_pvalue"]].isna().all(axis=None)


@pytest.mark.parametrize("name", ["d", "z2"])
def test_a_column_that_is_not_binary_runs_with_a_note(name):
    data = DATA.copy()
    data[name] = DATA[name] * DATA["w"]
    reference = DenseGmm(data)
    expected = [reference.estimate(estimator) for estimator in ESTIMATORS]

    fit = gmmlate.fit(FORMULA, data)

    assert_allclose(fit.tidy()["estimate"], expected, rtol=1e-8)
    assert warning_about(fit, "Not binary (0 or 1):", f" {name}.", "averages").is_note
