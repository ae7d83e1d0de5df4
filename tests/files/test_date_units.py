"""Dates and times, from each format that has them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from samples import assert_marks, codes_of, effect_of, offer, two_stage_by_dummies

import gmmlate

# Stata's manual gives 20jan2010 as day 18,282, and SPSS counts seconds from 14 October 1582.
STORED = [
    ("dta", "%td", 18_282, "2010-01-20"),
    ("dta", "%dD_m_Y", -1, "1959-12-31"),
    ("dta", "%-tdCCYY-NN-DD", 18_282, "2010-01-20"),
    ("dta", "%tc", 18_282 * 86_400_000 + 1_500, "2010-01-20 00:00:01.5"),
    ("dta", "%tC", 18_282 * 86_400_000 + 24_000, "2010-01-20"),
    ("dta", "%tw", 50 * 52 + 2, "2010-01-15"),
    ("dta", "%tm", 601, "2010-02-01"),
    ("dta", "%tq", 201, "2010-04-01"),
    ("dta", "%th", -1, "1959-07-01"),
    ("sav", "ADATE10", (141_428 + 14_629) * 86_400, "2010-01-20"),
    ("sav", "DATETIME20", 141_428 * 86_400 + 90, "1970-01-01 00:01:30"),
    ("xpt", "YYMMDD10.", 18_282, "2010-01-20"),
    ("xpt", "DATETIME20.", 18_282 * 86_400 + 60, "2010-01-20 00:01"),
]


def saved(tmp_path, extension, frame, **formats):
    path = tmp_path / f"data.{extension}"
    getattr(pyreadstat, f"write_{extension.replace('xpt', 'xport')}")(frame, str(path), variable_format=formats)
    return path


@pytest.mark.parametrize(("extension", "shown", "number", "date"), STORED)
def test_a_number_with_a_date_format_is_a_date_and_no_number(tmp_path, extension, shown, number, date):
    data, rng = offer(300)
    data["t"] = np.r_[number, np.nan, number + rng.integers(0, 200, len(data) - 2)]
    path = saved(tmp_path, extension, data, t=shown)
    read = gmmlate.read(path)
    assert read["t"][0] == pd.Timestamp(date) and pd.isna(read["t"][1])
    assert "column_kind" in codes_of(gmmlate.fit("y ~ t + [d ~ z]", read))
    for term in (f"I(t - {number})", f"I(t >= {number})"):
        with pytest.raises(gmmlate.GmmlateError, match="holds dates"):
            gmmlate.fit(f"y ~ {term} + [d ~ z]", read)


def test_what_is_no_date_stays_a_number(tmp_path):
    frame = pd.DataFrame({"year": [2010.0, 2011.0], "beyond": [1.0, 99_999_999.0], "part": [1.5, 2.0]})
    read = gmmlate.read(saved(tmp_path, "dta", frame, year="%ty", beyond="%td", part="%tm"))
    pd.testing.assert_frame_equal(read, frame)


def test_a_time_of_day_is_a_duration(tmp_path):
    read = gmmlate.read(saved(tmp_path, "sav", pd.DataFrame({"t": [3_600.0, 90.0]}), t="TIME8"))
    assert read["t"].tolist() == [pd.Timedelta(hours=1), pd.Timedelta(seconds=90)]


def test_a_stata_date_gives_the_trend_of_its_days_and_so_does_our_advice(tmp_path):
    data, rng = offer()
    data["day"] = 21_915.0 + rng.integers(0, 900, len(data))
    right = pytest.approx(two_stage_by_dummies(data, data["z"], data["day"]))
    read = gmmlate.read(saved(tmp_path, "dta", data, day="%td"))
    assert effect_of(gmmlate.fit("y ~ trend(day) + [d ~ z]", read)) == right
    assert_marks("I(day >= '2021-01-01')", read, data["day"] >= 21_915 + 366)
    with pytest.raises(gmmlate.GmmlateError, match="Put a date in quotes"):
        gmmlate.fit("y ~ [d ~ I(day >= 2021-01-01)]", read)
    with pytest.raises(gmmlate.GmmlateError, match=r"to_datetime\(days, unit='D', origin='1960-01-01'\)"):
        gmmlate.fit("y ~ trend(day) + [d ~ z]", data)
    assert (pd.to_datetime(data["day"], unit="D", origin="1960-01-01") == read["day"]).all()
