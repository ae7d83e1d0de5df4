"""The warnings that few clusters, high leverage and skewed outcomes earn, and the estimators that they concern."""

import pytest
from samples import codes_of
from scipy import stats
from small_sample_designs import eyes_in_sites, fit_of_atlas_design

import gmmlate


@pytest.mark.parametrize("correction", ["cr1", "none"])
def test_the_papers_errors_warn_where_pair_effects_halve_the_variance(correction):
    formula = "futime ~ [trt ~ z] | id"
    data = eyes_in_sites(pairs=5)
    by_eye = data.pivot(index="id", columns="trt", values="futime")
    paired_std_error = stats.sem(by_eye[1] - by_eye[0])

    fit = gmmlate.fit(formula, data, correction=correction, warn=False)
    corrected = fit.refit(correction="leverage")
    by_pair = gmmlate.fit(formula, data, cluster="id", correction=correction, warn=False)

    (warning,) = (text for text in fit.warnings if text.code == "high_leverage")
    shortfall = paired_std_error / fit.estimate("2sls").std_error - 1
    assert f"{shortfall:.0%} larger" in warning
    assert corrected.estimate("2sls").std_error == pytest.approx(paired_std_error)
    assert "high_leverage" not in codes_of(corrected)
    assert "high_leverage" not in codes_of(by_pair)


@pytest.mark.parametrize("cluster", [None, "id"])
@pytest.mark.parametrize(("pairs", "is_few"), [(10, True), (14, False)])
def test_a_pair_counts_once_whether_or_not_it_is_the_cluster(pairs, is_few, cluster):
    data = eyes_in_sites(pairs)

    fit = gmmlate.fit("futime ~ [trt ~ by(z, site)] | id", data, cluster=cluster, warn=False)

    assert ("few_clusters" in codes_of(fit)) == is_few


@pytest.mark.parametrize(
    ("design", "code"),
    [
        ("skewed outcome", "weighting_bias"),
        ("eight judges as clusters", "few_clusters"),
    ],
)
def test_a_doubt_about_efficient_weights_falls_on_those_estimators_alone(design, code):
    fit = fit_of_atlas_design(design)

    assert code not in codes_of(fit.estimate("2sls"))
    for name in ("tsgmm", "egmm", "cue"):
        assert code in codes_of(fit.estimate(name))
    for sound_design in ("ten large sites", "200 clusters, one effect"):
        assert code not in codes_of(fit_of_atlas_design(sound_design))


@pytest.mark.slow
def test_the_bail_judges_are_too_few_clusters_for_efficient_gmm(real_data):
    formula = "guilt ~ [jail3 ~ thresholds(leniency(judge_pre), 5)] | bailDate"

    fit = gmmlate.fit(formula, real_data("stevenson.rda"), cluster="judge_pre")

    assert "few_clusters" in codes_of(fit.estimate("egmm"))
