"""Square matrices that are held whole, or as the vector of their diagonal where they have nothing else."""

import numpy as np
from scipy.linalg import lapack

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError

MAX_FULL_ROWS = 10_000
# Up to this many rows, a stack of matrices is quicker solved in one call.
SMALL_MATRIX = 24
CLEAR_MARGIN = 1e3


def diagonal(matrix: Floats) -> Floats:
    return matrix if matrix.ndim == 1 else np.diag(matrix)


def full(matrix: Floats) -> Floats:
    if matrix.ndim == 1 and len(matrix) > MAX_FULL_ROWS:
        raise GmmlateError(
            f"This needs a table of {len(matrix):,} instruments by instruments, and the limit is {MAX_FULL_ROWS:,}. "
            "These sites' estimates are independent: fit.wald has each one's standard error, and rt(weights) that of "
            "any average."
        )
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def times(matrix: Floats, vector: Floats) -> Floats:
    return matrix * vector if matrix.ndim == 1 else matrix @ vector


def solve(matrix: Floats, vector: Floats) -> Floats:
    return vector / matrix if matrix.ndim == 1 else np.linalg.solve(matrix, vector)


def solve_definite(matrices: Floats, vectors: tuple[Floats, ...], least: float) -> list[Floats]:
    """Solve a stack of whole matrices. NaN where one, scaled to a unit diagonal, has an eigenvalue below ``least``."""
    if matrices.ndim == 2:
        return [*_solve_one(matrices, np.array(vectors), least)]
    if matrices.shape[-1] > SMALL_MATRIX:
        sides = np.stack([np.broadcast_to(vector, matrices.shape[:-1]) for vector in vectors], axis=1)
        return [*np.stack([_solve_one(*pair, least) for pair in zip(matrices, sides, strict=True)], axis=1)]
    variances, identity = np.diagonal(matrices, axis1=-2, axis2=-1), np.eye(matrices.shape[-1])
    units = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = matrices / (units[..., :, None] * units[..., None, :])
    unusable = ~_positive_definite(correlation - least * identity)
    if unusable.any():
        correlation[unusable], units[unusable] = identity, np.nan
    solved = np.linalg.solve(correlation, np.stack([vector / units for vector in vectors], axis=-1))
    return [solved[..., index] / units for index in range(len(vectors))]


def _solve_one(matrix: Floats, vectors: Floats, least: float) -> Floats:
    """For vector × entry. The least eigenvalue needs a second factor only where the first leaves it in doubt."""
    variances = matrix.diagonal()
    if variances.min() > 0:
        correlation = matrix * (scale := variances**-0.5) * scale[:, None]
        factor, solved, failure = lapack.dposv(correlation.T, (vectors * scale).T)
        # With a norm of one, this estimates a lower limit for the least eigenvalue, seldom ten times too high.
        is_clear = not failure and lapack.dpocon(factor, 1.0)[0] > CLEAR_MARGIN * least
        if is_clear or (not failure and lapack.dpotrf(correlation - least * np.eye(len(matrix)))[1] == 0):
            return np.asarray(solved.T * scale)
    return np.full(vectors.shape, np.nan)


def _positive_definite(matrices: Floats) -> Floats:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        # One failure stops the whole batch, so look at each in turn.
        return np.array([lapack.dpotrf(one)[1] == 0 for one in matrices])
    return np.ones(len(matrices), dtype=bool)
