"""R vectors as pandas columns."""

from collections import Counter
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import RObjectType

from gmmlate.files.exact import integers
from gmmlate.files.r_objects import Node
from gmmlate.files.value_labels import by_code

_SECONDS_PER_UNIT = {"Date": 86_400, "POSIXct": 1}
# R gives this zone to times that have none, as haven does to Stata's. So they are read without one.
_UNIVERSAL = ("UTC", "GMT")


def to_series(vector: Node) -> pd.Series | None:
    """None for what is not one value a row, such as a list."""
    if vector.kind is RObjectType.STR:
        text: pd.Series = pa.array(vector.strings(), pa.large_string()).to_pandas()
        return text.mask(text.isin(vector.labels("na_values")))
    if vector.kind not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return None
    values, missing = np.ma.getdata(vector.values), np.ma.getmaskarray(vector.values)
    classes = vector.labels("class")
    if "factor" in classes:
        return _factor(np.where(missing, 0, values), vector.labels("levels"), "ordered" in classes)
    if vector.kind is RObjectType.LGL:
        return pd.Series(pd.arrays.BooleanArray(values, missing) if missing.any() else values)
    if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
        values = values.view(np.int64)
        return integers(pa.array(values, mask=values == np.iinfo(np.int64).min))
    # R's NA is a signalling NaN, which would make later arithmetic warn.
    missing = missing | np.isnan(values) | _declared_missing(vector, values)
    floats = np.where(missing, np.nan, values)
    for name, seconds in _SECONDS_PER_UNIT.items():
        if name in classes:
            times = pd.Series(pd.to_datetime(floats * seconds, unit="s", errors="coerce"))
            return times.dt.tz_localize("UTC").dt.tz_convert(zone.key) if (zone := _zone(vector)) else times
    return integers(pa.array(values, mask=missing)) if vector.kind is RObjectType.INT else pd.Series(floats)


def value_labels(vector: Node) -> dict[float, str]:
    """Return the labels that haven, labelled and Hmisc keep in a vector's attributes."""
    codes = vector.attribute("labels")
    if codes is None or codes.kind not in (RObjectType.INT, RObjectType.REAL) or "factor" in vector.labels("class"):
        return {}
    return by_code(dict(zip(codes.values.tolist(), codes.labels("names"), strict=False)))


def is_zone_unknown(vector: Node, series: pd.Series) -> bool:
    """Times that all fall at midnight in UTC are plain dates."""
    if "POSIXct" not in vector.labels("class") or _zone(vector) or _zone_name(vector) in _UNIVERSAL:
        return False
    return bool((series.dropna() != series.dropna().dt.normalize()).any())


def _zone_name(vector: Node) -> str:
    return next(iter(vector.labels("tzone")), None) or ""


def _zone(vector: Node) -> ZoneInfo | None:
    try:
        return None if _zone_name(vector) in ("", *_UNIVERSAL) else ZoneInfo(_zone_name(vector))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _factor(codes: np.ndarray, levels: list[str | None], ordered: bool) -> pd.Series:
    """Codes count from 1, with 0 for missing. Levels that share a label are told apart by their code."""
    uses = Counter(levels)
    labels = {
        code: level if uses[level] == 1 else f"{level} ({code})"
        for code, level in enumerate(levels, start=1)
        if level is not None
    }
    positions = pd.Index(list(labels), dtype="int64").get_indexer(pd.Index(codes))
    return pd.Series(pd.Categorical.from_codes(positions, pd.Index(list(labels.values())), ordered=ordered))


def _declared_missing(vector: Node, values: np.ndarray) -> np.ndarray:
    """haven keeps SPSS's user-missing values in the data and lists them in attributes."""
    missing = np.zeros(len(values), dtype=bool)
    if (listed := vector.attribute("na_values")) is not None:
        missing |= np.isin(values, listed.values)
    if (interval := vector.attribute("na_range")) is not None:
        missing |= (interval.values[0] <= values) & (values <= interval.values[1])
    return missing
