"""Whose effects a Wald estimand averages: inner weights, their signs, threshold types and MTE weights."""

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from laboratory import ESTIMATORS, LADDER, MARGINS, MONOTONE, Lab, close, examples, hump, labs, patterns, threshold_labs
from scipy.integrate import quad

import gmmlate
from gmmlate import GmmlateError, GmmlateWarning, Population


def test_monotone_types_are_the_increasing_functions():
    for count, functions in MONOTONE.items():
        assert sorted(map(tuple, Population.monotone_types(count).to_numpy())) == sorted(functions)
    assert [len(Population.monotone_types(count)) for count in (4, 5)] == [168, 7581]


@examples(30)
@given(labs())
def test_wald_is_the_inner_weighted_average_of_type_effects(lab):
    inner = lab.population.inner_weights()
    close(inner, lab.inner)
    close(inner.sum(), 1.0)
    close(lab.population.types["effect"] @ inner, lab.wald)
    close(lab.population.wald, lab.wald)


@examples(30)
@given(labs())
def test_inner_weights_split_into_direct_and_indirect_parts(lab):
    direct, indirect = (lab.population.inner_weights(part) for part in ("direct", "indirect"))
    for index, name in enumerate(lab.names):
        off, on = np.moveaxis(np.reshape(lab.types, (-1, *[2] * lab.count)), index + 1, 0).reshape(
            2, len(lab.types), -1
        )
        laws = np.moveaxis(np.reshape(lab.law, [2] * lab.count), index, 0).reshape(2, -1)
        given_off, given_on = laws / laws.sum(axis=1, keepdims=True)
        close(direct[name], lab.shares * ((on - off) @ given_on) / lab.first_stage[index])
        close(indirect[name], lab.shares * (off @ (given_on - given_off)) / lab.first_stage[index])
    assert direct.min(axis=None) >= 0


@examples(30)
@given(labs(positive=True))
def test_prd_makes_inner_weights_nonnegative(lab):
    assert lab.population.dependence()["holds"].all()
    assert lab.population.inner_weights().min(axis=None) > -1e-12


def test_without_prd_an_inner_weight_is_negative_and_wald_has_the_wrong_sign():
    lab = Lab([[0, 0, 1, 1], [0, 1, 0, 1]], [1, 1], [1.0, 5.0], [1, 3, 3, 1])
    assert not lab.population.dependence()["holds"].any()
    close(lab.population.inner_weights()["z1"], [2.0, -1.0])
    close(lab.population.wald["z1"], -3.0)


@examples(30)
@given(labs(positive=True))
def test_rt_is_a_convex_average_of_type_effects_under_prd(lab):
    weights = np.arange(1.0, lab.count + 1) / sum(range(lab.count + 1))
    composite = lab.population.inner_weights() @ weights
    assert composite.min() > -1e-12
    close(composite.sum(), 1.0)
    close(lab.population.rt(weights)[["value", "surrogate"]], composite @ lab.effects)
    close(lab.fit().rt(weights).estimate, weights @ lab.wald)


def test_threshold_types_are_intervals_of_resistance():
    propensity = [0.1, 0.45, 0.3, 0.8]
    population = Population.from_latent_index(propensity, lambda u: u, [1, 1, 1, 1])
    edges = np.array([0.0, 0.1, 0.3, 0.45, 0.8, 1.0])
    close(population.types["share"], np.diff(edges))
    close(population.types["effect"], (edges[:-1] + edges[1:]) / 2)
    middles = (edges[:-1] + edges[1:]) / 2
    assert list(population.types.index) == ["".join(str(int(p >= u)) for p in propensity) for u in middles]


def test_a_latent_index_needs_only_the_patterns_that_occur():
    population = Population.from_latent_index(
        {"00": 0.2, (1, 0): 0.5, "11": 0.9}, lambda u: u, {"00": 1, "10": 1, "11": 1}
    )
    close(population.types["share"], [0.2, 0.3, 0.4, 0.1])


@examples(15)
@given(threshold_labs())
def test_types_from_data_are_those_of_the_population(lab):
    fit, compliers = lab.fit(), slice(1, -1)
    types = fit.types()
    close(types.table["share"], lab.shares[compliers])
    close(types.table["low"], np.cumsum(lab.shares)[:-2])
    close(types.table["high"], np.cumsum(lab.shares)[compliers])
    close(types.inner, lab.inner[compliers])
    close(types.weights, lab.population.type_weights()[compliers], 1e-5)
    close(types.weights_of(fit.rt("equal")), lab.inner[compliers].mean(axis=1))
    assert "Latent-index" in types.assumption


def test_estimands_are_integrals_of_the_mte():
    lab, mte = hump(), lambda u: np.sin(5 * u) + u
    edges = np.r_[0.0, np.cumsum(lab.shares)]
    population = Population.from_latent_index(edges[1:-1], mte, lab.law)
    fit = Lab(LADDER, lab.counts, list(population.types["effect"]), lab.law).fit()
    target = fit.rt([1, 3])
    heights = fit.types().mte_weights(target)
    integrals = np.array([quad(mte, one.left, one.right)[0] for one in heights.index]) @ heights.to_numpy()
    close(integrals[:2], population.wald)
    close(integrals[2:5], population.estimands()["estimand"][:3], 1e-7)
    close(integrals[5] + fit.cue_remainder, population.estimands().at["cue", "estimand"], 1e-6)
    close(integrals[6], population.rt([1, 3])["value"])
    assert list(heights.columns) == ["z1", "z2", *ESTIMATORS, "fixed"]


@examples(15)
@given(threshold_labs(positive=True))
def test_mte_weights_are_nonnegative_under_prd(lab):
    heights = lab.fit().types().mte_weights()[lab.names]
    propensity = (lab.shares @ lab.types)[lab.people["z"] @ 2 ** np.arange(lab.count)[::-1]]
    close(heights, [lab.contrast(propensity >= interval.mid) / lab.contrast(propensity) for interval in heights.index])
    close(heights.index.length.to_numpy() @ heights, 1.0)
    assert heights.min(axis=None) > -1e-12


def test_the_ranking_of_patterns_is_stable_only_where_propensities_are_apart():
    def ranked(propensity, seed):
        sample = Population.from_latent_index(propensity, lambda u: u, [1, 1, 1, 1]).sample(4000, seed=seed)
        fit = gmmlate.fit("y ~ [d ~ z1 + z2]", sample)
        doubted = any("ranking" in doubt for doubt in fit.rt("complier_share").surrogate.warnings)
        return tuple(fit.types().table.index), doubted

    assert {ranked([0.1, 0.35, 0.6, 0.9], seed) for seed in range(10)} == {(tuple(MARGINS), False)}
    orders, doubted = zip(*(ranked([0.1, 0.5, 0.5, 0.9], seed) for seed in range(10)), strict=True)
    assert len(set(orders)) == 2
    assert sum(doubted) >= 8


def test_types_within_cells_rebuild_the_fwl_wald_estimates():
    first, second = hump(), hump()
    second.law, second.baselines = [5, 1, 2, 1], 3.0
    frame = pd.concat([first.census.assign(cell=0), second.census.assign(cell=1)])
    fit = gmmlate.fit("y ~ [d ~ z1 + z2] | cell", frame)
    close(first.effects[1:-1] @ fit.types().inner.to_numpy(), fit.wald["estimate"])
    close(fit.types().table["share"], first.shares[1:-1])


def test_a_propensity_that_falls_is_named():
    defiant = Lab([[0, 0, 1, 1], [1, 0, 1, 0], [0, 0, 0, 1]], [3, 1, 3], [1, 1, 1], [1, 1, 1, 1])
    with pytest.warns(GmmlateWarning, match="monotonicity fails"):
        defiant.fit().types()
    chain = Lab([[0, 0, 1, 1], [1, 1, 1, 0]], [4, 1], [1, 1], [1, 0, 1, 1])
    assert any("groups at 10 to 11 share one take-up" in one for one in chain.fit().rt("equal_types").warnings)


def steps(take_up, rows):
    """Groups of equal size, with exactly these shares treated."""
    group, place = np.divmod(np.arange(rows * len(take_up)), rows)
    d = 1 * (place < np.round(np.array(take_up)[group] * rows))
    return pd.DataFrame({"y": d + np.sin(np.arange(len(d))), "d": d, "group": group})


def test_steps_that_fall_by_chance_are_pooled_as_isotonic_regression_does():
    take_up, formula = [0.2, 0.42, 0.4, 0.35, 0.7, 0.69], "y ~ [d ~ thresholds(group, 6)]"
    fit = gmmlate.fit(formula, steps(take_up, 200))
    close(fit.types().table["share"], np.diff(scipy.optimize.isotonic_regression(take_up).x))
    target = fit.rt("staircase")
    assert "Q2 to Q3, Q3 to Q4, Q5 to Q6" in " ".join(target.warnings)
    assert target.ci_low < 1 < target.ci_high
    with pytest.raises(GmmlateError, match="not positive for Q2 to Q3"):
        gmmlate.fit(formula, steps(take_up, 5_000)).types()


def test_a_pool_whose_cells_lack_a_contrast_is_refused():
    rng = np.random.default_rng(0)
    cell = rng.integers(6, size=600)
    z = np.where(cell < 3, rng.integers(2, size=600), cell % 2)
    frame = pd.DataFrame({"z": z, "d": z, "y": rng.normal(size=600), "cell": cell, "pool": cell // 3})
    with pytest.raises(GmmlateError, match="in pool 1, so a first-stage gain is not identified"):
        gmmlate.fit("y ~ [d ~ z] | cell", frame).types(pool="pool")


def test_too_many_types_are_refused():
    with pytest.raises(GmmlateError, match="limit of 5"):
        Population.monotone_types(6)
    with pytest.raises(GmmlateError, match="limit L = 10"):
        Population(np.ones((1, 2**11)), [1], [1], np.ones(2**11))
    with pytest.raises(GmmlateError, match="limit L = 10"):
        Population.from_latent_index({"0" * 40: 0.5}, lambda u: u, {})
    lab = Lab(patterns(7).T.tolist(), [1] * 7, list(range(7)), [1] * 2**7)
    with pytest.raises(GmmlateError, match="limit of 64"):
        lab.fit().types()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Population([[0, 1, 1, 0]], [1], [1], [1] * 4), "never leave treatment"),
        (lambda: Population([[0, 1], [1]], [1, 1], [1, 1], [1, 1]), "2\\^L columns"),
        (lambda: Population(LADDER, [1] * 5, [1] * 4, [1] * 4), "effects must be 5 finite"),
        (lambda: Population(LADDER, [1] * 5, [1] * 5, [1, 0, 0, 1]), "collinear"),
        (lambda: Population(LADDER, [1] * 5, [1] * 5, [1] * 4, outcome_sd=-1), "cannot be negative"),
        (lambda: Population([[0, 0, 1, 1]], [1], [1], [1] * 4), "z2 has no first stage"),
        (lambda: Population.from_latent_index([0.5, 0.2, 0.6, 0.9], abs, [1] * 4), "never falls"),
        (lambda: Population.from_latent_index([-0.1, 0.2], abs, [1] * 2), "between 0 and 1"),
        (lambda: hump().population.sample(0), "at least 1"),
        (lambda: hump().population.rt(gmmlate.Staircase()), "as a Shift"),
    ],
)
def test_a_bad_population_is_refused(call, cause):
    with pytest.raises(GmmlateError, match=cause):
        call()


def test_samples_have_the_moments_of_the_population():
    lab = hump()
    sample = lab.population.sample(100_000, seed=1)
    for columns in (["y"], ["y", "y"], ["y", "y", "d"], ["d", "z1"], ["y", "z2"], ["z1", "z2"]):
        drawn = sample[columns].prod(axis=1)
        assert abs(drawn.mean() - lab.census[columns].prod(axis=1).mean()) < 4 * drawn.sem()
    pd.testing.assert_frame_equal(lab.population.sample(50, seed=2), lab.population.sample(50, seed=2))
