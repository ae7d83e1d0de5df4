"""Comparisons in a formula go by value: between storage types, among labels, and in single precision.

``assert_marks(term, data, rows)`` checks that the term is 1 in just those rows.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from samples import assert_marks, assert_same, judges, through_stata

import gmmlate

# Every pair of 1, 2 and 10 occurs. As text, "10" would sort before "2".
A = pd.Series(np.tile([1, 2, 10], 20))
B = pd.Series(np.repeat([1, 2, 10], 20))

STORAGE = {
    "byte": lambda numbers: numbers.astype("int8"),
    "single": lambda numbers: numbers.astype("float32"),
    "nullable": lambda numbers: numbers.astype("UInt16"),
    "categorical": lambda numbers: numbers.astype("category"),
    "categorical of floats": lambda numbers: numbers.astype("float32").astype("category"),
    "text": lambda numbers: numbers.astype(str),
    "padded text": lambda numbers: numbers.map("{:03}".format),
    "objects": lambda numbers: numbers.astype(float).astype(object),
}
STORAGE_PAIRS = list(itertools.combinations_with_replacement(STORAGE, 2))


@pytest.mark.parametrize(("left", "right"), STORAGE_PAIRS)
def test_two_columns_compare_by_value(left, right):
    data = pd.DataFrame({"a": STORAGE[left](A), "b": STORAGE[right](B)})

    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a < b)", data, A < B)


def test_long_codes_keep_every_digit():
    data = pd.DataFrame({"a": A + 2**60, "b": B + 2**60})
    data["text"] = data["b"].astype(str)

    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a > text)", data, A > B)


def test_labels_compare_with_text_and_ordered_categories_by_their_order():
    words = {1: "low", 2: "mid", 10: "high"}
    ordered = pd.CategoricalDtype(list(words.values()), ordered=True)
    labelled = through_stata(pd.DataFrame({"a": A}), a=words)
    data = pd.DataFrame(
        {
            "a": labelled["a"],
            "b": B.map(words),
            "c": A.map(words).astype(ordered),
            "e": B.map(words).astype(ordered),
        }
    )

    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a != 'mid')", data, A != 2)
    assert_marks("I(c != b)", data, A != B)
    assert_marks("I(c >= e)", data, A >= B)
    assert_marks("I(c >= 'mid')", data, A >= 2)
    assert_marks("I(a < 'high')", data, A < 10)
    with pytest.raises(gmmlate.GmmlateError, match=r"never 'hihg'. Did you mean 'high'"):
        assert_marks("I(a == 'hihg')", data, A == 10)


@pytest.mark.parametrize(("left_labels", "right_labels"), [("ab", "bc"), ("abc", "bcd")])
def test_two_columns_of_labels_are_compared_by_their_labels(left_labels, right_labels):
    data = judges()
    rng = np.random.default_rng(0)
    data["p"] = rng.choice(list(left_labels), len(data))
    data["q"] = rng.choice(list(right_labels), len(data))
    data["v"] = data["p"] == data["q"]

    fit = gmmlate.fit("y ~ I(p == q) + [d ~ z1]", data)

    by_hand = gmmlate.fit("y ~ v + [d ~ z1]", data)
    assert_same(fit, by_hand)


HUNDREDTHS = pd.Series(np.arange(101))


# With float64, the single-precision values have been widened to doubles.
@pytest.mark.parametrize("dtype", ["float32", "Float32", pytest.param("float64", id="widened"), "category"])
@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("I(x == 0.1)", HUNDREDTHS == 10),
        ("I(x > 0.3)", HUNDREDTHS > 30),
        ("I(0.7 <= x)", HUNDREDTHS >= 70),
        ("I(100 * x >= 70)", HUNDREDTHS >= 70),
        ("I(x - 0.3 > 0)", HUNDREDTHS > 30),
        ("I(abs(x - 0.5) <= 0.1)", (HUNDREDTHS - 50).abs() <= 10),
        ("I(-x < -0.1 & x / 2 < 0.35)", HUNDREDTHS.between(11, 69)),
        ("I(x + x == 0.2 | x == double * 3)", HUNDREDTHS.isin([0, 10])),
        ("I(x <= double & x > 0.5)", HUNDREDTHS > 50),
    ],
)
def test_single_precision_is_compared_at_its_own(dtype, term, rows):
    double = HUNDREDTHS / 100
    single = double.astype("float32")
    data = pd.DataFrame({"x": single.astype(dtype), "double": double})

    assert_marks(term, data, rows)


def test_neighbours_stay_apart():
    single = np.float32(0.1)
    next_single = np.nextafter(single, np.float32(1))
    data = pd.DataFrame(
        {
            "x": np.tile([single, next_single], 9),
            "w": np.tile([0.1, 0.1 + 1e-12], 9),
        }
    )
    odd_rows = data.index % 2

    assert_marks("I(x > 0.1)", data, odd_rows)
    assert_marks("I(w > 0.1)", data, odd_rows)
