"""Whether the instruments' means are linear in the controls, without which IV need not average LATEs.

Saturated controls ensure it. Otherwise Blandhol, Bonney, Mogstad and Torgovitsky (2022) test it by Ramsey's RESET: in
the regression of an instrument on the controls, the square and the cube of its fitted values should add nothing.
"""

from functools import reduce
from itertools import compress

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate.design.design import Design
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.estimators.base import Linearised
from gmmlate.formula.expansion import Expansion
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.joint_test import joint_p_value
from gmmlate.statistical_thresholds import CONTROLS_SIZE
from gmmlate.tolerances import ABSORBED, EXACT_FIT, INDEPENDENT

MOST_TESTED = 5
NOTHING_TO_TEST = 0.0, 0, 1.0


def is_saturated(design: Design) -> bool:
    return saturated_cells(design) is not None


@cached_on_argument
def saturated_cells(design: Design) -> Groups | None:
    """The rows that share all controls and effects, if these fit a mean of its own to each such group."""
    absorber = design.absorber
    if absorber.is_saturated or design.learner is not None or absorber.starts[-1] - absorber.cells.count > FEW_LEVELS:
        return absorber.cells if absorber.is_saturated else None
    coefficients, combinations = absorber.rank + len(absorber.control_names), absorber.combinations
    for term in Expansion(design.formula, design.sample).controls():
        places = np.zeros(len(term.values), dtype=np.intp) if term.places is None else term.places
        values = np.where(places >= 0, term.values, 0.0)
        # Most quantities show in their first rows that they take too many values.
        if len(np.unique(values[: 10 * coefficients])) > coefficients:
            return None
        combinations = combinations.crossed(Groups.of(values)).crossed(Groups.of(np.where(values != 0, places, -1)))
    return combinations if combinations.count <= coefficients else None


def check(analysis: Analysis, most: int | None = None) -> pd.DataFrame:
    """Beyond ``most`` instruments, or where they are withheld, the test is of their combination in the first stage."""
    design = analysis.design
    if design.learner is not None:
        raise GmmlateError("A learner does not take the controls to be linear, so there is nothing to test.")
    if design.withheld or (most is not None and design.count > most):
        columns = {"the instruments together": _index(analysis)}
    else:
        columns = dict(zip(design.names, design.raw_instruments(), strict=True))
    rows = [NOTHING_TO_TEST if is_saturated(design) else _reset(analysis, one) for one in columns.values()]
    return pd.DataFrame(rows, pd.Index([*columns], name="instrument"), ["statistic", "df", "p_value"])


def _index(analysis: Analysis) -> Floats:
    design = analysis.design
    if design.withheld:
        places = reduce(Groups.crossed, (Groups.of(term.places) for term in design.terms if term.places is not None))
        return places.spread(places.sums(design.absorber.rooted(design.fitted)) / places.sums(design.row_weights))
    kept = compress((column for term in design.terms for column in term.columns()), design.kept)
    return np.asarray(sum(slope * column for slope, column in zip(analysis.moments.fitted_slope, kept, strict=True)))


def _reset(analysis: Analysis, instrument: Floats) -> tuple[float, int, float]:
    """The statistic has the usual robust or clustered factor. The p-value follows the fit's own correction."""
    absorber, clustering, n = analysis.design.absorber, analysis.design.clustering, len(instrument)
    net = absorber.residualise(instrument.astype(float))
    fitted = instrument - net / np.sqrt(analysis.design.row_weights)
    if not fitted.std() > ABSORBED * instrument.std():
        return NOTHING_TO_TEST
    fitted = (fitted - fitted.mean()) / fitted.std()
    axes, sizes, _ = np.linalg.svd(np.column_stack([absorber.residualise(fitted**power) for power in (2, 3)]), False)
    if not len(basis := axes[:, sizes**2 > INDEPENDENT * n].T):
        return NOTHING_TO_TEST
    slopes = basis @ net
    residual, spare = net - slopes @ basis, n - absorber.rank - len(absorber.control_names) - len(basis)
    if spare < 1 or residual @ residual <= EXACT_FIT * (net @ net):
        return np.nan, len(basis), np.nan
    scores = np.array([clustering.sums(one * residual) for one in basis])
    covariance = (scores * clustering.with_finite_sample_factor().signs) @ scores.T * (n - 1) / spare
    other = analysis.with_outcome(Outcome("instrument", instrument, net))
    # Under the null the instrument's own residual is the error, and a few extreme fitted values cannot absorb it.
    error = net if analysis.errors.corrected else residual
    estimates = [other.from_influence("reset", Linearised(float(one @ net), one * error, one)) for one in basis]
    statistic = slopes @ np.linalg.pinv(covariance, hermitian=True) @ slopes / len(basis)
    return float(statistic), len(basis), joint_p_value(estimates, analysis.clustering)


def warnings_of(analysis: Analysis) -> WarningList:
    warnings = WarningList()
    if analysis.design.learner is None and not is_saturated(analysis.design):
        p_values = check(analysis, MOST_TESTED)["p_value"]
        if len(failing := p_values[p_values < CONTROLS_SIZE / len(p_values)]):
            warnings.add(
                "not_saturated",
                f"The mean of {listing(failing.index)} is not linear in the controls (RESET, p = {failing.min():.1g}), "
                "so the estimates mix in always- and never-takers, and need not be averages of LATEs. Write spline(x) "
                "for a curved control, cross the categories (| a^b), or give fit() a learner. See "
                "fit.check_controls().",
            )
    return warnings
