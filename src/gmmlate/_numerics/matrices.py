"""Square matrices that are held whole or, if they are diagonal, as the vector of their diagonal.

With thousands of independent sites, every instrument × instrument matrix is diagonal, and far too large to hold whole.
``diagonal``, ``full``, ``times`` and ``solve`` take either form, so that their callers need not know which they have.
``solve_definite`` is for whole matrices that may be singular, and for stacks of them, such as the covariance of GMM's
moments at each of many trial effects. It scales each to a correlation matrix, so that the instruments' units do not
decide what counts as singular.
"""

import numpy as np
from scipy.linalg import lapack

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError

# A diagonal matrix with more rows than this is never made whole. At this size, that takes 800 MB.
MAX_FULL_ROWS = 10_000

# Up to this many rows, a stack of matrices is quicker solved in one call.
SMALL_MATRIX = 24

# LAPACK's estimate of the least eigenvalue is trusted if it is this many times the least that is allowed.
CLEAR_MARGIN = 1e3


def diagonal(matrix: Floats) -> Floats:
    """Return the matrix's diagonal, as a vector."""
    if matrix.ndim == 1:
        return matrix
    return np.diag(matrix)


def full(matrix: Floats) -> Floats:
    """Return the whole matrix. A diagonal one is refused if it would be too large."""
    if matrix.ndim != 1:
        return matrix
    if len(matrix) > MAX_FULL_ROWS:
        raise GmmlateError(
            f"This needs a table of {len(matrix):,} instruments by instruments, and the limit is {MAX_FULL_ROWS:,}. "
            "These sites' estimates are independent: fit.wald has each one's standard error, and rt(weights) that of "
            "any average."
        )
    return np.diag(matrix)


def times(matrix: Floats, vector: Floats) -> Floats:
    """Return the matrix times the vector."""
    if matrix.ndim == 1:
        return matrix * vector
    return matrix @ vector


def solve(matrix: Floats, vector: Floats) -> Floats:
    """Return the matrix's inverse times the vector."""
    if matrix.ndim == 1:
        return vector / matrix
    return np.linalg.solve(matrix, vector)


def solve_definite(matrices: Floats, vectors: tuple[Floats, ...], least: float) -> list[Floats]:
    """Return the inverse of symmetric matrices times each of the ``vectors``, with NaN where a matrix is singular.

    Args:
        matrices: One whole matrix, or a stack of them along the first axis.
        vectors: The right-hand sides. With a stack, each is one vector for all matrices, or has a row for each.
        least: A matrix counts as singular if, scaled to a unit diagonal, it has an eigenvalue below this.

    Returns:
        A solution for each of the ``vectors``. With a stack, each solution has a row for each matrix.
    """
    if matrices.ndim == 2:
        return list(_solve_single(matrices, np.array(vectors), least))
    if matrices.shape[-1] > SMALL_MATRIX:
        return _solve_in_turn(matrices, vectors, least)
    return _solve_together(matrices, vectors, least)


def _solve_single(matrix: Floats, vectors: Floats, least: float) -> Floats:
    """Return one matrix's inverse times each row of ``vectors``, or all NaN if the matrix counts as singular."""
    variances = matrix.diagonal()
    if not variances.min() > 0:
        return np.full(vectors.shape, np.nan)

    scale = variances**-0.5
    correlation = matrix * scale * scale[:, None]
    # This solves by the Cholesky factor. LAPACK wants a column for each vector, and reads a transpose in its own order.
    factor, solutions, failure = lapack.dposv(correlation.T, (vectors * scale).T)
    if failure or not _eigenvalues_exceed(correlation, factor, least):
        return np.full(vectors.shape, np.nan)
    return np.asarray(solutions.T * scale)


def _eigenvalues_exceed(correlation: Floats, factor: Floats, least: float) -> bool:
    """Return whether all eigenvalues of a correlation matrix are above ``least``, given its Cholesky factor."""
    # dpocon estimates 1 / (‖A‖·‖A⁻¹‖) in the 1-norm. Given 1.0 for ‖A‖, that is 1 / ‖A⁻¹‖, which is at most the least
    # eigenvalue. The estimate is cheap, and seldom ten times too high. Only a close case needs the exact test, which
    # lowers every eigenvalue by ``least`` and asks whether all stay positive.
    lower_limit, _ = lapack.dpocon(factor, 1.0)
    if lower_limit > CLEAR_MARGIN * least:
        return True
    return is_positive_definite(correlation - least * np.eye(len(correlation)))


def _solve_in_turn(matrices: Floats, vectors: tuple[Floats, ...], least: float) -> list[Floats]:
    """Return what ``solve_definite`` does for a stack, by taking one matrix at a time."""
    shape = matrices.shape[:-1]
    vectors_by_matrix = np.stack([np.broadcast_to(vector, shape) for vector in vectors], axis=1)

    solutions_by_matrix = []
    for matrix, right_sides in zip(matrices, vectors_by_matrix, strict=True):
        solutions_by_matrix.append(_solve_single(matrix, right_sides, least))
    return list(np.stack(solutions_by_matrix, axis=1))


def _solve_together(matrices: Floats, vectors: tuple[Floats, ...], least: float) -> list[Floats]:
    """Return what ``solve_definite`` does for a stack, by one call for all its matrices."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    units = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = matrices / (units[..., :, None] * units[..., None, :])

    # A singular matrix would stop the whole call. The identity stands in for it, and its units make the result NaN.
    identity = np.eye(matrices.shape[-1])
    is_singular = ~_are_positive_definite(correlations - least * identity)
    if is_singular.any():
        correlations[is_singular] = identity
        units[is_singular] = np.nan

    right_sides = np.stack([vector / units for vector in vectors], axis=-1)
    solutions = np.linalg.solve(correlations, right_sides)
    return [solutions[..., index] / units for index in range(len(vectors))]


def _are_positive_definite(matrices: Floats) -> Floats:
    """Return whether each matrix of a stack is positive definite."""
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        # The error does not say which matrix failed, so each is tried in turn.
        return np.array([is_positive_definite(matrix) for matrix in matrices])
    return np.ones(len(matrices), dtype=bool)


def is_positive_definite(matrix: Floats) -> bool:
    """Return whether a whole symmetric matrix is positive definite, by trying its Cholesky factor."""
    _, failure = lapack.dpotrf(matrix)
    return bool(failure == 0)
