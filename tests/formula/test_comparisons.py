"""Comparisons in a formula go by value: between storage types, in single precision, and among dates."""

import itertools

import numpy as np
import pandas as pd
import pytest
from samples import assert_marks, codes_of, through_stata, warning_about

import gmmlate

A, B = pd.Series(np.tile([1, 2, 10], 20)), pd.Series(np.repeat([1, 2, 10], 20))
STORAGE = {
    "byte": lambda k: k.astype("int8"),
    "single": lambda k: k.astype("float32"),
    "nullable": lambda k: k.astype("UInt16"),
    "categorical": lambda k: k.astype("category"),
    "categorical of floats": lambda k: k.astype("float32").astype("category"),
    "text": lambda k: k.astype(str),
    "padded text": lambda k: k.map("{:03}".format),
    "objects": lambda k: k.astype(float).astype(object),
}


@pytest.mark.parametrize(("one", "other"), itertools.combinations_with_replacement(STORAGE, 2))
def test_two_columns_compare_by_value(one, other):
    data = pd.DataFrame({"a": STORAGE[one](A), "b": STORAGE[other](B)})
    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a < b)", data, A < B)


def test_long_codes_keep_every_digit():
    data = pd.DataFrame({"a": A + 2**60, "b": B + 2**60, "text": (B + 2**60).astype(str)})
    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a > text)", data, A > B)


def test_labels_compare_with_text_and_ordered_categories_by_their_order():
    words = {1: "low", 2: "mid", 10: "high"}
    scale = pd.CategoricalDtype([*words.values()], ordered=True)
    data = pd.DataFrame({"a": A, "b": B.map(words), "c": A.map(words).astype(scale), "e": B.map(words).astype(scale)})
    data["a"] = through_stata(data[["a"]], a=words)["a"]
    assert_marks("I(a == b)", data, A == B)
    assert_marks("I(a != 'mid')", data, A != 2)
    assert_marks("I(c != b)", data, A != B)
    assert_marks("I(c >= e)", data, A >= B)
    assert_marks("I(c >= 'mid')", data, A >= 2)
    assert_marks("I(a < 'high')", data, A < 10)
    with pytest.raises(gmmlate.GmmlateError, match=r"never 'hihg'. Did you mean 'high'"):
        assert_marks("I(a == 'hihg')", data, A == 10)


HUNDREDTHS = pd.Series(np.arange(101))


@pytest.mark.parametrize("stored", ["float32", "Float32", "widened", "category"])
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
def test_single_precision_is_compared_at_its_own(stored, term, rows):
    single = (HUNDREDTHS / 100).astype("float32")
    data = pd.DataFrame({"x": single.astype(stored.replace("widened", "float64")), "double": HUNDREDTHS / 100})
    assert_marks(term, data, rows)


def test_neighbours_stay_apart():
    single, double = np.float32(0.1), 0.1
    data = pd.DataFrame(
        {"x": np.tile([single, np.nextafter(single, np.float32(1))], 9), "w": np.tile([double, double + 1e-12], 9)}
    )
    assert_marks("I(x > 0.1)", data, data.index % 2)
    assert_marks("I(w > 0.1)", data, data.index % 2)


CLOCK = pd.Series(pd.date_range("2020-12-29", "2021-07-03", freq="5h"))
ZONED = CLOCK.dt.tz_localize("Asia/Tokyo")
TIMES = {
    "naive": CLOCK,
    "zoned": ZONED,
    "zoned text": ZONED.astype(str),
    "zoned objects": ZONED.astype(object),
    "zoned categories": ZONED.astype("category"),
    "arrow": ZONED.astype("timestamp[us, tz=Asia/Tokyo][pyarrow]"),
    "days": CLOCK.dt.date,
    "periods": CLOCK.dt.to_period("D"),
}


@pytest.mark.parametrize("stored", TIMES)
@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("I(t >= '2021-07-01')", CLOCK >= "2021-07-01"),
        ("I('2021-07-01' > t)", CLOCK < "2021-07-01"),
        ("I(t <= '2021-06-30')", CLOCK < "2021-07-01"),
        ("I(t == '2021-03-14')", CLOCK.dt.normalize() == "2021-03-14"),
        ("I(t == '2021-02')", CLOCK.dt.month == 2),
        ("I(t > '2021-06')", CLOCK >= "2021-07-01"),
        ("I(t != '2021Q1')", CLOCK.dt.quarter != 1),
        ("I(t <= '2020')", CLOCK.dt.year == 2020),
    ],
)
def test_a_date_is_in_the_columns_zone_and_means_its_whole_span(stored, term, rows):
    assert_marks(term, pd.DataFrame({"t": TIMES[stored]}), rows)


def test_a_whole_day_says_so_only_where_midnight_would_differ():
    data = pd.DataFrame({"t": ZONED, "day": CLOCK.dt.normalize()})
    warning_about(assert_marks("I(t > '2021-06-30')", data, CLOCK >= "2021-07-01"), "whole day", "'2021-06-30 00:00'")
    quiet = {"I(t > '2021-06-30 00:00')": CLOCK > "2021-06-30", "I(t >= '2021-06-30')": CLOCK >= "2021-06-30"}
    for term, rows in (quiet | {"I(day > '2021-06-30')": CLOCK >= "2021-07-01"}).items():
        assert "date_reading" not in codes_of(assert_marks(term, data, rows))


def test_a_zone_in_the_formula_and_a_change_of_the_clocks():
    instants = pd.Series(pd.date_range("2021-11-07 06:00", periods=40, freq="20min", tz="UTC"))
    data = pd.DataFrame({"t": instants.dt.tz_convert("America/Los_Angeles"), "naive": instants.dt.tz_localize(None)})
    assert_marks("I(t >= '2021-11-07 01:00-08:00')", data, instants >= "2021-11-07 09:00Z")
    assert_marks("I(t >= '2021-11-07 02:00')", data, instants >= "2021-11-07 10:00Z")
    warning_about(
        assert_marks("I(naive >= '2021-11-07T09:00Z')", data, instants >= "2021-11-07 09:00Z"), "taken as UTC"
    )


@pytest.mark.parametrize("stored", TIMES)
def test_dates_compare_with_dates(stored):
    start = pd.Series(pd.Timestamp("2021-03-01"), CLOCK.index)
    data = pd.DataFrame(
        {"t": TIMES[stored], "start": start.dt.date, "elsewhere": ZONED[::-1].dt.tz_convert("UTC").array}
    )
    assert_marks("I(t >= start)", data, start <= CLOCK)
    if "zoned" in stored:
        assert_marks("I(t > elsewhere)", data, CLOCK[::-1].to_numpy() < CLOCK)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(t >= 2021)", "Put a date in quotes"),
        ("I(t >= 2021-07-01)", "Put a date in quotes"),
        ("I(t >= '01/07/2021')", "year first"),
        ("I(t >= '2021-02-30')", "impossible date"),
        ("I(t - t)", "holds dates"),
        ("log(t)", r"holds dates.*trend\(t\)"),
    ],
)
def test_a_date_that_could_be_misread_is_refused(term, message):
    with pytest.raises(gmmlate.GmmlateError, match=message):
        assert_marks(term, pd.DataFrame({"t": CLOCK}), CLOCK.index % 2)
