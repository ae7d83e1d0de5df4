"""First-stage F statistics against their formulas, and Anderson–Rubin sets against the test that they invert."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, FORMULA, SITE_FORMULA, Plain, judges, trial, with_site_instruments
from scipy import stats

import gmmlate

DATA = judges()


def regress(plain, values, instruments):
    """Coefficients and their clustered covariance."""
    bread = np.linalg.inv(instruments.T * plain.weights @ instruments)
    slopes = bread @ instruments.T @ (plain.weights * values)
    scores = instruments * (plain.weights * (values - instruments @ slopes))[:, None]
    return slopes, bread @ scores.T @ plain.kernel @ scores @ bread


def assert_first_stage(fit, plain):
    slopes, covariance = regress(plain, plain.d, plain.z)
    ours = fit.first_stage()
    assert_allclose(ours.coefficients, np.column_stack([slopes, np.sqrt(np.diag(covariance))]), rtol=1e-9)
    assert_allclose(ours.f_stat, slopes @ np.linalg.solve(covariance, slopes) / len(slopes), rtol=1e-9)
    assert_allclose(ours.effective_f, slopes @ plain.gram @ slopes / np.trace(covariance @ plain.gram), rtol=1e-9)
    alone = [regress(plain, plain.d, column[:, None]) for column in plain.z.T]
    assert_allclose(fit.wald["first_stage_f"], [(slope**2 / variance).item() for slope, variance in alone], rtol=1e-9)


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_first_stage_statistics(cluster):
    fit = gmmlate.fit(FORMULA, DATA, cluster=cluster, weights="w", correction="none")
    assert_first_stage(fit, Plain(DATA, cluster=cluster, weights="w"))


@pytest.mark.parametrize("cluster", [["room", "pupil"], ["district"]])
def test_first_stage_statistics_by_site(cluster):
    data, instruments = with_site_instruments(trial())
    fit = gmmlate.fit(SITE_FORMULA, data, cluster=cluster, correction="none")
    assert_first_stage(fit, Plain(data, instruments, controls=[], cluster=cluster))


def test_with_one_instrument_all_three_f_statistics_agree():
    fit = gmmlate.fit("y ~ x + [d ~ z1] | cell", DATA, cluster="room")
    assert_allclose([fit.first_stage().f_stat, fit.first_stage().effective_f], fit.wald["first_stage_f"].iloc[0])


def test_full_compliance_has_an_infinite_f():
    fit = gmmlate.fit(SITE_FORMULA, trial().assign(d=lambda frame: frame["z"]), cluster="room")
    assert np.isposinf([fit.first_stage().f_stat, fit.first_stage().effective_f, *fit.wald["first_stage_f"]]).all()


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_anderson_rubin_inverts_its_test(cluster):
    data = judges(n=300)
    idle, direct = np.random.default_rng(1).integers(0, 2, (2, len(data)))
    data = data.assign(idle=idle, direct=direct, y=data["y"] + 3 * direct)
    fit = gmmlate.fit("y ~ x + [d ~ z1 + idle + direct] | cell", data, cluster=cluster, correction="none", level=0.99)
    plain, sets = Plain(data, ["z1", "idle", "direct"], cluster=cluster), fit.anderson_rubin()
    assert sets["z1"].is_bounded
    assert sets["idle"].intervals == ((-np.inf, np.inf),)
    assert len(sets["direct"].intervals) == 2
    assert not sets["direct"].is_bounded

    def statistic(beta, column):
        slope, variance = regress(plain, plain.y - beta * plain.d, column[:, None])
        return (slope**2 / variance).item()

    cutoff = stats.chi2.ppf(0.99, 1)
    for column, found in zip(plain.z.T, sets.values(), strict=True):
        for beta in 3 * np.tan(np.linspace(-1.56, 1.56, 101)):
            assert (beta in found) == (statistic(beta, column) <= cutoff)
        ends = [end for interval in found.intervals for end in interval if np.isfinite(end)]
        assert_allclose([statistic(end, column) for end in ends], cutoff, rtol=1e-8)


def test_under_full_compliance_anderson_rubin_is_the_corrected_wald_interval():
    fit = gmmlate.fit(SITE_FORMULA, trial().assign(d=lambda frame: frame["z"]), cluster="room")
    assert_allclose([found.intervals[0] for found in fit.anderson_rubin().values()], fit.wald[["ci_low", "ci_high"]])
