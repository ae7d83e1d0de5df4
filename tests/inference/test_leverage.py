"""The small-cluster correction against textbook CR2 and Bell and McCaffrey's degrees of freedom."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, SITE_FORMULA, judges, kernel, partial_out, regressors, trial
from scipy import stats

import gmmlate


def textbook(data, exogenous, cluster, *, scalar=False):
    """The variance and degrees of freedom of the coefficient of y on z.

    With ``scalar``, a cluster is rescaled by the one number that makes its own term unbiased, not by a matrix root.
    """
    design = np.column_stack([data["z"], exogenous])
    contrast = np.linalg.pinv(design)[0]
    annihilator = np.eye(len(data)) - design @ np.linalg.pinv(design)
    loadings = []
    for rows in np.unique(kernel(data, cluster), axis=0).astype(bool):
        block, own = annihilator[np.ix_(rows, rows)], contrast[rows]
        values, vectors = np.linalg.eigh(block)
        adjusted = own * np.sqrt(own @ own / (own @ block @ own)) if scalar else vectors / values**0.5 @ vectors.T @ own
        loadings.append(annihilator[:, rows] @ adjusted)
    loadings = np.array(loadings)
    eigenvalues = np.linalg.eigvalsh(loadings @ loadings.T)
    assert_allclose(eigenvalues.sum(), contrast @ contrast)
    return ((loadings @ data["y"]) ** 2).sum(), eigenvalues.sum() ** 2 / (eigenvalues**2).sum()


def assert_agrees(row, variance, df):
    margin = np.sqrt(variance) * stats.t.ppf(0.975, df)
    assert_allclose([row["std_error"] ** 2, row["ci_high"] - row["estimate"]], [variance, margin], rtol=1e-8)


def test_without_clusters_it_is_hc2():
    data = judges(n=96).assign(z=lambda frame: frame["z1"])
    fit = gmmlate.fit("y ~ x + [z ~ z1] | cell", data)
    expected = textbook(data, regressors(data, ["cell"], ["x"]), [])
    assert_agrees(fit.wald.iloc[0], *expected)
    assert_agrees(fit.tidy().loc["2sls"], *expected)


def test_with_clusters_assigned_whole_within_cells_it_is_cr2():
    data = trial(sites=3, rooms=8)
    fit = gmmlate.fit("y ~ [z ~ z] | site", data, cluster="room")
    assert_agrees(fit.tidy().loc["2sls"], *textbook(data, regressors(data, ["site"]), ["room"]))


def test_each_site_gets_the_cr2_of_its_own_regression():
    data = trial(sites=3, rooms=8).assign(d=lambda frame: frame["z"])
    wald = gmmlate.fit(SITE_FORMULA, data, cluster="room").wald
    for site, rows in data.groupby("site"):
        assert_agrees(wald.loc[f"site={site}"], *textbook(rows, regressors(rows, ["grade"]), ["room"]))


@pytest.mark.parametrize("cluster", ["room", "year"])
def test_clusters_that_cross_cells_are_each_made_unbiased(cluster):
    data = judges(n=160).assign(z=lambda frame: frame["z1"])
    fit = gmmlate.fit("y ~ x + [z ~ z1] | cell", data, cluster=cluster)
    assert_agrees(fit.wald.iloc[0], *textbook(data, regressors(data, ["cell"], ["x"]), [cluster], scalar=True))


def test_row_weights_count_as_precisions():
    data = judges(n=96)
    fit, root = gmmlate.fit("y ~ x + [z1 ~ z1] | cell", data, weights="w"), np.sqrt(data["w"].to_numpy())
    scaled = data.assign(y=data["y"] * root, z=data["z1"] * root)
    assert_agrees(fit.wald.iloc[0], *textbook(scaled, regressors(data, ["cell"], ["x"]) * root[:, None], []))


def test_two_stage_least_squares_is_corrected_along_its_fitted_treatment():
    data = judges(n=160)
    fit = gmmlate.fit(FORMULA, data, cluster="room", variance="conventional")
    exogenous, estimate = regressors(data, ["cell"], ["x"]), fit.gmm("2sls")
    treatment = data[["d"]].to_numpy(dtype=float)
    fitted = treatment - partial_out(np.column_stack([exogenous, data[["z1", "z2", "z3"]]]), treatment)
    second_stage = data.assign(z=fitted, y=data["y"] - estimate.estimate * data["d"])
    found = fit.estimate("2sls")
    assert_allclose([found.std_error**2, found.df], textbook(second_stage, exogenous, ["room"], scalar=True), rtol=1e-8)
