"""The cross-fitted leniency measure, and the warning about a leave-one-out measure of the user's own."""

import numpy as np
import pandas as pd
import pytest
from samples import assert_same, codes_of, courts

import gmmlate

FORMULA = "y ~ [d ~ thresholds(leniency(judge), 4)] | cell"
DATA = courts()
LAYOUTS = {
    "whole cells": (DATA, FORMULA, None),
    "one cell for each judge": (DATA.eval("cell = judge // 5"), FORMULA, None),
    "no effects": (DATA, "y ~ x + [d ~ leniency(judge)]", None),
    "clusters across cells": (DATA, FORMULA, "week"),
    "judges as clusters": (DATA, FORMULA, "judge"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_is_seeded_and_ignores_the_order_of_the_rows(layout):
    data, formula, cluster = LAYOUTS[layout]
    data = data.assign(y=data["y"].round())
    fit = gmmlate.fit(formula, data, cluster=cluster)
    assert_same(gmmlate.fit(formula, data.sample(frac=1, random_state=1), cluster=cluster), fit)
    assert gmmlate.fit(formula, data, cluster=cluster, seed=1).wald["estimate"].iloc[0] != fit.wald["estimate"].iloc[0]
    assert ("split_cells" in codes_of(fit)) == (layout in ("one cell for each judge", "clusters across cells"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_ignores_how_the_codes_are_stored(layout):
    data, formula, cluster = LAYOUTS[layout]
    fit, codes = gmmlate.fit(formula, data, cluster=cluster), ["judge", "cell", "week"]
    backwards = {name: pd.Categorical(data[name], np.unique(data[name])[::-1]) for name in codes}
    for stored in (data.astype(dict.fromkeys(codes, str)), data.assign(**backwards)):
        assert_same(gmmlate.fit(formula, stored, cluster=cluster), fit)


@pytest.mark.parametrize("cluster", [None, "week"])
def test_no_case_has_a_say_in_its_own_instrument_nor_in_those_that_have_one_in_its(cluster):
    def measure(data):
        return gmmlate.fit(
            "y ~ x + [d ~ leniency(judge)] | cell + shift", data, cluster=cluster
        )._analysis.design.leniency

    before = measure(DATA)
    changed = before.folds.of_row == 0
    assert (
        DATA[changed]
        .groupby(cluster or "cell")
        .size()
        .equals(DATA.groupby(cluster or "cell").size().loc[sorted(set(DATA[changed][cluster or "cell"]))])
    )
    moved = measure(DATA.assign(d=np.where(changed, 1 - DATA["d"], DATA["d"]))).values != before.values
    assert set(before.folds.of_row[moved]) == {4, 5, 6}


def test_it_recovers_the_judges_and_leads_to_the_whole_analysis():
    data = courts(judges=30, cases=400)
    fit = gmmlate.fit(FORMULA, data)
    assert list(fit.wald.index) == [f"leniency(judge)>=Q{rank}" for rank in (2, 3, 4)]
    assert np.corrcoef(fit._analysis.design.leniency.values, data["strictness"])[0, 1] > 0.9
    staircase = fit.rt("staircase")
    assert list(staircase.type_weights.index) == ["Q1 to Q2", "Q2 to Q3", "Q3 to Q4", "frontier"]
    assert staircase.bounds(draws=0)["status"].tolist() == ["bounded"]


def test_judges_that_the_cells_absorb_are_refused():
    with pytest.raises(gmmlate.GmmlateError, match="fixed effects do not absorb it"):
        gmmlate.fit("y ~ [d ~ thresholds(leniency(judge), 3)] | judge", DATA)


def leave_one_out(data, cell, treated, by):
    net = data[treated] - data.groupby(cell)[treated].transform("mean")
    groups = net.groupby([data[name] for name in by])
    return (groups.transform("sum") - net) / (groups.transform("size") - 1)


@pytest.mark.parametrize("by", [["judge"], ["judge", "year"]])
@pytest.mark.parametrize("term", ["thresholds(own, 4)", "own"])
def test_a_leave_one_out_measure_is_detected(by, term):
    data = courts(judges=30, cases=200).eval("year = cell % 2")
    data["own"] = leave_one_out(data, "cell", "d", by)
    assert "leave_one_out" in codes_of(gmmlate.fit(f"y ~ [d ~ {term}] | cell", data, cluster="judge"))
    honest = data.eval("own = strictness + 0.1 * x")
    assert "leave_one_out" not in codes_of(gmmlate.fit(f"y ~ [d ~ {term}] | cell", honest, cluster="judge"))


@pytest.mark.slow
def test_on_the_bail_data_the_advice_mends_the_leave_one_out_cut(real_data):
    data = real_data("stevenson.rda")
    data = data.assign(own=leave_one_out(data, "bailDate", "jail3", ["judge_pre"]))
    harmed = gmmlate.fit("guilt ~ [jail3 ~ thresholds(own, 5)] | bailDate", data, cluster="judge_pre")
    assert "thresholds(leniency(judge_pre), Q)" in next(one for one in harmed.warnings if one.code == "leave_one_out")
    fixed = gmmlate.fit("guilt ~ [jail3 ~ thresholds(leniency(judge_pre), 5)] | bailDate", data).estimate("2sls")
    assert abs(harmed.estimate("2sls").estimate) < 0.03
    assert fixed.estimate == pytest.approx(0.159, abs=fixed.std_error / 2)


def test_the_patent_files_own_measure_draws_no_such_warning(real_data):
    formula = "ln_all_cites5 ~ [dallowed ~ thresholds(lenience, 7)] | ind_year"
    assert "leave_one_out" not in codes_of(gmmlate.fit(formula, real_data("fhl.rda"), cluster="examiner"))


def test_the_measure_is_the_instrument_that_the_fit_used():
    data = courts().set_axis(np.arange(1_200)[::-1]).assign(y=lambda rows: rows["y"].mask(rows.index < 5))
    fit = gmmlate.fit("y ~ [d ~ leniency(judge)]", data)
    again = gmmlate.fit("y ~ [d ~ measure]", data.assign(measure=fit.leniency))
    assert again.leniency is None and len(fit.leniency) == fit.n
    assert fit.leniency.corr(data["strictness"]) > 0.5
    gaps = fit.residualised().iloc[:, 2] - fit.leniency
    assert gaps.round(9).nunique() <= 7  # Each fold's mean.
