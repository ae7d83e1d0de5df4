"""A linear programme with a few equalities and very many bounded variables, solved through its dual.

Given a price for each equality, every variable sits at the end of its range that its reduced cost favours. The dual
simplex method moves one price at a time, and its long step flips all the variables that it passes in a single sort.
That takes a few steps for each equality, however many variables there are. With many equalities, a smoothed dual
gives the first prices. An answer stands only with a proof: no duality gap, or a combination of the equalities that is
out of reach.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats

# The same allowance for the steps of the dual simplex method.
DUAL_TOLERANCE = 1e-9

STEPS_PER_ROW = 30
MANY_ROWS, NEWTON_STEPS = 16, 18
# Larger prices, as an infeasible programme gives, would cost the proof its digits.
LARGEST_PRICE = 1e3


def minimum(cost: Floats, rows: Floats, values: Floats, lower: Floats, upper: Floats) -> float | None:
    """The least cost·x with rows·x = values and x in a finite box. NaN if there is no such x, and None if undecided.

    The tolerance is absolute: scale the programme so that the cost and the values are about one in size.
    """
    count = len(rows)
    # The first basis is one slack for each row. It is fixed at zero, so its cost only sets the first price.
    first = _smoothed_prices(cost, rows, values, lower, upper) if count >= MANY_ROWS else np.zeros(count)
    rows, cost = np.hstack([np.eye(count), rows]), np.append(first, cost)
    lower, upper = (np.append(np.zeros(count), part) for part in (lower, upper))
    basis, room = np.arange(count), upper - lower
    # Thousands of variables may tie, and the steps would stall among them. The proof is for the true cost.
    untied = cost + DUAL_TOLERANCE / 10 * np.sin(np.arange(len(cost))) / (room.sum() or 1.0)
    is_high = untied < untied[:count] @ rows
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


def _smoothed_prices(cost: Floats, rows: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Near the best ones. Newton's method climbs the dual with each |r| rounded to √(r² + μ²), while μ falls."""
    half = (upper - lower) / 2
    cost, wanted, rows = cost * half, values - rows @ (lower + half), rows * half

    def dual(prices: Floats, width: float) -> float:
        return float(prices @ wanted - np.sqrt((cost - prices @ rows) ** 2 + width**2).sum())

    prices, width = np.zeros(len(rows)), float(np.abs(cost).mean())
    for _ in range(NEWTON_STEPS if width else 0):
        sizes = np.sqrt((reduced := cost - prices @ rows) ** 2 + width**2)
        slope, scaled, here = (
            wanted + rows @ (reduced / sizes),
            rows * (width / sizes / np.sqrt(sizes)),
            dual(prices, width),
        )
        try:
            step = np.linalg.solve(scaled @ scaled.T, slope)
        except np.linalg.LinAlgError:
            break
        if not np.abs(step).max() < LARGEST_PRICE**3:
            break
        shares = (
            one for one in 3.0 ** -np.arange(12) if dual(prices + one * step, width) > here + one * slope @ step / 10
        )
        prices = prices + (share := next(shares, 0.0)) * step
        width /= 4 if share == 1 else 1
    return prices if np.abs(prices).max() < LARGEST_PRICE else np.zeros(len(rows))
