"""Line up the numbers that a user gives, in a list or by name, with the instruments or the types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, listing, nearest


def aligned(values: object, names: pd.Index, what: str, default: float | None = None) -> Floats:
    """One finite number for each name, from a sequence in their order or a mapping by name."""
    if isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex):
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        # A site may go by its code alone.
        places = {name.partition("=")[2]: place for place, name in enumerate(names)}
        # So may a site of the first of several by() terms go without its instrument's name.
        places |= {name.partition(":")[2]: place for place, name in reversed([*enumerate(names)])}
        places |= {name: place for place, name in enumerate(names)}
        ordered: list[Any] = [default] * len(names)
        for key, value in values.items():
            if str(key) not in places:
                raise GmmlateError(f"The {what} name '{key}', which is unknown. {nearest(key, names)}")
            ordered[places[str(key)]] = value
        values = ordered
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (len(names),) or not np.isfinite(array).all():
        raise GmmlateError(f"The {what} must be {len(names)} finite numbers, one for each of {listing(names)}.")
    return array


def on_simplex(values: object, names: pd.Index, what: str) -> Floats:
    """Nonnegative weights, rescaled to sum to one. Names that a mapping leaves out get none."""
    weights = aligned(values, names, what, default=0.0)
    if (weights < 0).any() or not weights.any():
        raise GmmlateError(f"The {what} must be nonnegative and not all zero: a target is a convex average.")
    return np.asarray(weights / weights.sum())
