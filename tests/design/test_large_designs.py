"""The shortcuts that inference and targets take on large data give what the plain computation gives."""

import numpy as np
import pandas as pd
import pytest
from design_samples import FEW_SEEDED_EXAMPLES, dockets
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import gmmlate
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.overlaps import overlaps
from gmmlate.inference import null_distribution
from gmmlate.targets.complier_means import untreated_mean


@FEW_SEEDED_EXAMPLES
@given(seed=st.integers(0, 10**6))
def test_overlaps_are_those_of_all_pairs_with_long_rows_and_long_columns(seed):
    rng = np.random.default_rng(seed)
    is_filled = rng.random((60, 40)) < 0.04
    is_filled[:2] = True
    is_filled[:, :2] = rng.random((60, 2)) < 0.3
    mostly_zero = is_filled * rng.normal(size=(60, 40))
    dense = rng.normal(size=(60, 2))
    shared = rng.normal(size=60)

    rows = np.column_stack([mostly_zero, dense, shared])
    products = rows @ rows.T
    off_diagonal_squares = (products**2).sum() - (np.diag(products) ** 2).sum()

    by_block = overlaps(sparse.csr_array(mostly_zero), dense, shared, Groups.whole(60), np.ones(60))

    assert by_block[0] == pytest.approx(off_diagonal_squares)


@pytest.mark.slow
def test_a_target_is_projected_on_dozens_of_like_thresholds():
    rng = np.random.default_rng(0)
    n = 500_000
    score = rng.random(n)
    resistance = rng.random(n)
    is_encouraged = np.arange(n) % 2 == 0
    treatment = resistance < 0.02 + 0.5 * score + 0.3 * is_encouraged
    data = pd.DataFrame({"score": score, "d": treatment, "y": treatment + score})

    fit = gmmlate.fit("y ~ [d ~ thresholds(score, 64)]", data, warn=False)
    weights = fit.rt("staircase").weights

    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)


def test_a_few_draws_of_j_keep_the_size_of_its_test():
    # In each of these samples, the first number is the statistic and the other twenty are its bootstrap draws.
    samples = np.random.default_rng(0).chisquare(60, (4_000, 21))

    p_values = np.empty(len(samples))
    for index, sample in enumerate(samples):
        predicted_draws = null_distribution._predicted(sample[None, 1:])
        distribution = null_distribution.NullDistribution(61, draws=predicted_draws)
        p_values[index] = distribution.p_value(sample[0])

    for size in (0.05, 0.5):
        assert_allclose(np.mean(p_values <= size), size, rtol=0.2)


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("y ~ x + [d ~ by(z, shift)]", "complier_share"),
        ("y ~ [d ~ C(judge)]", "ujive"),
        ("y ~ [d ~ z + rank]", "egmm"),
    ],
)
def test_the_summarys_untreated_mean_is_that_of_the_compliers_table(formula, name):
    fit = gmmlate.fit(formula, dockets(), cluster="person", weights="w", warn=False)
    if name == "complier_share":
        table = fit.complier_means(target=name)
        estimate = fit.rt(name)
    else:
        table = fit.complier_means(name)
        estimate = fit.estimate(name)

    mean = untreated_mean(fit._analysis, estimate)

    assert mean == pytest.approx(table["estimate"]["untreated"], rel=1e-9)
