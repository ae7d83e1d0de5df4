"""Dates in a formula compare by value, in the column's own time zone, however they are stored.

``assert_marks(term, data, rows)`` checks that the term is 1 in just those rows, and returns a fit that uses it.
"""

import pandas as pd
import pytest
from samples import assert_marks, codes_of, warning_about

import gmmlate

# These are local times. They span the end of a year, and the ends of several quarters and months.
CLOCK = pd.Series(pd.date_range("2020-12-29", "2021-07-03", freq="5h"))
ZONED = CLOCK.dt.tz_localize("Asia/Tokyo")
FROM_JULY = CLOCK >= "2021-07-01"
BEFORE_JULY = CLOCK < "2021-07-01"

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


@pytest.mark.parametrize("storage", TIMES)
@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("I(t >= '2021-07-01')", FROM_JULY),
        ("I('2021-07-01' > t)", BEFORE_JULY),
        ("I(t <= '2021-06-30')", BEFORE_JULY),
        ("I(t == '2021-03-14')", CLOCK.dt.normalize() == "2021-03-14"),
        ("I(t == '2021-02')", CLOCK.dt.month == 2),
        ("I(t > '2021-06')", FROM_JULY),
        ("I(t != '2021Q1')", CLOCK.dt.quarter != 1),
        ("I(t <= '2020')", CLOCK.dt.year == 2020),
    ],
)
def test_a_date_is_in_the_columns_zone_and_means_its_whole_span(storage, term, rows):
    data = pd.DataFrame({"t": TIMES[storage]})

    assert_marks(term, data, rows)


def test_a_whole_day_says_so_only_where_midnight_would_differ():
    data = pd.DataFrame({"t": ZONED, "day": CLOCK.dt.normalize()})

    fit = assert_marks("I(t > '2021-06-30')", data, FROM_JULY)
    warning_about(fit, "whole day", "'2021-06-30 00:00'")

    same_as_midnight = {
        "I(t > '2021-06-30 00:00')": CLOCK > "2021-06-30",
        "I(t >= '2021-06-30')": CLOCK >= "2021-06-30",
        "I(day > '2021-06-30')": FROM_JULY,
    }
    for term, rows in same_as_midnight.items():
        fit = assert_marks(term, data, rows)
        assert "date_reading" not in codes_of(fit)


def test_a_zone_in_the_formula_and_a_change_of_the_clocks():
    # At 09:00 UTC on this day, the clocks in Los Angeles went back from 02:00 to 01:00.
    instants = pd.Series(pd.date_range("2021-11-07 06:00", periods=40, freq="20min", tz="UTC"))
    data = pd.DataFrame(
        {
            "t": instants.dt.tz_convert("America/Los_Angeles"),
            "naive": instants.dt.tz_localize(None),
        }
    )
    after_the_change = instants >= "2021-11-07 09:00Z"

    assert_marks("I(t >= '2021-11-07 01:00-08:00')", data, after_the_change)
    assert_marks("I(t >= '2021-11-07 02:00')", data, instants >= "2021-11-07 10:00Z")

    fit = assert_marks("I(naive >= '2021-11-07T09:00Z')", data, after_the_change)
    warning_about(fit, "taken as UTC")


@pytest.mark.parametrize("storage", TIMES)
def test_dates_compare_with_dates(storage):
    start = pd.Series(pd.Timestamp("2021-03-01"), CLOCK.index)
    reversed_in_utc = ZONED[::-1].dt.tz_convert("UTC").array
    data = pd.DataFrame({"t": TIMES[storage], "start": start.dt.date, "elsewhere": reversed_in_utc})

    assert_marks("I(t >= start)", data, start <= CLOCK)
    if "zoned" in storage:
        reversed_clock = CLOCK[::-1].to_numpy()
        assert_marks("I(t > elsewhere)", data, reversed_clock < CLOCK)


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
    data = pd.DataFrame({"t": CLOCK})
    any_rows = CLOCK.index % 2

    with pytest.raises(gmmlate.GmmlateError, match=message):
        assert_marks(term, data, any_rows)
