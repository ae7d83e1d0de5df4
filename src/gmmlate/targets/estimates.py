"""A fit's estimates by name, each with the warnings that bear on it, and the rule that chooses its headline.

The rule reads the design and never the outcome, so that all outcomes of a table lead with the same estimate:

1. With one binary instrument in each of several sites, it is the complier share. That is the effect on all compliers,
   and it holds however small the sites are.
2. With judges' dummies, or instruments so many for their strength that 2SLS could be biased, it is UJIVE. That has
   the estimand of 2SLS, without the bias.
3. Otherwise, and wherever those have no estimate, it is 2SLS. Unlike efficient GMM's, its weights ignore the outcome.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from gmmlate._numerics.progress import progress
from gmmlate.checks import every_fit, many_instruments
from gmmlate.errors import GmmlateError, WarningText, concerning
from gmmlate.estimators.table import ESTIMATORS, FAMILY, named
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.estimator_sets import with_set
from gmmlate.results import Estimate, Target
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.dispatch import Targeting, TargetSpec
from gmmlate.targets.types.tables import Types

POOLED = "complier_share"


class Estimates:
    """Without ``has_checks``, an estimate carries only the warnings that its own computation gives."""

    def __init__(self, analysis: Analysis, *, has_checks: bool) -> None:
        self.analysis, self.targeting, self.has_checks = analysis, Targeting(analysis), has_checks

    @cached_property
    def headline(self) -> str:
        design, wanted = self.analysis.design, []
        if design.sites and design.count > 1 and not design.not_binary:
            wanted.append(POOLED)
        has_judges = design.judge is not None and design.leniency is None
        if design.learner is None and (design.withheld or has_judges or many_instruments.can_bias(self.analysis)):
            wanted.append("ujive")
        for name in wanted:
            with suppress(GmmlateError):
                if np.isfinite(self.plain(name).std_error):
                    return name
        return "2sls"

    @cached_property
    def _pooled(self) -> Target:
        return self.targeting.estimate(POOLED)

    def plain(self, name: str) -> Estimate:
        """An estimator, or the complier share."""
        return self._pooled if name == POOLED else self.analysis.estimate_of(name)

    def of(self, name: str) -> Estimate:
        """The same as a user gets it: a copy, with its set and all its warnings."""
        one = self._pooled if name == POOLED else with_set(self.analysis, name)
        return replace(one, weights=one.weights.copy(), warnings=self.attached(one))

    def target(self, spec: TargetSpec, types: Types | None = None, splits: Splits | None = None) -> Target:
        one = self.targeting.estimate(spec, types, splits)
        return one if one is spec else replace(one, warnings=self.attached(one))

    def targets(self, specs: TargetSpec | Sequence[TargetSpec]) -> tuple[list[Target], list[WarningText]]:
        """With the warnings that the user has not yet had from ``fit`` or ``rt``."""
        estimates = [*map(self.target, given := as_list(specs))]
        fresh = (one for one, spec in zip(estimates, given, strict=True) if one is not spec)
        return estimates, self.unraised(warning for one in fresh for warning in one.warnings)

    def usual_target(self) -> tuple[Target | None, list[WarningText]]:
        """RT at equal weights, which nobody asked for, and so may be missing without stopping the rest."""
        try:
            return None if self.analysis.design.withheld else self.target("equal"), []
        except GmmlateError as error:
            return None, [WarningText("no_estimate", f"RT has no estimate: {error}", is_note=True)]

    @property
    def has_wald_estimates(self) -> bool:
        """Whether they read as effects, and have a variance. They have none where the sites are the clusters."""
        design = self.analysis.design
        if design.withheld or design.exclusive.any():
            return False
        return design.count == 1 or bool((self.analysis.moments.relevant & ~self.analysis.moments.degenerate).any())

    def names(self, estimators: Sequence[str] | None = None) -> list[str]:
        """Return the estimates to report. Every summary, table, plot and file asks here.

        By default the headline comes first. Beside it stand the paper's four where they can differ and mean something,
        and otherwise 2SLS and OLS.
        """
        design = self.analysis.design
        if estimators is not None:
            return named(estimators, also=[POOLED] if design.sites else [])
        is_plain = design.count == 1 or design.withheld or (self.headline != "2sls" and not self.has_wald_estimates)
        beside = ["2sls", "ols"] if is_plain else FAMILY
        return list(dict.fromkeys([self.headline, *beside]))

    def representing(self, estimators: Sequence[str] | None = None) -> list[str]:
        """Return those of ``names`` that average over compliers, or else the headline."""
        names = [name for name in self.names(estimators) if name == POOLED or ESTIMATORS[name].averages_compliers]
        return names or [self.headline]

    def lead(self, estimates: Sequence[Estimate]) -> Estimate:
        """Return the headline if it is among these, and otherwise the first that has compliers to describe."""

        def rank(estimate: Estimate) -> tuple[bool, bool]:
            has_no_compliers = estimate.name in ESTIMATORS and not ESTIMATORS[estimate.name].averages_compliers
            return estimate.name != self.headline, has_no_compliers

        return min(estimates, key=rank)

    def shown(
        self, estimators: Sequence[str] | None, specs: TargetSpec | Sequence[TargetSpec]
    ) -> tuple[list[Estimate], list[WarningText]]:
        """For a reader, with the warnings to raise."""
        targets, unseen = self.targets(specs)
        names = [name for name in self.names(estimators) if name not in (one.name for one in targets)]
        estimates = sorted(
            [*map(self.plain, progress(names, "Estimators")), *targets],
            key=lambda one: estimators is None and one.name != self.headline,
        )
        return estimates, [*self.to_raise(names), *unseen]

    def attached(self, one: Estimate) -> tuple[WarningText, ...]:
        return tuple(dict.fromkeys([*one.warnings, *self.warnings_of([one] * self.has_checks)]))

    def warnings_of(self, estimates: Iterable[Estimate]) -> tuple[WarningText, ...]:
        analysis, found = self.analysis, list[WarningText]()
        for one in estimates:
            if one.name in ESTIMATORS:
                found += concerning(every_fit.of_design(analysis), [one.name])
                found += every_fit.of_estimator(analysis, one.name)
            else:
                # The sites' complier share is a ratio of pooled sums, and needs no site's own Wald estimate.
                is_average = isinstance(one, Target) and not (one.name == POOLED and analysis.design.sites)
                found += every_fit.of_instruments(analysis, one.weights.index[one.weights != 0] if is_average else ())
                found += one.warnings
        return tuple(dict.fromkeys(found))

    @cached_property
    def of_headline(self) -> tuple[WarningText, ...]:
        """What a new fit raises."""
        return self.warnings_of([self.plain(self.headline)])

    def unraised(self, found: Iterable[WarningText]) -> list[WarningText]:
        return [one for one in found if not (self.has_checks and one in self.of_headline)]

    def to_raise(self, names: Iterable[str]) -> list[WarningText]:
        """For a call that shows these estimators."""
        return self.unraised(warning for name in names for warning in self.attached(self.plain(name)))

    @cached_property
    def all_warnings(self) -> tuple[WarningText, ...]:
        """Of the Wald estimates, the paper's estimators and the headline."""
        of_wald = every_fit.of_instruments(self.analysis, self.analysis.design.names)
        return tuple(dict.fromkeys([*of_wald, *self.warnings_of(map(self.plain, [*FAMILY, self.headline]))]))


def as_list(targets: TargetSpec | Sequence[TargetSpec]) -> Sequence[TargetSpec]:
    """A lone target needs no list around it, unless it is itself a list of weights."""
    return targets if isinstance(targets, list | tuple) else [cast("TargetSpec", targets)]


def common_headline(all_estimates: Iterable[Estimates]) -> str:
    """Subgroups must be compared by one estimate. UJIVE serves wherever 2SLS does."""
    names = {one.headline for one in all_estimates}
    return names.pop() if len(names) == 1 else "ujive" if "ujive" in names else "2sls"
