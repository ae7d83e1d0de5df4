"""Recognise dates, however they are stored, and turn them into a trend."""

import datetime
import re

import pandas as pd
from pandas.api import types

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError

YEAR = pd.Timedelta(days=365.25)
# Year first is the one order that cannot be misread.
ISO = re.compile(r"[12]\d{3}-(0[1-9]|1[0-2])(-\d\d([ T]\d\d:\d\d.*)?)?")
LOCAL = re.compile(r"\d\d?[./-]\d\d?[./-][12]\d{3}|[12]\d{3}/\d\d?/\d\d?|\d\d?[ -]?[A-Za-z]{3}[ -]?[12]\d{3}")


def are_dates(column: pd.Series) -> bool:
    """Dates, times, periods and durations, also as objects, categories or text."""
    return _all_match(column, ISO) or _all_match(column, LOCAL)


def in_years(column: pd.Series) -> Floats:
    """Years since 1970, or the length of a duration in years."""
    if not _all_match(column, ISO):
        raise GmmlateError(
            f"'{column.name}' must hold dates, or text such as 2024-01-31, but holds '{column.iloc[0]}'. Convert it "
            "with pandas.to_datetime. A number, such as a year, is a trend as it stands."
        )
    codes, levels = pd.factorize(column)
    values = pd.Index(levels.tolist())
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    try:
        if not types.is_timedelta64_dtype(values.dtype):
            values = pd.to_datetime(values, utc=True, format="ISO8601") - pd.Timestamp(0, unit="s", tz="UTC")
    except ValueError as error:
        raise GmmlateError(f"'{column.name}' holds an impossible date ({str(error).splitlines()[0]}).") from None
    return (pd.TimedeltaIndex(values) / YEAR).to_numpy(dtype=float)[codes]


def _all_match(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    def is_date(value: object) -> bool:
        is_typed = isinstance(value, datetime.date | datetime.timedelta | pd.Period)
        return is_typed or (isinstance(value, str) and bool(pattern.fullmatch(value)))

    return column.dtype.kind in "mM" or (is_date(column.iloc[0]) and all(map(is_date, column.unique())))
