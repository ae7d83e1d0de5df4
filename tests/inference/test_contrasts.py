"""Sums, differences and ratios of estimates, against single fits that give the same quantity."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import judges, notes_of
from scipy import stats

import gmmlate

FORMULA = "y ~ [d ~ z1 + z2] | town"
CLUSTERS = [None, "room", ["room", "year"]]


@pytest.fixture(scope="module")
def data(pupils):
    noise = np.random.default_rng(0).normal(size=len(pupils))
    return pupils.assign(later=pupils["y"] / 2 + pupils["d"] + noise, wing=pupils["room"] // 3)


def numbers(one):
    return [one.estimate, one.std_error, one.ci_low, one.ci_high, one.df, one.p_value]


def assert_agree(contrast, direct):
    """A contrast's test treats its terms' noise from several instruments apart, so its limits differ a little."""
    for name in ("estimate", "std_error", "df"):
        assert getattr(contrast, name) == pytest.approx(getattr(direct, name))
    limits = pytest.approx([direct.ci_low, direct.ci_high], abs=0.03 * (direct.ci_high - direct.ci_low))
    assert [contrast.ci_low, contrast.ci_high] == limits


@pytest.mark.parametrize("cluster", [*CLUSTERS, ["room", "wing"]])
@pytest.mark.parametrize("correction", ["leverage", "cr1"])
@pytest.mark.parametrize("name", ["ols", "2sls", "ujive", "rt"])
def test_the_difference_of_two_outcomes_is_the_fit_of_their_difference(data, cluster, correction, name):
    def estimate(outcome):
        fit = gmmlate.fit(FORMULA.replace("y", outcome, 1), data, cluster=cluster, correction=correction, weights="w")
        return fit.rt("equal") if name == "rt" else fit.estimate(name)

    assert_agree(estimate("y") - estimate("later"), estimate("I(y - later)"))


def test_it_holds_on_the_patents_with_a_shared_design(real_data):
    formula = "ln_all_cites5 ~ [dallowed ~ thresholds(lenience, 7)] | ind_year"
    fit = gmmlate.fit(formula, real_data("fhl.rda").dropna(), cluster="examiner")
    other, gap = (fit.refit(outcome=y) for y in ("ln_total_patents_appl", "I(ln_all_cites5 - ln_total_patents_appl)"))
    assert_agree(fit.estimate("2sls") - other.estimate("2sls"), gap.estimate("2sls"))


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_ratio_of_effects_is_iv_with_the_denominator_as_the_treatment(data, cluster):
    y, later, direct = (
        gmmlate.fit(formula, data, cluster=cluster, correction="none").estimate("2sls")
        for formula in ("y ~ [d ~ z1]", "later ~ [d ~ z1]", "y ~ [later ~ z1]")
    )
    assert numbers(y / later) == pytest.approx(numbers(direct))


def test_grades_of_star_that_share_students_match_one_stacked_regression(real_data):
    """Within a grade the students nest in classrooms, and over both grades they do not."""
    IV2SLS = pytest.importorskip("linearmodels.iv").IV2SLS

    wide = real_data("STAR_Students.RData")
    columns = {"score": "tmathss", "size": "classtype", "teacher": "tchid"}
    grades = [
        pd.DataFrame({new: wide[grade + old] for new, old in columns.items()}).assign(student=wide.index, first=first)
        for first, grade in enumerate(["gk", "g1"])
    ]
    rows = pd.concat(grades, ignore_index=True).dropna().assign(small=lambda x: 1.0 * (x["size"] == "SMALL CLASS"))
    early, late = (
        gmmlate.fit("score ~ [small ~ small]", part, cluster=["teacher", "student"], correction="none").estimate("2sls")
        for _, part in rows.groupby("first")
    )
    clusters = np.column_stack([pd.factorize(rows[name])[0] for name in ("teacher", "student")])
    peer = IV2SLS.from_formula("score ~ 1 + small * first", rows).fit(cov_type="clustered", clusters=clusters)
    assert numbers(late - early)[:2] == pytest.approx([peer.params["small:first"], peer.std_errors["small:first"]])
    assert (late - early).std_error < 0.97 * np.hypot(early.std_error, late.std_error)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_estimators_and_targets_of_overlapping_parts_follow_their_influence_functions(data, cluster):
    a, b = (gmmlate.fit(FORMULA, part, cluster=cluster, correction="none") for part in (data[:400], data[200:][::-1]))
    of_target = (b.influence("z1") + b.influence("z2")) / 2
    rows = (a.influence("egmm") / a.n).sub(of_target / b.n, fill_value=0)
    ways = [data.index] if cluster is None else [data[name] for name in np.atleast_1d(cluster)]
    variance = sum((rows.groupby(way).sum() ** 2).sum() for way in ways)
    variance -= (rows.groupby(ways).sum() ** 2).sum() * (len(ways) == 2)
    assert (a.estimate("egmm") - b.rt("equal")).std_error == pytest.approx(np.sqrt(variance))


def test_parts_that_share_nothing_get_welchs_test(data):
    parts = [data[data["room"] < 12], data[data["room"] >= 12]]
    a, b = (gmmlate.fit("y ~ [z2 ~ z2]", part, cluster="room").estimate("2sls") for part in parts)
    peer = stats.ttest_ind_from_stats(
        *(value for one in (a, b) for value in (one.estimate, one.std_error * np.sqrt(one.df + 1), one.df + 1)),
        equal_var=False,
    )
    assert (a - b).p_value == pytest.approx(peer.pvalue)


@pytest.fixture(scope="module")
def three(data):
    parts = {"2sls": data[:400], "cue": data[100:], "ujive": data[::2]}
    return [gmmlate.fit(FORMULA, part, cluster=["year", "room"]).estimate(name) for name, part in parts.items()]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(0.1, 9), st.floats(-9, 9))
def test_the_laws_of_arithmetic_hold(three, factor, offset):
    a, b, c = three
    for one, other in [
        (factor * (a + b) - c, -(c - b * factor) + np.float64(factor) * a),
        ((a + offset) / b * b, offset + a),
        (sum([a, b, c]) / factor, (c + (b + a)) * (1 / factor)),
        (1 / (a / c), c / a),
    ]:
        assert numbers(one)[:2] == pytest.approx(numbers(other)[:2], abs=1e-9)
    assert (a - a).std_error == 0 and np.isnan((a - a).p_value)


def test_a_pickled_estimate_still_combines(three):
    a, b, _ = three
    assert numbers(pickle.loads(pickle.dumps(a)) - b) == pytest.approx(numbers(a - b))


def test_an_estimate_without_a_standard_error_passes_that_on_with_its_warnings(data):
    fit, other = (gmmlate.fit(FORMULA, part, cluster="coin") for part in (data, data[:300]))
    assert np.isnan((fit.estimate("egmm") - other.estimate("2sls")).std_error)
    assert "LIML assumes one effect" in notes_of(2 * fit.estimate("liml"))


@pytest.mark.parametrize("index", [lambda x: x.index // 2, lambda x: pd.MultiIndex.from_frame(x[["town", "room"]])])
def test_one_frame_may_have_any_index(data, index):
    gapped = data.assign(later=data["later"].mask(data.index % 7 == 0))
    fits = [gmmlate.fit(FORMULA, one) for one in (gapped, gapped.set_axis(index(data)), polars.from_pandas(gapped))]
    plain, *others = (numbers(fit.estimate("2sls") - fit.refit(outcome="later").estimate("2sls")) for fit in fits)
    assert others == [pytest.approx(plain)] * 2


def test_what_cannot_be_matched_is_refused_and_the_advice_works(data):
    def estimate(frame, **options):
        return gmmlate.fit(FORMULA, frame, **options).estimate("2sls")

    first, second = data[:300], data[300:]
    for one, other, message in [
        (estimate(first), estimate(second.reset_index(drop=True)), "where=.*fit_many"),
        (estimate(polars.from_pandas(first)), estimate(polars.from_pandas(second)), "where=.*fit_many"),
        (estimate(data), estimate(second.set_axis(second.index + 10_000)), "may be the same people"),
        (estimate(data), estimate(data.assign(y=data["later"])), "differ in y"),
        (estimate(first), estimate(second, cluster="room"), "not at all and the other by room"),
        (estimate(first, cluster="year"), estimate(second, cluster="room"), "same cluster argument"),
        (estimate(first), estimate(second, level=0.9), "levels 0.95 and 0.9"),
    ]:
        with pytest.raises(gmmlate.GmmlateError, match=message):
            one - other
    apart = estimate(first), estimate(second)
    assert (apart[0] - apart[1]).std_error == pytest.approx(np.hypot(apart[0].std_error, apart[1].std_error))
    with pytest.raises(gmmlate.GmmlateError, match="exactly zero"):
        apart[0] / 0
    with pytest.raises(TypeError):
        apart[0] + "1"


def test_rt_is_refused_where_the_clusters_nest_in_each_part_alone(data):
    rows = data.assign(pupil=data.index % 300)
    a, b = (gmmlate.fit(FORMULA, part, cluster=["room", "pupil"]) for part in (rows[:300], rows[300:]))
    with pytest.raises(gmmlate.GmmlateError, match="Use an estimator such as 2SLS"):
        a.rt() - b.rt()
    assert (a.estimate("2sls") - b.estimate("2sls")).std_error > 0


@pytest.mark.parametrize("outcome", ["later", "with ~ gaps", "I(later > 1)", "yes"])
@pytest.mark.parametrize("start", ["y", "`with ~ gaps`"])
def test_refitting_another_outcome_gives_what_a_new_fit_gives(data, start, outcome):
    rows = data.assign(yes=np.where(data["later"] > 1, "yes", "no"))
    rows["with ~ gaps"] = data["later"].mask(data.index % 9 == 0)
    options = {"cluster": "room", "correction": "cr1"}
    again = gmmlate.fit(FORMULA.replace("y", start, 1), rows, cluster="room").refit(outcome=outcome, correction="cr1")
    fresh = gmmlate.fit(FORMULA.replace("y", f"`{outcome}`" if "~" in outcome else outcome, 1), rows, **options)
    assert str(again.summary(estimators=["ols", "egmm", "ujive"])) == str(
        fresh.summary(estimators=["ols", "egmm", "ujive"])
    )
    policy = gmmlate.Compensatory(tilt=1)
    assert numbers(again.rt(policy)) == pytest.approx(numbers(fresh.rt(policy)))


def test_nothing_keeps_a_deleted_fit_alive(data):
    fit = gmmlate.fit("y ~ [d ~ thresholds(year, 3) + z2]", data)
    fit.rt("equal_types").bounds(draws=20)
    watched = [weakref.ref(one) for one in (fit._analysis, fit._analysis.moments, fit._analysis.design)]
    del fit
    gc.collect()
    assert [one() for one in watched] == [None] * 3


def test_parts_that_cancel_exactly_have_no_p_value():
    fit = gmmlate.fit("y ~ x + [d ~ z1 + z2 + z3] | cell", judges())
    gap = fit.refit(outcome="I(12 * y)").estimate("2sls") - 12 * fit.estimate("2sls")
    assert (gap.estimate, gap.std_error) == (0, 0) and np.isnan(gap.p_value)


def test_estimators_that_agree_in_large_samples_say_so():
    fit = gmmlate.fit("y ~ x + [d ~ z1 + z2 + z3] | cell", judges(20_000))
    with pytest.warns(gmmlate.GmmlateWarning, match="nearly cancels") as caught:
        fit.estimate("ujive") - fit.estimate("2sls")
    assert caught[0].filename == __file__
    assert not (fit.estimate("ols") - fit.estimate("2sls")).warnings
    assert not (fit.refit(outcome="I(y + 0.01 * z1)").estimate("2sls") - fit.estimate("2sls")).warnings


def test_parts_of_coarse_data_combine_only_when_picked_from_one_frame(data):
    coarse = data.assign(y=data["y"] > data["y"].median(), half=data.index % 2)
    even, odd = (gmmlate.fit(FORMULA, part).estimate() for _, part in coarse.groupby("half"))
    with pytest.raises(gmmlate.GmmlateError, match="where="):
        even - odd
    even, odd = (gmmlate.fit(FORMULA, coarse, where=f"half == {half}").estimate() for half in (0, 1))
    assert (even - odd).std_error == pytest.approx(np.hypot(even.std_error, odd.std_error))


def test_a_part_whose_index_has_changed_its_kind_is_refused():
    data = judges().set_index("year", append=True).swaplevel()
    whole = gmmlate.fit("y ~ [d ~ z1]", data).estimate("2sls")
    assert (whole - gmmlate.fit("y ~ [d ~ z1]", data.loc[[1]]).estimate("2sls")).std_error > 0
    with pytest.raises(gmmlate.GmmlateError, match=r"where=.*fit_many"):
        whole - gmmlate.fit("y ~ [d ~ z1]", data.loc[1]).estimate("2sls")
