"""The moments ḡ(β) = Σ z̃(ỹ − βd̃) and their clustered second moment Ω(β), for any β, without the rows.

Everything is a sum over rows, not a mean, so J is ḡ′Ω⁻¹ḡ. Ω is uncentred and quadratic in β. Each instrument's part
is expanded around an *origin*, its own Wald estimate, which keeps Ω accurate just where it can vanish.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.matrices import diagonal, solve, solve_definite
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.design.instruments.cluster_sums import ClusterSums, cluster_sums
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, listing
from gmmlate.statistical_thresholds import CAPTURED
from gmmlate.tolerances import EXACT_FIT, SINGULAR, VANISHED

# A first stage is zero when the instrument's correlation with the treatment is below this, which is rounding error.
ZERO_CORRELATION = 1e-11
# Where Ω vanishes at some β, it is evaluated this far from that β, in units of ``Moments.scale``, to give its limit.
CLOSEST = 1e-9


@dataclass(frozen=True, eq=False)
class Moments:
    """``first_stage`` is γ and ``gram`` is Z̃′Z̃. With gap = β − origin, Ω(β) is level − 2·mixed·gap + curvature·gap².

    ``at_origin`` is ḡ at each instrument's origin, and ``relevant`` marks the first stages that are not zero.
    ``scale`` is the spread of the residual over that of the treatment: the unit for searches over β.
    ``degenerate`` marks the instruments whose variance vanishes at their own Wald estimate.
    """

    gram: Floats
    first_stage: Floats
    origin: Floats
    at_origin: Floats
    level: Floats
    mixed: Floats
    curvature: Floats
    scale: float
    relevant: Mask
    degenerate: Mask
    clusters: int

    @property
    def count(self) -> int:
        return len(self.first_stage)

    @property
    def is_diagonal(self) -> bool:
        return self.level.ndim == 1

    @property
    def work(self) -> float:
        """About how many nanoseconds ``weigh`` takes at one β."""
        return 15 * self.level.size + (0 if self.is_diagonal else self.count**3 / 60)

    @cached_property
    def wald(self) -> Floats:
        """Each instrument's reduced form over its first stage (Proposition 1)."""
        unknown = np.full(self.count, np.nan)
        return np.asarray(self.origin + np.divide(self.at_origin, self.first_stage, out=unknown, where=self.relevant))

    @cached_property
    def fitted_slope(self) -> Floats:
        """The coefficients of the treatment on all instruments."""
        return solve(self.gram, self.first_stage)

    @cached_property
    def two_stage_estimate(self) -> float:
        """The 2SLS estimate."""
        reduced_form = self.at_origin + self.origin * self.first_stage
        return float(self.fitted_slope @ reduced_form / (self.fitted_slope @ self.first_stage))

    def estimate(self, weighted_first_stage: Floats) -> float:
        """GMM from v = Wγ."""
        return self.two_stage_estimate + float(
            weighted_first_stage @ self.moment_sums(self.two_stage_estimate) / (weighted_first_stage @ self.first_stage)
        )

    def shares(self, weighted_first_stage: Floats) -> Floats:
        """λ from v = Wγ."""
        return np.asarray(self.first_stage * weighted_first_stage / (self.first_stage @ weighted_first_stage))

    def dominating(self, shares: Floats) -> Mask:
        """The zero-variance instruments whose one Wald estimate is the whole of an average, if there are any."""
        largest = self.origin[np.argmax(np.where(self.degenerate, shares, -np.inf))]
        tied = self.degenerate & (np.abs(self.origin - largest) <= CLOSEST * self.scale)
        return np.asarray(tied & (abs(shares[tied].sum() - 1) < 1 - CAPTURED))

    @cached_property
    def _least_gap(self) -> Floats | None:
        return CLOSEST * self.scale * self.degenerate if self.degenerate.any() else None

    def _gap(self, beta: float | Floats) -> Floats:
        gap = (beta[..., None] if isinstance(beta, np.ndarray) else beta) - self.origin
        if self._least_gap is not None:
            np.copyto(gap, self._least_gap, where=np.abs(gap) < self._least_gap)
        return gap

    def moment_sums(self, beta: float | Floats) -> Floats:
        """ḡ(β); an array of β adds a leading axis, here and below."""
        return np.asarray(self.at_origin - self._gap(beta) * self.first_stage)

    def omega(self, beta: float | Floats) -> Floats:
        """Ω(β)."""
        gap = self._gap(beta)
        if self.is_diagonal:
            return np.asarray(self.level + gap * (gap * self.curvature - 2 * self.mixed))
        rows, columns = gap[..., :, None], gap[..., None, :]
        return np.asarray(self.level - self.mixed * columns + rows * (self.curvature * columns - self.mixed.T))

    def slope_times(self, beta: float | Floats, vector: Floats) -> Floats:
        """Ω_β(β)·vector."""
        gap = self._gap(beta)
        if self.is_diagonal:
            return np.asarray(2 * (gap * self.curvature - self.mixed) * vector)
        return np.asarray(
            (gap * vector) @ self.curvature + gap * (vector @ self.curvature) - vector @ (self.mixed + self.mixed.T)
        )

    def weigh(self, beta: float | Floats, *vectors: Floats) -> list[Floats]:
        """Ω(β)⁻¹ times each vector: NaN wherever Ω is not positive definite."""
        omega = self.omega(beta)
        if self.is_diagonal:
            if not omega.min() > 0:
                omega = np.where((omega > 0).all(axis=-1, keepdims=True), omega, np.nan)
            return [vector / omega for vector in vectors]
        return solve_definite(omega, vectors, SINGULAR)


def sample_moments(design: Design, of: Outcome, clustering: Clustering) -> tuple[Moments, ClusterSums]:
    """The moments, with the cluster sums that they come from."""
    instruments, outcome, treatment = design.instruments, of.values, design.treatment
    gram, reduced_form, first_stage = design.gram, instruments.totals(outcome), instruments.totals(treatment)
    relevant = np.abs(first_stage) > ZERO_CORRELATION * np.sqrt(diagonal(gram) * (treatment @ treatment))
    if not relevant.any():
        raise GmmlateError(f"The first stage of {listing(design.names)} is zero, so no effect is identified.")
    slope = solve(gram, first_stage)
    two_stage = slope @ reduced_form / (slope @ first_stage)
    residual = -two_stage * treatment + outcome
    unexplained = residual @ residual
    if unexplained <= EXACT_FIT * (outcome @ outcome):
        raise GmmlateError(
            f"The treatment explains the outcome '{of.name}' exactly, so there is nothing to weight "
            "and no variance. Check that the outcome is not a copy of the treatment."
        )
    scale = float(np.sqrt(unexplained) / np.linalg.norm(treatment))

    wald = np.divide(reduced_form, first_stage, out=np.full(len(slope), np.inf), where=relevant)
    is_near = np.abs(wald - two_stage) < 100 * scale
    origin = np.where(is_near, wald, two_stage)
    at_origin = np.where(is_near, 0.0, reduced_form - two_stage * first_stage)
    sums = cluster_sums(design, clustering, residual)
    level, mixed, curvature = sums.second_moments(origin - two_stage)
    typical = diagonal(gram) * unexplained / len(outcome)
    degenerate = is_near & (np.abs(diagonal(level)) < VANISHED * typical)
    level[degenerate] = level[..., degenerate] = mixed[degenerate] = 0.0
    about_omega = level, mixed, curvature, scale, relevant, degenerate, clustering.fewest
    return Moments(gram, first_stage, origin, at_origin, *about_omega), sums
