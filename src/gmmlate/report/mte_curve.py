"""A fit's marginal treatment effect (MTE), as a result that can draw itself."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from gmmlate.effects.mte import Mte, mte
from gmmlate.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mte_curve(fitted: FittedModel, degree: int, *, extrapolate: bool) -> Mte:
    """Return the MTE, with the warnings that bear on the whole fit. The arguments are those of ``Fit.mte``."""
    analysis = fitted.analysis
    # The estimation lies below the plots and cannot import them. A partial, unlike a closure, can be pickled.
    draw = partial(_draw, outcome=analysis.outcome.name, level=fitted.level)
    warnings = fitted.estimates.whole_fit_warnings()
    return mte(analysis, degree, draw, warnings, extrapolate=extrapolate)


def _draw(curve: Mte, outcome: str, level: float) -> Figure:
    """Return the figure of the curve. Matplotlib is imported only now, since most fits draw nothing."""
    from gmmlate.report import mte_plots

    return mte_plots.curve_and_weights(curve, outcome, level)
