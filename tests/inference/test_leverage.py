"""The leverage correction against textbook CR2, and against Bell and McCaffrey's degrees of freedom."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, SITE_FORMULA, judges, kernel, partial_out, regressors, trial
from scipy import stats
from small_sample_designs import ATLAS_DESIGNS

import gmmlate
from gmmlate.inference import standard_errors


class Textbook(NamedTuple):
    variance: float
    df: float


def textbook(data, exogenous, cluster, *, by_one_factor=False):
    """Return the CR2 variance and the degrees of freedom of the coefficient of y on z.

    ``by_one_factor`` rescales each cluster by the one number that makes its term unbiased, and not by a matrix root.
    """
    design = np.column_stack([data["z"], exogenous])
    pseudoinverse = np.linalg.pinv(design)
    contrast = pseudoinverse[0]
    residual_maker = np.eye(len(data)) - design @ pseudoinverse

    # Each cluster's corrected score is a linear function of the outcome, with these weights.
    score_weights = []
    rows_by_cluster = np.unique(kernel(data, cluster), axis=0).astype(bool)
    for rows in rows_by_cluster:
        block = residual_maker[np.ix_(rows, rows)]
        part = contrast[rows]
        if by_one_factor:
            corrected = part * np.sqrt(part @ part / (part @ block @ part))
        else:
            eigenvalues, eigenvectors = np.linalg.eigh(block)
            inverse_root = (eigenvectors / eigenvalues**0.5) @ eigenvectors.T
            corrected = inverse_root @ part
        score_weights.append(residual_maker[:, rows] @ corrected)
    score_weights = np.array(score_weights)

    # The variance is unbiased under independent errors if these add up to the coefficient's own variance.
    eigenvalues = np.linalg.eigvalsh(score_weights @ score_weights.T)
    assert_allclose(eigenvalues.sum(), contrast @ contrast)
    scores = score_weights @ data["y"]
    return Textbook(variance=(scores**2).sum(), df=eigenvalues.sum() ** 2 / (eigenvalues**2).sum())


def assert_agrees(row, expected):
    margin = np.sqrt(expected.variance) * stats.t.ppf(0.975, expected.df)
    assert_allclose(row["std_error"] ** 2, expected.variance, rtol=1e-8)
    assert_allclose(row["ci_high"] - row["estimate"], margin, rtol=1e-8)


def test_without_clusters_it_is_hc2():
    data = judges(n=96).eval("z = z1")
    expected = textbook(data, regressors(data, ["cell"], ["x"]), cluster=[])

    fit = gmmlate.fit("y ~ x + [z ~ z1] | cell", data)

    assert_agrees(fit.wald.iloc[0], expected)
    assert_agrees(fit.tidy().loc["2sls"], expected)


def test_with_clusters_assigned_whole_within_cells_it_is_cr2():
    data = trial(sites=3, rooms=8)
    expected = textbook(data, regressors(data, ["site"]), cluster=["room"])

    fit = gmmlate.fit("y ~ [z ~ z] | site", data, cluster="room")

    assert_agrees(fit.tidy().loc["2sls"], expected)


def test_each_site_gets_the_cr2_of_its_own_regression():
    data = trial(sites=3, rooms=8).eval("d = z")

    wald = gmmlate.fit(SITE_FORMULA, data, cluster="room").wald

    for site, rows in data.groupby("site"):
        expected = textbook(rows, regressors(rows, ["grade"]), cluster=["room"])
        assert_agrees(wald.loc[f"site={site}"], expected)


@pytest.mark.parametrize("cluster", ["room", "year"])
def test_clusters_that_cross_cells_are_each_made_unbiased(cluster):
    data = judges(n=160).eval("z = z1")
    exogenous = regressors(data, ["cell"], ["x"])
    expected = textbook(data, exogenous, cluster=[cluster], by_one_factor=True)

    fit = gmmlate.fit("y ~ x + [z ~ z1] | cell", data, cluster=cluster)

    assert_agrees(fit.wald.iloc[0], expected)


def test_row_weights_count_as_precisions():
    data = judges(n=96)
    root_weights = np.sqrt(data["w"].to_numpy())
    scaled = data.assign(y=data["y"] * root_weights, z=data["z1"] * root_weights)
    scaled_exogenous = regressors(data, ["cell"], ["x"]) * root_weights[:, None]
    expected = textbook(scaled, scaled_exogenous, cluster=[])

    fit = gmmlate.fit("y ~ x + [z1 ~ z1] | cell", data, weights="w")

    assert_agrees(fit.wald.iloc[0], expected)


def test_two_stage_least_squares_is_corrected_along_its_fitted_treatment():
    data = judges(n=160)
    exogenous = regressors(data, ["cell"], ["x"])
    first_stage_columns = np.column_stack([exogenous, data[["z1", "z2", "z3"]]])
    treatment = data[["d"]].to_numpy(dtype=float)
    fitted_treatment = treatment - partial_out(first_stage_columns, treatment)

    fit = gmmlate.fit(FORMULA, data, cluster="room", variance="conventional")
    two_stage = fit.estimate("2sls")

    residual = data["y"] - fit.gmm("2sls").estimate * data["d"]
    second_stage = data.assign(z=fitted_treatment, y=residual)
    expected = textbook(second_stage, exogenous, cluster=["room"], by_one_factor=True)
    assert_allclose(two_stage.std_error**2, expected.variance, rtol=1e-8)
    assert_allclose(two_stage.df, expected.df, rtol=1e-8)


def test_with_few_clusters_the_first_stage_has_the_cr2_variance():
    data = judges().eval("cell = cell % 6")
    exogenous = regressors(data, ["cell"], ["x"])
    z = partial_out(exogenous, data[["z1", "z2", "z3"]].to_numpy(float))
    residual_maker = partial_out(np.hstack([exogenous, z]), np.eye(len(data)))
    residual = residual_maker @ data["d"]

    scores = []
    for rows in data.groupby("cell").indices.values():
        eigenvalues, eigenvectors = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        # Each cluster has a fixed effect of its own, so its block's least eigenvalue is zero and is left out.
        eigenvalues = eigenvalues[1:]
        eigenvectors = eigenvectors[:, 1:]
        corrected = eigenvectors @ (eigenvalues**-0.5 * (eigenvectors.T @ residual[rows]))
        scores.append(z[rows].T @ corrected)
    scores = np.array(scores)

    meat = scores.T @ scores
    totals = z.T @ data["d"]
    gram = z.T @ z
    explained = totals @ np.linalg.solve(gram, totals)
    effective_f = explained / np.trace(np.linalg.solve(gram, meat))
    f_stat = totals @ np.linalg.solve(meat, totals) / 3

    first_stage = gmmlate.fit(FORMULA, data, cluster="cell").first_stage()

    assert first_stage.effective_f == pytest.approx(effective_f)
    assert first_stage.f_stat == pytest.approx(f_stat)


@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_approximate_leverage_of_fine_effects_is_near_the_exact(cluster, monkeypatch):
    formula, data, *_ = ATLAS_DESIGNS["two fine effects"].draw(np.random.default_rng(0))
    data["g"] = data["f0"] // 2

    def std_error(**options):
        fit = gmmlate.fit(formula, data, cluster=cluster, **options)
        return fit.estimate("2sls").std_error

    exact = std_error()
    monkeypatch.setattr(standard_errors, "EXACT_ENTRIES", 0)

    approximate = std_error()
    uncorrected = std_error(correction="none")

    assert approximate == pytest.approx(exact, rel=0.03)
    assert uncorrected < 0.9 * exact
