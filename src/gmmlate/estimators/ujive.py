"""The unbiased jackknife IV estimator (Kolesár, 2013): IV with an instrument that leaves each row's own data out.

H projects on the instruments net of the controls, N is the residual maker of the controls, and M that of both together.
With h and m the diagonals of H and M, or each cluster's blocks in a clustered fit, Kolesár's ManyIV package takes

    β = (Gd)′y / (Gd)′d,    with    G = H − diag(h / m)·M

G has a zero diagonal, which removes the bias that 2SLS has with many instruments. But Gd is not orthogonal to the
controls, so that form moves with the outcome's origin in every cell. Ours applies it to Ny and Nd, and so has NG in
place of G. Since NH = H and MN = M,

    tr NG = tr H − tr(diag(h / m)·M) = 0

So the bias is still zero where the two stages' errors have one covariance in all rows. Otherwise row i adds its own
times the sum over j of N_ij·M_ij·(h_i / m_i − h_j / m_j), which is a product of the controls' and the instruments'
leverages. With ε = y − βd, and G for either matrix, the influence function is

    ψ = (Gd · Nε + G′ε · Md) / (Gd)′d

Its second term is the error in the instrument. It matters when effects differ or instruments are many
(Goldsmith-Pinkham, Hull and Kolesár, 2025). The test of an effect b is the score test of (Gd)′(y − bd) = 0 (Mikusheva
and Sun, 2024), with both terms taken at b.
"""

from functools import partial

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.design.leave_out import LeaveOut, leave_out_of
from gmmlate.design.pair_variance import pair_covariance
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.estimators.base import Estimator, Linearised, NoEstimate, Problem, Ratio
from gmmlate.intervals import JACKKNIFE_SCORE, Quadratic
from gmmlate.statistical_thresholds import MANY_FOR_UJIVE, STRONG_FOR_UJIVE

# Sums of squares this small beside a column's own are rounding error.
NOTHING_LEFT = 1e-20


class Jackknife(Estimator):
    name, label = "ujive", "UJIVE"
    aims_at_two_stage = True
    is_residualised = True

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        return self.where_observed(problem, np.ones(problem.design.sample.n, dtype=bool), variance)

    def value_with_same_weights(self, problem: Problem, other: Problem) -> float:
        left_out = leave_out_of(problem.design)
        instrument = left_out.net_instrument if self.is_residualised else left_out.instrument
        return float(instrument @ left_out.take(other.outcome.raw) / (instrument @ left_out.treatment))

    def where_observed(self, problem: Problem, observed: Mask, variance: str) -> Linearised | NoEstimate:
        try:
            left_out = leave_out_of(problem.design) if observed.all() else LeaveOut(problem.design, observed)
        except GmmlateError as error:
            return NoEstimate(str(error), (WarningText("no_estimate", f"No estimate for {self.label}: {error}."),))
        return _jackknife(problem, left_out, variance, is_residualised=self.is_residualised)


class ManyIvJackknife(Jackknife):
    name, label = "ujive_manyiv", "UJIVE (ManyIV)"
    is_residualised = False


def _jackknife(problem: Problem, left_out: LeaveOut, variance: str, *, is_residualised: bool) -> Linearised:
    outcome, treatment, instrument = left_out.take(problem.outcome.raw), left_out.treatment, left_out.instrument
    net_outcome = left_out.net(outcome)
    is_absorbed = np.linalg.norm(net_outcome) <= np.sqrt(NOTHING_LEFT) * np.linalg.norm(outcome)
    if is_residualised:
        outcome, treatment, instrument = net_outcome, left_out.net_treatment, left_out.net_instrument
    first_stage = float(instrument @ treatment)
    direction = left_out.put(instrument / first_stage)
    if is_absorbed:
        return Linearised(0.0, 0 * direction, direction, rows=left_out.rows, has_variance=False)

    estimate = float(instrument @ outcome / first_stage)
    residual = net_outcome - estimate * left_out.net_treatment
    conventional = left_out.put(instrument * residual / first_stage)
    through_instrument = left_out.transposed(outcome - estimate * treatment) * left_out.unexplained
    robust = conventional + left_out.put(through_instrument / first_stage)

    # As in Anderson and Rubin's test, the errors under another effect are those of a regression on the instrument.
    stage_error = left_out.net_treatment - instrument * (first_stage / (instrument @ instrument))

    def ratio() -> Ratio:
        moved = left_out.of_treatment if is_residualised else left_out.transposed(treatment)
        denominator = left_out.put((instrument * stage_error + moved * left_out.unexplained) / first_stage)
        return Ratio(JACKKNIFE_SCORE, denominator, robust)

    count = problem.design.count
    is_weak = count >= MANY_FOR_UJIVE and first_stage <= STRONG_FOR_UJIVE * count * np.mean(left_out.unexplained**2)
    # Clusters that hold whole judges have each pair of cases once, within their own square.
    has_pairs_twice = is_weak and left_out.clustering is problem.design.clustering
    counted_twice = partial(_counted_twice, problem, left_out, [residual, stage_error], first_stage)
    return Linearised(
        estimate,
        conventional if variance == "conventional" else robust,
        direction,
        warnings=_notes(left_out, residual, first_stage),
        rows=left_out.rows,
        counted_twice=counted_twice if has_pairs_twice else None,
        ratio=ratio,
    )


def _counted_twice(problem: Problem, left_out: LeaveOut, errors: list[Floats], first_stage: float) -> Quadratic:
    """Return the variance of ε′Gν, where ν is the first stage's error. Each pair of clusters is in both's scores."""
    covariance = pair_covariance(left_out, errors, problem.design.seed) / first_stage**2
    return Quadratic(covariance[0, 0], -2 * covariance[0, 1], covariance[1, 1])


def _notes(left_out: LeaveOut, residual: Floats, first_stage: float) -> tuple[WarningText, ...]:
    notes = WarningList(left_out.warnings)
    if left_out.sketch_error:
        bound = left_out.sketch_error * np.sqrt(np.mean(residual**2) * np.mean(left_out.unexplained**2))
        notes.add(
            "note",
            "The levels are too many for exact leverages, so UJIVE uses a random sketch. Another seed would move it "
            f"with a standard deviation of about {bound / abs(first_stage):.2g} at most.",
        )
    return tuple(notes)
