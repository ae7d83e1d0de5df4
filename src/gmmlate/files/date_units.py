"""The numbers in which Stata, SPSS and SAS store dates, as dates."""

import numpy as np
import pandas as pd

DAYS, SECONDS, MILLISECONDS = "days since 1960", "seconds since 1960", "milliseconds since 1960"
WEEKS, MONTHS, QUARTERS, HALVES = (f"{unit} since 1960" for unit in ("weeks", "months", "quarters", "half-years"))
WITH_LEAP_SECONDS, GREGORIAN, DURATION = "milliseconds since 1960, with leap seconds", "seconds since 1582", "seconds"

_DAY, _START = 86_400_000, np.datetime64("1960-01-01", "ms")
_MILLISECONDS_IN = {
    DAYS: _DAY,
    SECONDS: 1_000,
    MILLISECONDS: 1,
    WITH_LEAP_SECONDS: 1,
    GREGORIAN: 1_000,
    DURATION: 1_000,
}
_MONTHS_IN = {MONTHS: 1, QUARTERS: 3, HALVES: 6}
_ORIGINS = {GREGORIAN: np.datetime64("1582-10-14", "ms"), DURATION: np.timedelta64(0, "ms")}

# A leap second came just before each of these.
_JANUARIES = [*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017]
_JULYS = [1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015]
_LEAPS = np.sort(np.array([*(f"{year}-01" for year in _JANUARIES), *(f"{year}-07" for year in _JULYS)], "M8[ms]"))


def to_dates(column: pd.Series, unit: str) -> pd.Series | None:
    """A week, month or quarter becomes its first day. None if some number is no date of the years 1 to 9999."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    known = ~np.isnan(values)
    counts, size = values[known], _MILLISECONDS_IN.get(unit)
    if (np.abs(counts) > 1e15 / (size or 366 * _DAY / 12)).any() or (size is None and (counts % 1).any()):
        return None
    if size is not None:
        dates = _ORIGINS.get(unit, _START) + np.round(counts * size).astype("m8[ms]")
    elif unit == WEEKS:
        # Stata's year has 52 weeks, of which the last is longer.
        years, weeks = np.divmod(counts.astype(int), 52)
        dates = (np.datetime64("1960", "Y") + years).astype("M8[ms]") + 7 * _DAY * weeks
    else:
        dates = (np.datetime64("1960-01", "M") + counts.astype(int) * _MONTHS_IN[unit]).astype("M8[ms]")
    if unit == WITH_LEAP_SECONDS:
        dates -= 1_000 * np.searchsorted(_LEAPS + 1_000 * np.arange(1, len(_LEAPS) + 1), dates, "right")
    if unit != DURATION and ((dates < np.datetime64("0001")) | (dates > np.datetime64("9999-12-31"))).any():
        return None
    whole = np.full(len(values), "NaT", dates.dtype)
    whole[known] = dates
    return pd.Series(whole, column.index, name=column.name)
