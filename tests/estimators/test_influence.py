"""Each influence function against a finite difference of the plain estimator in the row weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import (
    CLUSTERINGS,
    ESTIMATORS,
    FORMULA,
    GMM_FOUR,
    INSTRUMENTS,
    SITE_FORMULA,
    Plain,
    judges,
    kernel,
    trial,
    warning_about,
    with_site_instruments,
)

import gmmlate

DATA = judges(n=240)
STEP = 1e-4


def assert_influences(fit, data, cluster, **options):
    """Along a random direction, which an error in any row would disturb, and in one row alone."""
    influences = np.array([fit.influence(name) for name in [*ESTIMATORS, *fit.wald.index]]) / fit.n
    for direction in (np.random.default_rng(1).normal(size=fit.n), np.arange(fit.n) == 7):
        ends = [Plain(data, cluster=cluster, tilt=1 + step * direction, **options) for step in (STEP, -STEP)]
        up, down = (np.array([*map(plain.estimate, ESTIMATORS), *plain.wald]) for plain in ends)
        assert_allclose(influences @ direction, (up - down) / (2 * STEP), rtol=1e-6, atol=1e-8)
    covariance = influences @ kernel(data, cluster) @ influences.T
    variances = np.diag(covariance).copy()
    for index in np.flatnonzero(variances <= 0):
        variances[index] = max(influences[index] @ kernel(data, [name]) @ influences[index] for name in cluster)
        warning_about(fit, ESTIMATORS[index].upper(), "larger one-way variance")
    assert_allclose([*fit.tidy(GMM_FOUR)["std_error"], *fit.wald["std_error"]], np.sqrt(variances), rtol=1e-9)
    assert_allclose(fit.wald_covariance, covariance[4:, 4:], rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("variance", ["robust", "fixed_residuals"])
@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_several_instruments(cluster, variance, weights):
    fit = gmmlate.fit(FORMULA, DATA, cluster=cluster, weights=weights, correction="none", variance=variance)
    assert_influences(fit, DATA, cluster, weights=weights, fixed_residuals=variance == "fixed_residuals")


@pytest.mark.parametrize(("absorbed", "effects"), [("", []), ("| cell + year", ["cell", "year"])])
def test_no_or_several_fixed_effects(absorbed, effects):
    fit = gmmlate.fit(f"y ~ [d ~ z1 + z2 + z3] {absorbed}", DATA, cluster="room", weights="w", correction="none")
    assert_influences(fit, DATA, ["room"], effects=effects, controls=[], weights="w")


@pytest.mark.parametrize("variance", ["robust", "fixed_residuals"])
@pytest.mark.parametrize("cluster", [*CLUSTERINGS, ["district"]])
def test_site_design(cluster, variance):
    data, instruments = with_site_instruments(trial(sites=3))
    fit = gmmlate.fit(SITE_FORMULA, data, cluster=cluster, correction="none", variance=variance)
    assert_influences(fit, data, cluster, instruments=instruments, controls=[], fixed_residuals=variance != "robust")


@pytest.mark.slow
def test_standard_error_under_a_given_matrix_or_map():
    cluster = ["room", "pupil"]
    fit, matrix = gmmlate.fit(FORMULA, DATA, cluster=cluster, correction="none"), np.diag([1.0, 2.0, 5.0]) + 0.5

    def by_first_stage(first_stage, covariance):
        return np.diag(np.diag(covariance) / first_stage**2)

    def estimates(tilt):
        plain = Plain(DATA, tilt=tilt)
        return np.array([plain.gmm(matrix), plain.gmm(by_first_stage(plain.first_stage, plain.gram))])

    rows = np.array([estimates(1 + STEP * unit) - estimates(1 - STEP * unit) for unit in np.eye(fit.n)]) / (2 * STEP)
    expected = np.sqrt(np.diag(rows.T @ kernel(DATA, cluster) @ rows))
    assert_allclose([fit.gmm(matrix).std_error, fit.gmm(by_first_stage).std_error], expected, rtol=1e-6)


def test_influence_is_indexed_by_the_rows_used():
    data = DATA.set_axis(DATA.index + 1000).assign(z1=lambda frame: frame["z1"].mask(frame.index < 1010))
    assert gmmlate.fit(FORMULA, data).influence(INSTRUMENTS[0]).index.equals(data.index[10:])
