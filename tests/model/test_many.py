"""Several outcomes and subgroups, a condition on the rows, and the step-down."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import courts, notes_of, through_stata

import gmmlate
from gmmlate.checks.balance import holm
from gmmlate.inference.step_down import step_down

RIGHT = "~ x + [d ~ I(strictness > 0) + strictness] | cell"
DATA = courts().assign(
    high=lambda rows: 1 * (rows["y"] > 1),
    gaps=lambda rows: (rows["y"] - rows["d"]).mask(rows.index % 7 == 0),
    same_gaps=lambda rows: (rows["x"] ** 2).mask(rows.index % 7 == 0),
    town=lambda rows: pd.Series(["Bonn", "Ulm", "Trier"])[rows["week"] % 3].to_numpy(),
)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.tidy(["2sls", "egmm", "ujive"]), other.tidy(["2sls", "egmm", "ujive"]), rtol=1e-8)
    assert (one.n, one.dropped) == (other.n, other.dropped)


@pytest.mark.parametrize("options", [{}, {"cluster": "week", "weights": "w"}, {"cluster": ["week", "cell"]}])
def test_each_fit_is_the_one_of_its_outcome_and_rows(options):
    fits = gmmlate.fit_many(f"y + gaps + same_gaps + log(w) {RIGHT}", DATA, split="town", **options)
    assert fits.groups == ["Bonn", "Trier", "Ulm"] and len(fits) == 16
    for outcome in fits.outcomes:
        assert_same(fits[outcome], gmmlate.fit(f"{outcome} {RIGHT}", DATA, **options))
        assert_same(fits[outcome, "Ulm"], gmmlate.fit(f"{outcome} {RIGHT}", DATA[DATA["town"] == "Ulm"], **options))
    assert fits["gaps"]._analysis.design is fits["same_gaps"]._analysis.design is not fits["y"]._analysis.design
    assert_same(fits["y", "Ulm"].refit(outcome="gaps"), fits["gaps", "Ulm"])


def test_a_common_sample_has_every_outcome():
    fits = gmmlate.fit_many(f"y + gaps {RIGHT}", DATA, common_sample=True)
    assert fits["y"].dropped == {"missing gaps": 172} and set(fits.tidy()["n"]) == {1028}
    assert fits["y"].estimate().estimate == pytest.approx(gmmlate.fit(f"y {RIGHT}", DATA.dropna()).estimate().estimate)


def test_the_joint_test_of_three_separate_groups_is_the_usual_one():
    fits = gmmlate.fit_many(f"y {RIGHT}", DATA, split="town", correction="none")
    groups = fits.tidy().iloc[1:]
    weights = groups["std_error"] ** -2
    statistic = weights @ (groups["estimate"] - np.average(groups["estimate"], weights=weights)) ** 2
    assert fits.differences()["p_joint"].tolist() == pytest.approx([np.exp(-statistic / 2)] * 3)


def test_copies_of_an_outcome_cost_no_power():
    table = gmmlate.fit_many(f"high + I(2 * high) + I(1 - high) {RIGHT}", DATA).tidy()
    assert table["p_adjusted"].tolist() == pytest.approx(table["p_value"].tolist(), rel=1e-3)


def test_the_step_down_is_the_multiplier_bootstraps():
    fits = gmmlate.fit_many(
        f"gaps + same_gaps + I(gaps + w) + I(gaps - 0.3 * d) + w {RIGHT}", DATA, cluster="week", correction="none"
    )
    table = fits.tidy().sort_values("p_value")
    scores = pd.DataFrame(
        {name: (fits[name].influence("2sls") / fits[name].n).groupby(DATA["week"]).sum() for name in table.index}
    )
    draws = np.abs(
        np.random.default_rng(1).standard_normal((200_000, len(scores)))
        @ scores.to_numpy()
        / table["std_error"].to_numpy()
    )
    t_stats = (table["estimate"] / table["std_error"]).abs()
    right = np.maximum.accumulate([(draws[:, step:].max(axis=1) >= t).mean() for step, t in enumerate(t_stats)])
    assert table["p_adjusted"].tolist() == pytest.approx(right, abs=0.005)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=2, max_size=8), st.integers(0, 99))
def test_an_adjusted_p_value_lies_between_its_own_and_holms(p_values, seed):
    p_values, rng = np.sort(p_values), np.random.default_rng(seed)
    adjusted = step_down(p_values, np.corrcoef(rng.standard_normal((len(p_values), 4))), seed)
    assert (p_values <= adjusted + 1e-12).all() and (adjusted <= holm(p_values) + 1e-12).all()
    independent = np.maximum.accumulate(
        -np.expm1(np.arange(len(p_values), 0, -1) * np.log1p(-p_values.clip(0, 1 - 1e-12)))
    )
    assert step_down(p_values, np.eye(len(p_values)), seed) == pytest.approx(independent, rel=0.01)


@pytest.mark.parametrize(
    ("where", "query"),
    [("x > 0 & town != 'Ulm'", "x > 0 and town != 'Ulm'"), ("high", "high == 1"), ("gaps < 1", "gaps < 1")],
)
def test_a_condition_is_a_fit_of_the_rows_that_meet_it(where, query):
    fit = gmmlate.fit(f"y {RIGHT}", DATA, where=where)
    assert_same(fit, gmmlate.fit(f"y {RIGHT}", DATA.query(query)))
    assert_same(fit.refit(outcome="same_gaps"), gmmlate.fit(f"same_gaps {RIGHT}", DATA.query(query)))
    assert "rows meet the condition" in notes_of(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "x"}, "is a quantity"),
        ({"where": "x > 99"}, "No row meets"),
        ({"where": "x = 1"}, "with == for equality"),
        ({"where": "x > 0 and w > 1"}, "& and |"),
        ({"where": "twon == 'Ulm'"}, "Did you mean 'town'"),
        ({"split": "x"}, "split='x > 0'"),
        ({"split": "x > 99"}, "has 1"),
        ({"split": "high"}, "The split 'high' is built from the outcome 'high'"),
        ({"clusters": "week"}, "Did you mean 'cluster'"),
    ],
)
def test_a_mistake_names_its_cause(options, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        gmmlate.fit_many(f"y + high {RIGHT}", DATA, **options)


def test_one_fit_points_to_fit_many_and_fits_name_their_keys():
    with pytest.raises(gmmlate.GmmlateError, match="fit_many"):
        gmmlate.fit(f"y + high {RIGHT}", DATA)
    fits = gmmlate.fit_many(f"y + high {RIGHT}", DATA, split="x > 0")
    with pytest.raises(KeyError, match="The subgroups are False, True"):
        fits["y", 2]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fits)).differences(), fits.differences())


def test_a_split_on_an_outcome_is_refused_and_one_on_its_baseline_is_not():
    with pytest.raises(gmmlate.GmmlateError, match="Split by a measure from before assignment"):
        gmmlate.fit_many(f"y + w {RIGHT}", DATA, split="y > 0.5")
    assert len(gmmlate.fit_many(f"I(y - w) {RIGHT}", DATA, split="w > 1").differences()) == 1


def test_a_subgroup_that_cannot_be_fitted_is_named():
    with pytest.raises(gmmlate.GmmlateError, match=r"For high \(copy = 0\).*does not vary.*leave it out by where"):
        gmmlate.fit_many(f"y + high {RIGHT}", DATA.eval("copy = high"), split="copy")


def test_a_fit_is_found_under_the_keys_that_the_tables_show():
    data = DATA.assign(town=DATA["town"].replace("Ulm", "all"), night=DATA["week"] % 2)
    data["night"] = through_stata(data[["night"]], night={0: "Day", 1: "Night"})["night"]
    towns, shifts = (gmmlate.fit_many(f"y {RIGHT}", data, split=split) for split in ("town", "night"))
    assert [towns[key].n for key in towns.tidy().index] == towns.tidy()["n"].tolist() and towns.tidy().index.is_unique
    assert shifts["y", "Night"] is shifts["y", 1] and shifts["y", "all"] is shifts["y"]


def test_an_event_that_a_subgroup_never_has_is_named_and_the_advice_works():
    data = DATA.assign(rare=DATA["high"] * (DATA["town"] != "Ulm"))
    with pytest.raises(gmmlate.GmmlateError, match=r"rare \(town = Ulm\).*it is 0 in all.*leave it out by where"):
        gmmlate.fit_many(f"y + rare {RIGHT}", data, split="town")
    assert gmmlate.fit_many(f"y + rare {RIGHT}", data, split="town", where="town != 'Ulm'").groups == ["Bonn", "Trier"]


def test_other_packages_ways_of_asking_get_ours():
    with pytest.raises(gmmlate.GmmlateError, match=r"join them with \+"):
        gmmlate.fit_many(f"c(y, high) {RIGHT}", DATA)
    with pytest.raises(gmmlate.GmmlateError, match="Name one estimator"):
        gmmlate.fit_many(f"y {RIGHT}", DATA).tidy(["ols", "2sls"])
