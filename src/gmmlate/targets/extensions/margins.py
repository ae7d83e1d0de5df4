"""The effect at each step of take-up: that in the outcome over that in the treatment, with all fitted together."""

import numpy as np
import pandas as pd

from gmmlate._numerics.progress import progress
from gmmlate.checks.arms import require_steps
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.base import Linearised
from gmmlate.inference.analysis import Analysis
from gmmlate.statistical_thresholds import WEAK_F
from gmmlate.targets.types.ladder_fit import LadderFit

COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "first_stage", "first_stage_se", "rests_on"]


def margins(analysis: Analysis) -> tuple[pd.DataFrame, WarningList]:
    if analysis.design.sites:
        raise GmmlateError("Each site has one step of take-up, and its effect is in fit.wald.")
    require_steps(analysis.design)
    fitted, rows = LadderFit(analysis, None, by_cell=True, with_own_gains=False), []
    stage, in_rungs = fitted.first_stage, fitted.primitives.shares.sum(axis=1)
    for margin, unit in enumerate(progress(np.eye(len(fitted.margins))[:, :, None], "Margins")):
        found, gain = [np.nan] * 4, float(fitted.primitives.gains[margin, 0])
        if gain > 0:
            effect = float(stage.of(analysis.outcome.values).gains[margin, 0]) / gain
            influence, direction = stage.of(analysis.problem.residual(effect)).linearised(unit / gain)
            one = analysis.from_influence("margin", Linearised(effect, influence, direction))
            found = [effect, one.std_error, one.ci_low, one.ci_high]
        error = analysis.errors.of(fitted.gain_scores(unit)) if gain > 0 else np.nan
        rows.append([*found, gain, error, in_rungs[margin : margin + 2].sum()])
    table = pd.DataFrame(rows, fitted.margins.rename("margin"), COLUMNS)
    warnings = WarningList(one for one in fitted.warnings if one.code != "not_saturated")
    if (weak := table["first_stage"] ** 2 < WEAK_F * table["first_stage_se"] ** 2).any():
        warnings.add(
            "weak_instrument",
            f"Take-up rises too little at {listing(table.index[weak])} (F below {WEAK_F:g}), so the effect there and "
            "its interval are unreliable. Use fewer steps.",
        )
    return table, warnings
