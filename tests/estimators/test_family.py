"""What the GMM estimates are made of: Ω, shares, fixed points and the CUE minimum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import (
    CLUSTERINGS,
    ESTIMATORS,
    FORMULA,
    INSTRUMENTS,
    SITE_FORMULA,
    Plain,
    assert_same,
    judges,
    trial,
    warning_about,
    with_site_instruments,
)
from scipy import stats

import gmmlate
from gmmlate._numerics.matrices import full
from gmmlate.design.instruments.operators import SiteInstruments

DATA = judges()
LINE = np.tan(np.linspace(-1.57, 1.57, 40_001))


def on_line(plain, line):
    """The EGMM step and the CUE criterion at many β, from Ω at three; NaN where Ω is not positive definite."""
    low, middle, high = (plain.omega(beta) for beta in (-1.0, 0.0, 1.0))
    beta = line[:, None, None]
    omega = middle + beta * (high - low) / 2 + beta**2 * ((high + low) / 2 - middle)
    mean = plain.reduced_form - line[:, None] * plain.first_stage
    solved = np.linalg.solve(omega, np.stack([mean, np.broadcast_to(plain.first_stage, mean.shape)], axis=-1))
    solved[np.linalg.eigvalsh(omega)[:, 0] <= 0] = np.nan
    step = solved[..., 0] @ plain.first_stage / (solved[..., 1] @ plain.first_stage)
    return step, (solved[..., 0] * mean).sum(axis=1)


def far_apart(gaps, seed=0):
    """Sites whose effects lie so far apart that each is a fixed point, and a local minimum, of its own."""
    data = trial(sites=len(gaps), seed=seed)
    data = data.assign(y=data["y"] + data["d"] * np.array(gaps)[data["site"]])
    explicit, instruments = with_site_instruments(data)
    return data, Plain(explicit, instruments, controls=[], cluster=["room"])


@pytest.mark.parametrize("beta", [-3.0, 0.0, 1.7, 400.0])
@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_omega_sums_over_all_pairs_of_rows_that_share_a_cluster(cluster, beta):
    fit = gmmlate.fit(FORMULA, DATA, cluster=cluster, correction="none")
    assert_allclose(fit._analysis.moments.omega(beta), Plain(DATA, cluster=cluster).omega(beta), rtol=1e-9)


@pytest.mark.parametrize("cluster", [["room", "pupil"], ["district"], ["room", "district"]])
def test_omega_in_a_site_design(cluster):
    data, instruments = with_site_instruments(trial())
    moments = gmmlate.fit(SITE_FORMULA, data, cluster=cluster, correction="none")._analysis.moments
    assert moments.is_diagonal == ("district" not in cluster)
    assert_allclose(full(moments.omega(0.3)), Plain(data, instruments, ["cell"], [], cluster).omega(0.3), atol=1e-9)


def test_nested_clusterings_are_the_coarser_one():
    data = DATA.assign(building=DATA["room"] // 2)
    assert_same(*(gmmlate.fit(FORMULA, data, cluster=cluster) for cluster in (["room", "building"], "building")))


@pytest.mark.parametrize("correction", ["none", "cr1", "leverage"])
@pytest.mark.parametrize("cluster", [*CLUSTERINGS, ["district"], ["room", "district"]])
def test_site_layout_equals_dense_layout(cluster, correction):
    data, instruments = with_site_instruments(trial())
    options = {"cluster": cluster, "weights": "w", "correction": correction}
    by_site = gmmlate.fit(SITE_FORMULA, data, **options)
    dense = gmmlate.fit(f"y ~ [d ~ {' + '.join(instruments)}] | cell", data, **options)
    assert isinstance(by_site._analysis.design.instruments, SiteInstruments)
    assert_same(by_site, dense)
    assert_allclose(by_site.wald_covariance, dense.wald_covariance, atol=1e-12)


def test_sites_with_a_control_take_the_dense_layout():
    data, instruments = with_site_instruments(trial())
    fit = gmmlate.fit("y ~ x + [d ~ by(z, site)]", data, cluster="room")
    assert list(fit.wald.index) == ["site=0", "site=1", "site=2", "site=3"]
    assert_same(fit, gmmlate.fit(f"y ~ x + [d ~ {' + '.join(instruments)}] | site", data, cluster="room"))


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_shares_sum_to_one_and_rebuild_each_estimate(cluster):
    fit, plain = gmmlate.fit(FORMULA, DATA, cluster=cluster), Plain(DATA, cluster=cluster)
    estimates = [plain.estimate(name) for name in ESTIMATORS]
    assert_allclose(fit.tidy()["estimate"], estimates, rtol=1e-9)
    assert_allclose(fit.weights.sum(), 1, rtol=1e-12)
    assert_allclose(plain.wald @ fit.weights + [0, 0, 0, fit.cue_remainder], estimates, rtol=1e-9)
    inverses = [plain.gram, *map(plain.omega, [plain.gmm(np.eye(3)), *estimates[2:]])]
    for name, inverse in zip(ESTIMATORS, inverses, strict=True):
        shares = plain.first_stage * np.linalg.solve(inverse, plain.first_stage)
        assert_allclose(fit.weights[name], shares / shares.sum(), rtol=1e-7)


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_cue_remainder_is_the_variance_score(cluster):
    fit, plain = gmmlate.fit(FORMULA, DATA, cluster=cluster), Plain(DATA, cluster=cluster)
    beta = plain.estimate("cue")
    weighting, slope = np.linalg.inv(plain.omega(beta)), (plain.omega(beta + 1) - plain.omega(beta - 1)) / 2
    score = plain.mean(beta) @ weighting @ slope @ weighting @ plain.mean(beta)
    assert abs(fit.cue_remainder) > 1e-3
    assert_allclose(fit.cue_remainder, score / (2 * plain.first_stage @ weighting @ plain.first_stage), rtol=1e-7)


@pytest.mark.parametrize("gaps", [(0, 20, -35), (0, 0, 12, 300), (-8, 8), (0, 3, 6, 9, 40)])
def test_searches_against_a_dense_grid(gaps):
    data, plain = far_apart(gaps)
    fit = gmmlate.fit(SITE_FORMULA, data, cluster="room", correction="none")
    line = np.sort(np.r_[10 * LINE[::4], (plain.wald[:, None] + np.linspace(-3, 3, 601)).ravel()])
    step, criterion = on_line(plain, line)
    assert ((criterion[1:-1] < criterion[:-2]) & (criterion[1:-1] < criterion[2:])).sum() > 1
    cue = fit.tidy().loc["cue"]
    assert cue["j_stat"] <= criterion.min() + 1e-9
    assert_allclose(cue["j_stat"], plain.criterion(cue["estimate"]), rtol=1e-9)

    crossings, points = np.flatnonzero(np.diff(np.sign(step))), fit.fixed_points
    assert len(points) == len(crossings) > 1
    for beta, slope in zip(points["estimate"], points["slope"], strict=True):
        assert_allclose(plain.update(beta), beta, atol=1e-7)
        assert_allclose(slope, (plain.update(beta + 1e-5) - plain.update(beta - 1e-5)) / 2e-5, rtol=1e-4, atol=1e-6)
    assert_allclose(points["estimate"][points["reached"]], [plain.estimate("egmm")], rtol=1e-8)
    warning_about(fit, "other fixed points")


@pytest.mark.parametrize("seed", range(8))
def test_cue_is_the_global_minimum_in_small_two_way_samples(seed):
    data = judges(n=96, seed=seed)
    fit = gmmlate.fit(FORMULA, data, cluster=["room", "pupil"], correction="none")
    plain, cue = Plain(data, cluster=["room", "pupil"]), fit.tidy().loc["cue"]
    assert 0 <= cue["j_stat"] <= np.nanmin(on_line(plain, 3 * LINE[::4])[1]) + 1e-9
    assert_allclose(cue["j_stat"], plain.criterion(cue["estimate"]), rtol=1e-7)


def with_two_room_site(effect):
    """A site of two rooms has no residual variation at its own Wald estimate, which is set to ``effect``."""
    z = np.repeat([0, 1], 15)
    noise = np.tile(np.linspace(-1, 1, 15), 2)
    site = pd.DataFrame({"y": effect * z + noise, "d": z, "z": z, "site": 9, "grade": 0, "room": 900 + z})
    return pd.concat([trial(), site], ignore_index=True)


def test_a_degenerate_instrument_captures_egmm_and_is_named():
    without = gmmlate.fit(SITE_FORMULA, trial(), cluster="room")
    effect = without.tidy().loc["2sls", "estimate"] + 0.01
    fit = gmmlate.fit(SITE_FORMULA, with_two_room_site(effect), cluster="room")
    egmm = fit.tidy().loc["egmm"]
    assert_allclose([egmm["estimate"], fit.weights.loc["site=9", "egmm"]], [effect, 1], rtol=1e-7)
    assert np.isnan([egmm["std_error"], fit.wald.loc["site=9", "std_error"]]).all()
    # The two rooms' scores are equal, so the site's own term of J is 2 however near its Wald estimate β comes.
    assert_allclose(fit.j_test(method="chi2").statistic, without.profile(effect)["criterion"].iloc[0] + 2, rtol=1e-6)
    warning_about(fit, "EGMM is captured by site=9")
    # The other sites' weight shrinks with the square of the distance, so the update is flat.
    assert_allclose(fit.fixed_points.query("reached")["slope"], [0], atol=1e-4)
    assert_allclose(fit.tidy().loc["cue", "estimate"], without.tidy().loc["cue", "estimate"], rtol=1e-7)


def test_a_distant_degenerate_instrument_is_a_fixed_point_but_does_not_capture():
    fit = gmmlate.fit(SITE_FORMULA, with_two_room_site(-4.0), cluster="room")
    assert fit.weights.loc["site=9", "egmm"] < 0.01
    assert_allclose(fit.fixed_points["estimate"].iloc[0], -4, rtol=1e-7)
    assert list(fit.fixed_points["attracting"]) == [True, False, True]
    warning_about(fit, "Degenerate variance for site=9")
    assert not any("captured" in text for text in fit.warnings)


def test_gmm_with_a_given_matrix():
    fit, plain = gmmlate.fit(FORMULA, DATA), Plain(DATA)
    matrix = np.array([[2.0, -0.5, 0.1], [-0.5, 1.0, 0.3], [0.1, 0.3, 4.0]])
    labelled = pd.DataFrame(matrix, INSTRUMENTS, INSTRUMENTS).iloc[::-1, ::-1]
    for given in (matrix, 1e9 * matrix, 1e-200 * matrix, matrix.tolist(), labelled):
        assert_allclose(fit.gmm(given).estimate, plain.gmm(matrix), rtol=1e-10)
    assert_allclose(fit.gmm(matrix).weights @ plain.wald, plain.gmm(matrix), rtol=1e-10)
    assert_allclose(fit.gmm([0, 1, 0]).estimate, plain.wald[1], rtol=1e-10)
    assert_allclose(fit.gmm(pd.Series({"z3": 1, "z2": 0, "z1": 0})).estimate, plain.wald[2], rtol=1e-10)


def test_the_map_to_the_inverse_covariance_is_two_stage_least_squares():
    fit = gmmlate.fit(FORMULA, DATA, cluster="room", weights="w")
    ours, named = fit.gmm(lambda _, covariance: np.linalg.inv(covariance)), fit.gmm("2sls")
    assert_allclose([ours.estimate, ours.std_error, ours.df], [named.estimate, named.std_error, named.df], rtol=1e-6)


@pytest.mark.parametrize(
    "matrix",
    [
        np.eye(2),
        np.zeros((3, 3)),
        -np.eye(3),
        np.triu(np.ones((3, 3))),
        [1, np.nan, 1],
        [1, -1, 1],
        {"z1": 1},
        None,
        pd.DataFrame(np.eye(3), ["z1", "z2", "other"], ["z1", "z2", "other"]),
    ],
)
def test_a_matrix_that_cannot_weight_is_refused(matrix):
    with pytest.raises(gmmlate.GmmlateError, match="weighting matrix"):
        gmmlate.fit(FORMULA, DATA).gmm(matrix)


def test_j_power_is_the_noncentral_chi_square_tail():
    fit, plain, wald = gmmlate.fit(FORMULA, DATA), Plain(DATA), np.array([1.0, 2.0, 3.0])
    weighting, slope = np.linalg.inv(plain.omega(plain.estimate("2sls"))), plain.first_stage
    left = slope * (wald - slope @ weighting @ (slope * wald) / (slope @ weighting @ slope))
    noncentrality = left @ weighting @ left
    assert_allclose(fit.j_power(wald), [noncentrality, 2, stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, noncentrality)])


def test_penalty_sensitivity_is_the_derivative_of_a_share_in_its_own_variance():
    fit, plain = gmmlate.fit(FORMULA, DATA), Plain(DATA)
    omega = plain.omega(plain.estimate("egmm"))

    def share(index, step):
        moved = omega + np.diag(step * np.diag(plain.gram) * (np.arange(3) == index))
        shares = plain.first_stage * np.linalg.solve(moved, plain.first_stage)
        return shares[index] / shares.sum()

    slopes = [(share(index, 1e-5) - share(index, -1e-5)) / 2e-5 for index in range(3)]
    assert_allclose(fit.penalty()["sensitivity"], slopes, rtol=1e-6)
