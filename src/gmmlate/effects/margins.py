"""The effect at each step of take-up: that in the outcome over that in the treatment, with all fitted together."""

from functools import partial

import numpy as np
import pandas as pd

from gmmlate._numerics.progress import progress
from gmmlate.checks.arms import require_steps
from gmmlate.compliance.ladder_fit import KNOWN_CONTROLS, LadderFit
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.base import Linearised, Ratio
from gmmlate.inference.analysis import Analysis
from gmmlate.intervals import ANDERSON_RUBIN
from gmmlate.statistical_thresholds import WEAK_F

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
            ratio = partial(Ratio, ANDERSON_RUBIN, stage.linearised(unit / gain)[0])
            one = analysis.from_influence("margin", Linearised(effect, influence, direction, ratio=ratio))
            found = [effect, one.std_error, one.ci_low, one.ci_high]
        error = analysis.errors.of(fitted.gain_scores(unit)) if gain > 0 else np.nan
        rows.append([*found, gain, error, in_rungs[margin : margin + 2].sum()])
    table = pd.DataFrame(rows, fitted.margins.rename("margin"), COLUMNS)
    warnings = WarningList(one for one in fitted.warnings if one is not KNOWN_CONTROLS)
    if (weak := table["first_stage"] ** 2 < WEAK_F * table["first_stage_se"] ** 2).any():
        advice = "Its interval allows for that." if analysis.errors.corrected else "Use the default correction."
        warnings.add(
            "weak_instrument",
            f"Take-up rises too little at {listing(table.index[weak])} (F below {WEAK_F:g}), so the effect there and "
            f"its standard error are unreliable. {advice}",
        )
    return table, warnings
