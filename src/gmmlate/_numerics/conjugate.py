"""Conjugate gradients for a block-diagonal matrix B, on all of its blocks at once.

B is symmetric, with eigenvalues from zero to one, and is known only by its products. The vector must lie in its range.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import PERFECT_FIT

MAX_STEPS = 2_000


class _Step(NamedTuple):
    """By row, the residual and the direction. By block, the residual's sum of squares and the length of the step."""

    residual: Floats
    direction: Floats
    squares: Floats
    lengths: Floats


@dataclass(frozen=True)
class Iteration:
    """A block stops once its residual's sum of squares is down to its entry of ``limits``."""

    times: Callable[[Floats], Floats]
    blocks: Groups
    limits: Floats

    def inverse(self, wanted: Floats) -> Floats:
        """B⁺ times the vector."""
        solution = self.within(None, wanted)
        assert solution is not None
        return solution

    def within(self, most_steps: int | None, wanted: Floats) -> Floats | None:
        """The same, or nothing if it takes more steps."""
        solution = np.zeros(len(wanted))
        for taken, step in enumerate(self._steps(wanted)):
            if taken == most_steps:
                return None
            solution += self.blocks.spread(step.lengths) * step.direction
        return solution

    def inverse_root(self, wanted: Floats) -> Floats:
        """The symmetric root of B⁺ times the vector, by Lanczos's method.

        The residuals are an orthogonal basis in which B is tridiagonal (Saad, 2003, section 6.7.3). A first run gives
        that matrix, and a second the basis, which would be too large to keep.
        """
        result = np.zeros(len(wanted))
        if not (run := [(step.squares, step.lengths) for step in self._steps(wanted)]):
            return result
        squares, lengths = np.transpose(run, (1, 2, 0))
        factors = np.zeros_like(lengths)
        for block in np.flatnonzero(lengths[:, 0]):
            count = np.count_nonzero(lengths[block])
            factors[block, :count] = _on_residuals(squares[block, :count], lengths[block, :count])
        for step, factor in zip(self._steps(wanted), factors.T, strict=False):
            result += self.blocks.spread(factor) * step.residual
        return result

    def _steps(self, wanted: Floats) -> Iterator[_Step]:
        blocks, residual, direction = self.blocks, wanted.copy(), np.zeros(len(wanted))
        previous, is_open = np.ones(blocks.count), np.ones(blocks.count, dtype=bool)
        for _ in progress(range(MAX_STEPS), "Large clusters", is_bounded=False):
            squares = blocks.sums(residual**2)
            if not (is_open := is_open & (squares > self.limits)).any():
                return
            direction *= blocks.spread(is_open * squares / previous)
            direction += residual * blocks.spread(is_open)
            moved = self.times(direction)
            curvature = blocks.sums(direction * moved)
            # What is left lies where B is zero, and is rounding error.
            is_open &= curvature > PERFECT_FIT * blocks.sums(direction**2)
            lengths = np.divide(squares, curvature, out=np.zeros(blocks.count), where=is_open)
            yield _Step(residual, direction, squares, lengths)
            residual -= np.multiply(moved, blocks.spread(lengths), out=moved)
            previous = np.where(is_open, squares, 1.0)
        raise GmmlateError(
            "Leaving out the large clusters did not converge, as happens when the row weights span many powers of ten. "
            "Cap the weights, or cluster more finely"
        )


def _on_residuals(squares: Floats, lengths: Floats) -> Floats:
    """The coefficient of each of one block's residuals in the root."""
    ratios = squares[1:] / squares[:-1]
    matrix = np.diag(1 / lengths + np.r_[0.0, ratios / lengths[:-1]]) - np.diag(np.sqrt(ratios) / lengths[:-1], -1)
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors @ (power_of(values, -0.5) * vectors[0]) * np.sqrt(squares[0] / squares))


def power_of(shares: Floats, power: float) -> Floats:
    """Of eigenvalues. Those that are zero but for rounding stay zero."""
    return np.where(shares > PERFECT_FIT, np.maximum(shares, PERFECT_FIT) ** power, 0.0)
