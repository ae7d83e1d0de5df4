"""Conjugate gradients for a block-diagonal matrix B, on all of its blocks at once.

Leaving out a cluster needs the inverse of its block of a regression's residual maker, and the CR2 variance needs that
inverse's square root. This file serves the clusters that are too large for their blocks to be formed.

B stands for those blocks, perhaps rescaled. It is symmetric, with eigenvalues from zero to one, and is known only by
its products with vectors. Each block takes steps of its own length and stops by itself, but one product with B serves
them all.

B may be singular, and B⁺ is its pseudo-inverse. A vector to which B⁺ is applied must lie in the range of B.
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

# An iteration that has not converged after this many steps is refused.
MAX_STEPS = 2_000


class _Step(NamedTuple):
    """One step of conjugate gradients. The next step overwrites ``residual`` and ``direction``.

    Attributes:
        residual: By row, the right-hand side less B times the solution so far.
        direction: By row, the direction in which the solution moves.
        residual_squares: By block, the residual's sum of squares.
        lengths: By block, the multiple of the direction that the solution gains. It is zero once a block has stopped.
    """

    residual: Floats
    direction: Floats
    residual_squares: Floats
    lengths: Floats


@dataclass(frozen=True)
class Iteration:
    """A block-diagonal matrix B, whose pseudo-inverse is applied to a vector by iteration.

    Attributes:
        times: The function that multiplies a vector by B. It must return a new array, which is then overwritten.
        blocks: The partition of the rows into blocks. Its ``sums`` totals a vector by block, and ``spread`` gives each
            row its block's value.
        limits: For each block, the residual's sum of squares at which that block stops.
    """

    times: Callable[[Floats], Floats]
    blocks: Groups
    limits: Floats

    def inverse(self, wanted: Floats) -> Floats:
        """Return B⁺ times the vector ``wanted``, which is the x that solves Bx = wanted."""
        solution = self.inverse_within_steps(None, wanted)
        assert solution is not None
        return solution

    def inverse_within_steps(self, most_steps: int | None, wanted: Floats) -> Floats | None:
        """Return B⁺ times the vector ``wanted``, or None if that takes more than ``most_steps`` steps."""
        solution = np.zeros(len(wanted))
        for steps_taken, step in enumerate(self._steps(wanted)):
            if steps_taken == most_steps:
                return None
            solution += self.blocks.spread(step.lengths) * step.direction
        return solution

    def inverse_root(self, wanted: Floats) -> Floats:
        """Return the symmetric square root of B⁺ times the vector ``wanted``, by Lanczos's method.

        The residuals of conjugate gradients are an orthogonal basis in which B is tridiagonal (Saad, 2003, section
        6.7.3), and the result is a combination of them. That basis would be too large to keep. So the iteration runs
        twice: first for the tridiagonal matrix, which gives the coefficients, and then for the residuals.
        """
        result = np.zeros(len(wanted))
        coefficients = self._coefficients_in_root(wanted)
        if len(coefficients) == 0:
            return result

        for step, by_block in zip(self._steps(wanted), coefficients, strict=False):
            result += self.blocks.spread(by_block) * step.residual
        return result

    def _coefficients_in_root(self, wanted: Floats) -> Floats:
        """Return the step × block coefficients that combine the iteration's residuals into ``inverse_root``."""
        squares_by_step = []
        lengths_by_step = []
        for step in self._steps(wanted):
            squares_by_step.append(step.residual_squares)
            lengths_by_step.append(step.lengths)
        if not lengths_by_step:
            return np.empty((0, self.blocks.count))

        residual_squares = np.array(squares_by_step)
        lengths = np.array(lengths_by_step)
        coefficients = np.zeros_like(lengths)
        # A block's step lengths are positive until it stops, and zero from then on. Some blocks take no step at all.
        for block in np.flatnonzero(lengths[0]):
            taken = slice(np.count_nonzero(lengths[:, block]))
            coefficients[taken, block] = _lanczos_coefficients(residual_squares[taken, block], lengths[taken, block])
        return coefficients

    def _steps(self, wanted: Floats) -> Iterator[_Step]:
        """Yield the steps towards the x that solves Bx = wanted, until every block has stopped.

        The vectors have an entry for every row, so they are updated in place.
        """
        blocks = self.blocks
        residual = wanted.copy()
        direction = np.zeros(len(wanted))
        previous_squares = np.ones(blocks.count)
        is_running = np.ones(blocks.count, dtype=bool)

        for _ in progress(range(MAX_STEPS), "Large clusters", is_bounded=False):
            residual_squares = blocks.sums(residual**2)
            is_running &= residual_squares > self.limits
            if not is_running.any():
                return

            # A block that has stopped gets the direction zero.
            carried_over = is_running * residual_squares / previous_squares
            direction *= blocks.spread(carried_over)
            direction += residual * blocks.spread(is_running)

            product = self.times(direction)
            curvature = blocks.sums(direction * product)
            # If the curvature is within the tolerance ``PERFECT_FIT`` of zero, what is left of the residual lies where
            # B is zero, and is rounding error.
            is_running &= curvature > PERFECT_FIT * blocks.sums(direction**2)
            lengths = np.divide(residual_squares, curvature, out=np.zeros(blocks.count), where=is_running)
            yield _Step(residual, direction, residual_squares, lengths)

            product *= blocks.spread(lengths)
            residual -= product
            previous_squares = np.where(is_running, residual_squares, 1.0)

        raise GmmlateError(
            "Leaving out the large clusters did not converge, as happens when the row weights span many powers of ten. "
            "Cap the weights, or cluster more finely"
        )


def _lanczos_coefficients(residual_squares: Floats, lengths: Floats) -> Floats:
    """Return the coefficient of each of one block's residuals in the square root of B⁺ times the first residual.

    Both arguments have an entry for each step that the block took. Write r_j for the residuals, α_j for the lengths,
    and β_j for ‖r_{j+1}‖² / ‖r_j‖². In the orthonormal basis r_j / ‖r_j‖, B is the tridiagonal matrix T with

        T_jj = 1 / α_j + β_{j−1} / α_{j−1}    and    T_{j+1,j} = −√β_j / α_j.

    The first residual is ‖r_0‖ times the first vector of that basis. So the coefficient of r_j is entry j in the first
    column of T^−½, times ‖r_0‖ / ‖r_j‖.
    """
    ratios = residual_squares[1:] / residual_squares[:-1]
    diagonal = 1 / lengths + np.r_[0.0, ratios / lengths[:-1]]
    below_diagonal = np.sqrt(ratios) / lengths[:-1]

    # eigh reads only the lower triangle. With T = VΛV′, the first column of T^−½ is VΛ^−½ times the first row of V.
    tridiagonal = np.diag(diagonal) - np.diag(below_diagonal, -1)
    eigenvalues, eigenvectors = np.linalg.eigh(tridiagonal)
    first_column_of_root = eigenvectors @ (power_of(eigenvalues, -0.5) * eigenvectors[0])

    relative_norms = np.sqrt(residual_squares[0] / residual_squares)
    return np.asarray(first_column_of_root * relative_norms)


def power_of(shares: Floats, power: float) -> Floats:
    """Return a power of eigenvalues that lie between zero and one.

    Those up to the tolerance ``PERFECT_FIT`` are zero but for rounding. They give zero, even under a negative power, as
    they do in a pseudo-inverse.
    """
    powers = np.maximum(shares, PERFECT_FIT) ** power
    return np.where(shares > PERFECT_FIT, powers, 0.0)
