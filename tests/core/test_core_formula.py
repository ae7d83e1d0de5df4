"""The formula grammar, and the builders that it names."""

import numpy as np
import pandas as pd
import pytest
from core_samples import assert_same, judges

import gmmlate
from gmmlate.design.formula import BySite, Categories, Formula, Product, Thresholds, parse

DATA = judges()


def test_every_kind_of_term():
    parsed = parse("y ~ 1 + x + a:b + [d ~ z + z:x + thresholds(q, 7) + by(z, site)] + C(k) | cell + a^b:c")
    assert parsed == Formula(
        "y",
        "d",
        (Product(("z",)), Product(("z", "x")), Thresholds("q", 7), BySite("z", "site")),
        (Product(("x",)), Product(("a", "b")), Categories("k")),
        (Product(("cell",)), Product(("a", "b", "c"))),
    )


def test_white_space_does_not_matter():
    assert parse("y~x+[d~z]|c") == parse("\n y ~\tx\n + [ d ~ z ] | c \n")


@pytest.mark.parametrize("name", ["by", "C", "thresholds", "log.wage", "größe", "2nd", "_x", "आय", "รายได้", "收入"])
def test_plain_names(name):
    column = (Product((name,)),)
    assert parse(f"{name} ~ {name} + [{name} ~ {name}] | {name}") == Formula(name, name, column, column, column)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "expected the outcome, but it ends"),
        ("y ~ d", "names no instruments"),
        ("y ~ [d ~ z", "expected ']', but it ends"),
        ("y ~ [d ~ ]", "expected an instrument"),
        ("y ~ [d ~ z] |", "expected a fixed effect"),
        ("y ~ x | cell | d ~ z", "Write it like"),
        ("y ~ 0 + [d ~ z]", "intercept is always included"),
        ("y ~ [d ~ z] - 1", "intercept is always included"),
        ("y ~ a*b + [d ~ z]", r"a \+ b \+ a:b"),
        ("test score ~ [d ~ z]", "backticks"),
        ("`y ~ [d ~ z]", "backticks"),
        ("y ~ [d + e ~ z1 + z2]", r"several endogenous variables \(d, e\)"),
        ("y ~ [d ~ z1] + [e ~ z2]", r"several endogenous variables \(d, e\)"),
        ("y ~ [d ~ thresholds(x, 1)]", "2 or more"),
        ("y ~ [d ~ thresholds(x, 2.5)]", "whole number"),
        ("y ~ [d ~ by(z)]", "expected ','"),
        ("np.log(y) ~ [d ~ z]", "never run as code"),
        (DATA, "comes first and is text"),
    ],
)
def test_a_formula_that_cannot_be_read_says_why(formula, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        parse(formula)


@pytest.mark.parametrize("template", ["{} ~ [d ~ z1]", "y ~ {} + [d ~ z1]", "y ~ [d ~ `{}`]", "y ~ [d ~ z1] | {{{}}}"])
def test_code_in_a_formula_is_never_run(template, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(gmmlate.GmmlateError):
        gmmlate.fit(template.format(f"open({str(marker)!r}, 'w')"), DATA)
    assert not marker.exists()


@pytest.mark.parametrize("digits", [1, 12])
def test_thresholds_are_the_steps_of_qcut(digits):
    data = DATA.assign(lenience=(DATA["z1"] + DATA["z2"] + DATA["w"]).round(digits))
    group = pd.qcut(data["lenience"], 4, labels=False)
    fit = gmmlate.fit("y ~ [d ~ thresholds(lenience, 4)] | cell", data)
    assert list(fit.wald.index) == ["lenience>=Q2", "lenience>=Q3", "lenience>=Q4"]
    assert_same(fit, gmmlate.fit("y ~ [d ~ a + b + c] | cell", data.assign(a=group > 0, b=group > 1, c=group > 2)))


def test_products_and_crossings():
    data = DATA.assign(both=DATA["z1"] * DATA["z2"], square=DATA["x"] ** 2, pair=10 * DATA["cell"] + DATA["year"])
    assert_same(
        gmmlate.fit("y ~ x:x + [d ~ z3 + z1:z2] | cell^year", data),
        gmmlate.fit("y ~ square + [d ~ z3 + both] | pair", data),
    )


def test_a_text_control_is_a_set_of_dummies():
    data = DATA.assign(season=np.array(list("abcde"))[DATA["year"]])
    assert_same(gmmlate.fit("y ~ season + [d ~ z1 + z2]", data), gmmlate.fit("y ~ [d ~ z1 + z2] | year", data))
