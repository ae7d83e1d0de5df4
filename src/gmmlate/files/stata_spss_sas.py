"""Read Stata, SPSS and SAS files with pyreadstat.

The missing values .a to .z of Stata and SAS, the user-missing values of SPSS, and empty strings all become missing.
SAS keeps its value labels in a separate catalogue, which is not read. A file from before Stata 14 declares no encoding,
and is read as Windows-1252 unless the user gives one.

These programs store a date as a number. Only the column's *display format*, such as Stata's ``%td``, says that it is a
date, and in which unit.
"""

import codecs
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import pyreadstat

from gmmlate._numerics.progress import progress
from gmmlate.files.date_units import DateUnit, to_dates
from gmmlate.files.formats import SAS, SAS_TRANSPORT, SPSS, STATA, Format, identify_format
from gmmlate.files.request import Request
from gmmlate.files.value_labels import apply_value_labels, labels_by_code

# Each of these functions returns a data frame and the file's metadata.
_READERS: dict[Format, Callable[..., tuple[pd.DataFrame, Any]]] = {
    STATA: pyreadstat.read_dta,
    SPSS: pyreadstat.read_sav,
    SAS: pyreadstat.read_sas7bdat,
    SAS_TRANSPORT: pyreadstat.read_xport,
}

# Each of these three tables gives, for a unit, a regular expression for the display formats that count in it.
# Stata's %ty is not listed, so that years stay numbers.
_STATA_DATE_FORMATS = {
    DateUnit.DAYS: "%-?t?d.*",
    DateUnit.MILLISECONDS: "%-?tc.*",
    DateUnit.MILLISECONDS_WITH_LEAP_SECONDS: "%-?tC.*",
    DateUnit.WEEKS: "%-?tw.*",
    DateUnit.MONTHS: "%-?tm.*",
    DateUnit.QUARTERS: "%-?tq.*",
    DateUnit.HALF_YEARS: "%-?th.*",
}
_SPSS_DATE_FORMATS = {
    DateUnit.SECONDS_SINCE_1582: r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*",
    DateUnit.SECONDS_OF_DURATION: r"[DM]?TIME[\d.]*",
}
_SAS_DATE_FORMATS = {
    DateUnit.SECONDS: r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(E|B|IS)8601DT)[\d.]*",
    DateUnit.DAYS: (
        r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|NLDATE"
        r"|(E|B|IS)8601DA)[\d.]*"
    ),
    DateUnit.SECONDS_OF_DURATION: r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|(E|B|IS)8601TM)[\d.]*",
}

_DATE_FORMATS = {
    STATA: _STATA_DATE_FORMATS,
    SPSS: _SPSS_DATE_FORMATS,
    SAS: _SAS_DATE_FORMATS,
    SAS_TRANSPORT: _SAS_DATE_FORMATS,
}


def load(request: Request) -> pd.DataFrame:
    """Return the chosen columns of a Stata, SPSS or SAS file, with their value labels and dates applied.

    The ``request`` holds the arguments of ``read``. It says which columns the user chose, by position and by a name
    without padding, and gathers the variable labels, notes and warnings.
    """
    file_format = identify_format(request.path)
    encoding = _iconv_name(request.encoding) if request.encoding else None
    # Dates are converted here and not by pyreadstat, since codes for no answer must be taken out of them first.
    read_file = partial(_READERS[file_format], request.path, encoding=encoding, disable_datetime_conversion=True)

    # The names are read first, so that only the chosen columns are loaded.
    _, metadata = read_file(metadataonly=True)
    stored_names = metadata.column_names
    chosen = request.choose_columns(stored_names)
    tidy_names = {stored_names[position]: name for position, name in chosen.items()}
    stored, metadata = read_file(usecols=list(tidy_names))

    columns = {}
    for stored_name, name in progress(tidy_names.items(), "Converting the columns"):
        column = _with_proper_dtype(stored[stored_name], metadata.readstat_variable_types[stored_name])
        labels = labels_by_code(metadata.variable_value_labels.get(stored_name, {}))
        # Codes for no answer, such as −9 "Refused", become missing. A fully labelled column becomes a categorical.
        column = apply_value_labels(column, labels, name, request)

        # A column that still holds a labelled code stays numbers, since the code would pass for a date.
        is_numeric = column.dtype.kind in "iuf"
        if is_numeric and not column.isin(list(labels)).any():
            display_format = metadata.original_variable_types.get(stored_name) or ""
            column = _as_dates_if_formatted_so(column, display_format, file_format)

        columns[name] = column
        request.variable_labels[name] = metadata.column_names_to_labels.get(stored_name)
    return pd.DataFrame(columns, copy=False)


def _as_dates_if_formatted_so(column: pd.Series, display_format: str, file_format: Format) -> pd.Series:
    """Return the column as dates if its display format says so and every number is a date, and otherwise as it is."""
    for unit, pattern in _DATE_FORMATS[file_format].items():
        if re.fullmatch(pattern, display_format):
            dates = to_dates(column, unit)
            return column if dates is None else dates
    return column


def _iconv_name(encoding: str) -> str:
    """Return an encoding's name as iconv, which pyreadstat uses, spells it: "ISO-8859-1" for "latin-1"."""
    python_name = codecs.lookup(encoding).name
    return python_name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")


def _with_proper_dtype(column: pd.Series, storage_type: str) -> pd.Series:
    """Return a column from pyreadstat in the dtype that fits its values and its storage type in the file."""
    if storage_type == "float":
        # Single precision is kept, because a fit judges collinearity and large codes by a column's precision.
        return column.astype("float32")

    inferred_type = pd.api.types.infer_dtype(column, skipna=True)
    if inferred_type == "string":
        is_blank = column.str.strip() == ""
        return column.mask(is_blank)
    if column.dtype != object:
        return column

    # pyreadstat gives objects for whole numbers with missing values, and for a column with nothing but those.
    if inferred_type in ("integer", "integer-na"):
        return column.astype("Int64")
    return column.astype("float64")
