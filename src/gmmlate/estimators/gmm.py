"""What the estimators share: GMM with a matrix W (Chow and Kasahara, Definition 1 and Proposition 4).

    β = γ′Wḡ(0) / γ′Wγ = Σ λ_ℓ·Wald_ℓ,    with the Wald shares    λ_ℓ = γ_ℓ[Wγ]_ℓ / γ′Wγ

An *influence function* gives, for every row, the derivative of an estimate in that row's weight. With g = z̃(ỹ − βd̃),
b = z̃d̃, v = Wγ and u = Wḡ(β), the condition γ′Wḡ = 0 gives (v′g + u′b − v′·dW⁻¹·u) / γ′v. The conventional sandwich
keeps only v′g, which is right when the Wald estimands are equal, since u then vanishes in the limit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import solve, times
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.design.instruments.cluster_sums import ClusterSums
from gmmlate.design.leave_out import LeaveOut
from gmmlate.errors import WarningText
from gmmlate.estimators.moments import Moments, sample_moments
from gmmlate.tolerances import FLAT

# "fixed_residuals" leaves out how the fitted fixed effects and controls move Ω, which gives the paper's numbers.
VARIANCES = ("robust", "fixed_residuals", "conventional")


class Problem:
    """What every estimator starts from: the residualised rows, their clusters, and the moments."""

    def __init__(self, design: Design, clustering: Clustering) -> None:
        self.design, self.clustering = design, clustering

    @cached_property
    def _sampled(self) -> tuple[Moments, ClusterSums]:
        return sample_moments(self.design, self.clustering)

    @property
    def moments(self) -> Moments:
        return self._sampled[0]

    @property
    def cluster_sums(self) -> ClusterSums:
        return self._sampled[1]

    def project(self, values: Floats) -> Floats:
        """A residualised column's projection on the instruments."""
        design = self.design
        if design.withheld:
            return design.joint.fitted([values])[0]
        return design.instruments.combine(solve(self.moments.gram, design.instruments.totals(values)))

    @cached_property
    def fitted(self) -> Floats:
        """d̂, the treatment's projection on the instruments."""
        return self.project(self.design.treatment)

    @cached_property
    def leave_out(self) -> LeaveOut:
        return LeaveOut(self.design, self.clustering.coarsest)


@dataclass(frozen=True)
class Solution:
    """``weighted_first_stage`` is v = Wγ, ``weighted_moments`` is u = Wḡ(β), and W is Ω(``weighted_at``)⁻¹."""

    estimate: float
    shares: Floats
    weighted_first_stage: Floats
    weighted_moments: Floats
    weighted_at: float = np.nan
    j_stat: float = np.nan
    remainder: float = 0.0
    failure: str | None = None
    warnings: tuple[WarningText, ...] = ()


class Estimator(ABC):
    """``name`` is what users type, and ``label`` and ``kind`` are what they read."""

    name: str
    label: str
    kind = ""
    averages_compliers = True

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """The estimate."""

    @abstractmethod
    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        """Its derivative in each row's weight, for any ``variance`` but the conventional."""

    def direction(self, problem: Problem, solution: Solution) -> Floats:
        """The weight a that each row's outcome has in the estimate a′y."""
        along = solution.weighted_first_stage
        return problem.design.instruments.combine(along / (along @ problem.moments.first_stage))

    def conventional(self, problem: Problem, solution: Solution) -> Floats:
        """The textbook part of the influence function."""
        return self.direction(problem, solution) * problem.design.residual(solution.estimate)

    def counted_twice(self, problem: Problem, solution: Solution) -> float:
        """The part of the variance that the influence function's squares hold twice."""
        return 0.0

    def rows(self, problem: Problem) -> Floats | slice:
        """The rows that it uses."""
        return slice(None)


class Gmm(Estimator):
    """An estimator that needs only the moments, and so has an exact limit in a ``Population`` too."""

    # Whether an instrument with all the share makes the estimate its own Wald estimate.
    is_average = True

    def solve(self, problem: Problem) -> Solution:
        if problem.design.withheld:
            return failed(len(problem.design.names), "it is withheld for so many dummies")
        return self.from_moments(problem.moments)

    @abstractmethod
    def from_moments(self, moments: Moments) -> Solution:
        """The estimate."""


class Efficient(Gmm):
    """GMM with W = Ω(β)⁻¹ at some β. These have a J statistic, ḡ′Wḡ (Proposition 5)."""

    def from_moments(self, moments: Moments) -> Solution:
        if moments.count == 1:
            return Solution(moments.two_stage_estimate, np.ones(1), moments.fitted_slope, np.zeros(1))
        if moments.clusters <= moments.count:
            cause = f"{moments.clusters:,} clusters are too few to estimate Ω for {moments.count:,} instruments"
            return failed(moments.count, cause)
        if moments.degenerate.all():
            return failed(moments.count, "no instrument has clusters enough to estimate its variance")
        return self.reweighted(moments)

    @abstractmethod
    def reweighted(self, moments: Moments) -> Solution:
        """The estimate, where Ω can be estimated."""

    def weighting_influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        """The influence function of the β at which Ω is evaluated."""
        return self.influence(problem, solution, variance)


def failed(count: int, cause: str) -> Solution:
    """No estimate, and why."""
    unknown = np.full(count, np.nan)
    return Solution(np.nan, unknown, unknown, unknown, remainder=np.nan, failure=cause)


def without_shares(problem: Problem, estimate: float, warnings: tuple[WarningText, ...] = ()) -> Solution:
    """An estimate that is no average of Wald estimates."""
    unknown = np.full(len(problem.design.names), np.nan)
    return Solution(float(estimate), unknown, unknown, unknown, warnings=warnings)


def with_matrix(moments: Moments, matrix: Floats) -> Solution:
    """GMM with a given W."""
    weighted_first_stage = times(matrix, moments.first_stage)
    estimate = moments.estimate(weighted_first_stage)
    return Solution(
        estimate,
        moments.shares(weighted_first_stage),
        weighted_first_stage,
        times(matrix, moments.moment_sums(estimate)),
    )


def with_omega(moments: Moments, weighted_at: float, estimate: float | None = None) -> Solution:
    """The solution under W = Ω(weighted_at)⁻¹; without an estimate, the one that this W gives."""
    (weighted_first_stage,) = moments.weigh(weighted_at, moments.first_stage)
    if np.isnan(weighted_first_stage).any():
        return failed(
            moments.count,
            "Ω is singular or not positive definite where it is needed, as happens when an instrument rests on few "
            "clusters or with two-way clustering",
        )
    estimate = moments.estimate(weighted_first_stage) if estimate is None else estimate
    mean = moments.moment_sums(estimate)
    (weighted_moments,) = moments.weigh(weighted_at, mean)
    j_stat = float(mean @ weighted_moments)
    return Solution(
        estimate, moments.shares(weighted_first_stage), weighted_first_stage, weighted_moments, weighted_at, j_stat
    )


def pinned(slope: float, moments: Moments, solution: Solution) -> float:
    """The slope of an estimating equation, or NaN where it is flat."""
    return slope if abs(slope) >= FLAT * (moments.first_stage @ solution.weighted_first_stage) else np.nan


def reweighted_influence(
    problem: Problem, solution: Solution, residual: Floats, of_weighting: Floats, variance: str
) -> Floats:
    """Of GMM that leaves this ``residual``, under an Ω⁻¹ that is evaluated at an estimate with a known influence."""
    design, moments, v = problem.design, problem.moments, solution.weighted_first_stage
    (u,) = moments.weigh(solution.weighted_at, design.instruments.totals(residual))
    along_v, along_u, in_omega = *map(design.instruments.combine, (v, u)), design.residual(solution.weighted_at)
    values = along_v * residual + along_u * design.treatment
    values -= through_omega(problem, [along_v, in_omega], [along_u, in_omega], variance)
    values -= v @ moments.slope_times(solution.weighted_at, u) * of_weighting
    values /= moments.first_stage @ v
    return np.asarray(values)


def through_omega(problem: Problem, left: list[Floats], right: list[Floats], variance: str) -> Floats:
    """v′·dΩ·u: the derivative, in each row's weight, of the clustered covariance of two sums of products.

    Each side lists residualised columns in pairs, so that [z̃′v, ỹ − βd̃] stands for v′g. With p and q the two sides'
    rows, P and Q their clusters' totals, and H the hat matrix of the controls and fixed effects, it is

        (pQ + qP)/2 − Σ a·H(bQ) − Σ a·H(bP)

    The sums run over each column a of the left and of the right side, and b is the other column of its pair.
    """
    clustering, columns = problem.clustering, [*left, *right]
    p, q = (reduce(np.add, map(np.multiply, side[::2], side[1::2])) for side in (left, right))
    p_sums, q_sums = (clustering.spread(clustering.signs * clustering.sums(one)) for one in (p, q))
    values: Floats = np.multiply(p, q_sums, out=p)
    values += np.multiply(q, p_sums, out=q)
    values /= 2
    if variance == "robust":
        # A row's weight moves each residualised column by minus its projection on that row.
        slopes: dict[int, Floats] = {}
        for place, column in enumerate(columns):
            slope = columns[place ^ 1] * (q_sums if place < len(left) else p_sums)
            if id(column) in slopes:
                slope += slopes[id(column)]
            slopes[id(column)] = slope
        distinct = {id(column): column for column in columns}
        # The term is small beside the rest, so its own error is negligible.
        fits = problem.design.absorber.fitted([*slopes.values()], is_rough=True)
        for column, fitted in zip(distinct.values(), fits, strict=True):
            values -= np.multiply(fitted, column, out=fitted)
    return values
