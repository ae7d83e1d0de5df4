"""Properties that hold on any sample, however small or strange."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, ESTIMATORS, FORMULA, Plain, assert_same, judges, partial_out, regressors

import gmmlate
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.formula.parser import parse
from gmmlate.formula.terms import Formula, Product

SEEDS = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@examples(25)
@given(SEEDS, st.sampled_from(CLUSTERINGS), st.sampled_from([None, "w"]))
def test_order_and_codes_of_the_rows_do_not_matter(seed, cluster, weights):
    data, rng = judges(n=320, seed=seed), np.random.default_rng(seed)
    recoded = data.assign(**{name: rng.permutation(10_000)[data[name]] for name in ("cell", "room", "pupil")})
    samples = data, recoded.sample(frac=1, random_state=rng)
    assert_same(*(gmmlate.fit(FORMULA, one, cluster=cluster, weights=weights) for one in samples), rtol=1e-6)


@examples(25)
@given(SEEDS, st.sampled_from(CLUSTERINGS[:2]), st.floats(-1e4, 1e4))
def test_a_common_effect_shifts_every_estimate_and_nothing_else(seed, cluster, shift):
    data = judges(n=320, seed=seed)
    plain, moved = (
        gmmlate.fit(FORMULA, data.assign(y=data["y"] + by * data["d"]), cluster=cluster) for by in (0, shift)
    )
    assert_allclose(moved.tidy()["estimate"] - shift, plain.tidy()["estimate"], atol=1e-7)
    assert_allclose(moved.tidy()[["std_error", "j_stat"]], plain.tidy()[["std_error", "j_stat"]], rtol=1e-6)
    assert_allclose(moved.weights, plain.weights, atol=1e-7)


@examples(25)
@given(SEEDS, st.sampled_from(CLUSTERINGS[:2]))
def test_shares_rebuild_the_estimates_and_cue_has_the_lowest_criterion(seed, cluster):
    data = judges(n=200, seed=seed)
    fit, plain = gmmlate.fit(FORMULA, data, cluster=cluster), Plain(data, cluster=cluster)
    table = fit.tidy()
    assert_allclose(plain.wald @ fit.weights + [0, 0, 0, fit.cue_remainder], table["estimate"], atol=1e-8)
    assert table.loc["cue", "j_stat"] <= min(map(plain.criterion, [*table["estimate"], *plain.wald])) + 1e-9


@pytest.mark.slow
@examples(250)
@given(
    SEEDS,
    st.integers(2, 40),
    st.sampled_from(["y ~ [d ~ z]", "y ~ [d ~ z + v]", "y ~ x + [d ~ z + v] | a + b", "y ~ [d ~ by(z, a)]"]),
    st.sampled_from([[], ["a"], ["b"], ["b", "c"]]),
    st.sampled_from(["leverage", "cr1", "none"]),
)
def test_a_tiny_discrete_sample_is_refused_or_answered_but_never_silently_wrong(seed, n, formula, cluster, correction):
    rng = np.random.default_rng(seed)
    counts = {"y": 2 + seed % 3, "d": 2, "z": 2, "v": 2, "x": 3, "a": 3, "b": 4, "c": 9}
    data = pd.DataFrame({name: rng.integers(0, count, n) for name, count in counts.items()})
    try:
        fit = gmmlate.fit(formula, data, cluster=cluster, correction=correction)
    except gmmlate.GmmlateError:
        return
    table, said = fit.tidy(list(ESTIMATORS)), [text for text in fit.warnings if not text.startswith("Degenerate")]
    assert np.isfinite(table.loc["2sls", "estimate"])
    assert not (table["j_stat"] < 0).any()
    for name in ESTIMATORS:
        if table.loc[name].iloc[:4].notna().all():
            assert table.loc[name, "std_error"] > 1e-9
            assert_allclose(fit.weights[name].sum(), 1)
        else:
            assert any(name.upper() in text.removesuffix("2SLS and RT stand.") for text in said)
    for name, row in fit.wald.iterrows():
        if not row["std_error"] > 1e-9:
            assert np.isnan(row["std_error"])
            assert any(name in text and text.startswith(("Degenerate", "Zero")) for text in fit.warnings)
        if np.isfinite(row["estimate"]):
            assert row["estimate"] in fit.anderson_rubin()[name]
    assert not fit.first_stage().f_stat < 0


@examples(60)
@given(SEEDS, st.integers(1, 60), st.lists(st.integers(1, 25), max_size=4), st.booleans())
def test_absorbing_is_least_squares_on_dummies(seed, n, counts, weighted):
    rng = np.random.default_rng(seed)
    codes = pd.DataFrame({index: rng.integers(0, count, n) for index, count in enumerate(counts)}, range(n))
    values, weights = rng.normal(size=n), rng.lognormal(0, 2, n) if weighted else None
    absorber = Absorber(n, [Groups.of(codes[name].to_numpy()) for name in codes], weights, [])
    expected = partial_out(regressors(codes, list(codes)), values[:, None], weights)[:, 0]
    assert_allclose(absorber.residualise(values), absorber.rooted(expected), atol=1e-9)


@examples(100)
@given(st.lists(st.one_of(st.integers(-3, 3), st.integers(-(2**63), 2**63 - 1), st.integers(0, 10**9)), min_size=1))
def test_groups_number_their_keys_in_rising_order(keys):
    groups, levels = Groups.of(np.array(keys)), sorted(set(keys))
    assert (groups.count, groups.codes.tolist()) == (len(levels), [levels.index(key) for key in keys])


@examples(100)
@given(st.text(min_size=1).filter(lambda name: "`" not in name))
def test_any_name_can_be_written_in_backticks(name):
    column = (Product((name,)),)
    parsed = parse(f"`{name}` ~ `{name}` + [`{name}` ~ `{name}`] | `{name}`")
    assert parsed == Formula(name, name, column, column, column)


@examples(150)
@given(st.integers(0, 40), st.integers(0, 3), st.text("yzC01~+[]|():^,`*- .\\", max_size=3))
def test_a_mistyped_formula_is_read_or_refused(start, length, typed):
    text = "y ~ x + C(k) + [d ~ z + by(z, s)] | a^b"
    try:
        parsed = parse(text[:start] + typed + text[start + length :])
    except gmmlate.GmmlateError as error:
        assert "formula" in str(error)
    else:
        assert parsed.instruments
