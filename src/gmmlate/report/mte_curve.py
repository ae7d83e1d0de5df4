"""A fit's marginal treatment effect (MTE), as a result that can draw itself."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from gmmlate.effects.mte import Mte, mte
from gmmlate.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mte_curve(fitted: FittedModel, degree: int, *, extrapolate: bool) -> Mte:
    """Return the MTE as a polynomial of this degree, with the warnings that bear on the whole fit.

    ``extrapolate`` allows averages, such as the ATE, that rest much on propensity scores beyond those in the data.
    """
    analysis = fitted.analysis
    # The estimation lies below the plots and cannot import them. A partial, unlike a closure, can be pickled.
    draw = partial(_draw, outcome=analysis.outcome.name, level=fitted.level)
    # These concern the data and the design, and the curve carries them beside its own.
    warnings = fitted.estimates.whole_fit_warnings()
    return mte(analysis, degree, draw, warnings, extrapolate=extrapolate)


def _draw(curve: Mte, outcome: str, level: float) -> Figure:
    """Return the figure of the curve. Matplotlib is imported only now, since most fits draw nothing."""
    from gmmlate.report import mte_plots

    return mte_plots.curve_and_weights(curve, outcome, level)
