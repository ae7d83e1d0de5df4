"""Cut a column into quantile groups. Equal values always share a group."""

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats


def quantile_groups(values: Floats, count: int) -> Codes:
    """Cut values into quantile groups, as ``thresholds`` does in a formula. Equal values always share a group.

    Args:
        values: An array with no value missing.
        count: The number of groups. There are fewer if there are fewer distinct values.

    Returns:
        An array with the group of each value, counted from 0.

    Example:
        >>> import numpy as np
        >>> gmmlate.quantile_groups(np.array([5.0, 1.0, 3.0, 2.0, 6.0, 4.0]), 3).tolist()
        [2, 0, 1, 0, 2, 1]
    """
    return cuts_of(values, count).searchsorted(values)


def cuts_of(values: Floats, count: int) -> Floats:
    """The upper ends of all groups but the last: ``pandas.qcut``'s, unless ties would then leave a group empty."""
    ordered = np.sort(values)
    # Whole-number ranks: a rounded probability could move a cut across a data point.
    cuts = ordered[(len(values) - 1) * np.arange(1, count) // count]
    if (np.diff(cuts, append=ordered[-1]) > 0).all():
        return cuts
    distinct, sizes = np.unique(ordered, return_counts=True)
    return distinct[:-1] if len(distinct) <= count else distinct[_even_places(sizes, count)]


def cuts_of_repeated(values: Floats, repeats: Codes, count: int) -> Floats:
    """``cuts_of`` the values, each taken so many times."""
    order = np.argsort(values)
    ends = np.cumsum(repeats[order])
    cuts = values[order[ends.searchsorted((ends[-1] - 1) * np.arange(1, count) // count, side="right")]]
    return cuts if (np.diff(cuts, append=values.max()) > 0).all() else cuts_of(values.repeat(repeats), count)


def _even_places(sizes: Floats, count: int) -> Floats:
    """Groups as even as they can be, when a value that many rows share counts for one group and no more."""
    largest = np.sort(sizes)[::-1][: count - 1]
    fair_share = ((sizes.sum() - np.r_[0, np.cumsum(largest)]) / np.arange(count, 0, -1)).min()
    reached = np.cumsum(np.minimum(sizes, fair_share)) / fair_share
    nearest = np.searchsorted((reached[:-1] + reached[1:]) / 2, np.arange(1, count))
    # Each cut lies above the one before it, and leaves a value for each group after it.
    steps = np.arange(count - 1)
    return np.asarray(steps + np.clip(np.maximum.accumulate(nearest - steps), 0, len(sizes) - count))
