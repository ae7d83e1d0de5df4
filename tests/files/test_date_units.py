"""Dates and times from Stata, SPSS and SAS files, which store them as numbers with a display format."""

import numpy as np
import pandas as pd
import pytest
from file_samples import PYREADSTAT_WRITERS
from samples import assert_marks, codes_of, effect_of, offer, two_stage_by_dummies

import gmmlate

SECONDS_PER_DAY = 86_400
MILLISECONDS_PER_DAY = 86_400_000

# Stata's manual gives 20jan2010 as this day.
STATA_20_JANUARY_2010 = 18_282

# SPSS counts from 14 October 1582, which is this many days before 1970.
SPSS_1_JANUARY_1970 = 141_428

# Each entry is a file's extension, a display format, the stored number, and the date that it means.
STORED_DATES = [
    ("dta", "%td", STATA_20_JANUARY_2010, "2010-01-20"),
    ("dta", "%dD_m_Y", -1, "1959-12-31"),
    ("dta", "%-tdCCYY-NN-DD", STATA_20_JANUARY_2010, "2010-01-20"),
    ("dta", "%tc", STATA_20_JANUARY_2010 * MILLISECONDS_PER_DAY + 1_500, "2010-01-20 00:00:01.5"),
    # By then there had been 24 leap seconds.
    ("dta", "%tC", STATA_20_JANUARY_2010 * MILLISECONDS_PER_DAY + 24_000, "2010-01-20"),
    ("dta", "%tw", 50 * 52 + 2, "2010-01-15"),
    ("dta", "%tm", 601, "2010-02-01"),
    ("dta", "%tq", 201, "2010-04-01"),
    ("dta", "%th", -1, "1959-07-01"),
    ("sav", "ADATE10", (SPSS_1_JANUARY_1970 + 14_629) * SECONDS_PER_DAY, "2010-01-20"),
    ("sav", "DATETIME20", SPSS_1_JANUARY_1970 * SECONDS_PER_DAY + 90, "1970-01-01 00:01:30"),
    ("xpt", "YYMMDD10.", STATA_20_JANUARY_2010, "2010-01-20"),
    ("xpt", "DATETIME20.", STATA_20_JANUARY_2010 * SECONDS_PER_DAY + 60, "2010-01-20 00:01"),
]


def through_file(path, frame, display_formats):
    """Write a frame with these display formats, in the format of the path's extension, and read it back."""
    write = PYREADSTAT_WRITERS[path.suffix.removeprefix(".")]
    write(frame, str(path), variable_format=display_formats)
    return gmmlate.read(path)


@pytest.mark.parametrize(("extension", "display_format", "number", "date"), STORED_DATES)
def test_a_number_with_a_date_format_is_a_date_and_no_number(tmp_path, extension, display_format, number, date):
    data, rng = offer(300)
    later_numbers = number + rng.integers(0, 200, len(data) - 2)
    data["t"] = np.concatenate([[number, np.nan], later_numbers])

    frame = through_file(tmp_path / f"data.{extension}", data, {"t": display_format})

    assert frame["t"][0] == pd.Timestamp(date)
    assert pd.isna(frame["t"][1])
    assert "column_kind" in codes_of(gmmlate.fit("y ~ t + [d ~ z]", frame))
    for term in (f"I(t - {number})", f"I(t >= {number})"):
        with pytest.raises(gmmlate.GmmlateError, match="holds dates"):
            gmmlate.fit(f"y ~ {term} + [d ~ z]", frame)


def test_what_is_no_date_stays_a_number(tmp_path):
    written = pd.DataFrame({"year": [2010.0, 2011.0], "beyond": [1.0, 99_999_999.0], "part": [1.5, 2.0]})

    frame = through_file(tmp_path / "data.dta", written, {"year": "%ty", "beyond": "%td", "part": "%tm"})

    pd.testing.assert_frame_equal(frame, written)


def test_a_time_of_day_is_a_duration(tmp_path):
    seconds = pd.DataFrame({"t": [3_600.0, 90.0]})

    frame = through_file(tmp_path / "data.sav", seconds, {"t": "TIME8"})

    assert frame["t"].tolist() == [pd.Timedelta(hours=1), pd.Timedelta(seconds=90)]


def test_a_stata_date_gives_the_trend_of_its_days_and_so_does_our_advice(tmp_path):
    start_of_2020 = 21_915.0
    start_of_2021 = start_of_2020 + 366
    data, rng = offer()
    data["day"] = start_of_2020 + rng.integers(0, 900, len(data))

    frame = through_file(tmp_path / "data.dta", data, {"day": "%td"})

    with_trend = gmmlate.fit("y ~ trend(day) + [d ~ z]", frame)
    assert effect_of(with_trend) == pytest.approx(two_stage_by_dummies(data, data["z"], data["day"]))

    assert_marks("I(day >= '2021-01-01')", frame, data["day"] >= start_of_2021)
    with pytest.raises(gmmlate.GmmlateError, match="Put a date in quotes"):
        gmmlate.fit("y ~ [d ~ I(day >= 2021-01-01)]", frame)

    # Stata's bare numbers are refused, with advice that gives the same dates.
    with pytest.raises(gmmlate.GmmlateError, match=r"to_datetime\(days, unit='D', origin='1960-01-01'\)"):
        gmmlate.fit("y ~ trend(day) + [d ~ z]", data)
    as_advised = pd.to_datetime(data["day"], unit="D", origin="1960-01-01")
    assert (as_advised == frame["day"]).all()
