"""Recognise dates however they are stored, turn them into years for a formula's ``trend()``, and compare them.

"Dates" here include times, periods and durations. They may have a dtype of their own, or be objects, categories or
text. Text is read only if it has the year first, as in 2024-01-31, since that is the one order that cannot be misread.
Text such as 31/01/2024 is recognised as a date, so that the user can be told to convert it.

All arithmetic on NumPy's times states its units, since NumPy deprecates mixing them with plain integers.
"""

import datetime
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError

# A trend counts in years of this average length, so that it is linear in time.
DAYS_IN_YEAR = 365.25

DAY = np.timedelta64(1, "D")
NO_TIME = np.timedelta64(0, "D")

# This is the start of 1970, from which a trend counts.
EPOCH = np.datetime64(0, "us")

# This matches a bare year, which is a date only where a formula compares it with one.
YEAR = re.compile(r"[12]\d{3}")

# This matches 2024-01, 2024-01-31, 2024-01-31 17:00 with anything after it, 2024Q1 and 2024-Q1.
YEAR_FIRST = re.compile(r"[12]\d{3}(-(0[1-9]|1[0-2])(-\d\d([ T]\d\d:\d\d.*)?)?|-?Q[1-4])")

# This matches the local formats that are recognised but never read, such as 31.01.2024, 2024/1/31 and 31jan2024.
LOCAL_FORMAT = re.compile(r"\d\d?[./-]\d\d?[./-][12]\d{3}|[12]\d{3}/\d\d?/\d\d?|\d\d?[ -]?[A-Za-z]{3}[ -]?[12]\d{3}")

# This matches the end of a time that has a zone, such as :00Z or :00+09:00. Its group is the part before the zone.
ZONE_SUFFIX = re.compile(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")

_ADVICE_ON_TEXT = "Convert it with pandas.to_datetime, and state its format, as in format='%d/%m/%Y'."
_ADVICE_ON_NUMBERS = (
    "A number, such as a year, is a trend as it stands. "
    "Stata's days become dates by pandas.to_datetime(days, unit='D', origin='1960-01-01')."
)


@dataclass(frozen=True)
class Times:
    """Dates as arrays of ``datetime64``, in microseconds.

    Attributes:
        local: The time that a clock on the spot showed.
        utc: The same moments in UTC, or None if the time zone is unknown.
    """

    local: Any
    utc: Any = None

    @staticmethod
    def from_column(column: pd.Series) -> "Times":
        """Return the times of a column with none missing. A period gives its start, and a duration is added to 1970."""
        if not are_readable(column):
            advice = _ADVICE_ON_NUMBERS if pd.api.types.is_numeric_dtype(column) else _ADVICE_ON_TEXT
            raise GmmlateError(
                f"'{column.name}' must hold dates, or text such as 2024-01-31, but holds '{column.iloc[0]}'. {advice}"
            )

        # Each distinct date is parsed only once.
        codes, levels = pd.factorize(column)
        # From a list, pandas infers a dtype for dates that are held as objects or as categories.
        has_time_dtype = levels.dtype.kind in "mM"
        distinct_dates = pd.Index(levels) if has_time_dtype else pd.Index(levels.tolist())
        try:
            local, utc = _local_and_utc(distinct_dates)
        except ValueError as error:
            reason = str(error).splitlines()[0]
            raise GmmlateError(f"'{column.name}' holds an impossible date ({reason}).") from None

        local_by_row = _in_microseconds(local)[codes]
        if utc is None:
            return Times(local_by_row)
        return Times(local_by_row, _in_microseconds(utc)[codes])

    def on_common_scale(self, other: "Times") -> tuple[Any, Any]:
        """Return these times and the other's as two arrays that can be compared or subtracted.

        They are in UTC if both have a time zone. Otherwise, a time without a zone is taken to be in the other's.
        """
        if self.utc is not None and other.utc is not None:
            return self.utc, other.utc
        return self.local, other.local


class Span(NamedTuple):
    """The period that a date in a formula means: its ``start``, and its ``length`` as a timedelta64."""

    start: Times
    length: Any


def are_dates(column: pd.Series) -> bool:
    """Return whether a column holds dates, even as text in a local format that is not read."""
    return are_readable(column) or _are_all_dates(column, LOCAL_FORMAT)


def are_readable(column: pd.Series) -> bool:
    """Return whether a column holds dates that cannot be misread: typed as such, or text with the year first."""
    return _are_all_dates(column, YEAR_FIRST)


def in_years(column: pd.Series) -> Floats:
    """Return the values of ``trend(column)``: the years since 1970, or the length of a duration in years.

    So ``I(trend(end) - trend(start))`` is a duration too.
    """
    times = Times.from_column(column)
    moments = times.local if times.utc is None else times.utc
    days = (moments - EPOCH) / DAY
    return np.asarray(days / DAYS_IN_YEAR)


def span_of(text: str) -> Span:
    """Return the span of a date in a formula. A year, quarter, month or day means all of it, and a time an instant."""
    is_year = YEAR.fullmatch(text) is not None
    if not is_year and not YEAR_FIRST.fullmatch(text):
        raise GmmlateError(f"Write the date '{text}' with its year first, as in '2024-01-31', '2024-01' or '2024'.")
    readable_text = f"{text}-01" if is_year else text
    start = Times.from_column(pd.Series([readable_text], name=text))

    if ":" in text:
        return Span(start, NO_TIME)
    if is_year:
        return _span_of_months(start, 12)
    if "Q" in text:
        return _span_of_months(start, 3)
    if len(text) == len("2024-01"):
        return _span_of_months(start, 1)
    return Span(start, DAY)


def _span_of_months(start: Times, months: int) -> Span:
    """Return the span of so many calendar months from ``start``, which is the first day of a month."""
    first_month = start.local.astype("datetime64[M]")
    end = first_month + np.timedelta64(months, "M")
    return Span(start, end - start.local)


def _in_microseconds(times: pd.DatetimeIndex) -> Any:
    """Return times without a zone as an array in microseconds, whatever unit pandas holds them in."""
    return times.to_numpy().astype("datetime64[us]")


def _local_and_utc(dates: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | None]:
    """Return the local times of some dates, and their times in UTC if they have a zone. Neither carries a zone."""
    if isinstance(dates, pd.TimedeltaIndex):
        return dates + pd.Timestamp(0, unit="s"), None
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp(), None
    if isinstance(dates, pd.DatetimeIndex):
        utc = None if dates.tz is None else dates.tz_convert(None)
        return dates.tz_localize(None), utc

    # What remains is text, or objects that share no dtype and are read through their text.
    texts = [re.sub(r"-?Q(\d)", _first_month_of_quarter, str(date)) for date in dates]
    texts_without_zone = [ZONE_SUFFIX.sub(r"\1", text) for text in texts]
    utc = None
    if texts_without_zone != texts:
        utc = pd.to_datetime(texts, utc=True, format="ISO8601").tz_convert(None)
    return pd.to_datetime(texts_without_zone, format="ISO8601"), utc


def _first_month_of_quarter(match: re.Match[str]) -> str:
    """Return the month that replaces a quarter in a date's text: "Q2" becomes "-04"."""
    quarter = int(match[1])
    month = 3 * quarter - 2
    return f"-{month:02}"


def _are_all_dates(column: pd.Series, text_format: re.Pattern[str]) -> bool:
    """Return whether every value of a column is typed as a date, or is text in the given format."""
    if column.dtype.kind in "mM":
        return True
    # The first row rules out most columns, and spares finding their distinct values.
    if not _is_date(column.iloc[0], text_format):
        return False
    return all(_is_date(value, text_format) for value in column.unique())


def _is_date(value: object, text_format: re.Pattern[str]) -> bool:
    """Return whether a value is typed as a date, a duration or a period, or is text in the given format."""
    if isinstance(value, datetime.date | datetime.timedelta | pd.Period):
        return True
    return isinstance(value, str) and text_format.fullmatch(value) is not None
