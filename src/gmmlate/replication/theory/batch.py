"""All of the laboratory's samples at once, without the small-sample correction.

A sample enters only through the sums of the outcome's powers in the eight cells of (z1, z2, d). A row's influence is
the derivative in its weight, which a complex step in each of those sums gives exactly. Whatever is not a plain case
comes out as NaN. ``simulation.py`` leaves those samples, and all close calls, to the library.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from gmmlate.replication.frames import Floats

CELLS = np.array(list(product((0, 1), repeat=3)))
# Margin × pattern of (z1, z2): whether the margin's compliers take the treatment there.
TAKES = np.triu(np.ones((3, 4)), 1)
EFFECTS = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 161)[1:-1])
STEP = 1e-20


def power_sums(sample: pd.DataFrame) -> Floats:
    """Cell × power of the outcome, from 0 to 4."""
    y, d, z1, z2 = sample.to_numpy().T
    cell, square = (4 * z1 + 2 * z2 + d).astype(int), y * y
    return np.transpose([np.bincount(cell, power, len(CELLS)) for power in (None, y, square, square * y, square**2)])


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("...l,...l", left, right))


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """By the adjugate of a symmetric 2 × 2 matrix, so that a singular sample does not stop the others."""
    a, b, c, x, y = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1], vector[..., 0], vector[..., 1]
    return np.asarray(np.stack([c * x - b * y, a * y - b * x], axis=-1) / (a * c - b * b)[..., None])


class Moments:
    """γ, ḡ(β) and Ω(β), as sums over the demeaned rows."""

    def __init__(self, sums: Floats) -> None:
        self.rows, total, square = np.moveaxis(sums[..., :3], -1, 0)
        n = self.rows.sum(axis=-1, keepdims=True)
        demeaned, mean = CELLS - (self.rows @ CELLS / n)[..., None, :], total.sum(axis=-1, keepdims=True) / n
        self.z, d, y = demeaned[..., :2], demeaned[..., 2], total - self.rows * mean
        self.first_stage, self.reduced_form = np.einsum("k...c,...cl->k...l", [self.rows * d, y], self.z)
        weights = [self.rows, square - mean * (total + y), -2 * d * y, self.rows * d**2]
        self.gram, self.level, self.slope, self.curvature = np.einsum(
            "k...c,...cl,...cm->k...lm", weights, *[self.z] * 2
        )

    def mean(self, beta: Floats) -> Floats:
        return np.asarray(self.reduced_form - beta[..., None] * self.first_stage)

    def weigh(self, beta: Floats, vector: Floats) -> Floats:
        at = beta[..., None, None]
        return _solve(self.level + at * (self.slope + at * self.curvature), vector)

    def estimate(self, direction: Floats) -> Floats:
        return _dot(direction, self.reduced_form) / _dot(direction, self.first_stage)

    def update(self, beta: Floats) -> Floats:
        return self.estimate(self.weigh(beta, self.first_stage))

    def j(self, beta: Floats, weighted_at: Floats) -> Floats:
        return _dot(self.mean(beta), self.weigh(weighted_at, self.mean(beta)))

    def cue_condition(self, beta: Floats) -> Floats:
        u = self.weigh(beta, self.mean(beta))
        return _dot(
            u, 2 * self.first_stage + _dot(self.slope + 2 * beta[..., None, None] * self.curvature, u[..., None, :])
        )


def _root(condition: Callable[[Floats], Floats], beta: Floats) -> Floats:
    for _ in range(6):
        value = condition(beta)
        beta = beta - (step := 1e-6 * value / (condition(beta + 1e-6) - value))
    return np.where(abs(step) < 1e-8, beta, np.nan)


def _family(moments: Moments, plain: Moments) -> list[tuple[Floats, Floats]]:
    """TSGMM, EGMM and CUE, each with the β at which it evaluates Ω. ``plain`` has no complex step, and finds starts."""
    first, reached = moments.estimate(moments.first_stage), plain.estimate(_solve(plain.gram, plain.first_stage))
    grid = reached + EFFECTS[:, None, None]
    lowest = np.take_along_axis(grid, plain.j(grid, grid).argmin(axis=0)[None], 0)[0]
    for _ in range(100):
        reached = plain.update(reached)
    reached = np.where(abs(plain.update(reached) - reached) < 1e-3, reached, np.nan)
    egmm, cue = _root(lambda beta: moments.update(beta) - beta, reached), _root(moments.cue_condition, lowest)
    return [(moments.update(first), first), (egmm, egmm), (cue, cue)]


def _projected_weights(moments: Moments) -> list[Floats]:
    """ω for the complier shares and for equal types: the nearest point between the Wald estimands' type weights."""
    rows = moments.rows[..., ::2] + moments.rows[..., 1::2]
    gains = np.diff(moments.rows[..., 1::2] / rows)
    gains = np.where(gains.real > 1e-9, gains, np.nan)
    loadings = np.einsum("...p,...pl,jp->l...j", rows, moments.z[..., ::2, :], TAKES) * gains
    one, other = loadings / loadings.sum(axis=-1, keepdims=True)
    targets = (gains / gains.sum(axis=-1, keepdims=True), 1 / len(TAKES))
    shares = (_dot(target - other, one - other) / _dot(one - other, one - other) for target in targets)
    clipped = (np.where(abs(share.real - 0.5) < 0.5, share, share.real.clip(0, 1)) for share in shares)
    return [np.stack([share, 1 - share], axis=-1) for share in clipped]


@np.errstate(all="ignore")
def j_statistics(sums: Floats) -> Floats:
    """Sample × efficient estimator."""
    moments = Moments(sums[:, None])
    return np.hstack([moments.j(*solution) for solution in _family(moments, moments)])


@np.errstate(all="ignore")
def estimates(sums: Floats) -> tuple[Floats, Floats]:
    """Sample × the four estimators then the two targets; and their standard errors, robust then conventional."""
    steps = np.eye(3 * len(CELLS)).reshape(-1, len(CELLS), 3)
    moments, plain = Moments(sums[:, None, :, :3] + 1j * STEP * steps), Moments(sums[:, None])
    fitted = _solve(moments.gram, moments.first_stage)
    efficient = [(beta, moments.weigh(at, moments.first_stage)) for beta, at in _family(moments, plain)]
    solutions = [(moments.estimate(fitted), fitted), *efficient]
    # The conventional variance holds the weighting fixed.
    pairs: list[tuple[Floats, Floats]] = [
        (beta, _dot(v.real, moments.mean(beta.real)) / _dot(v.real, plain.first_stage)) for beta, v in solutions
    ]
    wald = moments.reduced_form / moments.first_stage
    pairs += [(_dot(weights, wald), _dot(weights.real, wald)) for weights in _projected_weights(moments)]
    # In a cell, a row's influence is a quadratic in its outcome.
    influence = np.imag(pairs).reshape(len(pairs), 2, len(sums), len(CELLS), 3) / STEP
    variances = np.einsum("evrcj,evrck,rcjk->rev", influence, influence, sums[..., np.add.outer(range(3), range(3))])
    return np.real(pairs)[:, 0, :, 0].T, np.sqrt(variances)
