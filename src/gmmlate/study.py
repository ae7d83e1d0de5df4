"""One study's outputs, for both the command and the workflow. Nothing here raises a warning: it is kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from gmmlate import methods, tabulation
from gmmlate.errors import GmmlateError, WarningText, once_each
from gmmlate.estimators.table import GMM
from gmmlate.files.reading import read_chosen
from gmmlate.formula import subsets
from gmmlate.formula.parser import outcomes_in
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import columns_in
from gmmlate.formula.values.frames import Frame
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.many import fitted
from gmmlate.report.journal import build
from gmmlate.report.journal.formats import ResultsTable
from gmmlate.report.samples import strength
from gmmlate.report.text import labels
from gmmlate.results import Estimate, Target
from gmmlate.specification import columns_to_read
from gmmlate.targets.dispatch import TargetSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Part = TypeVar("Part")


@dataclass(frozen=True)
class Study:
    """What the user asked for. ``options`` are those of ``fit``.

    Without ``estimators``, the design decides them. A study that ``skips`` leaves out what its fit cannot give, with a
    note. Otherwise that is an error, but for the usual target, which nobody asked for.
    """

    formula: str
    options: Mapping[str, Any]
    split: str | None = None
    common_sample: bool = False
    estimators: Sequence[str] | None = None
    targets: Sequence[TargetSpec] | None = None
    traits: Sequence[str] = ()
    mte_degree: int = 1
    extrapolate: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    stars: bool = False
    skips: bool = False

    @property
    def outcomes(self) -> list[str]:
        return [str(outcome) for outcome in outcomes_in(self.formula).values()]

    def read(
        self, path: str, table: str | None, encoding: str | None, decimal: str | None
    ) -> tuple[pd.DataFrame, list[WarningText]]:
        """Return the columns of a file that the study names, and the reader's warnings."""
        choose = partial(columns_to_read, self.formula, self.options, self.split, self.traits)
        return read_chosen(path, table, encoding, decimal, choose)

    def outcome_values(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        """Return each outcome as a fit would read it, in the rows that have it and meet the study's condition."""
        frame = Frame(data, lambda _: ())
        where = self.options.get("where")
        rows = subsets.meeting(frame, where)[0] if where else None
        values = {}
        for outcome in outcomes_in(self.formula).values():
            sample = Sample(frame, columns_in(outcome), None, rows)
            values[str(outcome)] = sample.as_given(sample.numbers(outcome), str(outcome))
        return values


class Findings:
    """A study's fits, and each of its tables when it is asked for. Most tables are of the first outcome's ``fit``."""

    def __init__(self, study: Study, data: pd.DataFrame, of_file: Sequence[WarningText] = ()) -> None:
        self.study = study
        self.fits = fitted(study.formula, data, study.split, study.common_sample, study.options)
        self.fit = self.fits[self.fits.outcomes[0]]
        self._of_file = of_file
        self._further: list[WarningText] = []
        self._left_out: dict[str, list[str]] = {}
        # The command's summary is of the model as written if a target is named, and so is all that follows it.
        self._follows_headline = study.estimators is None and (study.skips or not study.targets)
        self.as_written: Findings | None = None
        self._flexible = self._of_flexible_model()

    def _of_flexible_model(self) -> Findings | None:
        """Both keep their warnings in one list."""
        if not self._follows_headline or self.fit.flexible is None:
            return None
        findings = copy(self)
        findings.fit, findings.as_written, findings._flexible = self.fit.flexible, self, None
        return findings

    @property
    def reported(self) -> Findings:
        """The findings in the headline's model, which a reader is shown unless the user named the estimates."""
        return self._flexible or self

    def attempt(self, what: str, make: Callable[[], Part]) -> Part | None:
        """Return a part of the study, or None if it is left out."""
        try:
            return make()
        except GmmlateError as error:
            if not self.study.skips:
                raise
            self._left_out.setdefault(str(error), []).append(what)
            return None

    @property
    def further_warnings(self) -> list[WarningText]:
        """Those of the file and of what has been made so far, which the fits themselves do not know."""
        notes = [
            WarningText("no_estimate", f"Left out: {', '.join(parts)}. {cause}", is_note=True)
            for cause, parts in self._left_out.items()
        ]
        return list(dict.fromkeys([*self._of_file, *self._further, *notes]))

    @property
    def warnings(self) -> list[WarningText]:
        """All of them. Those of the first fit's headline are among the fits' own, and so are not said twice."""
        estimates = self.fit._estimates
        of_first = [*self.fit.warnings, *estimates.warnings_of(self.targets.values())]
        of_first += [warning for estimate in self.estimators.values() for warning in estimate.warnings]
        if len(self.fits) > 1:
            of_first = [*self.fits.warnings, *estimates.unraised(of_first)]
        return list(dict.fromkeys([*self._of_file, *of_first, *self.further_warnings]))

    @property
    def has_wald_estimates(self) -> bool:
        """Whether they read as effects, and have a variance."""
        return self.fit._estimates.has_wald_estimates

    @property
    def effective_f(self) -> float:
        kind, f_stat = strength(self.fit._analysis)
        return f_stat if kind == "effective" else float("nan")

    @cached_property
    def targets(self) -> dict[str, Target]:
        """RT at each target, by its key in the files, as in ``rt_equal`` or ``rt_fixed_2``."""
        design = self.fit._analysis.design
        is_usual = self.study.targets is None
        if (is_usual or self.study.skips) and (design.withheld or design.exclusive.any()):
            return {}
        if (wanted := self.study.targets) is None:
            usual, notes = self.fit._estimates.usual_target()
            self._further += notes
            return {} if usual is None else {"rt_equal": usual}
        weights = [target for target in wanted if not isinstance(target, str)]
        by_name: dict[str, TargetSpec] = {target: target for target in wanted if isinstance(target, str)}
        for place, fixed in enumerate(weights, 1):
            by_name[f"fixed_{place}" if len(weights) > 1 else "fixed"] = fixed
        targets = {}
        for name, target in by_name.items():
            estimate = self.attempt(f"RT ({name})", partial(self.fit._estimates.target, target))
            if estimate is not None:
                targets[f"rt_{name}"] = estimate
        return targets

    @cached_property
    def estimators(self) -> dict[str, Estimate]:
        """The estimators that were named, or that suit the design, each with its warnings."""
        named = self.fit._estimates.chosen(self.study.estimators)
        return {f"rt_{one.name}" if isinstance(one, Target) else one.name: one for one in named}

    @property
    def estimates(self) -> dict[str, Estimate]:
        """What the files hold."""
        return self.estimators | self.targets

    @cached_property
    def shown_targets(self) -> dict[str, Target]:
        """Those that a reader is shown. With one instrument, every target repeats the Wald estimate."""
        is_asked = self.study.targets is not None and not self.study.skips
        is_usual = self.study.targets is None
        if is_usual and any(isinstance(estimate, Target) for estimate in self.estimators.values()):
            return {}
        return self.targets if is_asked or (self.has_wald_estimates and self.fit._analysis.design.count > 1) else {}

    @cached_property
    def shown(self) -> dict[str, Estimate]:
        """What a reader is shown, with the lead first."""
        shown = self.estimators | self.shown_targets
        lead = self.fit._estimates.lead(list(shown.values()))
        return dict(sorted(shown.items(), key=lambda item: item[1] is not lead))

    @property
    def titles(self) -> dict[str, str]:
        """What a table calls each of the estimates."""
        return dict(zip(self.estimates, labels(list(self.estimates.values())), strict=True))

    @property
    def variable_labels(self) -> dict[str, str]:
        return {**self.fit._analysis.design.sample.frame.titles, **self.study.labels}

    def estimators_table(self) -> pd.DataFrame:
        return self.fit._tidy(self.estimates)

    def wald_table(self) -> pd.DataFrame:
        if self.fit.withheld:
            return pd.DataFrame().rename_axis("instrument")
        sets = [str(confidence_set) for confidence_set in self.fit.anderson_rubin().values()]
        return self.fit._analysis.wald_table().assign(anderson_rubin=sets)

    def weights_table(self) -> pd.DataFrame:
        if self.fit.withheld:
            return pd.DataFrame().rename_axis("instrument")
        averages = {key: one for key, one in self.estimates.items() if key in GMM or isinstance(one, Target)}
        return self.fit.weights.assign(**{key: estimate.weights for key, estimate in averages.items()})

    def named_by_model(self) -> dict[str, pd.DataFrame]:
        """Return the tables whose estimators a file must mark as flexible, since a plain name means as written."""
        if self.as_written is None:
            return {}
        flexible = self.estimators_table()
        headline_as_written = self.as_written.estimators_table().loc[flexible.index[:1]]
        estimators = pd.concat([flexible.add_suffix(FLEXIBLE, axis="index"), headline_as_written])
        return {"estimators": estimators, "weights": self.weights_table().add_suffix(FLEXIBLE)}

    def of_first_outcome(self, method: str, *, with_traits: bool = True) -> pd.DataFrame:
        table, warnings = self._method(method, self.fits.outcomes[0], with_traits=with_traits)
        self._further += warnings
        return table

    def of_each_outcome(self, method: str) -> pd.DataFrame:
        """Return a method's tables in the whole sample, stacked by outcome."""
        tables, warnings = {}, {}
        for outcome in self.fits.outcomes:
            table, warnings[outcome] = self._method(method, outcome)
            tables[outcome] = table.rename(index=str)
        self._further += once_each(warnings)
        return pd.concat(tables, names=["outcome"])

    def _method(self, method: str, outcome: str, *, with_traits: bool = True) -> tuple[pd.DataFrame, list[WarningText]]:
        fit = self.fits[outcome]
        if self._follows_headline and method != "check_controls":
            fit = fit.flexible or fit
        table, warnings = methods.table_of(
            method,
            fit,
            traits=self.study.traits if with_traits else (),
            degree=self.study.mte_degree,
            extrapolate=self.study.extrapolate,
            estimators=self.study.estimators,
            targets=list(self.reported.shown_targets.values()) if fit is self.reported.fit else (),
        )
        return table, fit._estimates.unraised(warnings)

    def across_fits(self, names: Sequence[str | None]) -> dict[str, pd.DataFrame]:
        """Return each fit's estimate by these estimators, and the subgroups' differences. None is the headline."""
        outcomes, differences = [], []
        for name in names:
            by_group, warnings = self.fits._estimated(name)
            self._further += warnings
            outcomes.append(self.fits._tidy(by_group))
            if self.fits.split is not None:
                differences.append(self.fits._differences(by_group).assign(estimator=by_group[None][0].name))
        return {"outcomes": pd.concat(outcomes)} | ({"differences": pd.concat(differences)} if differences else {})

    def results(self, estimators: Sequence[str] | None, targets: Sequence[TargetSpec] = ()) -> ResultsTable:
        """Return the table for a paper."""
        table, warnings = tabulation.journal_table(
            self.fits, estimators=estimators, targets=targets, labels=self.study.labels, stars=self.study.stars
        )
        self._further += warnings
        return table

    def latex(self) -> str:
        """Return the first fit's estimates, with their shares."""
        estimates = list((self.estimators | self.shown_targets).values())
        return build.of_one_fit(self.fit, estimates, None, shares=True).latex()

    def figure(self, kind: str) -> Figure:
        estimators = self.study.estimators
        if kind == "compliers" and estimators:
            estimators = self.fit._estimates.representing(estimators)
        figure, warnings = self.fit._plot(kind, list(self.shown_targets.values()), estimators, self.study.traits)
        self._further += warnings
        return figure
