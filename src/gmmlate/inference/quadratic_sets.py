"""Confidence sets from quadratic inequalities."""

import math

from gmmlate.results import ConfidenceSet

WHOLE_LINE = ConfidenceSet(((-math.inf, math.inf),))


def where_not_positive(square: float, half: float, constant: float, origin: float) -> ConfidenceSet:
    """{β : square·x² − 2·half·x + constant ≤ 0}, with x = β − origin."""
    discriminant = half**2 - square * constant
    if square == 0 and half != 0:
        end = origin + constant / (2 * half)
        return ConfidenceSet(((end, math.inf) if half > 0 else (-math.inf, end),))
    if discriminant < 0 or square == 0:
        return WHOLE_LINE if constant <= 0 else ConfidenceSet(())
    low, high = sorted(float(origin + (half + sign * math.sqrt(discriminant)) / square) for sign in (-1, 1))
    return ConfidenceSet(((low, high),) if square > 0 else ((-math.inf, low), (high, math.inf)))
