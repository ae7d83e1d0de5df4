"""What an estimator is: a map from a design and an outcome to an estimate with its influence function.

An *influence function* gives, for every row, the derivative of the estimate in that row's weight.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate.design.build import restricted
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.design.instruments.cluster_sums import ClusterSums
from gmmlate.design.outcome import Outcome
from gmmlate.errors import WarningText
from gmmlate.estimators.moments import Moments, sample_moments
from gmmlate.intervals import Quadratic

# "fixed_residuals" leaves out how the fitted fixed effects and controls move Ω, which gives the paper's numbers.
VARIANCES = ("robust", "fixed_residuals", "conventional")


@dataclass(frozen=True, eq=False)
class Problem:
    """A design with one outcome. ``clustering`` is the design's, with any finite-sample factor.

    ``degenerate``, if given, marks the zero-variance instruments, in place of those found from this outcome.
    """

    design: Design
    outcome: Outcome
    clustering: Clustering
    degenerate: Mask | None = None

    def residual(self, effect: float) -> Floats:
        """ỹ − βd̃."""
        moved = -effect * self.design.treatment
        return np.add(moved, self.outcome.values, out=moved)

    def two_stage_residual(self) -> Floats:
        """Without the moments, which a trait or an indicator may never need."""
        fitted = self.design.fitted
        return self.residual(float(fitted @ self.outcome.values / (fitted @ fitted)))

    @cached_property
    def _sampled(self) -> tuple[Moments, ClusterSums]:
        moments, sums = sample_moments(self.design, self.outcome, self.clustering)
        return moments if self.degenerate is None else replace(moments, degenerate=self.degenerate), sums

    @property
    def moments(self) -> Moments:
        return self._sampled[0]

    @property
    def cluster_sums(self) -> ClusterSums:
        return self._sampled[1]

    @cached_property
    def two_stage_estimate(self) -> float:
        """2SLS, from which searches start and by which checks take their residuals."""
        if self.design.withheld:
            return float(self.design.fitted @ self.outcome.values / (self.design.fitted @ self.design.fitted))
        return self.moments.two_stage_estimate


@dataclass(frozen=True, eq=False)
class Ratio:
    """What the test of a ratio needs, so that it holds however near zero the denominator is.

    Attributes:
        test: The test's name.
        denominator: The influence function of the denominator's log.
        influence: That of the ratio, where the test takes another than the standard error does.
        bias: The part of the estimate that is the instruments' own noise.
        noise: That noise's share of the denominator.
        of_noise: The variance that the noise adds.
    """

    test: str
    denominator: Floats
    influence: Floats | None = None
    bias: float = 0.0
    noise: float = 0.0
    of_noise: Quadratic = Quadratic(0.0)  # noqa: RUF009


@dataclass(frozen=True, eq=False)
class Linearised:
    """An estimate with its influence function.

    Attributes:
        direction: The weight a that each row's outcome has in the estimate a′y. The leverage correction needs it.
        shares: Its weights on the Wald estimates, if it is an average of them.
        rows: The rows that it uses, if not all.
        has_variance: False where the clusters cannot show its variance.
        counted_twice: Gives the part of the variance that the sum of squared scores counts twice, at any effect.
        in_weights: Gives each cluster's leverage in a weighting matrix that was estimated from the outcome.
        ratio: Gives what a test needs to hold under weak instruments, if there is such a test.
    """

    estimate: float
    influence: Floats
    direction: Floats
    shares: Floats | None = None
    warnings: tuple[WarningText, ...] = ()
    rows: Mask | None = None
    has_variance: bool = True
    counted_twice: Callable[[], Quadratic] | None = None
    ratio: Callable[[], Ratio] | None = None
    in_weights: Callable[[], Floats] | None = None


@dataclass(frozen=True)
class NoEstimate:
    """``cause`` completes the sentence "There is no estimate: ..."."""

    cause: str
    warnings: tuple[WarningText, ...] = ()


class Estimator(ABC):
    """``name`` is what users type, and ``label`` and ``kind`` are what they read."""

    name: str
    label: str
    kind = ""
    averages_compliers = True
    # Whether its estimand is that of 2SLS, for which there is a test that holds under weak instruments.
    aims_at_two_stage = False

    @abstractmethod
    def estimate(self, problem: Problem, variance: str) -> Linearised | NoEstimate:
        """``variance`` is one of ``VARIANCES``. An estimator with a single influence function may ignore it."""

    def with_same_weights(self, problem: Problem, other: Problem, variance: str) -> Linearised | NoEstimate:
        """The effect on another outcome, among the people whom the estimate on ``problem`` represents.

        Only an estimator whose weights depend on the outcome needs to override this.
        """
        return self.estimate(other, variance)

    def value_with_same_weights(self, problem: Problem, other: Problem) -> float:
        """That effect alone, for an estimator that can give it with less work."""
        found = self.with_same_weights(problem, other, "conventional")
        return found.estimate if isinstance(found, Linearised) else np.nan

    def where_observed(self, problem: Problem, observed: Mask, variance: str) -> Linearised | NoEstimate:
        """The effect on a trait that may be missing in some rows, or absorbed by the controls."""
        n, places = problem.design.sample.n, np.arange(problem.design.sample.n)
        if not observed.all():
            design, places = restricted(problem.design, observed)
            problem = Problem(design, Outcome.of(design, problem.outcome.raw[places]), design.clustering)
        if not problem.outcome.values.any():
            return Linearised(0.0, np.zeros(n), np.zeros(n), has_variance=False)
        if isinstance(found := self.estimate(problem, variance), NoEstimate):
            return found
        influence, direction = (np.bincount(places, rows, n) for rows in (found.influence, found.direction))
        return replace(
            found,
            influence=influence,
            direction=direction,
            shares=None,
            rows=observed,
            in_weights=found.in_weights if observed.all() else None,
            ratio=found.ratio and partial(_on_all_rows, found.ratio, places, n),
        )


def _on_all_rows(make_ratio: Callable[[], Ratio], places: Codes, n: int) -> Ratio:
    ratio = make_ratio()
    return replace(ratio, denominator=np.bincount(places, ratio.denominator, n))
