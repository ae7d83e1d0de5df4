"""Stata and SPSS files. The text of value labels is left aside, because two codes can share one."""

import codecs
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import pyreadstat

from gmmlate.files.codes import labelled
from gmmlate.files.decoding import decode
from gmmlate.files.formats import STATA, identify
from gmmlate.files.request import FileDoubts, Request

Reader = Callable[..., tuple[pd.DataFrame, Any]]
_BYTES = "ISO-8859-1"  # gives each byte as one character, so that the text can be decoded here


def load(request: Request) -> pd.DataFrame:
    is_stata = identify(request.path) is STATA
    # Without user_missing, Stata's .a to .z and SPSS's declared missing values come back as missing.
    reader = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    read = partial(reader, str(request.path), user_missing=False, disable_datetime_conversion=True)
    if is_stata and request.encoding is None and _predates_unicode(request):
        # Such a file declares no encoding. Stata wrote cp1252, which is no cause for warning, and others write UTF-8.
        columns, about = _decoded(read, partial(decode, encoding="utf-8", warnings=FileDoubts()), request.warnings)
    elif whole := _attempt(read, encoding=request.encoding and _iconv_name(request.encoding)):
        columns, about = {str(name): column for name, column in whole[0].items()}, whole[1]
    else:
        header = _attempt(read, metadataonly=True)
        encoding = request.encoding or (header and header[1].file_encoding) or "utf-8"
        columns, about = _decoded(read, partial(decode, encoding=encoding, warnings=request.warnings), request.warnings)
    storage, labels = about.readstat_variable_types, about.variable_value_labels
    typed = [labelled(_typed(column, storage[key]), labels.get(key, ())) for key, column in columns.items()]
    return pd.concat(typed, axis="columns")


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


def _decoded(read: Reader, to_text: Callable[[bytes], str], warnings: FileDoubts) -> tuple[dict[str, pd.Series], Any]:
    """The columns by their stored names, with each text decoded on its own, so that one cannot spoil the rest."""
    about = read(encoding=_BYTES, metadataonly=True)[1]
    # Stata's long strings (strL) have no width. The library takes them as UTF-8, whatever the encoding.
    short = [key for key, width in about.variable_storage_width.items() if width]
    frame, columns = read(encoding=_BYTES, usecols=short)[0], {}
    for key in about.column_names:
        name = to_text(key.encode(_BYTES))
        if key in short and about.readstat_variable_types[key] == "string":
            texts = {raw: to_text(raw.encode(_BYTES)) for raw in frame[key].dropna().unique()}
            columns[key] = frame[key].map(texts).rename(name)
        elif key in short:
            columns[key] = frame[key].rename(name)
        elif alone := _attempt(read, encoding=_BYTES, usecols=[key]):
            columns[key] = alone[0][key].rename(name)
        else:
            message = f"Column '{name}' was left out, as it is a strL that is binary or not UTF-8."
            warnings.add("binary column", f"{message} If it is text, recast it to str# in Stata.", name)
    return columns, about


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
