"""The unbiased jackknife IV estimator (Kolesár, 2013), in the present form of his ManyIV package.

It is IV with an instrument that leaves each row's own data out:

    β = (Gd)′y / (Gd)′d,    with    G = H − diag(h / m)·M

H projects on the instruments net of the controls, M is the residual maker of both together, and h and m are their
diagonals. G has a zero diagonal, which removes the bias that 2SLS has with many instruments. In a clustered fit h and m
are each cluster's blocks. With ε = y − βd, and N the residual maker of the controls, the influence function is

    ψ = (Gd · Nε + G′ε · Md) / (Gd)′d

Its second term is the error in the instrument. It matters when effects differ or instruments are many
(Goldsmith-Pinkham, Hull and Kolesár, 2025).
"""

from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.multipliers import Multipliers
from gmmlate._numerics.progress import progress
from gmmlate.design.leave_out import LeaveOut, leave_out_of
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.estimators.base import Estimator, Linearised, NoEstimate, Problem
from gmmlate.statistical_thresholds import MANY_FOR_UJIVE, STRONG_FOR_UJIVE, WEAK_FOR_JACKKNIFE, WIDENED
from gmmlate.tolerances import NOTHING_LEFT

MOST_DRAWS = 8


class Jackknife(Estimator):
    name, label = "ujive", "UJIVE"
    has_robust_set = True

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        return self.where_observed(problem, np.ones(problem.design.sample.n, dtype=bool), variance)

    def value_with_same_weights(self, problem: Problem, other: Problem) -> float:
        left_out = leave_out_of(problem.design)
        return float(
            left_out.instrument @ left_out.take(other.outcome.raw) / (left_out.instrument @ left_out.treatment)
        )

    def where_observed(self, problem: Problem, observed: Mask, variance: str) -> Linearised | NoEstimate:
        try:
            left_out = leave_out_of(problem.design) if observed.all() else LeaveOut(problem.design, observed)
        except GmmlateError as error:
            return NoEstimate(str(error), (WarningText("no_estimate", f"No estimate for {self.label}: {error}."),))
        return _jackknife(problem, left_out, variance)


def _jackknife(problem: Problem, left_out: LeaveOut, variance: str, effect: float | None = None) -> Linearised:
    """With ``effect``, the influence function is that of the estimating equation there."""
    outcome, treatment, instrument = left_out.take(problem.outcome.raw), left_out.treatment, left_out.instrument
    first_stage = float(instrument @ treatment)
    direction, net_outcome = left_out.put(instrument / first_stage), left_out.net(outcome)
    if np.linalg.norm(net_outcome) <= np.sqrt(NOTHING_LEFT) * np.linalg.norm(outcome):
        return Linearised(0.0, 0 * direction, direction, rows=left_out.rows, has_variance=False)
    estimate = float(instrument @ outcome / first_stage)
    effect = estimate if effect is None else effect
    error, residual = outcome - effect * treatment, net_outcome - effect * left_out.net_treatment
    root = left_out.take(np.ones(len(direction)))
    level = float(root @ error / (root @ root))
    main, moved = instrument * residual, left_out.transposed(error)
    through_instrument = moved * left_out.unexplained

    warnings, if_centred = WarningList(left_out.warnings), (moved - level * left_out.of_constant) * left_out.unexplained
    if np.linalg.norm(main + through_instrument) > WIDENED * np.linalg.norm(main + if_centred):
        shift = round(abs(level), 2 - int(np.floor(np.log10(residual.std() or 1.0))))
        warnings.add(
            "outcome_origin",
            "UJIVE, as published, depends on where the outcome's zero lies, and here that adds much of its noise. "
            "Move its zero to the mean without treatment, as in "
            f"I({problem.outcome.name} {'-' if level > 0 else '+'} {shift:.15g}).",
        )
    if left_out.sketch_error:
        bound = left_out.sketch_error * np.sqrt(np.mean(residual**2) * np.mean(left_out.unexplained**2))
        warnings.add(
            "approximate_leverage",
            "The levels are too many for exact leverages, so UJIVE uses a random sketch. Another seed would move it "
            f"with a standard deviation of about {bound / abs(first_stage):.2g} at most.",
        )
    is_conventional, count = variance == "conventional", problem.design.count
    is_weak = count >= MANY_FOR_UJIVE and first_stage <= STRONG_FOR_UJIVE * count * np.mean(left_out.unexplained**2)
    # Under errors of equal variance, this is Mikusheva and Sun's (2022) statistic.
    if (
        is_weak
        and (strength := first_stage / np.sqrt(2 * left_out.count) / np.mean(left_out.unexplained**2))
        < WEAK_FOR_JACKKNIFE
    ):
        warnings.add(
            "weak_instrument",
            f"Weak first stage: the instruments' jackknife F of {strength:.3g} is below {WEAK_FOR_JACKKNIFE} "
            "(Mikusheva and Sun, 2022), so UJIVE's interval is unreliable. Report its confidence set, which holds for "
            "weak instruments.",
        )
    return Linearised(
        estimate,
        left_out.put((main if is_conventional else main + through_instrument) / first_stage),
        direction,
        warnings=tuple(warnings),
        rows=left_out.rows,
        counted_twice=partial(_counted_twice, problem, left_out, residual) if is_weak and not is_conventional else None,
        at=partial(_jackknife, problem, left_out, "robust"),
    )


def _counted_twice(problem: Problem, left_out: LeaveOut, residual: Floats) -> float:
    """The variance of ε′Gν, where ν is the first stage's error. Each pair of clusters is in the scores of both.

    Flipping the clusters' signs at random removes the scores' other terms, and so estimates this one.
    """
    clustering, count, unexplained = problem.clustering, problem.design.count, left_out.unexplained
    first_stage = left_out.instrument @ left_out.treatment
    clusters, squares = clustering.coarsest or clustering.partitions[0], []
    draws = Multipliers(clusters.sums(left_out.put(left_out.instrument / first_stage * residual)), problem.design.seed)
    for signs in progress(draws.signs(min(MOST_DRAWS, 1 + 2_000 // count)).T, "UJIVE's variance"):
        flips = clusters.spread(signs)[left_out.rows]
        rows = residual * left_out.times(flips * unexplained, is_rough=True)
        rows += unexplained * left_out.transposed(flips * residual, is_rough=True)
        squares.append(clustering.squares(clustering.sums(left_out.put(flips * rows))).sum())
    return float(np.mean(squares) / 2 / first_stage**2)
