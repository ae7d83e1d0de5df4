"""GMM under the user's own weighting matrix, or a map that gives one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, INSTRUMENTS, DenseGmm, judges

import gmmlate

DATA = judges()


def test_gmm_with_a_given_matrix():
    matrix = np.array(
        [
            [2.0, -0.5, 0.1],
            [-0.5, 1.0, 0.3],
            [0.1, 0.3, 4.0],
        ]
    )
    labelled = pd.DataFrame(matrix, index=INSTRUMENTS, columns=INSTRUMENTS)
    labelled_in_reverse = labelled.iloc[::-1, ::-1]
    reference = DenseGmm(DATA)
    expected = reference.gmm(matrix)

    fit = gmmlate.fit(FORMULA, DATA)

    for same_matrix in (matrix, 1e9 * matrix, 1e-200 * matrix, matrix.tolist(), labelled_in_reverse):
        assert_allclose(fit.gmm(same_matrix).estimate, expected, rtol=1e-10)
    assert_allclose(fit.gmm(matrix).weights @ reference.wald, expected, rtol=1e-10)

    # A vector stands for a diagonal matrix.
    on_second = fit.gmm([0, 1, 0])
    on_third = fit.gmm(pd.Series({"z3": 1, "z2": 0, "z1": 0}))
    assert_allclose(on_second.estimate, reference.wald[1], rtol=1e-10)
    assert_allclose(on_third.estimate, reference.wald[2], rtol=1e-10)


def test_the_map_to_the_inverse_covariance_is_two_stage_least_squares():
    fit = gmmlate.fit(FORMULA, DATA, cluster="room", weights="w")

    mapped = fit.gmm(lambda _, covariance: np.linalg.inv(covariance))
    two_stage = fit.gmm("2sls")

    assert_allclose(mapped.estimate, two_stage.estimate, rtol=1e-6)
    assert_allclose(mapped.std_error, two_stage.std_error, rtol=1e-6)
    assert_allclose(mapped.df, two_stage.df, rtol=1e-6)


UNUSABLE_MATRICES = {
    "too small": np.eye(2),
    "zero": np.zeros((3, 3)),
    "negative definite": -np.eye(3),
    "not symmetric": np.triu(np.ones((3, 3))),
    "not finite": [1, np.nan, 1],
    "negative on the diagonal": [1, -1, 1],
    "a dict": {"z1": 1},
    "None": None,
    "wrongly labelled": pd.DataFrame(np.eye(3), index=["z1", "z2", "other"], columns=["z1", "z2", "other"]),
}


@pytest.mark.parametrize("matrix", UNUSABLE_MATRICES.values(), ids=UNUSABLE_MATRICES)
def test_a_matrix_that_cannot_weight_is_refused(matrix):
    fit = gmmlate.fit(FORMULA, DATA)

    with pytest.raises(gmmlate.GmmlateError, match="weighting matrix"):
        fit.gmm(matrix)


def factorial_fit():
    """Return a fit in which each pair of the two instruments' values has the same rows, so their covariance is zero."""
    rng = np.random.default_rng(0)
    first = np.tile([0, 0, 1, 1], 256)
    second = np.tile([0, 1, 0, 1], 256)
    resistance = rng.random(1024)
    d = resistance < 0.1 + 0.5 * first + 0.3 * first * second + 0.1 * second
    y = 20 * d * resistance**2 + rng.normal(size=1024)
    return gmmlate.fit("y ~ [d ~ first + second]", pd.DataFrame({"y": y, "d": d, "first": first, "second": second}))


def test_a_map_is_differentiated_in_a_covariance_of_exactly_zero():
    fit = factorial_fit()
    by_map = fit.gmm(lambda first_stage, covariance: np.linalg.inv(covariance))
    assert_allclose(by_map.std_error, fit.estimate("2sls").std_error, rtol=1e-7)


def test_a_map_may_label_its_weights_in_any_order():
    fit = factorial_fit()

    in_order = fit.gmm(lambda first_stage, covariance: first_stage**2)
    in_reverse = fit.gmm(lambda first_stage, covariance: pd.Series(first_stage**2, ["first", "second"]).iloc[::-1])

    assert_allclose(in_reverse.std_error, in_order.std_error, rtol=1e-7)
