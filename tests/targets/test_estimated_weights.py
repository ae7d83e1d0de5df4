"""RT with an estimated weight map, as a plug-in and cross-fitted, against plain loops over sites."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import gmmlate
from gmmlate.targets import crossfit

FORMULA = "y ~ [d ~ by(z, site)] | site^wave"


def trial(seed=0, sites=5, people=40):
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(sites * people), 2)
    site, n = person // people, len(person)
    z = rng.random(n) < 0.3 + 0.3 * site / sites
    d = z & (rng.random(n) < 0.8)
    y = site / sites + d * (1 - site / sites) + rng.normal(size=sites * people)[person] + rng.normal(size=n)
    columns = {"y": y, "d": 1 * d, "z": 1 * z, "site": site, "wave": np.arange(n) % 2, "person": person}
    return pd.DataFrame(columns | {"room": site * 100 + 50 * z + rng.integers(4, size=n)})


def by_hand(data, weights=None):
    data = data.assign(w=1.0 if weights is None else weights)
    cell = [data["site"], data["wave"]]
    z = data["z"] - (data["w"] * data["z"]).groupby(cell).transform("sum") / data["w"].groupby(cell).transform("sum")

    def total(values):
        return (data["w"] * values).groupby(data["site"]).sum()

    columns = {
        "size": total(1) / data["w"].sum(),
        "assigned": total(data["z"]) / total(1),
        "baseline": total((1 - data["z"]) * data["y"]) / total(1 - data["z"]),
        "first_stage": total(z * data["d"]) / total(z * z),
    }
    return pd.DataFrame(columns), total(z * data["y"]) / total(z * data["d"])


def own_map(table):
    return table["size"] * table["assigned"] * table["first_stage"] * np.exp(table["baseline"])


MAPS = {
    "compensatory": (gmmlate.Compensatory(tilt=2.0), lambda table: np.exp(-2 * table["baseline"])),
    "complier_share": ("complier_share", lambda table: table["size"] * table["first_stage"]),
    "shift": (
        gmmlate.Shift(dict.fromkeys(range(5), 0.9)),
        lambda table: table["size"] * table["first_stage"] * (0.9 - table["assigned"]),
    ),
    "own": (own_map, own_map),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MAPS)
def test_estimate_and_full_standard_error_match_a_finite_difference(name):
    data, (target, formula) = trial(), MAPS[name]

    def value(weights):
        table, wald = by_hand(data, weights)
        return np.average(wald, weights=formula(table))

    rooms = [(data["room"] == room).to_numpy() for room in data["room"].unique()]
    scores = [(value(1 + 1e-5 * room) - value(1 - 1e-5 * room)) / 2e-5 for room in rooms]
    found = gmmlate.fit(FORMULA, data, cluster="room", correction="none").rt(target)
    assert found.estimate == pytest.approx(value(None), rel=1e-10)
    assert found.std_error == pytest.approx(np.linalg.norm(scores), rel=1e-6)
    assert found.std_error != pytest.approx(found.naive_std_error, rel=1e-4)


@pytest.mark.parametrize("name", MAPS)
def test_cross_fitting_matches_refitting_each_half(name):
    data, (target, formula) = trial(1), MAPS[name]
    fit = gmmlate.fit(FORMULA, data, cluster="room")
    site = data.groupby("person")["site"].first().to_numpy()
    halves = crossfit._halves(np.bincount(site), 3, np.random.default_rng(5))[site.argsort(kind="stable").argsort()]
    values = []
    for first in halves.T[:, data["person"]] == 1:
        (one, one_wald), (other, other_wald) = by_hand(data[first]), by_hand(data[~first])
        values += [np.average(other_wald, weights=formula(one)), np.average(one_wald, weights=formula(other))]
    assert fit.rt(target, splits=fit.split(3, by="person", seed=5)).estimate == pytest.approx(np.mean(values))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=5))
def test_halves_are_even_within_each_site_and_fair_to_each_unit(sizes):
    site = np.repeat(np.arange(len(sizes)), sizes)
    first = crossfit._halves(np.array(sizes), 2000, np.random.default_rng(1))
    for code, size in enumerate(sizes):
        assert np.abs(first[site == code].sum(axis=0) - size / 2).max() <= 0.5
    assert_allclose(first.mean(axis=1), 0.5, atol=0.05)


def test_cross_fitting_removes_the_winners_curse():
    """All effects are zero, so a positive mean is bias."""
    found = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"site": np.arange(1200) // 40, "z": np.arange(1200) % 2, "y": rng.normal(size=1200)})
        fit, policy = gmmlate.fit("y ~ [z ~ by(z, site)]", data), gmmlate.Compensatory(tilt=4.0)
        found.append([fit.rt(policy).estimate, fit.rt(policy, splits=fit.split(10, seed=seed)).estimate])
    plug_in, cross_fitted = np.mean(found, axis=0) / (np.std(found, axis=0) / np.sqrt(len(found)))
    assert plug_in > 8
    assert abs(cross_fitted) < 3


def test_a_half_without_an_arm_takes_the_full_sample_and_says_so():
    data = trial()
    lone = (data["site"] == 0) & (data["person"] == 0)
    data.loc[data["site"] == 0, ["z", "d"]] = np.repeat(1 * lone[data["site"] == 0].to_numpy()[:, None], 2, axis=1)
    fit = gmmlate.fit(FORMULA, data)
    halves = fit.split(6, by="person")
    target = fit.rt(gmmlate.Compensatory(share=0.7), splits=halves)
    assert np.isfinite(target.estimate)
    assert any("6 of 60 site-halves" in note and "site=0" in note for note in target.warnings)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0.05, 0.95), st.integers(1, 20), st.integers(0, 99))
def test_the_tilt_gives_the_lower_half_its_share(share, half, seed):
    baselines = np.sort(np.random.default_rng(seed).normal(size=2 * half))
    tilt = gmmlate.Compensatory(share=share).solve(baselines)
    assert special.softmax(-tilt * baselines)[:half].sum() == pytest.approx(share)


def test_misused_splits_are_refused():
    fit, other = gmmlate.fit(FORMULA, trial()), gmmlate.fit(FORMULA, trial(2))
    with pytest.raises(gmmlate.GmmlateError, match="other data"):
        fit.rt("complier_share", splits=other.split(2))
    with pytest.raises(gmmlate.GmmlateError, match="several sites"):
        fit.split(2, by="wave")
    with pytest.raises(gmmlate.GmmlateError, match="site design"):
        gmmlate.fit("y ~ [d ~ z]", trial()).split(2)
