"""Leverages from a seeded random projection, where the fixed effects have too many levels for exact ones.

The leverages from the controls and from the *cells*, the levels of the finest effect, are cheap and stay exact. Only
the other effects' part is estimated. It is at most what the combinations of all effects would add to the cells. Random
columns, or *probes*, are drawn in just that space, and regressed on the effects. A row then gets the share

    Σ fit² / (Σ fit² + Σ residual²)

of its upper limit, where the sums run over the probes. That keeps each leverage in range (Kline, Saggio and Sølvsten,
2020).

The ``absorber`` is the regression. With D for its effects' dummies, ``sums`` gives D′v, ``solve`` turns such sums into
coefficients b, and ``spread`` gives Db. Its columns are scaled by the root of the row weights.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.span import Span

# This is the number of probes. The error of the leverages falls with its root.
PROBES = 64

# This many probes are held in memory and solved together. The batches go to the two halves of the jackknife in turn.
PROBES_IN_BATCH = 8


def sketched_leverages(absorber: Absorber, seed: int) -> Floats:
    """Return an estimate of each row's leverage h, made so that 1 / (1 − h) is nearly unbiased."""
    weights = np.ones(absorber.n) if absorber.weights is None else absorber.weights
    # These are the groups of rows that share their level of every effect. Their ``sums`` totals a column by group, and
    # ``spread`` gives each row its group's value.
    combinations = absorber.combinations
    # This is each row's entry in the unit dummy of its combination, and its square is the leverage from that dummy.
    unit_dummy = absorber.times_root_weights(combinations.spread(combinations.sums(weights) ** -0.5))
    fit_squares, residual_squares = _probe_squares(absorber, unit_dummy, seed)

    # A row's leverage from the cells is its share of its cell's weight.
    left_by_cells = 1 - weights / absorber.cells.spread(absorber.cell_weight)
    epsilon = np.finfo(float).eps

    def inverse_of_what_is_left(fits: Floats, residuals: Floats) -> Floats:
        """Return 1 / (1 − h) for the leverage h from all effects, given these sums of squares."""
        upper_limit = left_by_cells - 1 + unit_dummy**2
        of_other_effects = upper_limit * fits / np.maximum(fits + residuals, epsilon**2)
        return np.asarray(1 / np.maximum(left_by_cells - of_other_effects, epsilon))

    # The leave-out estimator UJIVE needs 1 / (1 − h), whose bias would add up over the rows. Half of the probes have
    # twice the bias, so the jackknife below removes it. Its floor keeps a noisy result positive.
    from_all = inverse_of_what_is_left(fit_squares.sum(axis=0), residual_squares.sum(axis=0))
    from_halves = inverse_of_what_is_left(fit_squares, residual_squares).mean(axis=0)
    jackknifed = np.maximum(2 * from_all - from_halves, from_all / 2)

    # The last two terms are the other effects' leverage, as the jackknifed value implies it.
    of_cells_and_controls = Span(absorber).leverages
    return np.asarray(of_cells_and_controls + left_by_cells - 1 / jackknifed)


def _probe_squares(absorber: Absorber, unit_dummy: Floats, seed: int) -> tuple[Floats, Floats]:
    """Return the sums of the probes' squared fits and of their squared residuals, each as half × row."""
    rng = np.random.default_rng(seed)
    combinations = absorber.combinations
    fit_squares = np.zeros((2, absorber.n))
    residual_squares = np.zeros((2, absorber.n))

    for batch in progress(range(PROBES // PROBES_IN_BATCH), "Leverages"):
        probes = []
        for _ in range(PROBES_IN_BATCH):
            # Rows that share all their levels share their sign, so that the order of the rows does not matter.
            signs = rng.choice([-1.0, 1.0], combinations.count)
            probe = unit_dummy * combinations.spread(signs)
            probe -= absorber.fit_on_cells(probe)
            probes.append(probe)

        sums = np.column_stack([absorber.sums(probe) for probe in probes])
        norms = np.array([np.linalg.norm(probe) for probe in probes])
        coefficients = np.ascontiguousarray(absorber.solve(sums, norms).T)

        half = batch % 2
        for probe, by_level in zip(probes, coefficients, strict=True):
            fit = absorber.spread(by_level)
            fit_squares[half] += fit**2
            residual_squares[half] += (probe - fit) ** 2
    return fit_squares, residual_squares
