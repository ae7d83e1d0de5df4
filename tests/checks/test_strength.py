"""First-stage F statistics against their formulas, and Anderson–Rubin sets against the test that they invert."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, FORMULA, SITE_FORMULA, DenseGmm, judges, trial, with_site_instruments
from scipy import stats

import gmmlate

DATA = judges()


def regress(reference, values, instruments):
    """Return the slopes of the values on the instruments, and their covariance under the reference's clusters."""
    weights = reference.weights
    bread = np.linalg.inv(instruments.T * weights @ instruments)
    slopes = bread @ instruments.T @ (weights * values)
    residual = values - instruments @ slopes
    scores = instruments * (weights * residual)[:, None]
    covariance = bread @ scores.T @ reference.kernel @ scores @ bread
    return slopes, covariance


def squared_t(reference, values, instrument):
    """Return the squared t statistic of the values' slope on one instrument."""
    slope, variance = regress(reference, values, instrument[:, None])
    return (slope**2 / variance).item()


def assert_first_stage(fit, reference):
    slopes, covariance = regress(reference, reference.d, reference.z)
    std_errors = np.sqrt(np.diag(covariance))
    robust_f = slopes @ np.linalg.solve(covariance, slopes) / len(slopes)
    effective_f = slopes @ reference.gram @ slopes / np.trace(covariance @ reference.gram)
    f_of_each = [squared_t(reference, reference.d, instrument) for instrument in reference.z.T]

    stage = fit.first_stage()

    assert_allclose(stage.coefficients, np.column_stack([slopes, std_errors]), rtol=1e-9)
    assert_allclose(stage.f_stat, robust_f, rtol=1e-9)
    assert_allclose(stage.effective_f, effective_f, rtol=1e-9)
    assert_allclose(fit.wald["first_stage_f"], f_of_each, rtol=1e-9)


def fit_with_full_compliance():
    data = trial()
    data["d"] = data["z"]
    return gmmlate.fit(SITE_FORMULA, data, cluster="room")


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_first_stage_statistics(cluster):
    fit = gmmlate.fit(FORMULA, DATA, cluster=cluster, weights="w", correction="none")
    reference = DenseGmm(DATA, cluster=cluster, weights="w")

    assert_first_stage(fit, reference)


@pytest.mark.parametrize("cluster", [["room", "pupil"], ["district"]])
def test_first_stage_statistics_by_site(cluster):
    data, instruments = with_site_instruments(trial())
    fit = gmmlate.fit(SITE_FORMULA, data, cluster=cluster, correction="none")
    reference = DenseGmm(data, instruments, controls=[], cluster=cluster)

    assert_first_stage(fit, reference)


def test_with_one_instrument_all_three_f_statistics_agree():
    fit = gmmlate.fit("y ~ x + [d ~ z1] | cell", DATA, cluster="room")

    stage = fit.first_stage()

    f_of_instrument = fit.wald["first_stage_f"].iloc[0]
    assert_allclose(stage.f_stat, f_of_instrument)
    assert_allclose(stage.effective_f, f_of_instrument)


def test_full_compliance_has_an_infinite_f():
    fit = fit_with_full_compliance()

    stage = fit.first_stage()

    assert np.isposinf(stage.f_stat)
    assert np.isposinf(stage.effective_f)
    assert np.isposinf(fit.wald["first_stage_f"]).all()


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_anderson_rubin_inverts_its_test(cluster):
    # Neither new instrument moves the treatment, and one of them moves the outcome directly.
    data = judges(n=300)
    idle, direct = np.random.default_rng(1).integers(0, 2, (2, len(data)))
    data = data.assign(idle=idle, direct=direct, y=data["y"] + 3 * direct)
    formula = "y ~ x + [d ~ z1 + idle + direct] | cell"
    fit = gmmlate.fit(formula, data, cluster=cluster, correction="none", level=0.99)
    reference = DenseGmm(data, ["z1", "idle", "direct"], cluster=cluster)

    sets = fit.anderson_rubin()

    assert sets["z1"].is_bounded
    assert sets["idle"].intervals == ((-np.inf, np.inf),)
    assert len(sets["direct"].intervals) == 2
    assert not sets["direct"].is_bounded

    def statistic(effect, instrument):
        return squared_t(reference, reference.y - effect * reference.d, instrument)

    cutoff = stats.chi2.ppf(0.99, 1)
    # The tangent spreads the effects that are tried far along the whole line.
    effects = 3 * np.tan(np.linspace(-1.56, 1.56, 101))
    for instrument, confidence_set in zip(reference.z.T, sets.values(), strict=True):
        for effect in effects:
            is_accepted = statistic(effect, instrument) <= cutoff
            assert (effect in confidence_set) == is_accepted

        ends = np.ravel(confidence_set.intervals)
        for end in ends[np.isfinite(ends)]:
            assert_allclose(statistic(end, instrument), cutoff, rtol=1e-8)


def test_under_full_compliance_anderson_rubin_is_the_corrected_wald_interval():
    fit = fit_with_full_compliance()

    sets = fit.anderson_rubin()

    intervals = [confidence_set.intervals[0] for confidence_set in sets.values()]
    assert_allclose(intervals, fit.wald[["ci_low", "ci_high"]])
