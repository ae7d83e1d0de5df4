"""The controls' coefficients: those of y − βd on the controls and fixed effects, at an estimate of β."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Design
from gmmlate.evidence import Evidence, of_sum
from gmmlate.inference.analysis import Analysis

COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "df"]


def coefficients(analysis: Analysis, name: str) -> pd.DataFrame:
    """At the named estimator's effect."""
    found, design, rows = analysis.linearised(name), analysis.design, {}
    effect, influence, direction = found.estimate, found.influence, found.direction
    outcome, treatment, residual = analysis.outcome.raw, design.raw_treatment, analysis.problem.residual(effect)
    count = len(design.absorber.controls) + (design.absorber.cells.count == 1)
    for control, contrast, level, unit in progress(_contrasts(design), "Coefficients", count):
        on_outcome, on_treatment = (
            contrast @ design.absorber.rooted(raw - raw.mean()) + level * raw.mean() for raw in (outcome, treatment)
        )
        moved = contrast * residual - on_treatment * influence
        scores, df = analysis.errors.scores(moved, contrast - on_treatment * direction, regressor=direction)
        estimate, std_error = (on_outcome - effect * on_treatment) / unit, analysis.errors.of(scores) / unit
        whole = analysis.scores(scores / unit, df)
        evidence = Evidence.of(estimate, whole)
        if analysis.errors.corrected and std_error > 0:
            # The coefficient is one at a known effect, less a multiple of the effect, and is as weak as that is.
            of_effect = analysis.estimate_of(name)._evidence.moved(-on_treatment / unit)
            at_known_effect = Evidence.of(0.0, whole.plus(of_effect.scores.times(-1.0)))
            evidence = of_sum(estimate, [at_known_effect, of_effect], whole)
        rows[control] = estimate, std_error, *map(float, evidence.test.limits(analysis.level)), df
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="control"), COLUMNS, dtype=float)


def _contrasts(design: Design) -> Iterator[tuple[str, Floats, float, float]]:
    """Each coefficient's name, its weight on each row, its response to a constant, and the unit of its control."""
    absorber, n = design.absorber, design.sample.n
    identity = np.eye(len(absorber.triangle))
    inverse = linalg.solve_triangular(absorber.triangle, identity) if len(identity) else identity
    if absorber.cells.count == 1:
        means = np.divide(absorber.control_means, absorber.control_units)
        yield "Intercept", absorber.rooted(np.full(n, 1 / n)) - absorber.controls.combine(means @ inverse), 1.0, 1.0
    for name, row, unit in zip(absorber.control_names, inverse, absorber.control_units, strict=True):
        yield name, absorber.controls.combine(row), 0.0, unit
