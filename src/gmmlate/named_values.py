"""Line up the numbers that a user gives, in a list or by name, with the things that they belong to.

Those are usually the instruments, as with weights on their Wald estimates, or the compliance types.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, listing, suggestion


def aligned(values: object, names: pd.Index, what: str, default: float | None = None) -> Floats:
    """Return one finite number for each of the ``names``, in their order. Anything else is refused.

    Args:
        values: A sequence in the order of the names, or a dict or a Series by name.
        names: The names of the instruments, the types or whatever else the numbers belong to.
        what: What an error message calls the numbers, such as "weights".
        default: The number for a name that a dict or a Series leaves out. With None, none may be left out.
    """
    # A Series with the default index has no names, and so counts as a sequence.
    if isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex):
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        values = _in_order_of_names(values, names, what, default)

    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        # What is not numeric gets the same message as too few numbers do.
        numbers = np.empty(0)

    if numbers.shape != (len(names),) or not np.isfinite(numbers).all():
        raise GmmlateError(f"The {what} must be {len(names)} finite numbers, one for each of {listing(names)}.")
    return numbers


def on_simplex(values: object, names: pd.Index, what: str) -> Floats:
    """Return a nonnegative weight for each of the ``names``, rescaled so that they sum to one.

    The arguments are those of ``aligned``. A name that a dict or a Series leaves out gets the weight zero. The "target"
    of the error message is the weighted average of effects that the user wants to estimate.
    """
    weights = aligned(values, names, what, default=0.0)
    if (weights < 0).any() or not weights.any():
        raise GmmlateError(f"The {what} must be nonnegative and not all zero: a target is a convex average.")
    return np.asarray(weights / weights.sum())


def _in_order_of_names(
    by_name: Mapping[Any, Any] | pd.Series, names: pd.Index, what: str, default: float | None
) -> list[Any]:
    """Return the values in the order of ``names``, with ``default`` for those left out. Unknown keys are refused."""
    positions = _positions_by_spelling(names)
    ordered: list[Any] = [default] * len(names)
    for key, value in by_name.items():
        if str(key) not in positions:
            raise GmmlateError(f"The {what} name '{key}', which is unknown. {suggestion(key, names)}")
        ordered[positions[str(key)]] = value
    return ordered


def _positions_by_spelling(names: pd.Index) -> dict[str, int]:
    """Return the position of each name, under every spelling by which a user may give it.

    Where two spellings clash, the one that is entered later here wins, so a full name always means itself.
    """
    numbered_names = list(enumerate(names))
    positions = {}

    # The formula's term by(small, school) gives an instrument for each site, with a name such as "school=3". A site may
    # go by its code alone, as "3". With several by() terms it is then the first term's, so these are entered backwards.
    for position, name in reversed(numbered_names):
        _, _, code = name.partition("=")
        positions[code] = position

    # With several by() terms, a site may go without its instrument's name, as "school=3" for "small:school=3". That
    # too is the first term's.
    for position, name in reversed(numbered_names):
        _, _, site = name.partition(":")
        positions[site] = position

    # A name without either mark has left an empty short name, which means nothing.
    positions.pop("", None)

    for position, name in numbered_names:
        positions[name] = position
    return positions
