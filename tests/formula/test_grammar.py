"""The formula grammar, and the builders that it names."""

import numpy as np
import pandas as pd
import pytest
from samples import assert_same, judges

import gmmlate
from gmmlate.formula.parser import parse
from gmmlate.formula.terms import BySite, Categories, Formula, Product, Thresholds

DATA = judges()


def test_every_kind_of_term():
    parsed = parse("y ~ 1 + x + a:b + [d ~ z + z:x + thresholds(q, 7) + by(z, site)] + C(k) | cell + a^b:c")
    assert parsed == Formula(
        "y",
        "d",
        (Product(("z",)), Product(("z", "x")), Thresholds("q", 7), BySite("z", "site")),
        (Product(("x",)), Product(("a", "b")), Product((Categories("k"),))),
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
        ("y ~ x | cell | year | d ~ z", "after the second bar"),
        ("y ~ 0 + [d ~ z]", "intercept is always included"),
        ("y ~ [d ~ z] - 1", "intercept is always included"),
        ("y ~ a**2 + [d ~ z]", r"inside I\(\)"),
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


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("y ~ x | cell | d ~ z1 + z2", "y ~ x + [d ~ z1 + z2] | cell"),
        ("y ~ 1 | d ~ z1", "y ~ [d ~ z1]"),
        ("y ~ a*b + [d ~ z]", "y ~ a + b + a:b + [d ~ z]"),
        ("y ~ [d ~ (a + b):C(k)]", "y ~ [d ~ a:C(k) + b:C(k)]"),
        ("y ~ a:b + b:a + [d ~ z]", "y ~ a:b + [d ~ z]"),
    ],
)
def test_other_spellings(written, meant):
    assert parse(written) == parse(meant)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("log(w)", np.log(DATA.w)),
        ("log1p(w)", np.log1p(DATA.w)),
        ("exp(x / 2)", np.exp(DATA.x / 2)),
        ("sqrt(w + 1)", np.sqrt(DATA.w + 1)),
        ("asinh(x)", np.arcsinh(DATA.x)),
        ("I(-x**2 + 2*w^3^0.5)", -(DATA.x**2) + 2 * DATA.w ** (3**0.5)),
        ("I(x - w - 1 / w / 2)", DATA.x - DATA.w - 1 / DATA.w / 2),
        ("I(x > 0 & w <= 2 | year == 1)", (DATA.x > 0) & (DATA.w <= 2) | (DATA.year == 1)),
    ],
)
@pytest.mark.parametrize("template", ["{} ~ [d ~ z1 + z2]", "y ~ {} + [d ~ z1 + z2]", "y ~ [d ~ z1 + {}]"])
def test_a_function_is_its_column_on_either_side(template, term, values):
    assert_same(gmmlate.fit(template.format(term), DATA), gmmlate.fit(template.format("v"), DATA.assign(v=values)))


@pytest.mark.parametrize(
    ("term", "outside"), [("log(x)", DATA.x <= 0), ("sqrt(x)", DATA.x < 0), ("I(1 / year)", DATA.year == 0)]
)
def test_values_outside_a_domain_are_counted(term, outside):
    with pytest.raises(gmmlate.GmmlateError, match=rf"\b{outside.sum()} "):
        gmmlate.fit(f"y ~ {term} + [d ~ z1]", DATA)


@pytest.mark.parametrize(
    "controls",
    [
        " + ".join(f"x{place}" for place in range(200_000)),
        " + ".join(f"x{place}" for place in range(6_000)),
        "*".join(f"x{place}" for place in range(40)),
        ":".join(["x"] * 5_000),
        "(" * 5_000 + "x" + ")" * 5_000,
        "log(" * 5_000 + "x" + ")" * 5_000,
        "I(" + "-" * 5_000 + "x)",
        "I(" + " + ".join(["x"] * 5_000) + ")",
    ],
    ids=range(8),
)
def test_a_huge_formula_gets_a_short_refusal_that_names_the_limit(controls):
    with pytest.raises(gmmlate.GmmlateError, match="limit") as caught:
        parse(f"y ~ {controls} + [d ~ z]")
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize("labels", [("ab", "bc"), ("abc", "bcd")])
def test_two_columns_of_labels_are_compared_by_their_labels(labels):
    rng = np.random.default_rng(0)
    data = DATA.assign(**{name: rng.choice(list(own), len(DATA)) for name, own in zip("pq", labels, strict=True)})
    assert_same(gmmlate.fit("y ~ I(p == q) + [d ~ z1]", data), gmmlate.fit("y ~ v + [d ~ z1]", data.eval("v = p == q")))
