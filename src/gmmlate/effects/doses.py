"""An ordered treatment: the weight that an estimate puts on each of its steps (Angrist and Imbens, 1995).

The treatment is the sum of its steps, so an estimate a′y with a′d = 1 weights the step from b to c by a′clip(d, b, c).
For one instrument, that is the share of its first stage that comes from people whom it moves across that step.
"""

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError
from gmmlate.estimators.base import Linearised
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.inference.analysis import Analysis

MOST_STEPS = 40


def doses(analysis: Analysis, estimators: list[str]) -> pd.DataFrame:
    design, dose = analysis.design, analysis.design.raw_treatment
    if design.learner is not None:
        raise GmmlateError("doses() needs linear controls. Leave out the learner, and write spline(x) for curved ones.")
    if len(edges := np.unique(dose)) > MOST_STEPS + 1:
        edges = np.unique(np.quantile(dose, np.linspace(0, 1, MOST_STEPS // 2 + 1), method="nearest"))

    def weights(direction: Floats) -> Floats:
        return by_step(dose, edges, design.absorber.rooted(direction))

    columns = {}
    for place in () if design.withheld else np.flatnonzero(analysis.moments.relevant & ~design.exclusive):
        columns[design.names[place]] = weights(design.instruments.combine(1.0 * (np.arange(design.count) == place)))
    for name in estimators:
        found = ESTIMATORS[name].estimate(analysis.problem, "conventional")
        columns[name] = weights(found.direction) if isinstance(found, Linearised) else np.full(len(edges) - 1, np.nan)
    return pd.DataFrame(columns, pd.IntervalIndex.from_breaks(edges, name=str(design.formula.treatment)))


def by_step(values: Floats, edges: Floats, direction: Floats) -> Floats:
    """The share of direction′values that comes from between each two edges."""
    steps, count = np.clip(edges.searchsorted(values) - 1, 0, len(edges) - 2), len(edges) - 1
    whole, partly = (np.bincount(steps, direction * one, count) for one in (1.0, values - edges[steps]))
    found = partly + np.diff(edges) * (whole.sum() - whole.cumsum())
    return np.asarray(found / found.sum())
