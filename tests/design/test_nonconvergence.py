"""An iteration that does not converge gives no number, and says so."""

import numpy as np
import pytest
from design_samples import CLEAN_FIT, DATA, OPTIONS, chained
from numpy.testing import assert_allclose
from samples import FORMULA, dockets, warning_about

import gmmlate
from gmmlate._numerics import conjugate, levels
from gmmlate.design.controls import blocks
from gmmlate.estimators import iterated


def test_an_iteration_cut_short_gives_no_estimate(monkeypatch):
    converged = CLEAN_FIT.tidy()
    monkeypatch.setattr(iterated, "MAX_ITERATIONS", 2)

    fit = gmmlate.fit(FORMULA, DATA, **OPTIONS)
    table = fit.tidy()

    assert table.loc["egmm"].isna().all()
    assert_allclose(table.drop("egmm"), converged.drop("egmm"), rtol=1e-9)
    warning_about(fit, "No estimate for EGMM", "did not converge")


def test_an_absorption_cut_short_is_an_error(monkeypatch):
    monkeypatch.setattr(levels, "FEW_LEVELS", 0)
    monkeypatch.setattr(levels, "MAX_STEPS", 3)

    with pytest.raises(gmmlate.GmmlateError, match="did not converge"):
        gmmlate.fit("y ~ [d ~ z1] | worker + firm", chained(40))


def test_an_iteration_that_does_not_converge_gives_no_estimate(monkeypatch):
    # With no room for eigenvectors, UJIVE leaves out every cluster by iteration.
    monkeypatch.setattr(blocks, "MAX_KEPT_ENTRIES", 0)
    monkeypatch.setattr(conjugate, "MAX_STEPS", 2)

    fit = gmmlate.fit("y ~ [d ~ C(judge)] | cell", dockets(), cluster="week", warn=False)
    ujive = fit.estimate("ujive")

    assert np.isnan(ujive.estimate)
    assert "did not converge" in ujive.warnings[0]
