"""An instrument or a control that is constant, absorbed or collinear is dropped, and changes no result."""

import numpy as np
import pandas as pd
import pytest
from design_samples import CLEAN_FIT, DATA, OPTIONS
from numpy.testing import assert_allclose
from samples import SITE_FORMULA, assert_same, trial, warning_about
from scipy import stats

import gmmlate

CONSTANT_BUT_FOR_ROUNDING = (DATA["w"] + 0.1) - DATA["w"] + 1
REDUNDANT_INSTRUMENTS = {
    "copy": DATA["z1"],
    "complement": 1 - DATA["z2"],
    "combination": DATA["z1"] - 0.1 * DATA["z2"] + DATA["x"],
    "constant": 1,
    "absorbed": DATA["cell"] % 2,
    "constant but for rounding": CONSTANT_BUT_FOR_ROUNDING,
}
REDUNDANT_CONTROLS = {
    "absorbed, with a large offset": 1e9 + np.sqrt(DATA["cell"]),
    "multiple": 3 * DATA["x"],
    "zero": 0,
    "constant but for rounding": CONSTANT_BUT_FOR_ROUNDING,
}


@pytest.mark.parametrize("extra", REDUNDANT_INSTRUMENTS.values(), ids=REDUNDANT_INSTRUMENTS)
def test_an_instrument_that_adds_nothing_is_dropped_by_name(extra):
    fit = gmmlate.fit("y ~ x + [d ~ z1 + z2 + extra + z3] | cell", DATA.assign(extra=extra), **OPTIONS)

    assert_same(fit, CLEAN_FIT)
    p_value_for_three_instruments = stats.chi2.sf(fit.j_test().statistic, 2)
    assert_allclose(fit.j_test(method="chi2").p_value, p_value_for_three_instruments)
    warning_about(fit, "Dropped instrument(s) extra")
    assert not any("Not binary" in text for text in fit.warnings)


def test_a_site_with_one_arm_is_dropped_by_name():
    data = trial(sites=5)
    all_offered_in_first_site = data.assign(z=data["z"].mask(data["site"] == 0, 1))

    fit = gmmlate.fit(SITE_FORMULA, all_offered_in_first_site, cluster="room")
    other_sites = gmmlate.fit(SITE_FORMULA, data[data["site"] > 0], cluster="room")

    assert_same(fit, other_sites)
    warning_about(fit, "Dropped instrument(s) site=0")


@pytest.mark.parametrize("extra", REDUNDANT_CONTROLS.values(), ids=REDUNDANT_CONTROLS)
def test_a_control_that_adds_nothing_changes_nothing(extra):
    fit = gmmlate.fit("y ~ x + extra + [d ~ z1 + z2 + z3] | cell", DATA.assign(extra=extra), **OPTIONS)

    assert_same(fit, CLEAN_FIT)


def test_a_control_absorbed_by_two_effects_together_changes_nothing():
    data = DATA.assign(age=DATA["year"] - DATA["cell"])

    with_age = gmmlate.fit("y ~ age + [d ~ z1 + z2] | cell + year", data, **OPTIONS)
    without_age = gmmlate.fit("y ~ [d ~ z1 + z2] | cell + year", data, **OPTIONS)

    assert_same(with_age, without_age)


def test_a_collinearity_that_elimination_misses_costs_one_instrument():
    """Kahan's triangular matrix is singular to working precision, although none of its pivots is small."""
    rng = np.random.default_rng(0)
    n = 3_000
    count = 70
    above_diagonal = np.triu(np.ones((count, count)), 1)
    kahan = 0.96 ** np.arange(count)[:, None] * (np.eye(count) - 0.28 * above_diagonal)
    noise = rng.normal(size=(n, count))
    orthonormal, _ = np.linalg.qr(noise - noise.mean(axis=0))

    data = pd.DataFrame(orthonormal @ kahan).add_prefix("z")
    instruments = " + ".join(data.columns)
    data["d"] = 30 * orthonormal.sum(axis=1) + rng.normal(size=n)
    data["y"] = data["d"] + rng.normal(size=n)

    fit = gmmlate.fit(f"y ~ [d ~ {instruments}]", data, warn=False)

    assert len(fit.omitted["instruments"]) == 1
    assert fit.estimate("gmm2s").estimate == pytest.approx(1, abs=0.02)
