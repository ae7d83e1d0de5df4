"""Balance and monotonicity find what is planted, and nothing where nothing is."""

import numpy as np
import pytest
from samples import courts

import gmmlate

FORMULA = "y ~ [d ~ C(judge)] | cell"
DATA = courts(judges=30, cases=300)


@pytest.mark.slow
def test_balance_is_ujive_with_the_trait_as_the_outcome():
    data = DATA.assign(age=DATA["x"].where(DATA["week"] > 3), side=np.where(DATA["shift"], "day", "night"))
    table = gmmlate.fit(FORMULA, data, cluster="week", weights="w").balance(["x", "age", "side"])
    assert list(table.index) == ["x", "age", "side=day", "side=night"]
    for name in ("x", "age"):
        fit = gmmlate.fit(
            f"I({name} - {table['mean'][name]:.15f}) ~ [d ~ C(judge)] | cell", data, cluster="week", weights="w"
        )
        assert (table["n"][name], table["estimate"][name]) == pytest.approx((fit.n, fit.estimate("ujive").estimate))
        assert table["std_error"][name] == pytest.approx(fit.estimate("ujive").std_error, rel=0.01)
    assert (table["p_adjusted"] >= table["p_value"]).all()


def test_sorting_of_cases_is_named_and_an_absorbed_trait_has_no_test():
    fit = gmmlate.fit(FORMULA, DATA.eval("risk = x + strictness"), warn=False)
    with pytest.warns(gmmlate.GmmlateWarning) as caught:
        table = fit.balance(["x", "risk", "cell"])
    said = {one.message.code: str(one.message) for one in caught}
    assert "predict risk, so" in said["imbalance"] and "no test for cell" in said["no_estimate"]
    assert table["p_value"].isna().tolist() == [False, False, True]


@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_the_compliers_shares_add_up_to_one_in_each_arm():
    table = gmmlate.fit(FORMULA, DATA, warn=False).monotonicity(["x"], bins=3)
    assert table["share"].to_numpy().reshape(3, 3).sum(axis=1) == pytest.approx(1, abs=2e-3)
    assert table["share"].iloc[6:].to_numpy() == pytest.approx(1 / 3, abs=0.08)


def test_defiers_are_found():
    rng, defies = np.random.default_rng(0), DATA["x"] > 0.8
    d = 1 * (rng.normal(size=len(DATA)) < np.where(defies, -1, 1) * DATA["strictness"])
    fit = gmmlate.fit(FORMULA, DATA.assign(d=d, defies=defies, y=d + 5.0 * defies), warn=False)
    for traits, found in [((), "y=6, if treated"), (["C(defies)"], "defies=True")]:
        with pytest.warns(gmmlate.GmmlateWarning, match=f"share of compliers with .*{found}"):
            fit.monotonicity(traits)


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        (["agee"], "no column 'agee'"),
        ([], "at least one"),
        ([3], "list of columns"),
        (["x:w"], r"I\(a \* b\)"),
        (["I(0 * x)"], "same in every row"),
        (["C(x)"], "limit is 60"),
    ],
)
def test_bad_traits_are_refused(traits, message):
    fit = gmmlate.fit(FORMULA, DATA, warn=False)
    for method in (fit.balance, fit.compliers):
        with pytest.raises(gmmlate.GmmlateError, match=message):
            method(traits)
