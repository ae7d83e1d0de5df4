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
from gmmlate.estimators.base import Linearised, NoEstimate, Problem
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import ESTIMATORS, GMM, LABELS
from gmmlate.inference import skewness
from gmmlate.inference.standard_errors import StandardErrors
from gmmlate.inference.wald import Wald
from gmmlate.results import Estimate, with_interval
from gmmlate.scores import Layout, Scores, critical_value, interval
from gmmlate.statistical_thresholds import LEAST_VARIANCE_KEPT
from gmmlate.tolerances import VANISHED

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
    def wald_slopes(self) -> Floats:
        return skewness.of_wald_estimates(self.problem) if self.allows_for_skew else np.zeros(self.design.count)

    @cached_property
    def wald_limits(self) -> tuple[Floats, Floats]:
        wald = self.wald
        return interval(wald.estimate, wald.std_error, self.wald_slopes, critical_value(self.level, wald.df))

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

    def from_influence(self, name: str, found: Linearised | NoEstimate) -> Estimate:
        """Whatever an estimator gave, with its interval."""
        unknown, warnings = np.full(len(self.clustering.signs), np.nan), WarningList(found.warnings)
        if isinstance(found, NoEstimate):
            return self.from_scores(name, np.nan, None, unknown, np.nan, warnings)
        if not found.has_variance:
            return self.from_scores(name, found.estimate, found.shares, unknown, np.nan, warnings)
        scores, df = (
            self.errors.of_reweighted(found, self.design.count)
            if found.in_weights
            else self.errors.scores(found.influence, found.direction)
        )
        if np.isnan(scores[0]):
            text = "has no standard error: its equation is flat at the estimate, so nearby effects fit as well."
            warnings.add("flat_equation", f"{LABELS.get(name, name)} {text}")
        nested, kept = None, 1.0
        if self.errors.corrected and found.counted_twice:
            kept = np.clip(1 - found.counted_twice() / self.errors.of(scores) ** 2, LEAST_VARIANCE_KEPT, 1.0)
        if finer := self.clustering.nested:
            scale = self.errors.adjust(found.direction, Clustering([finer], [1.0]), with_df=False)[0]
            factor = finer.count / (finer.count - 1) if self.errors.correction == "cr1" else 1.0
            nested = finer.sums(self.clustering.stretched(found.influence)) * scale * np.sqrt(kept * factor)
        scores, slope = scores * np.sqrt(kept), self.variance_slope(lambda: found.direction)
        return self.from_scores(name, found.estimate, found.shares, scores, df, warnings, nested, slope)

    @property
    def allows_for_skew(self) -> bool:
        return self.errors.corrected and skewness.can_matter(self.problem)

    def variance_slope(self, direction: Callable[[], Floats]) -> float:
        """Of the estimate direction′y. Most outcomes are too nearly symmetric to need the direction."""
        return skewness.variance_slope(self.problem, direction()) if self.allows_for_skew else 0.0

    def from_scores(
        self,
        name: str,
        value: float,
        shares: Floats | None,
        stacked: Floats,
        df: float,
        warnings: Iterable[WarningText] = (),
        nested: Floats | None = None,
        slope: float = 0.0,
    ) -> Estimate:
        """Any estimate with its interval. A variance that is only rounding error counts as none."""
        scores, warnings, label = (
            Scores(stacked, self.layout, df, nested, slope),
            WarningList(warnings),
            LABELS.get(name, name),
        )
        if has_vanished := scores.variance()[0] < self._least_variance:
            warnings.add(
                "no_variance",
                f"{label} has no standard error: its scores vanish in every cluster, as happens with very few clusters "
                "or rows. Cluster more finely if the design allows.",
            )
        own = np.full(len(self._names), np.nan) if shares is None else np.array(shares)
        weights = pd.Series(own, self.names, name=name, copy=False)
        return with_interval(
            name, value, scores, self.level, weights, warnings, label=label, has_variance=not has_vanished
        )

    @cached_property
    def _least_variance(self) -> float:
        design, residual = self.design, self.problem.two_stage_residual()
        return float(VANISHED * (np.linalg.norm(residual) / np.linalg.norm(design.treatment)) ** 2 / design.sample.n)


def shared_by_outcomes(function: Callable[[Analysis], Result]) -> Callable[[Analysis], Result]:
    """Caches what rests on the design and the correction alone. Their outcomes share one ``StandardErrors``."""
    return cached_on(function, lambda analysis: analysis.errors)


def _layout(problem: Problem) -> Layout:
    design, clustering = problem.design, problem.clustering
    used = replace(design.formula, outcome=problem.outcome.variable or design.formula.treatment).columns
    used += [*clustering.variables, *filter(None, [design.sample.weights_name])]
    labels = partial(labels_of, design.sample, clustering, dict.fromkeys(used))
    return Layout([partition.count for partition in clustering.partitions], clustering.factors, labels, clustering)
