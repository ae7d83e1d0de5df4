"""An arm of one cluster leaves no residual, and no other cluster can predict its treatment."""

import numpy as np
import pandas as pd
import pytest
from samples import codes_of, notes_of, trial

import gmmlate
from gmmlate.design.controls import span

SITES = "y ~ [d ~ by(z, site)]"


def with_lone_arms(sites, rooms, size):
    """Every other site keeps only its first treated room."""
    data = trial(sites, rooms, size)
    return data[(data["site"] % 2 == 1) | (data["z"] == 0) | (data["room"] % rooms == 1)].reset_index(drop=True)


@pytest.mark.parametrize("formula", ["y ~ [z ~ by(z, site)]", "y ~ [z ~ z:C(site)] | site"])
def test_the_variance_of_rt_is_still_unbiased_under_independent_errors(formula):
    data = with_lone_arms(2, 6, 3)
    # The estimate is linear in the outcome and its variance quadratic, so unit outcomes give both expectations.
    found = [gmmlate.fit(formula, data.assign(y=unit), cluster="room", warn=False) for unit in np.eye(len(data))]
    scores = [fit._analysis.wald.scores(np.array([0.5, 0.5])) for fit in found]
    assert np.sum(np.square(scores)) == pytest.approx(sum(fit.wald["estimate"].mean() ** 2 for fit in found))


@pytest.mark.parametrize("correction", ["leverage", "cr1"])
def test_the_fit_names_the_instruments_with_a_lone_cluster(correction):
    fit = gmmlate.fit(SITES, with_lone_arms(4, 8, 6), cluster="room", correction=correction)
    (doubt,) = (one for one in fit.warnings if one.code == "lone_cluster")
    assert "of site=0, site=2, so" in doubt and ("too small" in doubt) == (correction == "cr1")
    assert "lone_cluster" not in codes_of(gmmlate.fit(SITES, trial(4, 8), cluster="room", correction=correction))


def test_no_region_of_cards_data_is_significant_as_a_placebo():
    data = pytest.importorskip("linearmodels.datasets.card").load()
    region = data.filter(regex=r"^reg66\d").to_numpy().argmax(axis=1)
    for treated in range(9):
        placebo = pd.DataFrame({"y": data["lwage"], "region": region, "d": region == treated, "z": region == treated})
        fit = gmmlate.fit("y ~ [d ~ z]", placebo, cluster="region")
        assert "lone_cluster" in codes_of(fit) and fit.estimate("2sls").ci_low < 0 < fit.estimate("2sls").ci_high


@pytest.mark.parametrize("by_folds", [False, True])
def test_ujive_is_exact_without_noise_whatever_the_sites_levels(by_folds, monkeypatch):
    if by_folds:
        monkeypatch.setattr(span, "MAX_EXACT_LEVELS", -1)
    data = with_lone_arms(6, 12, 6).eval("y = 2 * z + 500 * site + 1e-6 * x")
    found = gmmlate.fit("y ~ [z ~ by(z, site)]", data, cluster="room", warn=False).estimate("ujive")
    assert found.estimate == pytest.approx(2, abs=1e-5)
    assert ("folds" in notes_of(found)) == by_folds


def test_folds_give_what_blocks_give(monkeypatch):
    data = with_lone_arms(6, 12, 6).eval("fold = room % 7")
    exact = gmmlate.fit(SITES, data, cluster="fold", weights="w", warn=False).estimate("ujive")
    monkeypatch.setattr(span, "MAX_EXACT_LEVELS", -1)
    folded = gmmlate.fit(SITES, data, cluster="fold", weights="w", warn=False).estimate("ujive")
    assert (folded.estimate, folded.std_error) == pytest.approx((exact.estimate, exact.std_error), rel=1e-6)


def test_star_by_kindergarten_class(real_data):
    data = real_data("STAR_Students.RData").dropna(subset=["gkclasstype", "g1classtype", "g1tmathss"])
    data = data.assign(z=data["gkclasstype"] == "SMALL CLASS", d=data["g1classtype"] == "SMALL CLASS")
    fit = gmmlate.fit("g1tmathss ~ [d ~ by(z, gkschid)]", data, cluster="gktchid")
    ujive, two_stage = fit.estimate("ujive"), fit.estimate("2sls")
    assert abs(ujive.estimate - two_stage.estimate) < two_stage.std_error / 2
    assert fit.monotonicity(bins=2)["share"].iloc[:2].sum() == pytest.approx(1, abs=0.005)
    assert "lone_cluster" in codes_of(fit) and "many_instruments" not in codes_of(fit)
    moved = fit.refit(outcome="I(g1tmathss - 500)").estimate("ujive")
    assert (moved.estimate, moved.std_error) == pytest.approx((ujive.estimate, ujive.std_error))
