"""OLS, LIML and UJIVE against ManyIV's and jive's published values, and against dense matrices."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import codes_of, courts, notes_of

import gmmlate
from gmmlate.design import build
from gmmlate.design.controls import span
from gmmlate.design.leave_out import leave_out_of

MANYIV = "ujive_manyiv"
ROW = re.compile(r"UJIVE +-?\d")
PATENTS = "ln_total_patents_appl ~ [dallowed ~ C(examiner)] | ind_year"
BAIL = "guilt ~ black + white + [jail3 ~ C(judge_pre)] | bailDate"


def three_numbers(formula, data, name):
    """The estimate, its textbook standard error, and the one that allows unequal effects."""
    fit = gmmlate.fit(formula, data, correction="none", warn=False)
    robust, textbook = fit.estimate(name), fit.refit(variance="conventional").estimate(name)
    return robust.estimate, textbook.std_error, robust.std_error


@pytest.mark.slow
def test_the_patent_examiners_give_manyivs_values(real_data):
    data = real_data("fhl.rda")
    fit = gmmlate.fit(PATENTS, data)
    assert "32,515 rows and 4,238 instruments remain" in fit.estimate("ujive").warnings[0]
    assert three_numbers(PATENTS, data, MANYIV) == pytest.approx((0.3231795, 0.0801136, 0.0995928), abs=5e-8)
    # ManyIV takes the other estimators on the rows that remain too.
    remaining = data[fit.influence("ujive").notna()]
    assert three_numbers(PATENTS, remaining, "ols")[:2] == pytest.approx((0.3568772, 0.0093755), abs=5e-8)
    assert three_numbers(PATENTS, remaining, "2sls") == pytest.approx((0.3735738, 0.0220852, 0.0272596), abs=5e-8)


def test_the_first_thousand_patents_give_manyivs_test_values(real_data):
    data = real_data("fhl.rda").head(1000)
    assert "725 rows and 185 instruments remain" in gmmlate.fit(PATENTS, data).estimate("ujive").warnings[0]
    assert three_numbers(PATENTS, data, MANYIV) == pytest.approx((2.452386784, 2.151379876, 3.170662565), abs=1e-9)


@pytest.mark.slow
def test_citations_in_levels(real_data):
    formula = "I(exp(ln_all_cites5) - 1) ~ [dallowed ~ C(examiner)] | ind_year"
    assert three_numbers(formula, real_data("fhl.rda"), MANYIV) == pytest.approx((11.0768, 7.3487, 8.6129), abs=5e-5)


def net_of(data, names, controls):
    within = data[names + controls] - data.groupby("bailDate")[names + controls].transform("mean")
    basis = np.linalg.qr(within[controls])[0]
    return within[names].to_numpy() - basis @ (basis.T @ within[names].to_numpy()), basis


@pytest.mark.slow
def test_the_bail_judges_give_jives_values(real_data):
    data = real_data("stevenson.rda")
    fit = gmmlate.fit(BAIL, data, correction="none", variance="conventional")
    ours = fit.estimate(MANYIV)
    assert (ours.estimate, ours.std_error) == pytest.approx((0.159077, 0.070567), abs=3e-4)
    # jive divides each row's instrument by its residual variance under the controls, as Kolesár first did.
    left_out, (_, basis) = leave_out_of(fit._analysis.design), net_of(data, ["guilt"], ["black", "white"])
    kept = 1 - 1 / data.groupby("bailDate")["guilt"].transform("size") - (basis**2).sum(axis=1)
    instrument, rows = left_out.instrument / kept[left_out.rows], data[left_out.rows]
    assert instrument @ rows["guilt"] / (instrument @ rows["jail3"]) == pytest.approx(0.159077, abs=1e-5)


@pytest.mark.slow
def test_leaving_out_the_bail_date_is_close_to_jives_ijive(real_data):
    data = real_data("stevenson.rda")
    dummies = pd.get_dummies(data["judge_pre"], drop_first=True, dtype=float).add_prefix("judge")
    columns, _ = net_of(data.join(dummies), ["guilt", "jail3", *dummies], ["black", "white"])
    y, d, z = columns[:, 0], columns[:, 1], columns[:, 2:]
    instrument, gram, totals = np.empty(len(d)), z.T @ z, z.T @ d
    for rows in data.groupby("bailDate").indices.values():
        instrument[rows] = z[rows] @ np.linalg.solve(gram - z[rows].T @ z[rows], totals - z[rows].T @ d[rows])
    ijive = instrument @ y / (instrument @ d)
    std_error = np.linalg.norm(instrument * (y - ijive * d)) / (instrument @ d)
    assert (ijive, std_error) == pytest.approx((0.174206, 0.073553), abs=1e-5)
    # IJIVE takes the controls out first, on all rows. UJIVE leaves the date out of that step too.
    assert gmmlate.fit(BAIL, data, cluster="bailDate").estimate("ujive").estimate == pytest.approx(ijive, abs=1e-3)


def by_refitting(data, controls, instruments, leave_out):
    """The instrument as what a regression on all other rows predicts, beyond what the controls would."""
    root = np.sqrt(data["w"].to_numpy())
    exogenous, d = controls * root[:, None], data["d"].to_numpy() * root
    both, net = (
        np.hstack([exogenous, instruments * root[:, None]]),
        np.eye(len(d)) - exogenous @ np.linalg.pinv(exogenous),
    )
    instrument = net @ d
    for rows in data.groupby(leave_out).indices.values():
        others = np.setdiff1d(np.arange(len(d)), rows)
        missed = d[rows] - both[rows] @ np.linalg.lstsq(both[others], d[others], rcond=1e-10)[0]
        instrument[rows] -= net[np.ix_(rows, rows)] @ missed
    return [one @ (data["y"] * root) / (one @ d) for one in (instrument, net @ instrument)]


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "week", "cell"])
@pytest.mark.parametrize("instruments", ["C(judge)", "thresholds(strictness, 3) + x:strictness"])
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6))
def test_ujive_predicts_each_row_or_cluster_from_the_others(cluster, instruments, seed):
    data = courts(judges=6, cases=20, cells=8, seed=seed)
    fit = gmmlate.fit(f"y ~ x + [d ~ {instruments}] | cell + shift", data, cluster=cluster, weights="w")
    controls = np.column_stack([data["x"], *(pd.get_dummies(data[name]) for name in ("cell", "shift"))]).astype(float)
    columns = pd.get_dummies(data["judge"])
    if instruments != "C(judge)":
        groups = pd.qcut(data["strictness"], 3, labels=False)
        columns = np.column_stack([groups > 0, groups > 1, data["x"] * data["strictness"]])
    right = by_refitting(data, controls, np.asarray(columns, dtype=float), cluster or data.index)
    assert [fit.estimate(name).estimate for name in (MANYIV, "ujive")] == pytest.approx(right, rel=1e-7)


def test_clusters_that_are_the_judges_leave_out_rows_and_say_so():
    data = courts()
    clustered, plain = (
        gmmlate.fit("y ~ [d ~ C(judge)] | cell", data, cluster=by).estimate("ujive") for by in ("judge", None)
    )
    assert clustered.estimate == pytest.approx(plain.estimate, rel=1e-9)
    assert "single rows" in notes_of(clustered)
    assert not gmmlate.fit("y ~ [d ~ C(judge)] | cell", data, cluster="week").estimate("ujive").warnings


def test_a_finer_cluster_inside_the_judges_is_left_out():
    data = courts().eval("docket = 10 * judge + week % 5")
    both, finer, rows = (
        gmmlate.fit("y ~ [d ~ C(judge)] | cell", data, cluster=by).estimate("ujive").estimate
        for by in (["judge", "docket"], "docket", None)
    )
    assert both == pytest.approx(finer, rel=1e-9) and both != pytest.approx(rows, rel=1e-4)


@pytest.mark.parametrize("cluster", [None, "week"])
def test_withholding_the_wald_estimates_changes_no_other_number(cluster, monkeypatch):
    names, options = ["ols", "2sls", "liml", "ujive"], {"cluster": cluster, "weights": "w"}
    stored = gmmlate.fit("y ~ x + [d ~ C(judge) + x:strictness] | cell + shift", courts(), **options)
    monkeypatch.setattr(build, "MAX_DUMMIES", 5)
    fit = gmmlate.fit(stored.formula, courts(), **options)
    assert_allclose(fit.tidy(names), stored.tidy(names), rtol=1e-7)
    assert list(fit.tidy()["estimate"].dropna().index) == ["ujive", "2sls", "ols"]
    assert "withheld" in notes_of(fit) and "UJIVE" in str(fit.summary()) and "UJIVE" in fit.to_latex()
    for call in (lambda: fit.wald, fit.rt, fit.first_stage, fit.types, fit.confidence_set, lambda: fit.weights):
        with pytest.raises(gmmlate.GmmlateError, match=r"withheld.*thresholds\(leniency\(judge\), 5\)"):
            call()
    assert (
        len(gmmlate.fit("y ~ x + [d ~ thresholds(leniency(judge), 5)] | cell + shift", courts(), **options).wald) == 4
    )


def test_sketched_leverages_stay_within_their_stated_error(monkeypatch):
    data, formula = courts(judges=150, cases=12, cells=100), "y ~ [d ~ C(judge)] | cell"
    exact = gmmlate.fit(formula, data).estimate("ujive")
    monkeypatch.setattr(span, "MAX_EXACT_LEVELS", 0)
    monkeypatch.setattr(build, "MAX_DUMMIES", 5)
    found = [gmmlate.fit(formula, data, seed=seed, warn=False).estimate("ujive") for seed in range(20)]
    stated = float(next(one for one in found[0].warnings if "sketch" in one).split()[-3])
    errors = np.array([one.estimate for one in found]) - exact.estimate
    assert 2 * abs(errors.mean()) < np.sqrt(np.mean(errors**2)) < stated < exact.std_error
    shuffled = gmmlate.fit(formula, data.sample(frac=1, random_state=0)).estimate("ujive")
    assert shuffled.estimate == pytest.approx(found[0].estimate, rel=1e-7)


@pytest.mark.parametrize("cluster", ["week", "cell"])
def test_beyond_exact_leverages_folds_of_clusters_are_left_out(cluster, monkeypatch):
    data, formula = courts(judges=12, cases=200).eval(f"fold = {cluster} % 8"), "y ~ x + [d ~ C(judge)] | cell"
    exact = gmmlate.fit(formula, data, cluster="fold", weights="w").estimate("ujive")
    monkeypatch.setattr(span, "MAX_EXACT_LEVELS", 0)
    folded = gmmlate.fit(formula, data, cluster="fold", weights="w").estimate("ujive")
    assert (folded.estimate, folded.std_error) == pytest.approx((exact.estimate, exact.std_error), rel=1e-5)
    assert "folds" in notes_of(folded)
    assert "single rows" in notes_of(gmmlate.fit(formula, data, cluster="judge").estimate("ujive"))


def test_many_weak_instruments_draw_a_warning_and_ujive_into_the_summary():
    weak, strong = (gmmlate.fit("y ~ [d ~ C(judge)] | cell", courts(*shape)) for shape in ((100, 20), (5, 2000)))
    assert "many_instruments" in codes_of(weak.estimate("2sls")) and ROW.search(str(weak.summary()))
    assert "many_instruments" not in codes_of(strong) and not ROW.search(str(strong.summary()))


def test_many_strong_instruments_draw_the_warning_only_where_the_treatment_is_endogenous():
    rng = np.random.default_rng(0)
    judge, resistance, noise = rng.integers(0, 100, 20_000), *rng.normal(size=(2, 20_000))
    data = pd.DataFrame({"judge": judge, "d": judge / 60 + resistance})
    for selection in (0, 3):
        fit = gmmlate.fit("y ~ [d ~ C(judge)]", data.assign(y=data["d"] + selection * resistance + noise))
        assert ("many_instruments" in codes_of(fit)) == bool(selection)


def test_liml_says_that_it_need_not_average_lates():
    summary = gmmlate.fit("y ~ [d ~ C(judge)] | cell", courts(), warn=False).summary(estimators=["liml"])
    assert "Note: LIML assumes one effect for everyone" in str(summary)


@pytest.mark.parametrize("cluster", [None, "week"])
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(origin=st.floats(-500, 500), slope=st.floats(-9, 9))
def test_ujive_does_not_move_with_what_the_controls_explain(cluster, origin, slope):
    data = courts(judges=40, cases=15).sample(frac=0.8, random_state=0)
    moved = data.assign(y=data["y"] + origin * (1 + data["cell"] % 3) + slope * data["x"], d=data["d"] + 3)
    first, second = (
        gmmlate.fit("y ~ x + [d ~ C(judge)] | cell", rows, cluster=cluster, warn=False).tidy(["ujive"])
        for rows in (data, moved)
    )
    assert_allclose(first, second, rtol=1e-6)


@pytest.mark.slow
def test_on_the_patents_any_patent_and_none_have_opposite_effects(real_data):
    fit = gmmlate.fit(PATENTS.replace("ln_total_patents_appl", "I(ln_total_patents_appl > 0)"), real_data("fhl.rda"))
    none = fit.refit(outcome="I(ln_total_patents_appl == 0)")
    assert fit.estimate("ujive").estimate == pytest.approx(-none.estimate("ujive").estimate)
    assert abs(fit.estimate(MANYIV).estimate + none.estimate(MANYIV).estimate) > 0.005
