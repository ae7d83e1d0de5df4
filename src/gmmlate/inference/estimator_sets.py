"""A confidence set for the estimand that 2SLS and UJIVE share, which holds under weak instruments.

An interval divides by the first stage, and so fails when that is weak. A set instead tests an equation at each β.

- With one instrument, it is Anderson and Rubin's (1949).
- With a few, that set supposes equal Wald estimands, and is empty where they clearly differ. The interval allows them
  to differ, and supposes strength. Their union covers whenever either does.
- With many, it is the jackknife score test of UJIVE's equation, (Gd)′(y − βd) = 0 (Mikusheva and Sun, 2024). Its
  variance has both terms of UJIVE's influence function, and so allows for unequal effects. Yap's (2025) is exactly
  unbiased, at the cost of a sum over triples of rows. The statistic is a quadratic form, and so is normal only with
  many instruments.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gmmlate._numerics.progress import progress
from gmmlate.estimators.base import Linearised
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.inference import weak_sets
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.quadratic_sets import WHOLE_LINE, where_not_positive
from gmmlate.results import ConfidenceSet, Estimate, union
from gmmlate.scores import critical_value
from gmmlate.statistical_thresholds import LEAST_VARIANCE_KEPT, MANY_FOR_UJIVE


def with_set(analysis: Analysis, name: str) -> Estimate:
    """An estimator's estimate, which can give its set if it has one."""
    invert = partial(_robust_set, analysis, name) if ESTIMATORS[name].has_robust_set else None
    return replace(analysis.estimate_of(name), _invert=invert)


def has_many_instruments(analysis: Analysis) -> bool:
    """Whether tests go by UJIVE's score, which a fit with a learner does not have."""
    design = analysis.design
    return (design.count >= MANY_FOR_UJIVE and design.learner is None) or bool(design.withheld)


def _robust_set(analysis: Analysis, name: str) -> ConfidenceSet:
    if has_many_instruments(analysis):
        return _by_score(analysis)
    joint, own = weak_sets.joint(analysis), analysis.estimate_of(name)
    if analysis.design.count == 1:
        return joint
    return union([joint, ConfidenceSet(((own.ci_low, own.ci_high),))]) if own.std_error > 0 else WHOLE_LINE


def _by_score(analysis: Analysis) -> ConfidenceSet:
    found, errors = ESTIMATORS["ujive"].estimate(analysis.problem, analysis.variance), analysis.errors
    estimate = analysis.estimate_of("ujive")
    if not isinstance(found, Linearised) or found.at is None or not estimate.std_error > 0:
        return WHOLE_LINE
    # The equation is the estimate less β, and its variance is a quadratic in β, which three points give.
    step = estimate.std_error
    points = [found.at(found.estimate + x * step) for x in progress((-1, 0, 1), "Confidence set")]
    squares = np.array([analysis.clustering.squares(errors.scores(one.influence, one.direction)[0]) for one in points])
    # Where two-way clustering fell back on one way, so does the set.
    whole = squares.sum(axis=1) if squares[1].sum() > 0 else squares[:, squares[1].argmax()]
    parts = (one.counted_twice for one in progress(points, "Confidence set"))
    twice = np.array([part() if errors.corrected and part else 0.0 for part in parts])
    cutoff, sets = float(critical_value(analysis.level, estimate.df)) ** 2, []
    for below, middle, above in (whole - np.maximum(twice, 0), LEAST_VARIANCE_KEPT * whole):
        curvature, slope = ((above + below) / 2 - middle) / step**2, (above - below) / 2 / step
        sets.append(where_not_positive(1 - cutoff * curvature, cutoff * slope / 2, -cutoff * middle, found.estimate))
    return union(sets)
