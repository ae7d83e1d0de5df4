"""The wild bootstrap of J: what one draw is, what it does not depend on, and which clusters share a sign."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, FORMULA, SITE_FORMULA, judges, trial
from small_sample_designs import matched_trial

import gmmlate
from gmmlate.inference import j_bootstrap
from gmmlate.inference.null_distribution import null_distribution


@pytest.mark.parametrize("cluster", CLUSTERINGS)
@pytest.mark.parametrize(
    ("formula", "data"),
    [
        pytest.param(FORMULA + " + year", judges(120), id="dense"),
        pytest.param(SITE_FORMULA, trial(sites=4, rooms=16, size=4), id="sites"),
    ],
)
def test_a_draw_is_the_statistic_of_a_sample_with_flipped_residuals(formula, data, cluster, monkeypatch):
    options = {"cluster": cluster, "weights": "w"}
    analysis = gmmlate.fit(formula, data, **options)._analysis
    clusters = min(analysis.clustering.partitions, key=lambda partition: partition.count)
    residual = analysis.problem.cluster_sums.residual
    signs = np.where(np.arange(clusters.count) % 3 == 0, -1.0, 1.0)

    # The residuals hold the roots of the row weights, which an outcome does not.
    flipped_outcome = clusters.spread(signs) * residual / analysis.design.absorber.root
    flipped = gmmlate.fit(formula, data.assign(y=flipped_outcome), **options)
    expected_j = flipped.j_test(method="chi2").statistic
    expected_anderson_rubin = flipped.profile(0.0)["criterion"].iloc[0]

    def same_signs(draw_count):
        return np.tile(signs[:, None], draw_count)

    # The fit iterates to convergence, so the draw must too.
    monkeypatch.setattr(j_bootstrap, "ITERATIONS", 40)
    component = j_bootstrap.ErrorComponent(clusters, residual, same_signs)
    draws = j_bootstrap.draw_statistics(analysis.problem, analysis.standard_errors, [component], draw_count=2)

    assert_allclose(draws[:, 0], [expected_j, expected_anderson_rubin], rtol=1e-5)


@pytest.mark.parametrize("cluster", [None, "room"])
def test_the_p_value_ignores_the_order_of_rows_the_codes_and_the_units(cluster):
    formula = "y ~ [d ~ by(z, site)]"
    data = trial(sites=10, rooms=6, size=4).eval("y = y - 0.3 * d * site")
    recoded = data.assign(y=-7 * data["y"], room="r" + data["room"].astype(str))
    shuffled = recoded.sample(frac=1, random_state=0)

    original = gmmlate.fit(formula, data, cluster=cluster).j_test()
    changed = gmmlate.fit(formula, shuffled, cluster=cluster).j_test()

    assert original.method == "wild_bootstrap"
    assert original.p_value == changed.p_value


@pytest.mark.parametrize("rows", [1, 3])
def test_matched_pairs_get_the_law_that_clustering_by_pair_gives(rows):
    """Both flip whole pairs. Ω by units is half of Ω by pairs, so each J and each draw is twice as large."""
    formula, data, cluster = matched_trial(rows=rows)

    by_unit = gmmlate.fit(formula, data, cluster=cluster)
    by_pair = gmmlate.fit(formula, data, cluster="stratum")
    draws_by_unit = null_distribution(by_unit._analysis).draws
    draws_by_pair = null_distribution(by_pair._analysis).draws

    assert by_unit.j_test().statistic == pytest.approx(2 * by_pair.j_test().statistic)
    assert_allclose(draws_by_unit, 2 * draws_by_pair, rtol=1e-6)
    assert by_unit.j_test().p_value == by_pair.j_test().p_value


def share_in_matched_sets(formula, data, cluster):
    """Return the share of the clusters that are flipped together with the rest of their set."""
    problem = gmmlate.fit(formula, data, cluster=cluster)._analysis.problem
    clusters = problem.clustering.partitions[0]
    return j_bootstrap.in_matched_set(problem, clusters).mean()


@pytest.mark.parametrize(("units", "strata", "share"), [(2, 4, 1), (3, 2, 1), (3, 1, 0), (4, 4, 0)])
def test_a_small_set_is_flipped_whole_unless_it_is_its_sites_only_one(units, strata, share):
    formula, data, cluster = matched_trial(units=units, strata=strata, rows=2)

    assert share_in_matched_sets(formula, data, cluster) == share


def test_two_clusters_that_each_hold_both_arms_keep_their_own_signs():
    formula, data, _ = matched_trial()
    # Each block holds two pairs, and the pairs are the clusters.
    data = data.eval("block = stratum // 2")
    formula = formula.replace("stratum", "block")

    assert share_in_matched_sets(formula, data, cluster="stratum") == 0
