"""A design with its rules of inference: what every estimate and target starts from."""

from functools import cached_property

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.estimators.gmm import Problem, Solution
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import ESTIMATORS, FAMILY, LABELS
from gmmlate.inference.null_distribution import NullDistribution, null_distribution
from gmmlate.inference.standard_errors import StandardErrors, critical_value, variance_from
from gmmlate.inference.wald import Wald
from gmmlate.results import Estimate, JTest
from gmmlate.thresholds import CAPTURED, MANY_DEGREES, PLENTY_OF_CLUSTERS
from gmmlate.tolerances import CLOSEST, VANISHED

FELL_BACK = "The two-way clustered variance of {} is not positive, so the larger one-way variance stands in."


class Analysis:
    """Each estimator is solved, and given its standard error, when it is first asked for."""

    def __init__(
        self,
        design: Design,
        cluster: list[str],
        correction: str,
        variance: str,
        level: float,
        clustering: Clustering | None = None,
    ) -> None:
        self.design, self.cluster, self.level = design, cluster, level
        self.correction, self.variance = correction, variance
        self.names = pd.Index(design.names, name="instrument")
        self.clustering = clustering or Clustering.of(design.sample, cluster, finite_sample_factor=correction == "cr1")
        self.problem = Problem(design, self.clustering)
        self.errors = StandardErrors(design.absorber, self.clustering, correction)
        self._solutions: dict[str, Solution] = {}
        self._estimates: dict[str, Estimate] = {}

    def with_outcome(self, raw: Floats) -> "Analysis":
        """The same instruments and rules, for another outcome."""
        design = self.design.with_outcome(raw)
        other = Analysis(design, self.cluster, self.correction, self.variance, self.level, self.clustering)
        other.errors = self.errors
        return other

    def under(self, correction: str, variance: str) -> "Analysis":
        """Other rules of inference. Only "cr1" changes Ω, so the rest keep the moments and the solutions."""
        if (correction == "cr1") != (self.correction == "cr1"):
            return Analysis(self.design, self.cluster, correction, variance, self.level)
        other = Analysis(self.design, self.cluster, correction, variance, self.level, self.clustering)
        other.problem, other._solutions = self.problem, self._solutions
        return other

    @property
    def moments(self) -> Moments:
        return self.problem.moments

    @cached_property
    def wald(self) -> Wald:
        return Wald(self.moments, self.problem.cluster_sums, self.errors)

    @cached_property
    def with_leverage(self) -> "Analysis":
        """For a fit under the paper's rules: what those rules cannot see."""
        return self.under("leverage", self.variance)

    @property
    def lone_shares(self) -> Floats:
        """Of each Wald estimate's variance, the part that leaves no residual. Only the leverages show it."""
        return (self if self.errors.corrected or not self.cluster else self.with_leverage).wald.lone_share

    @cached_property
    def _scale(self) -> float:
        """The spread of the residual over that of the treatment."""
        residual = self.design.residual(self.solution("2sls").estimate)
        return float(np.linalg.norm(residual) / np.linalg.norm(self.design.treatment))

    def solution(self, name: str) -> Solution:
        """An estimator's point estimate, without inference."""
        if name not in self._solutions:
            self._solutions[name] = ESTIMATORS[name].solve(self.problem)
        return self._solutions[name]

    def influence(self, name: str, solution: Solution | None = None) -> tuple[Floats, Floats]:
        """An estimator's influence function, and its direction."""
        estimator, solution = ESTIMATORS[name], solution or self.solution(name)
        if solution.failure:
            raise GmmlateError(f"There is no estimate, and so no influence function: {solution.failure}.")
        direction = estimator.direction(self.problem, solution)
        # With one instrument there is no weighting to estimate.
        if self.variance == "conventional" or (name in FAMILY and self.design.count == 1):
            return estimator.conventional(self.problem, solution), direction
        return estimator.influence(self.problem, solution, self.variance), direction

    def scores(self, name: str, solution: Solution) -> tuple[Floats, float]:
        """An estimator's scores, and their degrees of freedom."""
        scores, df = self.errors.scores(*self.influence(name, solution))
        is_refined = self.errors.corrected and self.variance != "conventional"
        if is_refined and (twice := ESTIMATORS[name].counted_twice(self.problem, solution)):
            scores = scores * np.sqrt(np.clip(1 - twice / self.errors.of(scores) ** 2, 0.5, 1.0))
        return scores, df

    def estimate_of(self, name: str) -> Estimate:
        """An estimator with its interval."""
        if name not in self._estimates:
            solution, label = self.solution(name), LABELS[name]
            scores, df, warnings = np.full(len(self.clustering.signs), np.nan), np.nan, WarningList(solution.warnings)
            if solution.failure:
                if name not in FAMILY:
                    warnings.add("no_estimate", f"No estimate for {label}: {solution.failure}.")
            elif name not in FAMILY or not self.captors(solution, is_average=FAMILY[name].is_average).any():
                scores, df = self.scores(name, solution)
                if np.isnan(scores[0]):
                    text = "has no standard error: its equation is flat at the estimate, so nearby effects fit as well."
                    warnings.add("flat_equation", f"{label} {text}")
            self._estimates[name] = self.estimate(name, solution.estimate, solution.shares, scores, df, warnings)
        return self._estimates[name]

    def estimate(
        self, name: str, value: float, weights: Floats, scores: Floats, df: float, warnings: list[WarningText]
    ) -> Estimate:
        """Any estimate with its interval, from its scores."""
        (variance, fell_back), label = variance_from(self.clustering.squares(scores)), LABELS.get(name, name)
        warnings = WarningList(warnings)
        if variance < VANISHED * self._scale**2 / self.design.sample.n:
            variance = np.array(np.nan)
            warnings.add(
                "no_variance",
                f"{label} has no standard error: its scores vanish in every cluster, as happens with very few clusters "
                "or rows. Cluster more finely if the design allows.",
            )
        elif fell_back:
            warnings.add("two_way_fallback", FELL_BACK.format(label))
        std_error = float(np.sqrt(variance))
        margin = std_error * float(critical_value(self.level, df))
        shares = pd.Series(weights, self.names, name=name)
        return Estimate(name, value, std_error, value - margin, value + margin, df, shares, tuple(warnings), scores)

    @cached_property
    def clusters_per_instrument(self) -> float:
        """Effective clusters, by the design alone: those of 2SLS, shared out."""
        if not self.errors.corrected:
            return self.clustering.fewest / self.design.count
        df, count = float(np.nan_to_num(self.estimate_of("2sls").df, nan=1.0)), self.design.count
        # So many degrees are counted without those that the fixed effects take, which shows once they are shared out.
        if MANY_DEGREES <= df < PLENTY_OF_CLUSTERS * count:
            df /= self.errors.shrinkage(self.problem.fitted)[2]
        return df / count

    @cached_property
    def null_distribution(self) -> NullDistribution:
        if not self.errors.corrected:
            return NullDistribution(self.design.count)
        fewest = min(self.clusters_per_instrument, np.inf if self.design.exclusive.all() else self.wald.df.min())
        return null_distribution(self.problem, self.errors, fewest)

    def j_test(self, name: str, *, is_chi2: bool = False) -> JTest:
        """Proposition 5: the test of one Wald estimand for all instruments."""
        solution = self.solution(name)
        # A captured estimate is not where the other instruments agree best, so J would reject there. CUE is.
        if self.errors.corrected and not is_chi2 and self.captors(solution).any():
            solution = self.solution("cue")
        statistic = float(solution.j_stat)
        law = NullDistribution(self.design.count) if is_chi2 or np.isnan(statistic) else self.null_distribution
        return JTest(statistic, self.design.count - 1, law.p_value(statistic), law.method)

    def plain_f(self) -> float:
        """The joint first-stage F under independent errors of equal variance."""
        design, absorber, count = self.design, self.design.absorber, self.design.count
        explained = self.problem.fitted @ design.treatment
        rows = max(design.sample.n - count - absorber.starts[-1] - len(absorber.control_names), 1)
        left = design.treatment @ design.treatment - explained
        return float(explained / count * rows / left) if left > 0 else np.inf

    @cached_property
    def many_instrument_bias(self) -> float:
        """The most that 2SLS plausibly leans towards OLS, in standard errors: ρ(L − 2) / √(L·F).

        ρ is an upper limit for the correlation of the two stages' errors. 2SLS's own bias hides a share 1/F of it.
        """
        design, count = self.design, self.design.count
        if count <= 2 or not np.isfinite(strength := self.plain_f()):
            return 0.0
        fitted = self.problem.fitted
        stages = [[design.treatment - fitted, design.residual(self.solution("2sls").estimate)]]
        if self.cluster:
            stages.append([self.clustering.sums(fitted * errors) for errors in stages[0]])
            if not design.withheld:
                # Clustering weakens the instruments as it does 2SLS's own first stage.
                strength /= max(1.0, self.errors.of(stages[1][0]) ** 2 / np.sum((fitted * stages[0][0]) ** 2))
        noise = 1 / np.sqrt(count * strength)
        seen = max(_most_correlation(*pair) for pair in stages) + 2 * noise
        return float((count - 2) * noise * seen / max(1 - 1 / strength, seen))

    def fingerprint(self) -> Floats:
        """Equal for fits of the same data under the same inference. Unlike identity, it survives pickling."""
        return np.concatenate([self.wald.estimate, self.wald.std_error, [self.level]])

    def captors(self, solution: Solution, *, is_average: bool = True) -> Mask:
        """The instruments without a variance whose one Wald estimate is the whole estimate, if there are any."""
        if self.design.withheld or not (is_average or self.moments.count == 1):
            return np.zeros(self.design.count, dtype=bool)
        moments = self.moments
        largest = moments.origin[np.argmax(np.where(moments.degenerate, solution.shares, -np.inf))]
        tied = moments.degenerate & (np.abs(moments.origin - largest) <= CLOSEST * moments.scale)
        return np.asarray(tied & (abs(solution.shares[tied].sum() - 1) < 1 - CAPTURED))

    def average_df(self, weights: Floats) -> float:
        """Degrees of freedom of a weighted average of Wald estimates."""
        if not self.errors.corrected:
            return np.inf
        moments, wald = self.moments, self.wald
        coefficients = np.divide(weights, moments.first_stage, out=np.zeros(moments.count), where=moments.relevant)
        if self.design.sites is None:
            return float(self.errors.adjust(self.design.instruments.combine(coefficients))[1][0])
        # Sites are separate regressions, so their degrees of freedom combine by Welch and Satterthwaite's rule.
        variances = coefficients**2 * wald.variation * ~moments.degenerate
        if not variances.any():
            return np.nan
        shares = variances / variances.sum()
        return float(min(1 / (shares**2 / wald.df).sum(), self.clustering.fewest - 1))


def _most_correlation(one: Floats, other: Floats) -> float:
    """In size, with two standard errors added."""
    products = one / (np.linalg.norm(one) or 1.0) * other / (np.linalg.norm(other) or 1.0)
    return float(abs(products.sum()) + 2 * np.linalg.norm(products))
