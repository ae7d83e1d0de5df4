"""A design and an outcome under rules of inference: where an estimator's influence function becomes an interval."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.design.labels import labels_of
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.estimators.base import Linearised, NoEstimate, Problem, Ratio
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import ESTIMATORS, GMM, LABELS
from gmmlate.evidence import Evidence
from gmmlate.inference import skewness, weak_tests
from gmmlate.inference.standard_errors import StandardErrors
from gmmlate.inference.wald import Wald
from gmmlate.intervals import T_TEST, EffectTest, Quadratic
from gmmlate.results import WHOLE_LINE, ConfidenceSet, Estimate, with_interval
from gmmlate.scores import Layout, Scores
from gmmlate.tolerances import VANISHED

# Taking out what UJIVE's scores count twice leaves at least this share of the variance. What is counted twice cannot
# exceed half in expectation, so an estimate of it beyond that is noise.
LEAST_VARIANCE_KEPT = 0.5

Result = TypeVar("Result")


class Analysis:
    """Each estimate is made when it is first asked for."""

    def __init__(
        self, problem: Problem, errors: StandardErrors, variance: str, level: float, layout: Layout | None = None
    ) -> None:
        self.problem, self.errors, self.variance, self.level = problem, errors, variance, level
        self.design, self.outcome, self.clustering = problem.design, problem.outcome, problem.clustering
        self.layout = layout or _layout(problem)
        self._estimates: dict[str, Estimate] = {}

    @staticmethod
    def of(design: Design, outcome: Outcome, correction: str, variance: str, level: float) -> Analysis:
        clustering = design.clustering.with_finite_sample_factor() if correction == "cr1" else design.clustering
        errors = StandardErrors(design.absorber, clustering, correction)
        return Analysis(Problem(design, outcome, clustering), errors, variance, level)

    def with_outcome(self, outcome: Outcome, degenerate: Mask | None = None) -> Analysis:
        """The same design and rules, for another outcome. One that is not read from the data keeps the row labels."""
        problem = Problem(self.design, outcome, self.clustering, degenerate)
        return Analysis(
            problem, self.errors, self.variance, self.level, self.layout if outcome.variable is None else None
        )

    def under(self, correction: str, variance: str) -> Analysis:
        """Other rules of inference. Only "cr1" changes Ω, so the rest keep the moments and the solutions."""
        if (correction == "cr1") != (self.errors.correction == "cr1"):
            return Analysis.of(self.design, self.outcome, correction, variance, self.level)
        errors = StandardErrors(self.design.absorber, self.clustering, correction)
        return Analysis(self.problem, errors, variance, self.level, self.layout)

    @property
    def names(self) -> pd.Index:
        """A new index each time, since it goes into tables that the user may edit."""
        return self._names.copy()

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self.design.names, name="instrument")

    @property
    def moments(self) -> Moments:
        return self.problem.moments

    @cached_property
    def wald(self) -> Wald:
        return Wald(self.moments, self.problem.cluster_sums, self.errors)

    @cached_property
    def wald_tests(self) -> EffectTest:
        """Each instrument's Anderson–Rubin test."""
        slopes = None
        if self.errors.corrected:
            slopes = skewness.of_wald_estimates(self.problem) if self.allows_for_skew else np.zeros(self.design.count)
        return weak_tests.of_each(self.wald, self.moments, slopes)

    def wald_sets(self) -> list[ConfidenceSet]:
        sets = zip(self.moments.degenerate, self.wald_tests.sets(self.level), strict=True)
        return [WHOLE_LINE if is_degenerate else ConfidenceSet(pieces) for is_degenerate, pieces in sets]

    @cached_property
    def wald_limits(self) -> tuple[Floats, Floats]:
        wald = self.wald
        textbook = EffectTest(T_TEST, wald.estimate, (Quadratic(wald.std_error**2),), wald.df)
        low, high = (self.wald_tests if self.errors.corrected else textbook).limits(self.level)
        is_unknown = np.isnan(wald.std_error)
        return np.where(is_unknown, np.nan, low), np.where(is_unknown, np.nan, high)

    def wald_table(self) -> pd.DataFrame:
        wald, (low, high) = self.wald, self.wald_limits
        table = {"estimate": wald.estimate, "std_error": wald.std_error, "ci_low": low, "ci_high": high, "df": wald.df}
        table |= {name: getattr(wald, name) for name in ("first_stage", "first_stage_se", "first_stage_f")}
        return pd.DataFrame(table, self.names, copy=True)

    def shares(self, names: Iterable[str]) -> pd.DataFrame:
        """Instruments by members of the GMM family."""
        if self.design.withheld:
            raise GmmlateError(self.design.withheld)
        return pd.DataFrame({name: self.solution(name).shares for name in names}, self.names)

    def solution(self, name: str) -> Solution:
        """Of a member of the GMM family, without inference."""
        return GMM[name].solve(self.problem)

    def linearised(self, name: str) -> Linearised:
        """An estimator's estimate with its influence function by row."""
        if isinstance(found := ESTIMATORS[name].estimate(self.problem, self.variance), NoEstimate):
            raise GmmlateError(f"There is no estimate, and so no influence function: {found.cause}.")
        return found

    def estimate_of(self, name: str) -> Estimate:
        """An estimator with its interval."""
        if name not in self._estimates:
            self._estimates[name] = self.from_influence(name, ESTIMATORS[name].estimate(self.problem, self.variance))
        return self._estimates[name]

    def from_influence(self, name: str, found: Linearised | NoEstimate, *, has_all_rows: bool = True) -> Estimate:
        """Return whatever an estimator gave, with its interval. Another's test can serve it only on the same rows."""
        warnings = WarningList(found.warnings)
        if isinstance(found, NoEstimate):
            return self.without_variance(name, np.nan, warnings=warnings)
        if not found.has_variance:
            return self.without_variance(name, found.estimate, found.shares, warnings)
        scores = self._scores_of(found.influence, found)
        if np.isnan(scores.values[0]):
            text = "has no standard error: its equation is flat at the estimate, so nearby effects fit as well."
            warnings.add("no_estimate", f"{LABELS.get(name, name)} {text}")
        counted_twice = found.counted_twice() if self.errors.corrected and found.counted_twice else None
        net_scores = scores
        if counted_twice and self.variance != "conventional":
            net_scores = _less(scores, counted_twice.constant)
        lender = weak_tests.tested_by(self.design, name) if has_all_rows else None

        def robust_test() -> Evidence:
            if lender and self.estimate_of(lender).std_error > 0:
                return self.estimate_of(lender)._robust_evidence()
            if found.ratio is None:
                return Evidence.of(found.estimate, net_scores)
            return self._of_ratio(found, found.ratio(), scores, counted_twice)

        return self.from_scores(name, found.estimate, net_scores, found.shares, warnings, robust_test)

    def _scores_of(self, influence: Floats, found: Linearised) -> Scores:
        """Return the corrected scores of an influence function that rests on this estimate's weights on the rows."""
        if found.in_weights:
            values, df = self.errors.of_reweighted(found, self.design.count)
        else:
            values, df = self.errors.scores(influence, found.direction)
        nested = None
        if finer := self.clustering.nested:
            scale = self.errors.adjust(found.direction, Clustering([finer], [1.0]), with_df=False)[0]
            factor = finer.count / (finer.count - 1) if self.errors.correction == "cr1" else 1.0
            nested = finer.sums(self.clustering.stretched(influence)) * scale * np.sqrt(factor)
        slope = self.variance_slope(lambda: found.direction) if influence is found.influence else 0.0
        return Scores(values, self.layout, df, nested, slope)

    def _of_ratio(self, found: Linearised, ratio: Ratio, scores: Scores, counted_twice: Quadratic | None) -> Evidence:
        if ratio.influence is not None and ratio.influence is not found.influence:
            scores = replace(self._scores_of(ratio.influence, found), slope=scores.slope)
        denominator = self._scores_of(ratio.denominator, found)
        evidence = Evidence.of_ratio(ratio.test, found.estimate, scores, denominator)
        (variance,) = evidence.test.variances
        if counted_twice:
            variances = variance.plus(counted_twice.times(-1.0)), variance.times(LEAST_VARIANCE_KEPT)
            test = replace(evidence.test, variances=variances)
            return Evidence(test, _less(scores, counted_twice.constant), _less(denominator, counted_twice.square))
        if not ratio.noise:
            return evidence
        # The noise was measured on residuals, which the fixed effects and controls have shrunk.
        inflation = self.errors.shrinkage(found.direction)[2]
        test = replace(
            evidence.test,
            variances=(variance.plus(ratio.of_noise.times(inflation**2)),),
            bias=inflation * ratio.bias,
            rate=1 - inflation * ratio.noise,
        )
        return replace(evidence, test=test)

    @property
    def allows_for_skew(self) -> bool:
        return self.errors.corrected and skewness.can_matter(self.problem)

    def variance_slope(self, direction: Callable[[], Floats]) -> float:
        """Of the estimate direction′y. Most outcomes are too nearly symmetric to need the direction."""
        return skewness.variance_slope(self.problem, direction()) if self.allows_for_skew else 0.0

    def scores(self, stacked: Floats, df: float, slope: float = 0.0) -> Scores:
        return Scores(stacked, self.layout, df, slope=slope)

    def without_variance(
        self, name: str, value: float, shares: Floats | None = None, warnings: Iterable[WarningText] = ()
    ) -> Estimate:
        unknown = self.scores(np.full(len(self.clustering.signs), np.nan), np.nan)
        return self.from_scores(name, value, unknown, shares, warnings)

    def from_scores(
        self,
        name: str,
        value: float,
        scores: Scores,
        shares: Floats | None = None,
        warnings: Iterable[WarningText] = (),
        robust_test: Callable[[], Evidence] | None = None,
    ) -> Estimate:
        """Return any estimate with its interval. ``robust_test`` makes the test that holds under weak instruments.

        This is where the correction chooses the test: the default takes that one, and the others the textbook's.
        """
        warnings, label = WarningList(warnings), LABELS.get(name, name)
        # A variance that is only rounding error counts as none.
        if has_vanished := scores.variance()[0] < self._least_variance:
            warnings.add(
                "no_estimate",
                f"{label} has no standard error: its scores vanish in every cluster, as happens with very few clusters "
                "or rows. Cluster more finely if the design allows.",
            )
        evidence = Evidence.of(value, scores)
        if self.errors.corrected and not has_vanished and scores.variance()[0] > 0:
            evidence = (robust_test() if robust_test else evidence).with_skew()
        own = np.full(len(self._names), np.nan) if shares is None else np.array(shares)
        weights = pd.Series(own, self.names, name=name, copy=False)
        estimate = with_interval(
            name,
            value,
            scores,
            self.level,
            weights,
            warnings,
            evidence=evidence,
            label=label,
            has_variance=not has_vanished,
        )
        return estimate if self.errors.corrected else replace(estimate, _make_robust=robust_test)

    @cached_property
    def _least_variance(self) -> float:
        design, residual = self.design, self.problem.two_stage_residual()
        return float(VANISHED * (np.linalg.norm(residual) / np.linalg.norm(design.treatment)) ** 2 / design.sample.n)


def _less(scores: Scores, counted_twice: float) -> Scores:
    """Return the scores, scaled down so that their variance lacks what it counted twice."""
    variance = scores.variance()[0]
    kept = np.clip(1 - counted_twice / variance, LEAST_VARIANCE_KEPT, 1.0) if variance > 0 else 1.0
    return replace(scores.times(float(np.sqrt(kept))), slope=scores.slope)


def shared_by_outcomes(function: Callable[[Analysis], Result]) -> Callable[[Analysis], Result]:
    """Caches what rests on the design and the correction alone. Their outcomes share one ``StandardErrors``."""
    return cached_on(function, lambda analysis: analysis.errors)


def _layout(problem: Problem) -> Layout:
    design, clustering = problem.design, problem.clustering
    used = replace(design.formula, outcome=problem.outcome.variable or design.formula.treatment).columns
    used += [*clustering.variables, *filter(None, [design.sample.weights_name])]
    labels = partial(labels_of, design.sample, clustering, dict.fromkeys(used))
    return Layout([partition.count for partition in clustering.partitions], clustering.factors, labels, clustering)
