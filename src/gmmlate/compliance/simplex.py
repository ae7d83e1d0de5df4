"""Least squares over the simplex: minimise ½ω′Gω − c′ω over the weights ω ≥ 0 with Σω = 1.

This finds the convex average of Wald estimates whose weights on the compliance types are nearest to a target's (Chow
and Kasahara, 2026, Section 5). The matrix G is called ``gram`` below, and the vector c ``linear``.

The weights that are free to be positive are the *active set*, and they define a *face* of the simplex. With a
multiplier ν on the sum and a multiplier μ on each weight, the optimality (KKT) conditions are

    Gω − c + ν = μ,    Σω = 1,    μ = 0 in the active set,    ω = 0 outside it,    ω ≥ 0,    μ ≥ 0.

On a given face the equalities are linear, and are solved exactly. So a numerical solver only proposes a face, whose
solution stands if it meets the inequalities too. The same equations give the derivatives of ω and μ in c with the
active set held fixed, which the standard errors need (Lemma 18 and Proposition 19).

G and c are divided by the mean of G's diagonal throughout, so that no tolerance depends on their units.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.matrices import is_positive_definite
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import PROJECTION_TOLERANCE

# An eigenvalue of the KKT system that is below this share of the largest, in absolute size, counts as zero.
SINGULAR_SYSTEM = 1e-13

# An eigenvalue of G that is below this share of the largest counts as zero when the face is guessed.
SINGULAR_GRAM = 1e-14

# cvxpy's solver stops at this duality gap, both absolute and relative.
DUALITY_GAP = 1e-11

# An interior-point solver leaves inactive weights small, and not zero. These cut-offs for them are tried in turn.
ACTIVE_CUTOFFS = (1e-5, 1e-7, 1e-3, 1e-9, 1e-2)

# Nonnegative least squares takes no equality, so Σω = 1 enters it as one more equation, multiplied by this.
SUM_EQUATION_WEIGHT = 1e4


@dataclass(frozen=True)
class Face:
    """The solution of the KKT equalities on one face. Each vector has an entry for each weight.

    Attributes:
        weights: The weights ω. Any that came out negative are set to zero, and the rest rescaled to sum to one.
        active: Which weights are in the active set.
        multipliers: The multipliers μ, divided by the mean of G's diagonal.
        response: The matrix of the weights' derivatives in c, with the active set held fixed.
        multiplier_response: The same for ``multipliers``.
        is_optimal: Whether all the KKT conditions hold, so that this is the minimum over the whole simplex.
        is_unique: Whether the equalities have only one solution. If not, ``weights`` is the one of least norm.
    """

    weights: Floats
    active: Mask
    multipliers: Floats
    response: Floats
    multiplier_response: Floats
    is_optimal: bool
    is_unique: bool


def project(gram: Floats, linear: Floats) -> Face:
    """Return the minimum over the simplex. Unless all its weights are positive, cvxpy finds its face.

    cvxpy goes before the quicker guess because, where several weightings tie, its interior-point solver keeps every
    instrument that any of them uses. ``on_face`` can then give the most even weights.
    """
    interior = on_face(gram, linear, active=np.ones(len(gram), dtype=bool))
    if interior.is_optimal and interior.weights.min() > PROJECTION_TOLERANCE:
        return interior

    approximate_weights = _solve_with_cvxpy(gram, linear)
    if approximate_weights is not None:
        for cutoff in ACTIVE_CUTOFFS:
            face = on_face(gram, linear, active=approximate_weights > cutoff)
            if face.is_optimal:
                return face

    # With dozens of like instruments, cvxpy cannot tell a small weight from none. Nonnegative least squares can, but it
    # keeps only some of the instruments that tie. The others have a multiplier of zero too, so the face of all such
    # instruments is tried first, on which they share the weight.
    guessed = on_face(gram, linear, active=_guess_active_set(gram, linear))
    with_ties = on_face(gram, linear, active=np.abs(guessed.multipliers) < PROJECTION_TOLERANCE)
    if with_ties.is_optimal:
        return with_ties
    if guessed.is_optimal:
        return guessed
    raise GmmlateError("The projection did not converge: the instruments weight the types almost alike. Drop some.")


def project_quickly(gram: Floats, linear: Floats) -> Face:
    """Return the minimum over the simplex, usually without cvxpy, which is too slow for each of many draws.

    The face is guessed by nonnegative least squares. It is kept if the KKT conditions hold and G is positive definite,
    since the minimum is then unique. Otherwise ``project`` takes over.
    """
    face = on_face(gram, linear, active=_guess_active_set(gram, linear))
    if face.is_optimal and is_positive_definite(gram):
        return face
    return project(gram, linear)


def on_face(gram: Floats, linear: Floats, active: Mask) -> Face:
    """Return the solution of the KKT equalities with this active set, whether or not it is the minimum."""
    count = len(gram)
    unit = _unit_of(gram)
    inverse, is_unique = _invert_kkt_system(gram[np.ix_(active, active)] / unit)

    # The solution (ω, ν) is this matrix times (c, 1). An inactive weight has a row and a column of zeros.
    solution_map = np.zeros((count + 1, count + 1))
    in_system = np.append(active, True)
    solution_map[np.ix_(in_system, in_system)] = inverse
    weight_map = solution_map[:-1]
    sum_multiplier_map = solution_map[-1]

    # Likewise, μ = Gω + ν − c is this matrix times (c, 1).
    multiplier_map = (gram / unit) @ weight_map + sum_multiplier_map - np.eye(count, count + 1)

    right_side = np.append(linear / unit, 1.0)
    weights = weight_map @ right_side
    multipliers = multiplier_map @ right_side

    # A singular system may have no solution at all, so the equalities are checked too.
    meets_inequalities = min(weights.min(), multipliers.min()) > -PROJECTION_TOLERANCE
    is_optimal = meets_inequalities and np.abs(multipliers[active]).max() < PROJECTION_TOLERANCE

    weights = np.maximum(weights, 0.0)
    return Face(
        weights=weights / weights.sum(),
        active=active,
        multipliers=multipliers,
        response=weight_map[:, :-1] / unit,
        multiplier_response=multiplier_map[:, :-1] / unit,
        is_optimal=is_optimal,
        is_unique=is_unique,
    )


def _invert_kkt_system(active_gram: Floats) -> tuple[Floats, bool]:
    """Return the pseudo-inverse of the active weights' system [[G, 1], [1′, 0]], and whether that has full rank."""
    count = len(active_gram)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = active_gram
    system[count, count] = 0.0
    inverse = np.linalg.pinv(system, rtol=SINGULAR_SYSTEM, hermitian=True)

    # This product is a projection, so its trace is the rank, which is a whole number but for rounding.
    rank = np.trace(inverse @ system)
    has_full_rank = abs(rank - count - 1) < 0.5
    return inverse, has_full_rank


def _solve_with_cvxpy(gram: Floats, linear: Floats) -> Floats | None:
    """Return approximately optimal weights from an interior-point solver, or None if it finds none."""
    # cvxpy is slow to import, and many fits never need it.
    import cvxpy as cp

    unit = _unit_of(gram)
    weights = cp.Variable(len(gram), nonneg=True)
    quadratic_part = cp.quad_form(weights, cp.psd_wrap(gram / unit))
    linear_part = (linear / unit) @ weights

    problem = cp.Problem(cp.Minimize(0.5 * quadratic_part - linear_part), [cp.sum(weights) == 1])
    problem.solve(cp.CLARABEL, tol_gap_abs=DUALITY_GAP, tol_gap_rel=DUALITY_GAP)
    solution: Floats | None = weights.value
    return solution


def _guess_active_set(gram: Floats, linear: Floats) -> Mask:
    """Return which weights nonnegative least squares leaves positive, or all of them if it does not converge."""
    unit = _unit_of(gram)
    eigenvalues, eigenvectors = np.linalg.eigh(gram / unit)
    is_nonzero = eigenvalues > SINGULAR_GRAM * eigenvalues[-1]
    roots = np.sqrt(eigenvalues[is_nonzero])
    eigenvectors = eigenvectors[:, is_nonzero]

    # With R′R = G and R′r = c, the objective is ½‖Rω − r‖² plus a constant.
    root_of_gram = (eigenvectors * roots).T
    right_side = (linear / unit) @ eigenvectors / roots

    matrix = np.vstack([root_of_gram, np.full(len(gram), SUM_EQUATION_WEIGHT)])
    right_side = np.append(right_side, SUM_EQUATION_WEIGHT)
    try:
        weights, _ = scipy.optimize.nnls(matrix, right_side)
    except RuntimeError:
        return np.ones(len(gram), dtype=bool)
    return np.asarray(weights > 0)


def _unit_of(gram: Floats) -> float:
    """Return the mean of G's diagonal, by which G and c are divided."""
    return float(np.diag(gram).mean())
