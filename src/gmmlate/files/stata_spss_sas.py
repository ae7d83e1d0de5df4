"""Stata, SPSS and SAS files."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import pyreadstat

from gmmlate._numerics.progress import progress
from gmmlate.files import date_units as units
from gmmlate.files.formats import SAS, SAS_TRANSPORT, SPSS, STATA, Format, identify
from gmmlate.files.request import Request
from gmmlate.files.value_labels import by_code, settled

Reader = Callable[..., tuple[pd.DataFrame, Any]]

# Stata's .a to .z, SAS's too, and SPSS's declared missing values all come back as missing.
_READERS: dict[object, Reader] = {
    STATA: pyreadstat.read_dta,
    SPSS: pyreadstat.read_sav,
    SAS: pyreadstat.read_sas7bdat,
    SAS_TRANSPORT: pyreadstat.read_xport,
}
# Only its display format says that a number is a date.
_SAS_DATES = {
    units.SECONDS: r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(E|B|IS)8601DT)[\d.]*",
    units.DAYS: r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|NLDATE"
    r"|(E|B|IS)8601DA)[\d.]*",
    units.DURATION: r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|(E|B|IS)8601TM)[\d.]*",
}
_STATA_CODES = {"t?d": units.DAYS, "tc": units.MILLISECONDS, "tC": units.WITH_LEAP_SECONDS, "tw": units.WEEKS}
_STATA_CODES |= {"tm": units.MONTHS, "tq": units.QUARTERS, "th": units.HALVES}
_DATE_FORMATS = {
    STATA: {unit: f"%-?{code}.*" for code, unit in _STATA_CODES.items()},
    SPSS: {units.GREGORIAN: r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", units.DURATION: r"[DM]?TIME[\d.]*"},
    SAS: _SAS_DATES,
    SAS_TRANSPORT: _SAS_DATES,
}


def load(request: Request) -> pd.DataFrame:
    file_format = identify(request.path)
    encoding = request.encoding and _iconv_name(request.encoding)
    read = partial(_READERS[file_format], request.path, encoding=encoding, disable_datetime_conversion=True)
    _, about = read(metadataonly=True)
    keys = about.column_names
    wanted = {keys[place]: name for place, name in request.wanted(keys).items()}
    stored, about = read(usecols=list(wanted))

    columns = {}
    for key, name in progress(wanted.items(), "Converting the columns"):
        column = _typed(stored[key], about.readstat_variable_types[key])
        labels = by_code(about.variable_value_labels.get(key, {}))
        column = settled(column, labels, name, request)
        # A labelled code that is left among dates would pass for a date.
        if column.dtype.kind in "iuf" and not column.isin(list(labels)).any():
            column = _as_dates(column, about.original_variable_types.get(key) or "", file_format)
        columns[name] = column
        request.variable_labels[name] = about.column_names_to_labels.get(key)
    return pd.DataFrame(columns, copy=False)


def _as_dates(column: pd.Series, display_format: str, file_format: Format) -> pd.Series:
    """Return the column as dates if its display format says that it holds them, and otherwise as it is."""
    for unit, pattern in _DATE_FORMATS[file_format].items():
        if re.fullmatch(pattern, display_format):
            dates = units.to_dates(column, unit)
            return column if dates is None else dates
    return column


def _iconv_name(encoding: str) -> str:
    return codecs.lookup(encoding).name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")


def _typed(column: pd.Series, storage: str) -> pd.Series:
    if storage == "float":  # a fit judges rank and large codes by the precision
        return column.astype("float32")
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return column.mask(column.str.strip() == "")
    if column.dtype == object:  # whole numbers with gaps, or nothing but gaps
        return column.astype("Int64" if kind in ("integer", "integer-na") else "float64")
    return column
