"""The library calls that exist for simulations and studies."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM

import gmmlate

FORMULA = "y ~ [d ~ z1 + z2]"


@pytest.fixture(scope="module")
def data():
    """The instruments are weak, so the fit has a doubt."""
    rng = np.random.default_rng(0)
    z1, z2 = rng.integers(2, size=(2, 600))
    d = 1 * (rng.random(600) < 0.2 + 0.1 * z1 + 0.05 * z2)
    return pd.DataFrame({"y": d + rng.normal(size=600), "d": d, "z1": z1, "z2": z2, "room": np.arange(600) // 10})


def test_a_quiet_fit_and_its_refit_issue_nothing_and_keep_their_warnings(data):
    with warnings.catch_warnings(action="error"):
        quiet = gmmlate.fit(FORMULA, data, warn=False)
        quiet.refit(correction="none")
    with pytest.warns(gmmlate.GmmlateWarning, match="Weak first stage"):
        loud = gmmlate.fit(FORMULA, data)
    with pytest.warns(gmmlate.GmmlateWarning, match="Weak first stage"):
        loud.refit(correction="none")
    assert quiet.warnings == loud.warnings


@pytest.mark.parametrize("change", [{"correction": "cr1"}, {"correction": "none"}, {"variance": "conventional"}, {}])
def test_a_refit_is_the_fit_under_those_rules(data, change):
    fit = gmmlate.fit(FORMULA, data, cluster="room")
    refit, direct = fit.refit(**change), gmmlate.fit(FORMULA, data, cluster="room", **change)
    pd.testing.assert_frame_equal(refit.tidy(), direct.tidy())
    pd.testing.assert_frame_equal(refit.wald, direct.wald)
    assert (fit.correction, fit.variance) == ("leverage", "robust")


def test_j_test_agrees_with_the_table_and_with_linearmodels(data):
    fit = gmmlate.fit(FORMULA, data, correction="none")
    for name in ("tsgmm", "egmm", "cue"):
        assert fit.j_test(name) == gmmlate.JTest(fit.tidy()["j_stat"][name], 1, fit.tidy()["j_pvalue"][name], "chi2")
    theirs = IVGMM.from_formula("y ~ 1 + [d ~ z1 + z2]", data).fit(iter_limit=100, tol=1e-14).j_stat
    assert fit.j_test().statistic == pytest.approx(theirs.stat, rel=0.01)
    assert np.isnan(gmmlate.fit("y ~ [d ~ z1]", data).j_test().p_value)


def test_unknown_choices_are_refused(data):
    fit = gmmlate.fit(FORMULA, data)
    with pytest.raises(gmmlate.GmmlateError, match="estimator must be one of 'tsgmm'"):
        fit.j_test("2sls")
    with pytest.raises(gmmlate.GmmlateError, match="correction must be"):
        fit.refit(correction="")


def test_a_doubt_is_its_text_and_keeps_its_code_through_pickling():
    doubt = pickle.loads(pickle.dumps(gmmlate.WarningText("weak", "Too weak.")))
    assert (doubt, doubt.code) == ("Too weak.", "weak")
