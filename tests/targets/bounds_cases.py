"""The designs and restrictions that the tests of the bounds share."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from laboratory import EXAMINER_FORMULA, examiners
from scipy import optimize

import gmmlate
from gmmlate import Restriction

# Under these options only the frontier's effect is open. The frontier holds the people whom no instrument moves.
FRONTIER = {"frontier_only": True, "weighting_agreement": True}
NONNEGATIVE = Restriction(lower=0, **FRONTIER)
CAPPED = Restriction(lower=0, mte="increasing", cap=3, **FRONTIER)

ENDS = ["lower", "upper"]


@dataclass
class Office:
    """An exact population of applications, whose examiners stand on four rungs of leniency.

    Three margins of people lie between the rungs, and the frontier is a fourth margin beyond the top one.

    Attributes:
        shares: The probability of each rung and cell, as rungs × cells.
        gains: The rise in take-up at each of the three margins, which is the same in every cell.
        effects: The effect on each margin in each cell, as margins × cells, with the frontier last.
    """

    shares: np.ndarray
    gains: np.ndarray
    effects: np.ndarray

    @staticmethod
    def random(seed, cells=6, direction=1):
        """Return an office whose first half of cells lack the top rung. Effects rise, or fall at ``direction=-1``."""
        rng = np.random.default_rng(seed)
        shares = rng.uniform(0.2, 1, (4, cells))
        shares[-1, : cells // 2] = 0.0
        rising_effects = np.sort(rng.uniform(0, 5, (4, cells)), axis=0)
        gains = rng.uniform(0.1, 0.3, 3)
        return Office(shares=shares / shares.sum(), gains=gains, effects=rising_effects[::direction])

    @property
    def cell_count(self):
        return self.shares.shape[1]

    def staircase(self):
        """Return the library's staircase target, fitted to one weighted row for each kind of person."""
        margin_shares = np.r_[self.gains, 1 - self.gains.sum()]
        rows = []
        for rung, cell, margin in product(range(4), range(self.cell_count), range(4)):
            d = int(rung > margin)
            y = cell + d * self.effects[margin, cell]
            weight = self.shares[rung, cell] * margin_shares[margin]
            instruments = rung > np.arange(3)
            rows.append([y, d, cell, weight, *instruments])

        frame = pd.DataFrame(rows, columns=["y", "d", "cell", "w", "z1", "z2", "z3"])
        fit = gmmlate.fit(EXAMINER_FORMULA, frame, weights="w", correction="none")
        return fit.rt("staircase")

    @property
    def target(self):
        """The staircase's weights, as margins × cells. The top rung's step gains the mean of the other gains."""
        gains = np.r_[self.gains, self.gains.mean()]
        people_moved = gains[:, None] * self.shares
        return people_moved / people_moved.sum()

    @property
    def inner(self):
        """Each Wald estimand's weights on the flattened effects, as instruments by (margins × cells)."""
        instruments_by_rung = np.arange(4) > np.arange(3)[:, None]
        unscaled = np.zeros((3, *self.shares.shape))
        for cell, shares in enumerate(self.shares.T):
            covariance = np.cov(instruments_by_rung, aweights=shares, bias=True)
            unscaled[:, :3, cell] = shares.sum() * covariance * self.gains
        return unscaled.reshape(3, -1) / unscaled.sum(axis=(1, 2))[:, None]

    @property
    def wald(self):
        return self.inner @ self.effects.ravel()

    def bounds_by_scipy(self, lower, upper, rows=(), limits=()):
        """Return both bounds under an envelope, and under ``rows``·effects ≤ ``limits`` in each cell."""
        cells = self.cell_count
        lowest = np.repeat(np.broadcast_to(lower, 4), cells)
        highest = np.repeat(np.broadcast_to(upper, 4), cells)
        box = np.column_stack([lowest, highest]).astype(float)
        # A cell without the top rung has nobody at the frontier.
        frontier_box = box[-cells:]
        frontier_box[self.shares[-1] == 0] = [-np.inf, np.inf]

        constraints = {
            "A_ub": np.kron(np.reshape(rows, (-1, 4)), np.eye(cells)),
            "b_ub": np.repeat(limits, cells),
            "A_eq": self.inner,
            "b_eq": self.wald,
            "bounds": box,
        }
        least = optimize.linprog(self.target.ravel(), **constraints).fun
        greatest = -optimize.linprog(-self.target.ravel(), **constraints).fun
        return [least, greatest]


def fresh_staircase(unit=1.0, by_cell=True):
    """Return the staircase target on a clustered sample of examiners, with the outcome multiplied by ``unit``."""
    frame = examiners(n=6000, clusters=300, cells=12)
    frame["y"] = unit * frame["y"]
    fit = gmmlate.fit(EXAMINER_FORMULA, frame, cluster="office", correction="cr1")
    return fit.rt("staircase", types=fit.types(pool="pool", by_cell=by_cell))


# Most tests can share one fit.
staircase = cache(fresh_staircase)
