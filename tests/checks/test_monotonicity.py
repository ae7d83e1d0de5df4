"""The test of monotonicity: the compliers' shares, and the first stages by subgroup."""

import numpy as np
import pandas as pd
import pytest
from samples import courts

import gmmlate

FORMULA = "y ~ [d ~ C(judge)] | cell"
DATA = courts(judges=30, cases=300)


@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_the_compliers_shares_add_up_to_one_in_each_arm():
    fit = gmmlate.fit(FORMULA, DATA, warn=False)

    table = fit.monotonicity(["x"], bins=3)

    if_treated, if_untreated, by_trait = table["share"].to_numpy().reshape(3, 3)
    assert if_treated.sum() == pytest.approx(1, abs=2e-3)
    assert if_untreated.sum() == pytest.approx(1, abs=2e-3)
    assert by_trait.sum() == pytest.approx(1, abs=2e-3)
    assert by_trait == pytest.approx(1 / 3, abs=0.08)


def test_defiers_are_found():
    rng = np.random.default_rng(0)
    defies = DATA["x"] > 0.8
    threshold = np.where(defies, -1, 1) * DATA["strictness"]
    treatment = (rng.normal(size=len(DATA)) < threshold).astype(int)
    data = DATA.assign(d=treatment, defies=defies, y=treatment + 5.0 * defies)
    fit = gmmlate.fit(FORMULA, data, warn=False)

    with pytest.warns(gmmlate.GmmlateWarning, match=r"share of compliers with .*y=6, if treated"):
        fit.monotonicity(())
    with pytest.warns(gmmlate.GmmlateWarning, match=r"share of compliers with .*defies=True"):
        fit.monotonicity(["C(defies)"])


def test_a_subgroups_first_stage_is_the_smallest_of_its_own_regressions():
    data = courts(judges=30, cases=200)
    data["low"] = data["strictness"] > -0.1
    data["high"] = data["strictness"] > 0.1
    formula = "y ~ x + [d ~ low + high] | cell"
    options = {"cluster": "week", "correction": "none"}

    table = gmmlate.fit(formula, data, **options).monotonicity(["C(shift)"])

    for shift, subgroup in data.groupby("shift"):
        wald = gmmlate.fit(formula, subgroup, **options).wald
        smallest = wald.loc[wald["first_stage"].idxmin()]
        row = table.loc[f"shift={shift}"]
        assert row["rows"] == len(subgroup)
        assert row["first_stage"] == pytest.approx(smallest["first_stage"])
        assert row["first_stage_se"] == pytest.approx(smallest["first_stage_se"])


def test_it_gives_the_papers_first_stages_by_subgroup(root, real_data):
    data = real_data("fhl.rda").dropna(subset="ln_all_cites5")
    fit = gmmlate.fit("ln_all_cites5 ~ [dallowed ~ thresholds(lenience, 7)] | ind_year", data, warn=False)
    paper = pd.read_csv(root / "results/expected/patent/monotonicity.csv", index_col="subgroup")
    expected = paper.loc[["early", "late"], "single"]

    table = fit.monotonicity(["I(pat_appl_year > 2004)"])

    first_stages = table["first_stage"].dropna()
    assert first_stages.tolist() == pytest.approx(expected.tolist(), abs=1e-6)


def test_with_judges_dummies_defiers_have_a_negative_first_stage():
    data = courts(judges=30, cases=200)
    data["defies"] = data.index % 5 == 0
    data["d"] = np.where(data["defies"], 1 - data["d"], data["d"])

    subgroups = gmmlate.fit(FORMULA, data).monotonicity(["defies"]).dropna()

    t_of_others, t_of_defiers = subgroups["first_stage"] / subgroups["first_stage_se"]
    assert t_of_others > 3
    assert t_of_defiers < -3
