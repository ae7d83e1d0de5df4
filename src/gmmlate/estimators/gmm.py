"""What the GMM family shares: GMM with a matrix W (Chow and Kasahara, Definition 1 and Proposition 4).

    β = γ′Wḡ(0) / γ′Wγ = Σ λ_ℓ·Wald_ℓ,    with the Wald shares    λ_ℓ = γ_ℓ[Wγ]_ℓ / γ′Wγ

With g = z̃(ỹ − βd̃), b = z̃d̃, v = Wγ and u = Wḡ(β), the condition γ′Wḡ = 0 gives the influence function
(v′g + u′b − v′·dW⁻¹·u) / γ′v. The conventional sandwich keeps
only v′g, which is right when the Wald estimands are equal, since u then vanishes in the limit.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import times
from gmmlate.estimators.base import Estimator, Linearised, NoEstimate, Problem
from gmmlate.estimators.moments import Moments

# An estimating equation whose slope is below this share of γ′Wγ does not pin its root down.
FLAT = 1e-9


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


@cached_on_argument
def _solutions(moments: Moments) -> dict[str, Solution]:
    return {}


class Gmm(Estimator):
    """An estimator that needs only the moments, and so has an exact limit in a ``Population`` too."""

    # Whether the estimate equals the average of the Wald estimates under its shares. CUE adds a remainder.
    is_average = True
    is_papers = True

    @abstractmethod
    def from_moments(self, moments: Moments) -> Solution:
        """The estimate."""

    @abstractmethod
    def influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        """The influence function, which includes the effect of estimating W."""

    def sandwiched_at(self, solution: Solution) -> float:
        """The effect whose residuals enter the conventional variance."""
        return solution.estimate

    def solve(self, problem: Problem) -> Solution:
        if problem.design.withheld:
            return failed(len(problem.design.names), "it is withheld for so many dummies")
        if self.name not in (solutions := _solutions(problem.moments)):
            solutions[self.name] = self.from_moments(problem.moments)
        return solutions[self.name]

    def is_captured(self, problem: Problem) -> bool:
        """Whether the estimate is the Wald estimate of instruments without a variance, and so has none itself."""
        solution = self.solve(problem)
        if solution.failure or not (self.is_average or problem.design.count == 1):
            return False
        return bool(problem.moments.dominating(solution.shares).any())

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        if (solution := self.solve(problem)).failure:
            return NoEstimate(solution.failure)
        direction, is_captured = direction_of(problem, solution), self.is_captured(problem)
        # With one instrument there is no weighting to estimate.
        if variance == "conventional" or problem.design.count == 1 or is_captured:
            influence = direction * problem.residual(self.sandwiched_at(solution))
        else:
            influence = self.influence(problem, solution, variance)
        return Linearised(solution.estimate, influence, direction, solution.shares, has_variance=not is_captured)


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

    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        found = super().estimate(problem, variance)
        if isinstance(found, NoEstimate) or variance == "conventional" or problem.design.count == 1:
            return found
        return replace(found, in_weights=partial(_leverage_in_omega, problem, self.solve(problem)))

    def weighting_influence(self, problem: Problem, solution: Solution, variance: str) -> Floats:
        """The influence function of the β at which Ω is evaluated."""
        return self.influence(problem, solution, variance)

    def with_same_weights(self, problem: Problem, other: Problem, variance: str) -> Linearised | NoEstimate:
        """W stays that of ``problem``'s outcome, and its estimation enters the influence function."""
        if (solution := self.solve(problem)).failure:
            return NoEstimate(solution.failure)
        direction, is_captured = direction_of(problem, solution), self.is_captured(problem)
        estimate = float(direction @ other.outcome.values)
        influence = direction * (residual := other.residual(estimate))
        if variance != "conventional" and problem.design.count > 1 and not is_captured:
            of_weighting = self.weighting_influence(problem, solution, variance)
            influence = reweighted_influence(problem, solution, residual, of_weighting, variance)
        return Linearised(estimate, influence, direction, solution.shares, has_variance=not is_captured)


def _leverage_in_omega(problem: Problem, solution: Solution) -> Floats:
    """g′Ω⁻¹g, for each cluster's moments g."""
    moments, vectors = problem.moments, [solution.weighted_first_stage, solution.weighted_moments]
    gap = solution.weighted_at - moments.two_stage_estimate
    return problem.cluster_sums.pulls(gap, vectors, moments.omega(solution.weighted_at))[2]


def direction_of(problem: Problem, solution: Solution) -> Floats:
    """Z̃v / γ′v."""
    along = solution.weighted_first_stage
    return problem.design.instruments.combine(along / (along @ problem.moments.first_stage))


def failed(count: int, cause: str) -> Solution:
    """No estimate, and why."""
    unknown = np.full(count, np.nan)
    return Solution(np.nan, unknown, unknown, unknown, remainder=np.nan, failure=cause)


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
    """The influence function of GMM with W = Ω(b)⁻¹, where ``of_weighting`` is that of b."""
    design, moments, v = problem.design, problem.moments, solution.weighted_first_stage
    (u,) = moments.weigh(solution.weighted_at, design.instruments.totals(residual))
    along_v, along_u, in_omega = *map(design.instruments.combine, (v, u)), problem.residual(solution.weighted_at)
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
