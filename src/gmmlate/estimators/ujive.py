"""The unbiased jackknife IV estimator (Kolesár, 2013): IV with an instrument that leaves each row's own data out.

    β = (Gd)′y / (Gd)′d,    with    G = H − diag(h / m)·M

H projects on the instruments net of the controls, M is the residual maker of both together, and h and m are their
diagonals. G has a zero diagonal, which removes the bias that 2SLS has with many instruments. In a clustered fit h and m
are each cluster's blocks. The influence function's second term is the error in the instrument: it matters when effects
differ or instruments are many (Goldsmith-Pinkham, Hull and Kolesár, 2025).
"""

from dataclasses import dataclass, field

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.multipliers import Multipliers
from gmmlate.design.leave_out import LeaveOut
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.estimators.gmm import Estimator, Problem, Solution, failed
from gmmlate.thresholds import MANY_FOR_UJIVE, STRONG_FOR_UJIVE, WIDENED

MOST_DRAWS = 8


@dataclass(frozen=True)
class Jackknifed(Solution):
    """The parts of the influence function. They are zero in the rows that were left out."""

    left_out: LeaveOut = field(kw_only=True)
    direction: Floats = field(kw_only=True)
    residual: Floats = field(kw_only=True)
    through_instrument: Floats = field(kw_only=True)


class Jackknife(Estimator):
    name, label = "ujive", "UJIVE"

    def solve(self, problem: Problem) -> Solution:
        try:
            return jackknife(
                problem.leave_out,
                problem.design.raw_outcome,
                len(problem.design.names),
                str(problem.design.formula.outcome),
            )
        except GmmlateError as error:
            return failed(len(problem.design.names), str(error))

    def direction(self, problem: Problem, solution: Solution) -> Floats:
        assert isinstance(solution, Jackknifed)
        return solution.direction

    def conventional(self, problem: Problem, solution: Solution) -> Floats:
        assert isinstance(solution, Jackknifed)
        return solution.direction * solution.residual

    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        assert isinstance(solution, Jackknifed)
        return self.conventional(problem, solution) + solution.through_instrument

    def counted_twice(self, problem: Problem, solution: Solution) -> float:
        """The variance of ε′Gν, in which each pair of clusters stands in the scores of both.

        With the clusters' signs flipped at random, nothing else is left in the scores.
        """
        assert isinstance(solution, Jackknifed)
        left_out, clustering, count = solution.left_out, problem.clustering, problem.design.count
        residual, unexplained = solution.residual[left_out.rows], left_out.unexplained
        first_stage = left_out.instrument @ left_out.treatment
        if count < MANY_FOR_UJIVE or first_stage > STRONG_FOR_UJIVE * count * np.mean(unexplained**2):
            return 0.0
        clusters, squares = clustering.coarsest or clustering.partitions[0], []
        draws = Multipliers(clusters.sums(solution.direction * solution.residual), problem.design.seed)
        for signs in draws.signs(min(MOST_DRAWS, 1 + 2_000 // count)).T:
            flips = clusters.spread(signs)[left_out.rows]
            rows = (
                residual * left_out.times(flips * unexplained)
                + unexplained * left_out.transposed([flips * residual])[0]
            )
            squares.append(clustering.squares(clustering.sums(left_out.put(flips * rows))).sum())
        return float(np.mean(squares) / 2 / first_stage**2)

    def rows(self, problem: Problem) -> Floats | slice:
        return problem.leave_out.rows


def jackknife(left_out: LeaveOut, raw_outcome: Floats, count: int = 0, name: str = "y") -> Jackknifed:
    """UJIVE for any outcome."""
    outcome, treatment, instrument = left_out.take(raw_outcome), left_out.treatment, left_out.instrument
    first_stage = float(instrument @ treatment)
    estimate = float(instrument @ outcome / first_stage)
    error = outcome - estimate * treatment
    residual, root = left_out.net(error), left_out.take(np.ones(len(raw_outcome)))
    level = float(root @ error / (root @ root))
    moved = left_out.transposed([error, error - root * level])
    through_instrument, if_centred = np.array(moved) * left_out.unexplained

    warnings, main = WarningList(left_out.warnings), instrument * residual
    if np.linalg.norm(main + through_instrument) > WIDENED * np.linalg.norm(main + if_centred):
        shift = round(abs(level), 2 - int(np.floor(np.log10(residual.std() or 1.0))))
        warnings.add(
            "outcome_origin",
            "UJIVE, as published, depends on where the outcome's zero lies, and here that adds much of its noise. "
            f"Move its zero to the mean without treatment, as in I({name} {'-' if level > 0 else '+'} {shift:.15g}).",
        )
    if left_out.sketch_error:
        bound = left_out.sketch_error * np.sqrt(np.mean(residual**2) * np.mean(left_out.unexplained**2))
        warnings.add(
            "approximate_leverage",
            "The levels are too many for exact leverages, so UJIVE uses a random sketch. Another seed would move it "
            f"with a standard deviation of about {bound / abs(first_stage):.2g} at most.",
        )
    unknown = np.full(count, np.nan)
    return Jackknifed(
        estimate,
        unknown,
        unknown,
        unknown,
        warnings=tuple(warnings),
        left_out=left_out,
        direction=left_out.put(instrument / first_stage),
        residual=left_out.put(residual),
        through_instrument=left_out.put(through_instrument / first_stage),
    )
