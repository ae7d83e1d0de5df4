"""Logistic models on the controls as explicit columns, by Newton's method."""

from collections.abc import Callable

import numpy as np
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import INDEPENDENT

MAX_EXPLICIT_ENTRIES = 100_000_000
MAX_EXPLICIT_LEVELS = 500
MOST_STEPS = 60


def explicit_controls(design: Design, rows: Floats | slice = slice(None)) -> Floats:
    """Row × column: an orthogonal basis of the intercept, the controls and the effects' dummies, in these rows."""
    absorber = design.absorber
    width = absorber.starts[-1] + len(absorber.controls)
    if absorber.starts[-1] > MAX_EXPLICIT_LEVELS or width * design.sample.n > MAX_EXPLICIT_ENTRIES:
        raise GmmlateError(
            f"This needs the fixed effects as dummies, and the limits are {MAX_EXPLICIT_LEVELS} levels and "
            f"{MAX_EXPLICIT_ENTRIES:,} entries. Here they are {absorber.starts[-1]:,} and {width * design.sample.n:,}. "
            "Absorb one crossed effect (| a^b), with no other control."
        )
    dummies = [one.codes[rows] == level for one in absorber.effects for level in range(one.count)]
    return independent(
        np.column_stack([*dummies, *(absorber.controls.block(slice(None)) / np.sqrt(design.row_weights))[:, rows]])
    )


def independent(columns: Floats) -> Floats:
    """An orthogonal basis of their span, with entries of about one."""
    gram = (columns := columns.astype(float, copy=False)).T @ columns
    units = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
    sizes, axes = np.linalg.eigh(gram / units / units.T)
    used = sizes > INDEPENDENT
    return np.asarray(columns @ (axes[:, used] / units * np.sqrt(len(columns) / sizes[used])))


def by_likelihood(columns: Floats, outcome: Floats, weights: Floats) -> Floats:
    """The fitted probabilities. Where the columns separate the outcomes, they end near zero or one."""

    def parts(index: Floats) -> tuple[Floats, Floats, Floats]:
        chance = special.expit(index)
        return np.logaddexp(0, index) - outcome * index, chance - outcome, chance * (1 - chance)

    return np.asarray(special.expit(_minimised(columns, weights, parts)[0]))


def by_balance(columns: Floats, outcome: Floats, weights: Floats) -> Floats | None:
    """Those whose inverses give an arm the sample's means (Graham, Pinto and Egel, 2012), if any do."""

    def parts(index: Floats) -> tuple[Floats, Floats, Floats]:
        odds = outcome * np.exp(np.minimum(-index, 200))
        return odds + (1 - outcome) * index, 1 - outcome - odds, odds

    index, is_balanced = _minimised(columns, weights, parts)
    return np.asarray(special.expit(index)) if is_balanced else None


def _minimised(
    columns: Floats, weights: Floats, parts: Callable[[Floats], tuple[Floats, Floats, Floats]]
) -> tuple[Floats, bool]:
    """``parts`` gives each row's loss and its two derivatives in the index. A step is halved until the loss falls."""
    index = np.zeros(len(columns))
    loss, slope, curvature = parts(index)
    for _ in progress(range(MOST_STEPS), "Fitting a logit", is_bounded=False):
        if np.abs(gradient := columns.T @ (weights * slope)).max() < 1e-11 * weights.sum():
            return index, True
        step = columns @ np.linalg.lstsq(columns.T * (weights * curvature) @ columns, gradient, rcond=1e-14)[0]
        for share in 0.5 ** np.arange(30):
            if weights @ (tried := parts(index - share * step))[0] <= weights @ loss + 1e-13 * weights.sum():
                break
        index, (loss, slope, curvature) = index - share * step, tried
    return index, False
