"""The GMM estimates' shares, CUE's remainder, J's power and the penalty, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, ESTIMATORS, FORMULA, DenseGmm, judges
from scipy import stats

import gmmlate

DATA = judges()


def shares_under(inverse_weighting, first_stage):
    """Return GMM's weights on the Wald estimates, given the inverse of its weighting matrix."""
    unscaled = first_stage * np.linalg.solve(inverse_weighting, first_stage)
    return unscaled / unscaled.sum()


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_shares_sum_to_one_and_rebuild_each_estimate(cluster):
    reference = DenseGmm(DATA, cluster=cluster)
    estimates = {name: reference.estimate(name) for name in ESTIMATORS}
    first_step = reference.gmm(np.eye(3))
    inverse_weightings = {
        "2sls": reference.gram,
        "tsgmm": reference.omega(first_step),
        "egmm": reference.omega(estimates["egmm"]),
        "cue": reference.omega(estimates["cue"]),
    }

    fit = gmmlate.fit(FORMULA, DATA, cluster=cluster)
    remainders = [0, 0, 0, fit.cue_remainder]
    rebuilt = reference.wald @ fit.weights + remainders

    assert_allclose(fit.tidy()["estimate"], list(estimates.values()), rtol=1e-9)
    assert_allclose(fit.weights.sum(), 1, rtol=1e-12)
    assert_allclose(rebuilt, list(estimates.values()), rtol=1e-9)
    for name, inverse_weighting in inverse_weightings.items():
        shares = shares_under(inverse_weighting, reference.first_stage)
        assert_allclose(fit.weights[name], shares, rtol=1e-7)


@pytest.mark.parametrize("cluster", CLUSTERINGS)
def test_cue_remainder_is_the_variance_score(cluster):
    reference = DenseGmm(DATA, cluster=cluster)
    beta = reference.estimate("cue")
    moments = reference.mean(beta)
    weighting = np.linalg.inv(reference.omega(beta))
    # Ω is quadratic in β, so a central difference of any width is exact.
    omega_slope = (reference.omega(beta + 1) - reference.omega(beta - 1)) / 2
    score = moments @ weighting @ omega_slope @ weighting @ moments
    precision = reference.first_stage @ weighting @ reference.first_stage

    remainder = gmmlate.fit(FORMULA, DATA, cluster=cluster).cue_remainder

    assert abs(remainder) > 1e-3
    assert_allclose(remainder, score / (2 * precision), rtol=1e-7)


def test_j_power_is_the_noncentral_chi_square_tail():
    reference = DenseGmm(DATA)
    wald_estimands = np.array([1.0, 2.0, 3.0])
    first_stage = reference.first_stage
    weighting = np.linalg.inv(reference.omega(reference.estimate("2sls")))
    reduced_form = first_stage * wald_estimands
    gmm_estimand = first_stage @ weighting @ reduced_form / (first_stage @ weighting @ first_stage)
    moments = first_stage * (wald_estimands - gmm_estimand)
    noncentrality = moments @ weighting @ moments
    df = 2
    power = stats.ncx2.sf(stats.chi2.isf(0.05, df), df, noncentrality)

    result = gmmlate.fit(FORMULA, DATA).j_power(wald_estimands)

    assert_allclose(result, [noncentrality, df, power])


def test_penalty_sensitivity_is_the_derivative_of_a_share_in_its_own_variance():
    reference = DenseGmm(DATA)
    omega = reference.omega(reference.estimate("egmm"))

    def share_after_adding_variance(index, added):
        moved = omega.copy()
        moved[index, index] += added * reference.gram[index, index]
        return shares_under(moved, reference.first_stage)[index]

    step = 1e-5
    derivatives = []
    for index in range(3):
        above = share_after_adding_variance(index, step)
        below = share_after_adding_variance(index, -step)
        derivatives.append((above - below) / (2 * step))

    penalty = gmmlate.fit(FORMULA, DATA).penalty()

    assert_allclose(penalty["sensitivity"], derivatives, rtol=1e-6)
