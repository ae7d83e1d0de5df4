"""Least squares over the simplex: minimise ½ω′Gω − c′ω over ω ≥ 0 with Σω = 1."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import lapack

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import PROJECTION_TOLERANCE


@dataclass(frozen=True)
class Face:
    """A solution of the KKT system with the ``active`` weights free, and the multipliers of the others.

    ``response`` is the derivative of the weights in c, the active set held fixed, and ``multiplier_response`` that of
    the multipliers.
    """

    weights: Floats
    active: Mask
    multipliers: Floats
    response: Floats
    multiplier_response: Floats
    is_optimal: bool
    is_unique: bool


def on_face(gram: Floats, linear: Floats, active: Mask) -> Face:
    count, unit = int(active.sum()), float(np.diag(gram).mean())
    bordered = np.ones((count + 1, count + 1))
    bordered[:count, :count], bordered[count, count] = gram[np.ix_(active, active)] / unit, 0.0
    inverse = np.linalg.pinv(bordered, rtol=1e-13, hermitian=True)
    # The solution is affine in c: each column is the response to one entry, and the last is the constant.
    solved = np.zeros((len(gram) + 1, len(gram) + 1))
    places = np.append(active, True)
    solved[np.ix_(places, places)] = inverse
    slack = gram / unit @ solved[:-1] + solved[-1] - np.eye(len(gram), len(gram) + 1)
    point = np.append(linear / unit, 1.0)
    weights, multipliers = solved[:-1] @ point, slack @ point
    is_optimal = (
        min(weights.min(), multipliers.min()) > -PROJECTION_TOLERANCE
        and np.abs(multipliers[active]).max() < PROJECTION_TOLERANCE
    )
    is_unique = abs(np.trace(inverse @ bordered) - count - 1) < 0.5
    weights = np.maximum(weights, 0.0)
    return Face(
        weights / weights.sum(),
        active,
        multipliers,
        solved[:-1, :-1] / unit,
        slack[:, :-1] / unit,
        is_optimal,
        is_unique,
    )


def project(gram: Floats, linear: Floats) -> Face:
    """Unless the solution is interior, find its face with cvxpy. Then solve the KKT system of that face exactly."""
    interior = on_face(gram, linear, np.ones(len(gram), dtype=bool))
    if interior.is_optimal and interior.weights.min() > PROJECTION_TOLERANCE:
        return interior

    import cvxpy as cp

    weights, unit = cp.Variable(len(gram), nonneg=True), np.diag(gram).mean()
    objective = 0.5 * cp.quad_form(weights, cp.psd_wrap(gram / unit)) - linear / unit @ weights
    cp.Problem(cp.Minimize(objective), [cp.sum(weights) == 1]).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    # An interior-point solver leaves inactive weights small, not zero.
    for smallest in (1e-5, 1e-7, 1e-3, 1e-9, 1e-2):
        if weights.value is not None and (face := on_face(gram, linear, weights.value > smallest)).is_optimal:
            return face
    # With dozens of like instruments, it cannot tell a small weight from none. Instruments that tie share their weight.
    vertex = on_face(gram, linear, _guess(gram, linear))
    for face in (on_face(gram, linear, np.abs(vertex.multipliers) < PROJECTION_TOLERANCE), vertex):
        if face.is_optimal:
            return face
    raise GmmlateError("The projection did not converge: the instruments weight the types almost alike. Drop some.")


def project_quickly(gram: Floats, linear: Floats) -> Face:
    """For repeated use: guess the face by nonnegative least squares, and keep it only if the KKT conditions hold."""
    face = on_face(gram, linear, _guess(gram, linear))
    return face if face.is_optimal and _is_definite(gram) else project(gram, linear)


def _is_definite(gram: Floats) -> bool:
    return bool(lapack.dpotrf(gram)[1] == 0)


def _guess(gram: Floats, linear: Floats) -> Mask:
    """The weights that nonnegative least squares leaves positive, with their sum as one heavy equation."""
    unit = np.diag(gram).mean()
    sizes, axes = np.linalg.eigh(gram / unit)
    roots, axes = np.sqrt(sizes[used := sizes > 1e-14 * sizes[-1]]), axes[:, used]
    matrix, wanted = (
        np.vstack([(axes * roots).T, np.full(len(gram), 1e4)]),
        np.append(linear / unit @ axes / roots, 1e4),
    )
    try:
        return np.asarray(scipy.optimize.nnls(matrix, wanted)[0] > 0)
    except RuntimeError:
        return np.ones(len(gram), dtype=bool)
