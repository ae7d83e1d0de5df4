"""The natural cubic spline of ``spline(x)``: cubic between its knots, and straight beyond the outer ones."""

import numpy as np

from gmmlate._numerics.arrays import Floats

# Harrell's (2015) quantiles for seven knots, which give six columns.
KNOTS = (0.025, 0.1833, 0.3417, 0.5, 0.6583, 0.8167, 0.975)
COLUMNS = len(KNOTS) - 1


def knots_of(values: Floats) -> Floats:
    """Where ties would merge knots, these go by the distinct values."""
    knots = np.quantile(values, KNOTS)
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(values), KNOTS)


def column(values: Floats, number: int) -> Floats:
    """From 1. Too few distinct values leave constant columns."""
    knots = knots_of(values)
    if number == 1 or knots[0] == knots[-1]:
        return values
    first, last = _truncated_cubes(values, knots, [number - 2, COLUMNS - 1])
    return np.asarray(first - last)


def bends(values: Floats, knots: Floats) -> Floats:
    """Return inner knot × row: the spline that bends most at that knot. With a line, they span all the columns."""
    cubes = _truncated_cubes(values, knots, list(range(COLUMNS)))
    return np.asarray(cubes[0] - cubes[1:])


def _truncated_cubes(values: Floats, knots: Floats, places: list[int]) -> Floats:
    width = knots[-1] - knots[0]
    scaled = np.subtract(values, knots[0], dtype=float) / width
    starts = (knots[[*places, -1], None] - knots[0]) / width
    beyond = np.maximum(scaled - starts, 0.0)
    cubes = beyond * beyond * beyond
    return np.asarray((cubes[:-1] - cubes[-1]) / (1 - starts[:-1]))
