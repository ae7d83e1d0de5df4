"""``Fit.j_test`` gives the J test of the fit's table, for the efficient estimators alone."""

import numpy as np
import pytest
from linearmodels.iv import IVGMM
from model_samples import WEAK_FORMULA, weak_instruments

import gmmlate

DATA = weak_instruments()


def test_j_test_agrees_with_the_table_and_with_linearmodels():
    fit = gmmlate.fit(WEAK_FORMULA, DATA, correction="none")

    table = fit.tidy()
    for name in ("tsgmm", "egmm", "cue"):
        row = table.loc[name]
        expected = gmmlate.JTest(statistic=row["j_stat"], df=1, p_value=row["j_pvalue"], method="chi2")
        assert fit.j_test(name) == expected

    iterated = IVGMM.from_formula("y ~ 1 + [d ~ z1 + z2]", DATA).fit(iter_limit=100, tol=1e-14)
    assert fit.j_test().statistic == pytest.approx(iterated.j_stat.stat, rel=0.01)

    just_identified = gmmlate.fit("y ~ [d ~ z1]", DATA)
    assert np.isnan(just_identified.j_test().p_value)


def test_unknown_choices_are_refused():
    fit = gmmlate.fit(WEAK_FORMULA, DATA)

    with pytest.raises(gmmlate.GmmlateError, match="estimator must be one of 'tsgmm'"):
        fit.j_test("2sls")
