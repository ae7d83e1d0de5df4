"""A step at each value, and the advice that orders a trial's arms."""

import re

import numpy as np
import pandas as pd
import pytest
from samples import codes_of, through_stata

import gmmlate

ORDER = ["none", "low", "full"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    rank, resistance = rng.integers(3, size=3_000), rng.random(3_000)
    d = 1 * (resistance < 0.2 + 0.3 * rank)
    data = pd.DataFrame(
        {"y": d + resistance + rng.normal(size=len(d)), "d": d, "rank": rank, "arm": np.array(ORDER)[rank]}
    )
    data = data.join(pd.get_dummies(data["arm"])).assign(code=np.array([7, -1, 2.5])[rank], price=10 - 2 * rank)
    data["level"] = pd.Categorical(data["arm"], ORDER, ordered=True)
    data["coded"] = np.array([3, 1, 2])[rank]
    data["coded"] = through_stata(data[["coded"]], coded={3: "none", 1: "low", 2: "full"})["coded"]
    return data


def wald(instruments, data):
    return gmmlate.fit(f"y ~ [d ~ {instruments}]", data).wald


@pytest.mark.parametrize(
    "term",
    ["rank", "level", "I(-price)", f"arm, {ORDER}", "code, [7, -1, 2.50]", f"coded, {ORDER}", "coded, [3, 1, 2]"],
)
def test_each_spelling_gives_the_cumulative_steps(trial, term):
    np.testing.assert_allclose(wald(f"thresholds({term})", trial), wald("I(rank >= 1) + I(rank >= 2)", trial))


def test_steps_and_types_go_by_the_arms_names(trial):
    fit = gmmlate.fit(f"y ~ [d ~ thresholds(arm, {ORDER})]", trial)
    assert list(fit.wald.index) == ["arm>=low", "arm>=full"] and not fit.warnings
    assert list(fit.margins().index) == ["none to low", "low to full"]


@pytest.mark.parametrize("instruments", ["C(arm)", "arm", "C(code)", "low + full", "none + full", "none + low"])
def test_the_printed_formula_orders_arms_that_exclude_each_other(trial, instruments):
    said = " ".join(gmmlate.fit(f"y ~ [d ~ {instruments}]", trial).warnings)
    advised = re.search(r"the steps are (.*?)\. Use them", said)[1]
    np.testing.assert_allclose(wald(advised, trial), wald("thresholds(rank)", trial))
    assert "1 − z" not in said


def test_instruments_of_separate_cells_are_no_arms(trial):
    data = trial.assign(half=trial.index % 2).eval("a = full * half").eval("b = full * (1 - half)")
    assert "exclusive_dummies" not in codes_of(gmmlate.fit("y ~ [d ~ a + b] | half", data))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("arm", r"have no order.*thresholds\(arm, \['full', 'low', 'none'\]\)"),
        ("arm, ['none', 'lo', 'full']", "Did you mean 'low'"),
        ("arm, ['none', 'full']", "leaves out low"),
        ("arm, ['none', 'low', 'low', 'full']", "twice"),
        ("y", r"limit is 200.*thresholds\(y, 5\)"),
    ],
)
def test_a_mistaken_order_is_refused(trial, term, words):
    with pytest.raises(gmmlate.GmmlateError, match=words):
        wald(f"thresholds({term})", trial)


def test_the_printed_formula_takes_arms_that_are_words(trial):
    data = trial.assign(**{"low offer": np.where(trial["low"], "yes", "no")})
    said = " ".join(gmmlate.fit("y ~ [d ~ `low offer` + full]", data).warnings)
    advised = re.search(r"the steps are (.*?)\. Use them", said)[1]
    np.testing.assert_allclose(wald(advised, data), wald("thresholds(rank)", data))
