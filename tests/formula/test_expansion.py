"""Products, dummies and thresholds() give the same fit as their columns do when they are computed by hand."""

import numpy as np
import pandas as pd
import pytest
from formula_samples import assert_2sls_is, confounded_sample, warning_text
from samples import assert_same, judges, two_stage_by_dummies

import gmmlate

DATA = judges()


def test_products_and_crossings():
    data = DATA.assign(
        both=DATA["z1"] * DATA["z2"],
        square=DATA["x"] ** 2,
        pair=10 * DATA["cell"] + DATA["year"],
    )

    fit = gmmlate.fit("y ~ x:x + [d ~ z3 + z1:z2] | cell^year", data)

    by_hand = gmmlate.fit("y ~ square + [d ~ z3 + both] | pair", data)
    assert_same(fit, by_hand)


def test_a_text_control_is_a_set_of_dummies():
    seasons = np.array(list("abcde"))
    data = DATA.assign(season=seasons[DATA["year"]])

    fit = gmmlate.fit("y ~ season + [d ~ z1 + z2]", data)

    absorbed = gmmlate.fit("y ~ [d ~ z1 + z2] | year", data)
    assert_same(fit, absorbed)


@pytest.mark.parametrize("digits", [1, 12])
def test_thresholds_are_the_steps_of_qcut(digits):
    # Rounding to one digit gives many ties.
    lenience = (DATA["z1"] + DATA["z2"] + DATA["w"]).round(digits)
    quartile = pd.qcut(lenience, 4, labels=False)
    data = DATA.assign(lenience=lenience, a=quartile > 0, b=quartile > 1, c=quartile > 2)

    fit = gmmlate.fit("y ~ [d ~ thresholds(lenience, 4)] | cell", data)

    assert list(fit.wald.index) == ["lenience>=Q2", "lenience>=Q3", "lenience>=Q4"]
    by_hand = gmmlate.fit("y ~ [d ~ a + b + c] | cell", data)
    assert_same(fit, by_hand)


def test_ties_give_as_many_groups_as_the_values_allow():
    # The rate has two values, and most rows have the higher one, so the median is also the largest value.
    data = confounded_sample().query("z == 1 or t > 1")
    data = data.assign(rate=0.2 + 0.3 * data["z"], w=data["t"] + 1)
    expected = two_stage_by_dummies(data, data["z"])

    two_groups = gmmlate.fit("y ~ [d ~ thresholds(rate, 2)]", data)
    assert_2sls_is(two_groups, expected)
    assert not two_groups.warnings

    five_groups = gmmlate.fit("y ~ [d ~ thresholds(rate, 5)]", data)
    assert_2sls_is(five_groups, expected)
    assert "only 2 values" in warning_text(five_groups, "note")

    mostly_zero = gmmlate.fit("y ~ [d ~ thresholds(I(t * (t > 6)), 4)]", data)
    assert len(mostly_zero.wald) == 3

    weighted = gmmlate.fit("y ~ [d ~ thresholds(rate, 2)]", data, weights="w")
    assert "count each row once" in warning_text(weighted, "note")


@pytest.mark.parametrize("formula", ["y ~ town + [d ~ z:town]", "y ~ [d ~ z:town] | town"])
def test_an_instrument_within_a_category_that_is_held_fixed_excludes_no_other(formula):
    n = 600
    rng = np.random.default_rng(0)
    offer = rng.integers(0, 2, n)
    town = rng.choice(["a", "b", "c"], n)
    is_complier = rng.random(n) < 0.8
    data = pd.DataFrame({"z": offer, "town": town, "d": offer * is_complier, "y": rng.normal(size=n)})

    fit = gmmlate.fit(formula, data)

    by_site = gmmlate.fit("y ~ [d ~ by(z, town)]", data)
    assert not fit.warnings
    assert fit.wald["estimate"].tolist() == pytest.approx(by_site.wald["estimate"].tolist())
