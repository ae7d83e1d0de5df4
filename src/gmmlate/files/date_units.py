"""Convert the numbers in which Stata, SPSS and SAS store dates.

Each such number counts some unit from an origin. Stata and SAS count from 1 January 1960, and SPSS from 14 October
1582. Every number that is added to a date here is first given its unit, since NumPy deprecates adding a bare integer.
"""

from enum import Enum, auto

import numpy as np
import pandas as pd


class DateUnit(Enum):
    """What a stored number counts. It counts from 1960, unless the name says otherwise."""

    MILLISECONDS = auto()
    MILLISECONDS_WITH_LEAP_SECONDS = auto()
    SECONDS = auto()
    DAYS = auto()
    WEEKS = auto()
    MONTHS = auto()
    QUARTERS = auto()
    HALF_YEARS = auto()
    SECONDS_SINCE_1582 = auto()
    SECONDS_OF_DURATION = auto()


_MILLISECONDS_PER_DAY = 86_400_000

# These units have a fixed length. The others are periods of the calendar.
_MILLISECONDS_PER_UNIT = {
    DateUnit.MILLISECONDS: 1,
    DateUnit.MILLISECONDS_WITH_LEAP_SECONDS: 1,
    DateUnit.SECONDS: 1_000,
    DateUnit.DAYS: _MILLISECONDS_PER_DAY,
    DateUnit.SECONDS_SINCE_1582: 1_000,
    DateUnit.SECONDS_OF_DURATION: 1_000,
}

_MONTHS_PER_UNIT = {DateUnit.MONTHS: 1, DateUnit.QUARTERS: 3, DateUnit.HALF_YEARS: 6}

# Stata's year always has 52 weeks, of which the last is longer.
_WEEKS_PER_STATA_YEAR = 52

# A count beyond this, some 30,000 years, is no date, and converting it could overflow.
_MAX_MILLISECONDS = 1e15

# For that limit, each period of the calendar is taken to be a month long.
_MAX_PERIODS = _MAX_MILLISECONDS / (366 * _MILLISECONDS_PER_DAY / 12)

# Python's own dates cover the years 1 to 9999.
_EARLIEST_DATE = np.datetime64("0001-01-01")
_LATEST_DATE = np.datetime64("9999-12-31")

# A leap second came just before 1 January or 1 July of these years.
_LEAP_SECOND_JANUARIES = [*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017]
_LEAP_SECOND_JULYS = [1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015]


def to_dates(column: pd.Series, unit: DateUnit) -> pd.Series | None:
    """Return a column of counts as dates or durations, in milliseconds. A period becomes its first day.

    Return None if some count is a fraction of a period, or is no date of the years 1 to 9999.
    """
    values = column.to_numpy(dtype=float, na_value=np.nan)
    is_present = ~np.isnan(values)
    counts = values[is_present]
    if not _are_convertible(counts, unit):
        return None

    if unit in _MILLISECONDS_PER_UNIT:
        dates = _from_fixed_units(counts, unit)
    elif unit is DateUnit.WEEKS:
        dates = _first_days_of_weeks(counts.astype(int))
    else:
        dates = _first_days_of_months(counts.astype(int) * _MONTHS_PER_UNIT[unit])

    if unit is not DateUnit.SECONDS_OF_DURATION:
        is_out_of_range = (dates < _EARLIEST_DATE) | (dates > _LATEST_DATE)
        if is_out_of_range.any():
            return None

    dates_with_missing = np.full(len(values), "NaT", dates.dtype)
    dates_with_missing[is_present] = dates
    return pd.Series(dates_with_missing, index=column.index, name=column.name)


def _are_convertible(counts: np.ndarray, unit: DateUnit) -> bool:
    """Return whether the counts are small enough to convert, and whole numbers if they count periods."""
    if unit in _MILLISECONDS_PER_UNIT:
        largest_count = _MAX_MILLISECONDS / _MILLISECONDS_PER_UNIT[unit]
        return not (np.abs(counts) > largest_count).any()
    if (np.abs(counts) > _MAX_PERIODS).any():
        return False
    return not (counts % 1).any()


def _from_fixed_units(counts: np.ndarray, unit: DateUnit) -> np.ndarray:
    """Return the times or durations for counts of a unit of fixed length, rounded to milliseconds."""
    elapsed: np.ndarray = np.round(counts * _MILLISECONDS_PER_UNIT[unit]).astype("timedelta64[ms]")
    if unit is DateUnit.SECONDS_OF_DURATION:
        return elapsed

    origin = "1582-10-14" if unit is DateUnit.SECONDS_SINCE_1582 else "1960-01-01"
    times: np.ndarray = np.datetime64(origin, "ms") + elapsed
    if unit is DateUnit.MILLISECONDS_WITH_LEAP_SECONDS:
        return _without_leap_seconds(times)
    return times


def _without_leap_seconds(times: np.ndarray) -> np.ndarray:
    """Return the times by the calendar, given times that run ahead of it by the leap seconds before them."""
    januaries = [f"{year}-01" for year in _LEAP_SECOND_JANUARIES]
    julys = [f"{year}-07" for year in _LEAP_SECOND_JULYS]
    leap_dates = np.sort(np.array(januaries + julys, "datetime64[ms]"))

    # Once the k-th leap second has passed, the given times are k seconds ahead.
    seconds_ahead = np.arange(1, len(leap_dates) + 1).astype("timedelta64[s]")
    leap_seconds_passed = np.searchsorted(leap_dates + seconds_ahead, times, side="right")
    corrected: np.ndarray = times - leap_seconds_passed.astype("timedelta64[s]")
    return corrected


def _first_days_of_weeks(weeks_since_1960: np.ndarray) -> np.ndarray:
    """Return the first day of each of Stata's weeks. The first week of a year starts on 1 January."""
    years, weeks_into_year = np.divmod(weeks_since_1960, _WEEKS_PER_STATA_YEAR)
    year_starts = np.datetime64("1960", "Y") + years.astype("timedelta64[Y]")
    first_days: np.ndarray = year_starts.astype("datetime64[ms]") + weeks_into_year.astype("timedelta64[W]")
    return first_days


def _first_days_of_months(months_since_1960: np.ndarray) -> np.ndarray:
    """Return the first day of each month."""
    months = np.datetime64("1960-01", "M") + months_since_1960.astype("timedelta64[M]")
    first_days: np.ndarray = months.astype("datetime64[ms]")
    return first_days
