"""Whether the instruments' means are linear in the controls, without which IV need not average LATEs.

Saturated controls ensure it. Otherwise Blandhol, Bonney, Mogstad and Torgovitsky (2022) test it by Ramsey's RESET: in
the regression of an instrument on the controls, the square and the cube of its fitted values should add nothing.
"""

from functools import reduce

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate._numerics.progress import progress
from gmmlate.checks.subsample import Subsample
from gmmlate.design.controls.joint import joint
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.expansion import Expansion
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.inference.joint_test import joint_p_value
from gmmlate.statistical_thresholds import CONTROLS_SIZE, MOST_OVERFIT
from gmmlate.tolerances import ABSORBED

MOST_TESTED = 5
# Rows that are weighted down this far are predicted, and every level stays in the regression.
MUTED = 1e-4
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
        names, columns = ["the instruments together"], iter([_index(analysis)])
    else:
        names, columns = design.names, design.raw_instruments()
    rows: list[tuple[float, int, float]] = [NOTHING_TO_TEST] * len(names)
    if not is_saturated(design):
        rows = [_reset(analysis, one) for one in progress(columns, "Testing the controls", len(names))]
    return pd.DataFrame(rows, pd.Index(names, name="instrument"), ["statistic", "df", "p_value"])


def _index(analysis: Analysis) -> Floats:
    design = analysis.design
    if design.withheld:
        places = reduce(Groups.crossed, (Groups.of(term.places) for term in design.terms if term.places is not None))
        return places.spread(places.sums(design.absorber.rooted(design.fitted)) / places.sums(design.row_weights))
    pairs = zip(analysis.moments.fitted_slope, design.raw_instruments(), strict=True)
    return np.asarray(sum(slope * column for slope, column in pairs))


def _reset(analysis: Analysis, instrument: Floats) -> tuple[float, int, float]:
    """The statistic has the usual robust or clustered factor. The p-value follows the fit's own correction."""
    design, (rows, fitted) = analysis.design, _fitted_values(analysis.design, instrument := instrument.astype(float))
    if not rows.any() or not (spread := fitted[rows].std()) > ABSORBED * instrument.std():
        return NOTHING_TO_TEST
    part, fitted = Subsample(analysis, rows, instrument), (fitted - fitted[rows].mean()) / spread
    if not len(basis := part.basis([design.absorber.rooted(fitted**power) for power in (2, 3)])):
        return NOTHING_TO_TEST
    slopes, n, net = basis @ part.outcome, rows.sum(), part.outcome
    residual, spare = net - slopes @ basis, n - part.absorber.rank - len(part.absorber.control_names) - len(basis)
    if spare < 1 or not net.any():
        return np.nan, len(basis), np.nan
    scores = np.array([design.clustering.sums(one * residual) for one in basis])
    covariance = (scores * design.clustering.with_finite_sample_factor().signs) @ scores.T * (n - 1) / spare
    # Under the null the instrument's own residual is the error, and a few extreme fitted values cannot absorb it.
    error = net if analysis.errors.corrected else residual
    if not rows.all():
        # The fit's own correction knows only the leverages of the whole sample.
        error = error * np.sqrt(max(1.0, (1 - design.absorber.rank / len(rows)) / (1 - part.absorber.rank / n)))
    estimates = [part.estimate(one, error) for one in basis]
    statistic = slopes @ np.linalg.pinv(covariance, hermitian=True) @ slopes / len(basis)
    return float(statistic), len(basis), joint_p_value(estimates, analysis.clustering.fewest)


def _fitted_values(design: Design, instrument: Floats) -> tuple[Mask, Floats]:
    """With the rows on which to test them.

    With k coefficients beyond the cells, fitted values hold enough of a row's own instrument to move the t statistic
    by about k over the root of the number of clusters. Where that matters, one half is fitted from the other.
    """
    absorber, units = design.absorber, design.clustering.coarsest or Groups.rows(len(instrument))
    rows, beyond = (
        np.ones(len(instrument), dtype=bool),
        absorber.rank - absorber.cells.count + len(absorber.control_names),
    )
    if beyond > MOST_OVERFIT * np.sqrt(units.count):
        is_tested = units.spread(np.random.default_rng(design.seed).permutation(units.count) % 2 == 0)
        absorber = joint(absorber, [], scale=np.where(is_tested, MUTED, 1.0))
        rows = is_tested.copy()
        for effect in design.absorber.effects[1:]:
            rows &= effect.spread(effect.sums(~is_tested) > 0)
    return rows, instrument - absorber.residualise(instrument) / absorber.rooted(np.ones(len(rows)))


@shared_by_outcomes
def warnings_of(analysis: Analysis) -> WarningList:
    warnings = WarningList()
    if analysis.design.learner is None and not is_saturated(analysis.design):
        p_values = check(analysis, MOST_TESTED)["p_value"]
        if len(failing := p_values[p_values < CONTROLS_SIZE / len(p_values)]):
            warnings.add(
                "not_saturated",
                f"The mean of {listing(failing.index)} is not linear in the controls (RESET, p = {failing.min():.1g}), "
                "so the estimates mix in always- and never-takers, and need not be averages of LATEs. Write spline(x) "
                "for a curved control, add products such as spline(x)*C(g), or use a flexible learner. See "
                "fit.check_controls().",
            )
    return warnings
