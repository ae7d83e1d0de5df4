"""RT within each cell of the fixed effect, and its average by the cells' shares.

FWL weights a cell by its first-stage covariance. This average weights it by its size, and so needs a first stage in
every cell that it covers.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.design.labels import cell_names
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target

# A ratio estimated from fewer rows than this is too noisy to average.
SMALL_CELL = 30


@dataclass(frozen=True, eq=False)
class Conditional(Estimate):
    """The average of RT over the cells, from :meth:`Fit.conditional_rt`. It is an :class:`Estimate`.

    Attributes:
        cells: A row for each cell, with its ``share``, its RT ``estimate`` and each instrument's Wald estimate.
        fwl: The pooled RT estimate, which weights a cell by its first-stage covariance instead of its size.

    Example:
        >>> gmmlate.fit("y ~ [d ~ z1 + z2] | site", data).conditional_rt().cells.round(2)
        instrument  share  estimate    z1    z2
        site
        0            0.25      1.95  1.82  2.07
        1            0.25      2.04  2.18  1.90
        2            0.25      2.01  1.89  2.13
        3            0.25      1.98  1.83  2.12
    """

    cells: pd.DataFrame = field(repr=False)
    fwl: Target = field(repr=False)


def conditional(analysis: Analysis, fwl: Target) -> Conditional:
    design, absorber, cells = analysis.design, analysis.design.absorber, analysis.design.absorber.cells
    if design.sites or not absorber.is_saturated or cells.count == 1:
        raise GmmlateError("Conditional RT needs one fixed effect (cross several with a^b), no controls, and no by().")
    weights = fwl.weights.to_numpy()
    used = np.flatnonzero(weights)
    instruments = [design.instruments.column(int(index)) for index in used]
    first_stages = np.array([cells.sums(column * design.treatment) for column in instruments])
    covered = (np.abs(first_stages) > 1e-9 * absorber.cell_weight).all(axis=0)
    if not covered.any():
        raise GmmlateError("No cell has a first stage for every weighted instrument. Use coarser cells.")
    inverses = np.divide(1.0, first_stages, out=np.zeros_like(first_stages), where=covered)
    wald = np.array([cells.sums(column * analysis.outcome.values) for column in instruments]) * inverses
    total = absorber.cell_weight[covered].sum()
    shares, by_cell = absorber.cell_weight * covered / total, weights[used] @ wald
    value = float(shares @ by_cell)

    rows: Floats = design.row_weights * cells.spread(covered * (by_cell - value)) / total
    direction = np.zeros(design.sample.n)
    for weight, column, inverse, effect in zip(weights[used], instruments, inverses, wald, strict=True):
        contrast = column * cells.spread(weight * shares * inverse)
        rows += contrast * (analysis.outcome.values - cells.spread(effect) * design.treatment)
        direction += contrast

    warnings = WarningList(fwl.warnings)
    if not covered.all():
        left_out = 1 - total / absorber.cell_weight.sum()
        warnings.add(
            "poor_overlap",
            f"{(~covered).sum():,} cells ({left_out:.1%} of the sample) lack a first stage and are left out.",
        )
    if weak := int((covered & ((cells.sizes() < SMALL_CELL) | (first_stages < 0).any(axis=0))).sum()):
        warnings.add(
            "small_cells",
            f"{weak:,} cells have under {SMALL_CELL} rows or a negative first stage: the average is unreliable.",
        )
    scores = analysis.scores(analysis.errors.scores(rows, direction)[0], fwl.df)
    estimate = analysis.from_scores("conditional", value, scores, weights, warnings)
    table = pd.DataFrame(wald.T, cell_names(design), analysis.names[used])
    table.insert(0, "estimate", by_cell, allow_duplicates=True)
    table.insert(0, "share", shares, allow_duplicates=True)
    return Conditional(**vars(estimate), cells=table[covered], fwl=fwl)
