"""A linear programme with a few equalities and very many bounded variables, solved through its dual.

Given a price for each equality, every variable sits at the end of its range that its reduced cost favours. The dual
simplex method moves one price at a time, and its long step flips all the variables that it passes in a single sort.
That takes a few dozen steps at most, as a rule, however many variables there are. An answer stands only with a
proof: no duality gap, or a combination of the equalities that is out of reach.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate.tolerances import DUAL_TOLERANCE

STEPS_PER_ROW = 30


def minimum(cost: Floats, rows: Floats, values: Floats, lower: Floats, upper: Floats) -> float | None:
    """The least cost·x with rows·x = values and x in a finite box. NaN if there is no such x, and None if undecided.

    The tolerance is absolute: scale the programme so that the cost and the values are about one in size.
    """
    count = len(rows)
    # The first basis is one slack for each row, fixed at zero.
    rows = np.hstack([np.eye(count), rows])
    cost, lower, upper = (np.append(np.zeros(count), part) for part in (cost, lower, upper))
    basis, room = np.arange(count), upper - lower
    # Thousands of variables may tie, and the steps would stall among them. The proof is for the true cost.
    untied = cost + DUAL_TOLERANCE / 10 * np.sin(np.arange(len(cost))) / (room.sum() or 1.0)
    is_high = untied < 0
    for _ in range(STEPS_PER_ROW * count):
        try:
            inverse = np.linalg.inv(rows[:, basis])
        except np.linalg.LinAlgError:
            return None
        prices = untied[basis] @ inverse
        reduced, point = untied - prices @ rows, lower + is_high * room
        point[basis] += inverse @ (values - rows @ point)
        excess = point[basis] - np.clip(point[basis], lower[basis], upper[basis])
        # Measured in the rows' own units, since one variable among thousands has very little weight.
        misses = np.abs(excess) / np.linalg.norm(inverse, axis=1)
        if misses.max() < DUAL_TOLERANCE / 100:
            point[basis] -= excess
            reduced += cost - untied
            floor = prices @ values + np.minimum(reduced * lower, reduced * upper).sum()
            is_proven = max(abs(cost @ point - floor), np.abs(rows @ point - values).max()) < DUAL_TOLERANCE
            return float(floor) if is_proven else None

        leaving = misses.argmax()
        combination = np.sign(excess[leaving]) * inverse[leaving] / np.linalg.norm(inverse[leaving])
        slopes = combination @ rows
        relief = slopes * room * (1 - 2 * is_high)
        relief[basis] = 0.0
        useful = np.flatnonzero(relief > DUAL_TOLERANCE**2)
        order = useful[np.argsort(np.abs(reduced[useful] / slopes[useful]))]
        passed = np.searchsorted(np.cumsum(relief[order]), misses[leaving] - DUAL_TOLERANCE / 1000)
        if passed == len(order):
            reach = np.maximum(slopes * lower, slopes * upper).sum()
            return np.nan if combination @ values - reach > DUAL_TOLERANCE else None
        is_high[order[:passed]] ^= True
        is_high[basis[leaving]], basis[leaving] = excess[leaving] > 0, order[passed]
    return None
