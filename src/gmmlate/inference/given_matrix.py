"""GMM with the user's own matrix: a fixed one, or a map from the first stage and Var(z) (Definition 1)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import full, times
from gmmlate._numerics.progress import progress
from gmmlate.design.instruments.operators import quadratic
from gmmlate.errors import GmmlateError, listing
from gmmlate.estimators import gmm
from gmmlate.estimators.base import Linearised
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate

WeightingMap = Callable[[Floats, Floats], ArrayLike]
MAX_MAP_INSTRUMENTS = 100


def with_weighting(analysis: Analysis, weighting: ArrayLike | WeightingMap) -> Estimate:
    """The estimate, whose standard error carries the estimation of a map's arguments."""
    design, moments, n = analysis.design, analysis.moments, analysis.design.sample.n
    if callable(weighting) and moments.count > MAX_MAP_INSTRUMENTS:
        raise GmmlateError(f"A weighting map takes at most {MAX_MAP_INSTRUMENTS} instruments. Pass its matrix.")
    matrix = weighting(moments.first_stage / n, full(moments.gram) / n) if callable(weighting) else weighting
    solution = gmm.with_matrix(moments, _checked(matrix, analysis))
    precision = moments.first_stage @ solution.weighted_first_stage
    direction = gmm.direction_of(analysis.problem, solution)
    influence = direction * analysis.problem.residual(solution.estimate)
    if analysis.variance != "conventional":
        influence += design.instruments.combine(solution.weighted_moments / precision) * design.treatment
        influence += _drift(analysis, weighting) if callable(weighting) else 0.0
    has_variance = not moments.dominating(solution.shares).any()
    found = Linearised(solution.estimate, influence, direction, solution.shares, has_variance=has_variance)
    if design.count == 1:
        return replace(analysis.estimate_of("2sls"), name="gmm", weights=pd.Series(1.0, analysis.names, name="gmm"))
    return analysis.from_influence("gmm", found)


def _drift(analysis: Analysis, weighting: WeightingMap) -> Floats:
    """Each row's influence through the matrix, by central differences in the map's arguments."""
    moments, design, n = analysis.moments, analysis.design, analysis.design.sample.n
    first_stage, covariance = moments.first_stage / n, full(moments.gram) / n

    def slope(in_first_stage: Floats | float, in_covariance: Floats | float, step: float) -> float:
        matrices = (weighting(first_stage + h * in_first_stage, covariance + h * in_covariance) for h in (step, -step))
        up, down = (gmm.with_matrix(moments, np.asarray(matrix, dtype=float)).estimate for matrix in matrices)
        return (up - down) / (2 * step)

    units, spreads = np.eye(moments.count), np.sqrt(np.diag(covariance))
    steps = 1e-5 * np.where(moments.relevant, np.abs(first_stage), spreads)
    by_first_stage = np.array([slope(unit, 0.0, step) for unit, step in zip(units, steps, strict=True)])
    by_covariance = np.zeros_like(covariance)
    for row, column in progress(np.argwhere(np.triu(covariance)), "Differentiating the weighting"):
        pair = np.outer(units[row], units[column])
        change = slope(0.0, (pair + pair.T) / 2, 1e-6 * spreads[row] * spreads[column])
        by_covariance[row, column] = by_covariance[column, row] = change
    rows = design.instruments.combine(by_first_stage) * design.treatment + quadratic(design.instruments, by_covariance)
    return np.asarray((rows - design.row_weights * rows.mean()) / n)


def _checked(weighting: ArrayLike, analysis: Analysis) -> Floats:
    names, count = analysis.names, analysis.moments.count
    if isinstance(weighting, pd.Series | pd.DataFrame) and any(axis.isin(names).any() for axis in weighting.axes):
        if any(len(axis) != count or set(axis) != set(names) for axis in weighting.axes):
            raise GmmlateError(f"The labels of the weighting matrix must be the instruments: {listing(names)}.")
        weighting = weighting.loc[names] if isinstance(weighting, pd.Series) else weighting.loc[names, names]
    try:
        matrix = np.asarray(weighting, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape not in ((count,), (count, count)) or not np.isfinite(matrix).all():
        raise GmmlateError(f"The weighting matrix must be {count}×{count} finite numbers, for {listing(names)}.")
    is_symmetric = np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-9 * np.abs(matrix).max())
    eigenvalues = matrix if matrix.ndim == 1 else np.linalg.eigvalsh(matrix)
    first_stage = analysis.moments.first_stage
    if not is_symmetric or eigenvalues.min() < -1e-10 * eigenvalues.max() or not times(matrix, first_stage).any():
        raise GmmlateError("The weighting matrix must be symmetric, positive semidefinite, and weight the first stage.")
    return np.asarray(matrix / np.abs(matrix).max())
