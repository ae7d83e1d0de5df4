"""A refit is the fit under other rules of inference, and warns only if the first fit did."""

import warnings

import pandas as pd
import pytest
from model_samples import WEAK_FORMULA, weak_instruments

import gmmlate

DATA = weak_instruments()


def test_a_quiet_fit_and_its_refit_issue_nothing_and_keep_their_warnings():
    with warnings.catch_warnings(action="error"):
        quiet = gmmlate.fit(WEAK_FORMULA, DATA, warn=False)
        quiet.refit(correction="none")
    with pytest.warns(gmmlate.GmmlateWarning, match="Weak first stage"):
        loud = gmmlate.fit(WEAK_FORMULA, DATA)
    with pytest.warns(gmmlate.GmmlateWarning, match="Weak first stage"):
        loud.refit(correction="none")

    assert quiet.warnings == loud.warnings


@pytest.mark.parametrize("change", [{"correction": "cr1"}, {"correction": "none"}, {"variance": "conventional"}, {}])
def test_a_refit_is_the_fit_under_those_rules(change):
    fit = gmmlate.fit(WEAK_FORMULA, DATA, cluster="room")

    refit = fit.refit(**change)

    direct = gmmlate.fit(WEAK_FORMULA, DATA, cluster="room", **change)
    pd.testing.assert_frame_equal(refit.tidy(), direct.tidy())
    pd.testing.assert_frame_equal(refit.wald, direct.wald)
    assert fit.correction == "leverage"
    assert fit.variance == "robust"


def test_an_unknown_correction_is_refused():
    fit = gmmlate.fit(WEAK_FORMULA, DATA)

    with pytest.raises(gmmlate.GmmlateError, match="correction must be"):
        fit.refit(correction="")
