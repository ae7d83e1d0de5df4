"""Convert R's vectors to pandas columns.

R stores factors, dates, times and 64-bit integers as plain integers or doubles, and tells them apart by the attribute
"class". The R package haven, which imports Stata and SPSS files, keeps their value labels and user-missing values in
further attributes.

An ``RNode`` is one parsed R object. Its ``r_type`` is STR for text, LGL for Booleans, INT for integers or REAL for
doubles. Its ``values`` are an array, which may be masked where R has NA. ``attribute`` returns an attribute as another
node or None, and ``text_attribute`` as a list of strings, which is empty if there is no such attribute.
"""

from collections import Counter
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import RObjectType

from gmmlate.files.exact_numbers import integer_series
from gmmlate.files.r_objects import RNode
from gmmlate.files.value_labels import labels_by_code

# A Date counts days since 1970, and a POSIXct counts seconds.
_SECONDS_PER_UNIT_BY_CLASS = {"Date": 86_400, "POSIXct": 1}

# Times that had no zone are given one of these in R, as haven does to Stata's. So they are read without a zone.
_UNIVERSAL_ZONES = ("UTC", "GMT")

# The package bit64 writes NA as the smallest integer.
_INTEGER64_NA = np.iinfo(np.int64).min


def to_series(vector: RNode) -> pd.Series | None:
    """Return a vector of text, Booleans, integers or doubles as a series, and None for any other, such as a list."""
    if vector.r_type is RObjectType.STR:
        text: pd.Series = pa.array(vector.strings(), pa.large_string()).to_pandas()
        is_user_missing = text.isin(vector.text_attribute("na_values"))
        return text.mask(is_user_missing)
    if vector.r_type not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return None

    values = np.ma.getdata(vector.values)
    is_missing = np.ma.getmaskarray(vector.values)
    classes = vector.classes
    if "factor" in classes:
        codes = np.where(is_missing, 0, values)
        return _factor_series(codes, vector.text_attribute("levels"), is_ordered="ordered" in classes)
    if vector.r_type is RObjectType.LGL:
        if is_missing.any():
            return pd.Series(pd.arrays.BooleanArray(values, is_missing))
        return pd.Series(values)
    if "integer64" in classes:
        # The package bit64 keeps its integers in the bits of doubles.
        integers = values.view(np.int64)
        return integer_series(pa.array(integers, mask=integers == _INTEGER64_NA))

    is_missing = is_missing | np.isnan(values) | _is_user_missing(vector, values)
    # R's NA is a signalling NaN, which would make later arithmetic warn. This replaces it with an ordinary one.
    floats = np.where(is_missing, np.nan, values)
    for class_name, seconds_per_unit in _SECONDS_PER_UNIT_BY_CLASS.items():
        if class_name in classes:
            return _time_series(floats * seconds_per_unit, _time_zone(vector))
    if vector.r_type is RObjectType.INT:
        return integer_series(pa.array(values, mask=is_missing))
    return pd.Series(floats)


def value_labels_of(vector: RNode) -> dict[float, str]:
    """Return the labels, by code, that packages such as haven keep in a vector's attribute "labels"."""
    codes = vector.attribute("labels")
    if codes is None or codes.r_type not in (RObjectType.INT, RObjectType.REAL):
        return {}
    # A factor's levels name its values already.
    if "factor" in vector.classes:
        return {}
    # The attribute is a vector of the codes, whose names are the labels.
    labels = codes.text_attribute("names")
    return labels_by_code(dict(zip(codes.values.tolist(), labels, strict=False)))


def has_times_of_unknown_zone(vector: RNode, series: pd.Series) -> bool:
    """Return whether a vector, converted to ``series``, holds times that record no zone or one that is not known.

    Times that all fall at midnight in UTC are plain dates, and need no zone.
    """
    if "POSIXct" not in vector.classes:
        return False
    if _time_zone(vector) is not None or _time_zone_name(vector) in _UNIVERSAL_ZONES:
        return False
    times = series.dropna()
    midnights = times.dt.normalize()
    return bool((times != midnights).any())


def _time_series(seconds_since_1970: np.ndarray, zone: ZoneInfo | None) -> pd.Series:
    """Return the times in this zone. Without one, they show UTC and have no zone."""
    times = pd.Series(pd.to_datetime(seconds_since_1970, unit="s", errors="coerce"))
    if zone is None:
        return times
    return times.dt.tz_localize("UTC").dt.tz_convert(zone.key)


def _time_zone_name(vector: RNode) -> str:
    """Return the name of the time zone that a vector records, or an empty string."""
    names = vector.text_attribute("tzone")
    if not names:
        return ""
    return names[0] or ""


def _time_zone(vector: RNode) -> ZoneInfo | None:
    """Return a vector's time zone, or None if it has none, is in UTC, or has one that this computer does not know."""
    name = _time_zone_name(vector)
    if not name or name in _UNIVERSAL_ZONES:
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _factor_series(codes: np.ndarray, levels: list[str | None], *, is_ordered: bool) -> pd.Series:
    """Return a factor as a categorical. Its ``codes`` count the levels from 1, with 0 for missing.

    A level that is NA becomes missing. Levels with the same text are told apart by their codes, as in "a (2)".
    """
    level_counts = Counter(levels)
    category_by_code = {}
    for code, level in enumerate(levels, start=1):
        if level is None:
            continue
        category_by_code[code] = level if level_counts[level] == 1 else f"{level} ({code})"

    # A code without a category gets position -1, which pandas reads as missing.
    positions = pd.Index(list(category_by_code), dtype="int64").get_indexer(pd.Index(codes))
    categories = pd.Index(list(category_by_code.values()))
    return pd.Series(pd.Categorical.from_codes(positions, categories, ordered=is_ordered))


def _is_user_missing(vector: RNode, values: np.ndarray) -> np.ndarray:
    """Return whether each value is one of SPSS's user-missing values, which haven leaves in the data.

    Those are codes, such as −9, that the file's author declared to be missing, one by one or as a range.
    """
    is_missing = np.zeros(len(values), dtype=bool)
    missing_values = vector.attribute("na_values")
    if missing_values is not None:
        is_missing |= np.isin(values, missing_values.values)
    missing_range = vector.attribute("na_range")
    if missing_range is not None:
        lowest = missing_range.values[0]
        highest = missing_range.values[1]
        is_missing |= (lowest <= values) & (values <= highest)
    return is_missing
