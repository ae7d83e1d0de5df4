"""RT inside GMM: the matrix that gives a target, and the weightings that are regular for it."""

import numpy as np
import pytest
from hypothesis import given
from laboratory import close, examiners, examples, hump, labs, std_error_by_reweighting

import gmmlate
from gmmlate import GmmlateError


def verdict(matching):
    """Return whether the estimand matches, and whether the tangent does."""
    return matching["estimand_matches"], matching["tangent_matches"]


@examples(10)
@given(labs())
def test_a_matrix_implements_a_target_just_when_it_is_aligned(lab):
    fit = lab.fit()
    rising = np.arange(1.0, lab.count + 1)
    weights = rising / rising.sum()

    matrix = fit.weighting_matrix(weights).to_numpy()

    close(matrix, np.diag(weights / lab.gamma**2))
    close(lab.gmm(matrix), fit.rt(weights).estimate, 1e-7)

    # GMM depends on W only through the direction of Wγ, so it ignores a factor and any part that maps γ to zero.
    orthogonal_to_gamma = np.eye(lab.count) - np.outer(lab.gamma, lab.gamma) / (lab.gamma @ lab.gamma)
    aligned = 3 * matrix + 50 * orthogonal_to_gamma
    close(fit.gmm(aligned).weights, weights)

    misaligned = matrix.copy()
    misaligned[0, 0] *= 2
    assert not np.allclose(fit.gmm(misaligned).weights, weights)


@pytest.mark.parametrize("options", [{"correction": "none"}, {}, {"cluster": "office"}])
def test_only_a_map_that_follows_the_target_is_regular_for_it(options):
    data = hump().population.sample(4000).assign(office=np.arange(4000) % 30)
    fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data, **options)

    def follows_equal_weights(first_stage, covariance):
        return np.diag(0.5 / first_stage**2)

    assert verdict(fit.matching(follows_equal_weights, "equal")) == (True, True)
    # The same matrix, frozen, gives the same number here but drifts away in other samples.
    assert verdict(fit.matching(fit.weighting_matrix("equal"), "equal")) == (True, False)
    assert verdict(fit.matching("2sls", [0, 1])) == (False, False)

    def follows_first_stage(first_stage, covariance):
        return np.diag(1 / first_stage / np.diag(covariance))

    by_first_stage = fit.rt(lambda table: table["first_stage"])
    frozen_weights = by_first_stage.weights
    assert verdict(fit.matching(follows_first_stage, by_first_stage)) == (True, True)
    assert verdict(fit.matching(follows_first_stage, frozen_weights)) == (True, False)


def test_the_tangent_gap_is_the_derivative_of_the_difference():
    frame = hump().population.sample(2000).assign(office=np.arange(2000) % 5, w=1.0)

    def fit_to(data):
        return gmmlate.fit("y ~ [d ~ z1 + z2]", data, cluster="office", weights="w", correction="none")

    def estimand_gap(data):
        return fit_to(data).matching("2sls")["estimand_gap"]

    fit = fit_to(frame)
    tangent_gap = fit.matching("2sls")["tangent_gap"]

    gap_std_error = std_error_by_reweighting(estimand_gap, frame)
    close(tangent_gap, gap_std_error / fit.rt().std_error, 1e-6)


def test_2sls_is_regular_for_its_own_weight_map_in_a_site_design_with_few_clusters():
    frame = examiners(cells=4)
    frame["room"] = 100 * frame["cell"] + frame["office"]
    fit = gmmlate.fit("y ~ [d ~ by(z1, cell)]", frame, cluster="room")

    def weights_of_2sls(table):
        return table["size"] * table["assigned"] * (1 - table["assigned"]) * table["first_stage"] ** 2

    assert fit.matching("2sls", weights_of_2sls)["tangent_matches"]
    assert not fit.matching("2sls", "complier_share")["tangent_matches"]


def test_matching_needs_whole_influence_functions_from_one_fit():
    other_lab = hump()
    other_lab.effects = [0.0] * 5
    foreign_target = other_lab.fit().rt()

    with pytest.raises(GmmlateError, match="another fit"):
        hump().fit().matching("2sls", foreign_target)
    with pytest.raises(GmmlateError, match="conventional sandwich"):
        hump().fit(variance="conventional").matching("2sls")
