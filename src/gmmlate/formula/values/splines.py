"""The natural cubic spline of ``spline(x)``: cubic between its knots, and straight beyond the outer ones."""

import numpy as np

from gmmlate._numerics.arrays import Floats

# Harrell's (2015) quantiles for seven knots, which give six columns.
KNOTS = (0.025, 0.1833, 0.3417, 0.5, 0.6583, 0.8167, 0.975)
COLUMNS = len(KNOTS) - 1


def column(values: Floats, number: int) -> Floats:
    """From 1. Where ties would merge knots, these go by the distinct values. Too few of them leave constant columns."""
    knots = np.quantile(values, KNOTS)
    if not (np.diff(knots) > 0).all():
        knots = np.quantile(np.unique(values), KNOTS)
    if number == 1 or knots[0] == knots[-1]:
        return values
    scaled, knots = ((one - knots[0]) / (knots[-1] - knots[0]) for one in (values, knots))

    def bend(knot: float) -> Floats:
        return np.asarray((np.maximum(scaled - knot, 0) ** 3 - np.maximum(scaled - 1, 0) ** 3) / (1 - knot))

    return bend(knots[number - 2]) - bend(knots[-2])
