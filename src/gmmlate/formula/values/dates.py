"""Recognise dates, however they are stored; turn them into a trend, and compare them."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError

DAYS_IN_YEAR = 365.25
# Year first is the one order that cannot be misread.
ISO = re.compile(r"[12]\d{3}(-(0[1-9]|1[0-2])(-\d\d([ T]\d\d:\d\d.*)?)?|-?Q[1-4])")
LOCAL = re.compile(r"\d\d?[./-]\d\d?[./-][12]\d{3}|[12]\d{3}/\d\d?/\d\d?|\d\d?[ -]?[A-Za-z]{3}[ -]?[12]\d{3}")
OFFSET = re.compile(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
DAY, EPOCH = np.timedelta64(1, "D"), np.datetime64(0, "us")


@dataclass(frozen=True)
class Times:
    """``clock`` is what a clock on the spot showed. ``instants`` are in UTC, where the time zone is known."""

    clock: Any
    instants: Any = None

    @staticmethod
    def of(column: pd.Series) -> "Times":
        """From a column with none missing. A period counts from its start, and a duration from 1970."""
        if not are_readable(column):
            raise GmmlateError(
                f"'{column.name}' must hold dates, or text such as 2024-01-31, but holds '{column.iloc[0]}'. "
                + (_FOR_NUMBERS if pd.api.types.is_numeric_dtype(column) else _FOR_TEXT)
            )
        codes, levels = pd.factorize(column)
        values = pd.Index(levels) if levels.dtype.kind in "mM" else pd.Index(levels.tolist())
        try:
            found = _parsed(values)
        except ValueError as error:
            raise GmmlateError(f"'{column.name}' holds an impossible date ({str(error).splitlines()[0]}).") from None
        return Times(*(None if one is None else one.to_numpy().astype("M8[us]")[codes] for one in found))

    def beside(self, other: "Times") -> tuple[Any, Any]:
        """On one scale. A time without a zone is taken in the other's."""
        is_zoned = self.instants is not None and other.instants is not None
        return (self.instants, other.instants) if is_zoned else (self.clock, other.clock)


_FOR_TEXT = "Convert it with pandas.to_datetime, and state its format, as in format='%d/%m/%Y'."
_FOR_NUMBERS = (
    "A number, such as a year, is a trend as it stands. Stata's days become dates by "
    "pandas.to_datetime(days, unit='D', origin='1960-01-01')."
)


def are_dates(column: pd.Series) -> bool:
    """Dates, times, periods and durations, also as objects, categories or text."""
    return are_readable(column) or _all_match(column, LOCAL)


def are_readable(column: pd.Series) -> bool:
    return _all_match(column, ISO)


def in_years(column: pd.Series) -> Floats:
    """Years since 1970, or the length of a duration in years."""
    times = Times.of(column)
    return np.asarray((times.beside(times)[0] - EPOCH) / DAY / DAYS_IN_YEAR)


def span_of(text: str) -> tuple[Times, Any]:
    """The start of a date in a formula, and its length: a year, a quarter, a month, a day, or none for a time."""
    is_year = re.fullmatch(r"[12]\d{3}", text)
    if not (is_year or ISO.fullmatch(text)):
        raise GmmlateError(f"Write the date '{text}' with its year first, as in '2024-01-31', '2024-01' or '2024'.")
    start = Times.of(pd.Series([f"{text}-01" if is_year else text], name=text))
    if ":" in text:
        return start, 0 * DAY
    months = 12 if is_year else 3 if "Q" in text else int(len(text) == len("2024-01"))
    return start, (start.clock.astype("M8[M]") + months - start.clock) if months else DAY


def _parsed(values: Any) -> tuple[Any, Any]:
    if isinstance(values, pd.TimedeltaIndex):
        return values + pd.Timestamp(0, unit="s"), None
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp(), None
    if isinstance(values, pd.DatetimeIndex):
        return values.tz_localize(None), None if values.tz is None else values.tz_convert(None)
    texts = [re.sub(r"-?Q(\d)", lambda found: f"-{3 * int(found[1]) - 2:02}", str(value)) for value in values]
    local = [OFFSET.sub(r"\1", text) for text in texts]
    instants = pd.to_datetime(texts, utc=True, format="ISO8601").tz_convert(None) if local != texts else None
    return pd.to_datetime(local, format="ISO8601"), instants


def _all_match(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    def is_date(value: object) -> bool:
        is_typed = isinstance(value, datetime.date | datetime.timedelta | pd.Period)
        return is_typed or (isinstance(value, str) and bool(pattern.fullmatch(value)))

    return column.dtype.kind in "mM" or (is_date(column.iloc[0]) and all(map(is_date, column.unique())))
