"""An outcome on another scale: winsorised first, and then transformed. Each scale has its own estimand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmmlate import GmmlateError


class Transform(NamedTuple):
    """A function of an outcome, and a template that names the result in prose."""

    function: Callable[[pd.Series], object]
    template: str


def _unchanged(values: pd.Series) -> pd.Series:
    """Return the values as they are."""
    return values


def _is_positive(values: pd.Series) -> object:
    """Return 1 for a positive value and 0 for any other. Unlike a comparison, this leaves a missing value missing."""
    return np.sign(values.clip(lower=0))


TRANSFORMS = {
    "none": Transform(_unchanged, "{}"),
    "log1p": Transform(np.log1p, "log(1 + {})"),
    "asinh": Transform(np.arcsinh, "asinh({})"),
    "positive": Transform(_is_positive, "any {}"),
}


def rescaled(values: pd.Series, winsorise: float | None, transform: str) -> pd.Series:
    """Return an outcome on another scale. Missing values stay missing.

    Args:
        values: The outcome.
        winsorise: The upper quantile to clip at, or None. 0.99 pulls the values in to the 1st and 99th percentiles.
        transform: A key of ``TRANSFORMS``, which is applied after that.
    """
    if winsorise:
        lowest, highest = values.quantile([1 - winsorise, winsorise])
        values = values.clip(lowest, highest)
    if transform == "log1p" and (values <= -1).any():
        raise GmmlateError(f"'{values.name}' has values of −1 or less, where log1p is not defined. Take asinh.")
    return pd.Series(TRANSFORMS[transform].function(values))


def name_in_prose(outcome: str, winsorise: float | None, transform: str) -> str:
    """Return the name of a rescaled outcome in prose, such as "log(1 + citations winsorised at 99%)"."""
    if winsorise:
        outcome = f"{outcome} winsorised at {100 * winsorise:g}%"
    return TRANSFORMS[transform].template.format(outcome)
