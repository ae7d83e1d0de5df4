"""A fit's estimates by name, each with the warnings that bear on it, and the rule that chooses its headline.

The rule reads the design and never the outcome, so that all outcomes of a table lead with the same estimate:

1. With one binary instrument in each of several sites, it is the complier share. That is the effect on all compliers,
   and it holds however small the sites are.
2. With judges' dummies, or instruments so many for their strength that 2SLS could be biased, it is UJIVE. That has
   the estimand of 2SLS, without the bias.
3. Otherwise, and wherever those have no estimate, it is 2SLS. Unlike efficient GMM's, its weights ignore the outcome.

Where the controls are too stiff, the headline is that estimator in the *flexible* model, which adds the missing terms.
Its name then ends in "_flexible", and the plain name stays with the model as written.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from gmmlate._numerics.progress import progress
from gmmlate.checks import every_fit, many_instruments
from gmmlate.checks.flexible import remedy_for
from gmmlate.checks.flexible import warnings_of as warnings_of_controls
from gmmlate.checks.j_test import j_test
from gmmlate.compliance.tables import Types
from gmmlate.design.outcome import Outcome
from gmmlate.effects.late import Late, late
from gmmlate.errors import GmmlateError, WarningText, concerning
from gmmlate.estimators.table import ESTIMATORS, FAMILY, named
from gmmlate.formula.parser import with_controls
from gmmlate.headline.beside import beside_headline, has_biased_j
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, JTest, Target
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.dispatch import Targeting, TargetSpec
from gmmlate.targets.pooled import POOLED

FLEXIBLE = "_flexible"


class Estimates:
    """Without ``has_checks``, an estimate carries only the warnings that its own computation gives.

    ``formula`` is the model's text. A model that ``is_flexible`` has had its terms added already.
    """

    def __init__(self, analysis: Analysis, formula: str, *, has_checks: bool, is_flexible: bool = False) -> None:
        self.analysis, self.targeting, self.has_checks = analysis, Targeting(analysis), has_checks
        self.formula, self.is_flexible = formula, is_flexible

    @cached_property
    def flexible(self) -> "Estimates | None":
        """Those of the flexible model, if there is one. The textbook's corrections keep the model as written."""
        analysis = self.analysis
        if self.is_flexible or not analysis.errors.corrected or not (remedy := remedy_for(analysis.design)):
            return None
        assert analysis.outcome.variable is not None
        try:
            outcome = Outcome.read(remedy.design, analysis.outcome.variable, analysis.outcome.dropped)
            wider = Analysis.of(remedy.design, outcome, "leverage", analysis.variance, analysis.level)
            _ = wider.problem.two_stage_estimate
        except GmmlateError:
            # The terms explain this outcome exactly. The headline then keeps the warning about its controls.
            return None
        formula = with_controls(self.formula, remedy.terms)
        return Estimates(wider, formula, has_checks=self.has_checks, is_flexible=True)

    @property
    def headline(self) -> str:
        return self.leading(self.estimator)

    def leading(self, estimator: str) -> str:
        """Return the name under which this estimator would lead."""
        return estimator + FLEXIBLE if self.flexible else estimator

    def source_of(self, estimate: Estimate) -> "tuple[Estimates, Estimate]":
        """Return the model that an estimate comes from, and the estimate under the name that it has there."""
        if estimate.name.endswith(FLEXIBLE) and self.flexible:
            return self.flexible, self.flexible.plain(estimate.name.removesuffix(FLEXIBLE))
        return self, estimate

    @cached_property
    def estimator(self) -> str:
        """The headline's estimator, whichever model it is applied to."""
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
        """An estimator or the complier share, in either model."""
        if name.endswith(FLEXIBLE) and self.flexible:
            return replace(self.flexible.plain(name.removesuffix(FLEXIBLE)), name=name)
        return self._pooled if name == POOLED else self.analysis.estimate_of(name)

    def of(self, name: str) -> Estimate:
        """The same as a user gets it: a copy, with all its warnings."""
        one = self.plain(name)
        return replace(one, weights=one.weights.copy(), warnings=self.attached(one))

    def chosen(self, estimators: Sequence[str] | None, *, with_checks: bool = False) -> list[Estimate]:
        """Return the estimates of ``names``, each with its warnings. ``with_checks`` has all, whatever the fit's."""
        names = progress(self.names(estimators), "Estimators")
        return [self.reported(name, is_named=estimators is not None, with_checks=with_checks) for name in names]

    def reported(self, name: str, *, is_named: bool, with_checks: bool = False) -> Estimate:
        """Return one estimate for a report. Unless the user named it, it has no interval that is known to fail."""
        estimate = self.of(name)
        if not is_named and name != self.headline and self.analysis.errors.corrected:
            return beside_headline(estimate, self.warnings_of([estimate]), self.of_headline)
        return replace(estimate, warnings=self.warnings_of([estimate])) if with_checks else estimate

    def j_test(self, estimate: Estimate) -> JTest:
        """Return the J test that a report shows beside an efficient estimate."""
        if has_biased_j(estimate):
            return replace(j_test(self.analysis, estimate.name, is_chi2=True), p_value=np.nan)
        return j_test(self.analysis, estimate.name)

    def late(self) -> Late:
        effect = late(self.analysis)
        return replace(effect, warnings=self.attached(effect))

    def of_whole_fit(self) -> list[WarningText]:
        """Return the warnings that bear on every estimate, if the fit has checks."""
        return every_fit.of_instruments(self.analysis, ()) if self.has_checks else []

    def of_stiff_controls(self) -> list[WarningText]:
        """Return the warning for a result in the model as written, where the headline is in another."""
        return list(warnings_of_controls(self.analysis.design)) if self.has_checks and self.flexible else []

    def target(self, spec: TargetSpec, types: Types | None = None, splits: Splits | None = None) -> Target:
        one = self.targeting.estimate(spec, types, splits)
        return one if one is spec else replace(one, warnings=self.attached(one))

    def targets(self, specs: TargetSpec | Sequence[TargetSpec]) -> tuple[list[Target], list[WarningText]]:
        """With the warnings that the user has not yet had from ``fit`` or ``rt``."""
        estimates = [*map(self.target, given := as_list(specs))]
        fresh = (one for one, spec in zip(estimates, given, strict=True) if one is not spec)
        return estimates, self.unraised(warning for one in fresh for warning in one.warnings)

    def usual_target(self) -> tuple[Target | None, list[WarningText]]:
        """Return RT at equal weights. Nobody asked for it, so a note takes its place where it is missing or unsound."""
        if self.analysis.design.withheld:
            return None, []
        try:
            target = self.target("equal")
        except GmmlateError as error:
            return None, [WarningText("no_estimate", f"RT has no estimate: {error}", is_note=True)]
        if self.flexible or (self.analysis.errors.corrected and self.analysis.design.count > 1):
            codes = {warning.code for warning in self.warnings_of([target]) if not warning.is_note}
            if self.flexible or "weak_instrument" in codes:
                cause = "rests on the controls as written" if self.flexible else "would average weak instruments"
                text = f"RT at equal weights is not shown, since it {cause}. fit.rt('equal') gives it."
                return None, [WarningText("no_estimate", text, is_note=True)]
        return target, []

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
            also = [POOLED] if design.sites else []
            is_flexible = any(str(name).endswith(FLEXIBLE) for name in as_list(estimators))
            return named(estimators, also=[*also, self.headline] if is_flexible else also)
        is_plain = design.count == 1 or design.withheld or (self.estimator != "2sls" and not self.has_wald_estimates)
        beside = ["2sls", "ols"] if is_plain else FAMILY
        return list(dict.fromkeys([self.headline, self.estimator, *beside]))

    def representing(self, estimators: Sequence[str] | None = None) -> list[str]:
        """Return those of ``names`` that average over compliers, or else the headline."""
        names = [name for name in self.as_written(estimators) if name == POOLED or ESTIMATORS[name].averages_compliers]
        return names or [self.estimator]

    def as_written(self, estimators: Sequence[str] | None = None) -> list[str]:
        """Return those of ``names`` that belong to this model itself."""
        return [name for name in self.names(estimators) if not name.endswith(FLEXIBLE)]

    def lead(self, estimates: Sequence[Estimate]) -> Estimate:
        """Return the headline if it is among these, and otherwise the first that has compliers to describe."""

        def rank(estimate: Estimate) -> tuple[bool, bool]:
            has_no_compliers = estimate.name in ESTIMATORS and not ESTIMATORS[estimate.name].averages_compliers
            return estimate.name != self.headline, has_no_compliers

        return min(estimates, key=rank)

    def shown(
        self, estimators: Sequence[str] | None, specs: TargetSpec | Sequence[TargetSpec], *, with_checks: bool = False
    ) -> tuple[list[Estimate], list[WarningText]]:
        """For a reader, with the warnings to raise."""
        targets, unseen = self.targets(specs)
        taken = {target.name for target in targets}
        others = [one for one in self.chosen(estimators, with_checks=with_checks) if one.name not in taken]
        estimates = sorted([*others, *targets], key=lambda one: estimators is None and one.name != self.headline)
        return estimates, [*self.unraised(warning for one in others for warning in one.warnings), *unseen]

    def attached(self, one: Estimate) -> tuple[WarningText, ...]:
        return tuple(dict.fromkeys([*one.warnings, *self.warnings_of([one] * self.has_checks)]))

    def warnings_of(self, estimates: Iterable[Estimate]) -> tuple[WarningText, ...]:
        analysis, found = self.analysis, list[WarningText]()
        for one in estimates:
            source, own = self.source_of(one)
            if source is not self:
                found += [*source.warnings_of([own]), self._remedy_note]
            elif one.name in ESTIMATORS:
                found += concerning(every_fit.of_design(analysis), [one.name])
                found += every_fit.of_estimator(analysis, one.name)
            else:
                # The sites' complier share is a ratio of pooled sums, and needs no site's own Wald estimate.
                is_average = isinstance(one, Target) and not (one.name == POOLED and analysis.design.sites)
                found += every_fit.of_instruments(
                    analysis, one.weights.index[one.weights.abs() > 0] if is_average else ()
                )
                found += one.warnings
        return tuple(dict.fromkeys(found))

    @cached_property
    def _remedy_note(self) -> WarningText:
        assert self.flexible is not None
        text = (
            "The instruments' means are not linear in the controls as written, so the headline adds the terms that "
            f"they lack. Its model is {self.flexible.formula}."
        )
        return WarningText("not_saturated", text, is_note=True)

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
        """Of the Wald estimates, the paper's estimators and the headline, as a default report has them."""
        if self.flexible:
            return (*self.flexible.all_warnings, self._remedy_note)
        of_wald = every_fit.of_instruments(self.analysis, self.analysis.design.names)
        estimates = [self.reported(name, is_named=False, with_checks=True) for name in (*FAMILY, self.headline)]
        return tuple(dict.fromkeys([*of_wald, *(warning for one in estimates for warning in one.warnings)]))


def as_list(targets: TargetSpec | Sequence[TargetSpec]) -> Sequence[TargetSpec]:
    """A lone target needs no list around it, unless it is itself a list of weights."""
    return targets if isinstance(targets, list | tuple) else [cast("TargetSpec", targets)]


def common_headline(all_estimates: Iterable[Estimates]) -> str:
    """Subgroups must be compared by one estimate. UJIVE serves wherever 2SLS does."""
    names = {one.estimator for one in all_estimates}
    return names.pop() if len(names) == 1 else "ujive" if "ujive" in names else "2sls"
