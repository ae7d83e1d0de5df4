"""Logistic models of a binary column on the controls, by Newton's method.

They give the propensities from which ``late()`` and ``mte()`` estimate their effects.

Fixed effects cannot be absorbed in a logit, so they and the controls are held as explicit columns. A row's *index* is
its linear combination of those columns, and its probability is 1 / (1 + exp(−index)). The index is fitted either by
maximum likelihood, or so that the probabilities balance the columns exactly (Graham, Pinto and Egel, 2012).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError
from gmmlate.tolerances import INDEPENDENT

# The explicit columns are dense, and this many entries take 800 MB.
MAX_EXPLICIT_ENTRIES = 100_000_000

# Each level of a fixed effect takes a column, and the work of a step grows with the square of their number.
MAX_EXPLICIT_LEVELS = 500

# Newton's method stops after this many steps, since the loss need not have a minimum.
MOST_STEPS = 60

# A step is tried at up to this many lengths, each half the last.
MOST_STEP_LENGTHS = 30

# The fit has converged when no entry of the gradient is this large, per unit of row weight.
GRADIENT_TOLERANCE = 1e-11

# A step may raise the loss by this much per unit of row weight, which is rounding error.
LOSS_TOLERANCE = 1e-13

# A step ignores the directions whose curvature is below this share of the largest.
FLAT_CURVATURE = 1e-14

# The log of the odds is capped at this, so that a wild trial step does not overflow.
LARGEST_LOG_ODDS = 200


class _Loss(NamedTuple):
    """Each row's loss, and its first and second derivatives in the row's index."""

    value: Floats
    slope: Floats
    curvature: Floats


def explicit_controls(design: Design, rows: Mask | slice = slice(None)) -> Floats:
    """Return an orthogonal basis of the intercept, the controls and the effects' dummies, as row × column.

    It has only the given ``rows``, and is not scaled by the row weights.
    """
    absorber = design.absorber
    # The absorber is the regression on the fixed effects and controls. It numbers the levels through all effects, and
    # ``starts`` has each effect's first number, followed by the count of all levels.
    level_count = absorber.starts[-1]
    entry_count = (level_count + len(absorber.controls)) * design.sample.n
    if level_count > MAX_EXPLICIT_LEVELS or entry_count > MAX_EXPLICIT_ENTRIES:
        raise GmmlateError(
            f"This needs the fixed effects as dummies, and the limits are {MAX_EXPLICIT_LEVELS} levels and "
            f"{MAX_EXPLICIT_ENTRIES:,} entries. Here they are {level_count:,} and {entry_count:,}. "
            "Absorb one crossed effect (| a^b), with no other control."
        )
    return orthogonal_basis(_dummies_and_controls(design, rows))


def _dummies_and_controls(design: Design, rows: Mask | slice) -> Floats:
    """Return a dummy for every level of the fixed effects, and then the controls, as row × column."""
    absorber = design.absorber
    # An effect's ``codes`` give each row's level. A design without fixed effects has one effect with one level, which
    # is the intercept.
    dummies = []
    for effect in absorber.effects:
        codes = effect.codes[rows]
        dummies += [codes == level for level in range(effect.count)]

    # ``block`` gives a basis of the controls net of the effects, as column × row and scaled by the root of the row
    # weights.
    all_rows = slice(None)
    controls = (absorber.controls.block(all_rows) / np.sqrt(design.row_weights))[:, rows]
    return np.column_stack([*dummies, *controls])


def orthogonal_basis(columns: Floats) -> Floats:
    """Return an orthogonal basis of these columns, as row × column. Each has a mean square of one."""
    columns = columns.astype(float, copy=False)
    gram = columns.T @ columns
    squared_lengths = np.diag(gram)
    lengths = np.sqrt(np.where(squared_lengths > 0, squared_lengths, 1.0))[:, None]

    eigenvalues, axes = np.linalg.eigh(gram / lengths / lengths.T)
    # Collinear columns, such as the dummies of a second fixed effect, give eigenvalues near zero, which are dropped.
    is_independent = eigenvalues > INDEPENDENT
    scales = np.sqrt(len(columns) / eigenvalues[is_independent])
    loadings = axes[:, is_independent] / lengths * scales
    return np.asarray(columns @ loadings)


def by_likelihood(columns: Floats, outcome: Floats, weights: Floats) -> Floats:
    """Return each row's probability under maximum likelihood.

    Where the columns separate the outcomes, the likelihood has no maximum, and the probabilities end near zero or one.
    """

    def negative_log_likelihood(index: Floats) -> _Loss:
        """Return minus each row's log likelihood at this index, with its derivatives."""
        probability = special.expit(index)
        return _Loss(
            value=np.logaddexp(0, index) - outcome * index,
            slope=probability - outcome,
            curvature=probability * (1 - probability),
        )

    index, _ = _minimise(negative_log_likelihood, columns, weights)
    return np.asarray(special.expit(index))


def by_balance(columns: Floats, outcome: Floats, weights: Floats) -> Floats | None:
    """Return each row's probability under exact balance, or None if no index achieves that.

    Balance means that the rows whose ``outcome`` is one, weighted by their inverse probabilities, have the whole
    sample's total of every column.
    """

    def imbalance(index: Floats) -> _Loss:
        """Return a loss with the slope 1 − outcome / probability, whose minimum balances the columns."""
        odds_against = outcome * np.exp(np.minimum(-index, LARGEST_LOG_ODDS))
        return _Loss(
            value=odds_against + (1 - outcome) * index,
            slope=1 - outcome - odds_against,
            curvature=odds_against,
        )

    index, is_balanced = _minimise(imbalance, columns, weights)
    if not is_balanced:
        return None
    return np.asarray(special.expit(index))


def _minimise(loss_at: Callable[[Floats], _Loss], columns: Floats, weights: Floats) -> tuple[Floats, bool]:
    """Return the index by row that minimises the weighted sum of the losses, and whether the search converged."""
    total_weight = weights.sum()
    index = np.zeros(len(columns))
    loss = loss_at(index)

    for _ in progress(range(MOST_STEPS), "Fitting a logit", is_bounded=False):
        gradient = columns.T @ (weights * loss.slope)
        if np.abs(gradient).max() < GRADIENT_TOLERANCE * total_weight:
            return index, True

        hessian = (columns.T * (weights * loss.curvature)) @ columns
        step = columns @ np.linalg.lstsq(hessian, gradient, rcond=FLAT_CURVATURE)[0]

        # A full step can overshoot, so it is halved until the loss falls. If it never does, the shortest is taken.
        acceptable_loss = weights @ loss.value + LOSS_TOLERANCE * total_weight
        for length in 0.5 ** np.arange(MOST_STEP_LENGTHS):
            trial_index = index - length * step
            loss = loss_at(trial_index)
            if weights @ loss.value <= acceptable_loss:
                break
        index = trial_index
    return index, False
