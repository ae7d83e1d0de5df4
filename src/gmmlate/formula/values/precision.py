"""How exactly a column is stored, which decides how little of it may be left before it counts as collinear."""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats

DOUBLE, SINGLE, HALF = (float(np.finfo(kind).eps) for kind in (np.float64, np.float32, np.float16))
WHOLE_IN_SINGLE = 2**24
LAST_BITS = 0b1111


def of(column: pd.Series) -> float:
    """Read from the values, since single precision often arrives widened to doubles.

    Whole numbers, halves and the like are exact even in single precision: they leave its last bits unused.
    """
    if column.dtype.kind != "f":
        return DOUBLE
    values = column.to_numpy(dtype=float)
    with np.errstate(over="ignore"):
        if (values[:100].astype(np.float32) != values[:100]).any():
            return DOUBLE
        single = values.astype(np.float32)
    rounded = values[(values != np.round(values)) | (np.abs(values) > WHOLE_IN_SINGLE)]
    if column.dtype == np.float16 and len(rounded):
        return HALF
    is_full = (rounded.astype(np.float32).view(np.uint32) & LAST_BITS).any() if (single == values).all() else False
    return SINGLE if is_full else DOUBLE


def half_step(column: pd.Series) -> Floats | float:
    """The most by which each value was rounded, if it is stored in less than double precision. Whole ones are exact."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype.kind == "f":
        column = column.astype(column.dtype.categories.dtype)
    if column.dtype.kind != "f":
        return 0.0
    is_narrow = column.dtype.type in (np.float16, np.float32)
    if not is_narrow and of(column) == DOUBLE:
        return 0.0
    values = column.to_numpy(dtype=column.dtype.type if is_narrow else np.float32)
    is_exact = (values == np.round(values)) & (np.spacing(np.abs(values)) <= 1)
    return np.asarray(np.spacing(np.abs(values)).astype(float) / 2 * ~is_exact)
