"""thresholds() with a step at each value, and the advice that puts a trial's arms in order."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import codes_of, through_stata

import gmmlate

ORDER = ["none", "low", "full"]


@pytest.fixture(scope="module")
def trial():
    """Return a trial with three arms of rising take-up, and a column for each way to record the arm."""
    n = 3_000
    rng = np.random.default_rng(0)
    rank = rng.integers(3, size=n)
    resistance = rng.random(n)
    treatment = (resistance < 0.2 + 0.3 * rank).astype(int)
    outcome = treatment + resistance + rng.normal(size=n)

    data = pd.DataFrame({"y": outcome, "d": treatment, "rank": rank})
    data["arm"] = np.array(ORDER)[rank]
    data = data.join(pd.get_dummies(data["arm"]))
    data["code"] = np.array([7, -1, 2.5])[rank]
    data["price"] = 10 - 2 * rank
    data["level"] = pd.Categorical(data["arm"], ORDER, ordered=True)

    stata_codes = pd.DataFrame({"coded": np.array([3, 1, 2])[rank]})
    labelled = through_stata(stata_codes, coded={3: "none", 1: "low", 2: "full"})
    data["coded"] = labelled["coded"]
    return data


def fit_with(instruments, data):
    return gmmlate.fit(f"y ~ [d ~ {instruments}]", data)


def advised_instruments(warnings):
    """Return the instruments that the text of a fit's warnings tells the user to write."""
    return re.search(r"the steps are (.*?)\. Use them", warnings)[1]


@pytest.mark.parametrize(
    "term",
    [
        "rank",
        "level",
        "I(-price)",
        f"arm, {ORDER}",
        "code, [7, -1, 2.50]",
        f"coded, {ORDER}",
        "coded, [3, 1, 2]",
    ],
)
def test_each_spelling_gives_the_cumulative_steps(trial, term):
    fit = fit_with(f"thresholds({term})", trial)

    by_hand = fit_with("I(rank >= 1) + I(rank >= 2)", trial)
    assert_allclose(fit.wald, by_hand.wald)


def test_steps_and_types_go_by_the_arms_names(trial):
    fit = fit_with(f"thresholds(arm, {ORDER})", trial)

    assert list(fit.wald.index) == ["arm>=low", "arm>=full"]
    assert not fit.warnings
    assert list(fit.margins().index) == ["none to low", "low to full"]


@pytest.mark.parametrize("instruments", ["C(arm)", "arm", "C(code)", "low + full", "none + full", "none + low"])
def test_the_printed_formula_orders_arms_that_exclude_each_other(trial, instruments):
    warnings = " ".join(fit_with(instruments, trial).warnings)

    advised = fit_with(advised_instruments(warnings), trial)

    ordered = fit_with("thresholds(rank)", trial)
    assert_allclose(advised.wald, ordered.wald)
    assert "1 − z" not in warnings


def test_instruments_of_separate_cells_are_no_arms(trial):
    half = trial.index % 2
    data = trial.assign(half=half, a=trial["full"] * half, b=trial["full"] * (1 - half))

    fit = gmmlate.fit("y ~ [d ~ a + b] | half", data)

    assert "exclusive_dummies" not in codes_of(fit)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("arm", r"have no order.*thresholds\(arm, \['full', 'low', 'none'\]\)"),
        ("arm, ['none', 'lo', 'full']", "Did you mean 'low'"),
        ("arm, ['none', 'full']", "leaves out low"),
        ("arm, ['none', 'low', 'low', 'full']", "twice"),
        ("y", r"limit is 200.*thresholds\(y, 5\)"),
    ],
)
def test_a_mistaken_order_is_refused(trial, term, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        fit_with(f"thresholds({term})", trial)


def test_the_printed_formula_takes_arms_that_are_words(trial):
    data = trial.copy()
    data["low offer"] = np.where(trial["low"], "yes", "no")
    warnings = " ".join(fit_with("`low offer` + full", data).warnings)

    advised = fit_with(advised_instruments(warnings), data)

    ordered = fit_with("thresholds(rank)", data)
    assert_allclose(advised.wald, ordered.wald)
