"""A function or arithmetic in a formula gives the column that NumPy computes, or is refused outside its domain."""

import numpy as np
import pytest
from samples import assert_same, judges

import gmmlate

DATA = judges()
X = DATA["x"]
W = DATA["w"]
YEAR = DATA["year"]


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("log(w)", np.log(W)),
        ("log1p(w)", np.log1p(W)),
        ("exp(x / 2)", np.exp(X / 2)),
        ("sqrt(w + 1)", np.sqrt(W + 1)),
        ("asinh(x)", np.arcsinh(X)),
        ("I(-x**2 + 2*w^3^0.5)", -(X**2) + 2 * W ** (3**0.5)),
        ("I(x - w - 1 / w / 2)", X - W - 1 / W / 2),
        ("I(x > 0 & w <= 2 | year == 1)", ((X > 0) & (W <= 2)) | (YEAR == 1)),
    ],
)
@pytest.mark.parametrize("template", ["{} ~ [d ~ z1 + z2]", "y ~ {} + [d ~ z1 + z2]", "y ~ [d ~ z1 + {}]"])
def test_a_function_is_its_column_on_either_side(template, term, values):
    fit = gmmlate.fit(template.format(term), DATA)

    by_hand = gmmlate.fit(template.format("v"), DATA.assign(v=values))
    assert_same(fit, by_hand)


@pytest.mark.parametrize(
    ("term", "is_outside"),
    [
        ("log(x)", X <= 0),
        ("sqrt(x)", X < 0),
        ("I(1 / year)", YEAR == 0),
    ],
)
def test_values_outside_a_domain_are_counted(term, is_outside):
    count = is_outside.sum()

    with pytest.raises(gmmlate.GmmlateError, match=rf"\b{count} "):
        gmmlate.fit(f"y ~ {term} + [d ~ z1]", DATA)
