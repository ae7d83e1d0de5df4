"""Stata, SPSS and SAS files. A labelled column keeps its codes, because two codes can share a label."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from gmmlate._numerics.progress import progress
from gmmlate.codebook import date_units as units
from gmmlate.codebook.entries import Entry, by_code
from gmmlate.files.codes import labelled
from gmmlate.files.decoding import decode
from gmmlate.files.formats import SAS, SAS_TRANSPORT, SPSS, STATA, identify
from gmmlate.files.request import FileDoubts, Request
from gmmlate.files.watching import watched

Reader = Callable[..., tuple[pd.DataFrame, Any]]
_BYTES = "ISO-8859-1"  # gives each byte as one character, so that the text can be decoded here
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
    read = partial(_read, _READERS[file_format], request.path)
    columns, about, to_text = _contents(read, request, is_stata=file_format is STATA)
    typed = {}
    for key, column in progress(columns.items(), "Converting the columns"):
        name, column = str(column.name), _typed(column, about.readstat_variable_types[key])
        labels = by_code(about.variable_value_labels.get(key, {})) if column.dtype.kind in "iuf" else {}
        shown = about.original_variable_types.get(key) or ""
        unit = next((unit for unit, form in _DATE_FORMATS[file_format].items() if re.fullmatch(form, shown)), None)
        # A labelled code among dates, such as one for a refusal, would pass for a date.
        is_date = request.dates and unit and column.dtype.kind in "iuf" and not column.isin(list(labels)).any()
        dates = units.to_dates(column, str(unit)) if is_date else None
        typed[name] = labelled(column, labels) if dates is None else dates
        request.entries[name] = Entry(
            to_text(about.column_names_to_labels.get(key) or ""),
            {code: to_text(text) for code, text in labels.items()},
            None if dates is None else unit,
        )
    return pd.DataFrame(typed, copy=False)


def _read(reader: Reader, path: Path, **options: object) -> tuple[pd.DataFrame, Any]:
    with watched(path) as file:
        return reader(file, disable_datetime_conversion=True, **options)


def _contents(
    read: Reader, request: Request, *, is_stata: bool
) -> tuple[dict[str, pd.Series], Any, Callable[[str], str]]:
    """The wanted columns by their stored names, the file's metadata, and what decodes the text in those."""
    if is_stata and request.encoding is None and _predates_unicode(request):
        # Such a file declares no encoding. Stata wrote cp1252, which is no cause for warning, and others write UTF-8.
        return _decoded(read, "utf-8", FileDoubts(), request)
    given = request.encoding and _iconv_name(request.encoding)
    if header := _attempt(read, encoding=given, metadataonly=True):
        keys = header[1].column_names
        wanted = {keys[place]: name for place, name in request.wanted(keys).items()}
        if whole := _attempt(read, encoding=given, usecols=list(wanted)):
            return {key: whole[0][key].rename(name) for key, name in wanted.items()}, header[1], str
    return _decoded(
        read, request.encoding or (header and header[1].file_encoding) or "utf-8", request.warnings, request
    )


def _predates_unicode(request: Request) -> bool:
    with request.path.open("rb") as file:
        start = file.read(31)
    return not start.startswith(b"<stata_dta>") or start.endswith(b"117")


def _attempt(read: Reader, **options: object) -> tuple[pd.DataFrame, Any] | None:
    """None where some text does not fit the encoding."""
    try:
        return read(**options)
    except UnicodeDecodeError:
        return None
    except pyreadstat.ReadstatError as error:
        if "encoding" in str(error) or "character set" in str(error):
            return None
        raise


def _decoded(
    read: Reader, encoding: str, guesses: FileDoubts, request: Request
) -> tuple[dict[str, pd.Series], Any, Callable[[str], str]]:
    """As ``_contents``, with each text decoded on its own, so that one cannot spoil the rest."""

    def to_text(raw: str, warnings: FileDoubts = guesses) -> str:
        return decode(raw.encode(_BYTES), encoding, warnings)

    about = read(encoding=_BYTES, metadataonly=True)[1]
    keys, columns = about.column_names, {}
    wanted = {keys[place]: name for place, name in request.wanted([*map(to_text, keys)]).items()}
    # Stata's long strings (strL) have no width. The library takes them as UTF-8, whatever the encoding.
    short = [key for key in wanted if about.variable_storage_width[key]]
    frame = read(encoding=_BYTES, usecols=short)[0] if short else pd.DataFrame()
    for key, name in wanted.items():
        if key in short and about.readstat_variable_types[key] == "string":
            columns[key] = frame[key].map({raw: to_text(raw) for raw in frame[key].dropna().unique()}).rename(name)
        elif key in short:
            columns[key] = frame[key].rename(name)
        elif alone := _attempt(read, encoding=_BYTES, usecols=[key]):
            columns[key] = alone[0][key].rename(name)
        else:
            message = f"Column '{name}' was left out, as it is a strL that is binary or not UTF-8."
            request.warnings.add("binary column", f"{message} If it is text, recast it to str# in Stata.", name)
    return columns, about, partial(to_text, warnings=FileDoubts())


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
