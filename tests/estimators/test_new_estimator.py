"""The estimator that CONTRIBUTING.md adds, against a fit that has its instrument alone.

That estimator is named "first", and is IV on the first instrument.
"""

import re

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gmmlate
from gmmlate.estimators import table


@pytest.fixture
def registered_estimator(root):
    """Run the page's one block of Python, which registers the estimator, and undo that afterwards."""
    page = (root / "CONTRIBUTING.md").read_text("utf-8")
    (recipe,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(recipe, {})
    yield
    del table.ESTIMATORS["first"]
    del table.LABELS["first"]


@pytest.fixture
def data(pupils):
    """Return the pupils with three traits: a complete one, one with gaps, and one that the towns absorb."""
    rng = np.random.default_rng(1)
    # The trait tells the two instruments' compliers apart, so another estimator's mean would not pass.
    age = 5 * pupils["y"] * pupils["d"] + rng.normal(size=len(pupils))
    is_missing = rng.random(len(age)) < 0.2
    return pupils.assign(age=age, gapped=age.mask(is_missing), in_cologne=pupils["town"] == "Köln")


@pytest.fixture
def with_both(registered_estimator, data):
    return gmmlate.fit("y ~ [d ~ z1 + z2] | town", data, cluster="room", weights="w")


@pytest.fixture
def with_first_alone(data):
    return gmmlate.fit("y ~ [d ~ z1] | town", data, cluster="room", weights="w")


def test_it_has_the_interval_of_iv_on_that_instrument_and_is_shown(with_both, with_first_alone):
    expected = with_first_alone.tidy(["2sls"]).to_numpy()

    row = with_both.tidy(["first"]).to_numpy()

    assert row == pytest.approx(expected, nan_ok=True)
    assert "First IV" in str(with_both.summary(estimators=["first"]))
    assert "First IV" in with_both.to_latex(estimators=["first"])


@pytest.mark.parametrize("trait", ["age", "gapped"])
def test_its_complier_means_are_its_own(with_both, with_first_alone, trait):
    expected = with_first_alone.compliers([trait]).loc[trait, "2sls"]

    means = with_both.compliers([trait], estimators=["first", "ujive"]).loc[trait]

    assert list(means.loc["first"]) == pytest.approx(list(expected))
    assert list(means.loc["first"]) == pytest.approx(list(means.loc["z1"]))
    assert abs(means["estimate"]["first"] - means["estimate"]["ujive"]) > 0.1


@pytest.mark.parametrize("trait", ["age", "gapped"])
def test_its_balance_test_is_its_fit_of_the_trait(with_both, with_first_alone, trait):
    fit_of_trait = with_first_alone.refit(correction="none").refit(outcome=trait)
    expected = fit_of_trait.estimate("2sls")

    fit = with_both.refit(correction="none")
    balance = fit.balance([trait], estimator="first").loc[trait]

    assert balance["estimate"] == pytest.approx(expected.estimate)
    assert balance["std_error"] == pytest.approx(expected.std_error)
    assert balance["p_value"] == pytest.approx(expected.p_value)


def test_an_absorbed_trait_has_no_test_under_any_estimator(with_both):
    under_ujive = with_both.balance(["in_cologne"], estimator="ujive")

    assert under_ujive["std_error"].isna().all()
    for name in ("first", "2sls", "egmm"):
        balance = with_both.balance(["in_cologne"], estimator=name)
        assert_frame_equal(balance, under_ujive)


def test_its_contrasts_have_the_covariance(with_both, with_first_alone):
    first = with_both.estimate("first")
    wald_covariance = with_both.wald_covariance.to_numpy()
    difference_std_error = np.sqrt([1, -1] @ wald_covariance @ [1, -1])

    less_itself = first - with_first_alone.estimate("2sls")
    average_less_first = with_both.rt("equal") - first

    assert less_itself.std_error == pytest.approx(0, abs=1e-10)
    # The average of two Wald estimates, less the first, is half their difference.
    assert average_less_first.std_error == pytest.approx(difference_std_error / 2)
