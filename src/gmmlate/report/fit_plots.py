"""Which of a fit's tables each kind of plot draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmmlate.errors import require_choice
from gmmlate.report import plots
from gmmlate.report.text import label
from gmmlate.targets.average import Target
from gmmlate.targets.projection import Projection
from gmmlate.targets.types import threshold_types

if TYPE_CHECKING:
    from gmmlate.model import Fit

KINDS = ("wald", "weights", "distortion", "penalty", "mte")


def plot(fit: Fit, kind: str, targets: list[Target]) -> Figure:
    require_choice("kind", kind, KINDS)
    if kind == "wald":
        estimates = fit.tidy()["estimate"].to_dict() | {label(target): target.estimate for target in targets}
        return plots.wald_estimates(fit.wald, pd.Series(estimates), f"Effect on {fit._analysis.design.formula.outcome}")
    if kind == "weights":
        return plots.shares(fit.weights.assign(**{label(target): target.weights for target in targets}))
    if kind == "distortion":
        return plots.distortion_map(fit.penalty(), fit.wald["estimate"])
    if kind == "penalty":
        return plots.share_against_variance(fit.penalty())
    # A projected target is drawn on the types that it was projected on.
    projected = [target for target in targets if isinstance(target, Projection)]
    types = threshold_types(projected[0]._fitted, fit.weights) if projected else fit.types()
    heights = types.mte_weights(*targets)
    heights.columns = pd.Index([*heights.columns[: heights.shape[1] - len(targets)], *map(label, targets)])
    intervals = pd.IntervalIndex(heights.index)
    return plots.mte_weights(heights, np.r_[intervals.left[0], intervals.right], len(fit.wald))
