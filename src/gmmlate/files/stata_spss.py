"""Stata and SPSS files. Value labels are left aside, because two codes can share one."""

import codecs

import pandas as pd
import pyreadstat

from gmmlate.errors import GmmlateError
from gmmlate.files.formats import STATA, identify
from gmmlate.files.request import Request, option


def load(request: Request) -> pd.DataFrame:
    reader = pyreadstat.read_dta if identify(request.path) is STATA else pyreadstat.read_sav
    try:
        # Without user_missing, Stata's .a to .z and SPSS's declared missing values come back as missing.
        frame, _ = reader(
            str(request.path),
            encoding=request.encoding and _iconv_name(request.encoding),
            apply_value_formats=False,
            user_missing=False,
            disable_datetime_conversion=True,
        )
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or "encoding" in str(error) or "character set" in str(error):
            mend = f"Name the right one: pass, for example, {option('encoding', 'cp1252')}."
            raise GmmlateError(f"The file's text does not fit its encoding. {mend}") from error
        raise
    return pd.concat([_typed(column) for _, column in frame.items()], axis="columns")


def _iconv_name(encoding: str) -> str:
    return codecs.lookup(encoding).name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")


def _typed(column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return column.mask(column.str.strip() == "")
    if column.dtype == object:  # whole numbers with gaps, or nothing but gaps
        return column.astype("Int64" if kind in ("integer", "integer-na") else "float64")
    return column
