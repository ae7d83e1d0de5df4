"""``fit_many``: several outcomes and subgroups, with the tests between them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.progress import progress
from gmmlate.checks.roles import require_exogenous_split
from gmmlate.errors import GmmlateError, WarningText, issue, listing, nearest, once_each
from gmmlate.formula import subsets
from gmmlate.formula.parser import outcomes_in, parse, with_outcome
from gmmlate.formula.terms import Variable
from gmmlate.headline.estimates import common_headline
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.joint_test import joint_p_value
from gmmlate.inference.step_down import romano_wolf
from gmmlate.labels import Label
from gmmlate.model import Fit
from gmmlate.report.by_name import estimate_by_name
from gmmlate.report.many_summary import sections_of
from gmmlate.report.page import Summary
from gmmlate.report.samples import used_by
from gmmlate.report.summary import standard_errors
from gmmlate.results import NUMBERS, Estimate
from gmmlate.specification import Options, Specification

WHOLE = "all"


def fit_many(
    formula: str, data: object, *, split: str | None = None, common_sample: bool = False, **options: Any
) -> Fits:
    """Fit several outcomes, in the whole sample and in subgroups. Outcomes that have the same rows share their design.

    Args:
        formula: As for :func:`fit`, with the outcomes joined by ``+``, as in ``"pay + hours ~ [d ~ z] | site"``.
        data: As for :func:`fit`.
        split: A column, or a condition such as ``"age >= 40"``. Each of its values gets fits of its own rows, in which
            the controls' coefficients, ``thresholds`` and ``leniency`` are found anew.
        common_sample: Whether to keep only the rows that have every outcome. By default each outcome keeps its own.
        **options: The other arguments of :func:`fit`, such as ``cluster``, ``weights`` and ``where``.

    Returns:
        A :class:`Fits`.

    Raises:
        GmmlateError: If an outcome cannot be fitted, in the whole sample or in a subgroup. The message names it.

    Example:
        >>> fits = gmmlate.fit_many("y + I(y > 0) ~ [d ~ z1 + z2]", data, split="age >= 40")
        >>> fits["y", 1].n
        2040
    """
    fits = fitted(formula, data, split, common_sample, options)
    if options.get("warn", True):
        of_headlines = {title: fit._estimates.of_headline for title, fit in fits._titled.items()}
        issue([*fits._notes, *once_each(of_headlines)])
    return fits


def fitted(formula: str, data: object, split: str | None, common_sample: bool, options: Mapping[str, Any]) -> Fits:
    """Do the work of ``fit_many``, without raising its warnings."""
    known = [field.name for field in fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise GmmlateError(
            f"fit_many has no argument '{unknown[0]}'. {nearest(unknown[0], ['split', 'common_sample', *known])}"
        )
    outcomes = outcomes_in(formula)
    parsed = parse(with_outcome(formula, next(iter(outcomes))))
    parsed = replace(parsed, companions=tuple(outcomes.values()) if common_sample else ())
    whole = Specification.of(parsed, data, Options(**options), [*outcomes.values()], split)
    rows, titles, notes = ({}, {}, ()) if split is None else subsets.subgroups(whole.frame, split, whole.rows)
    if split is not None:
        require_exogenous_split(subsets.read_term(split, whole.frame.names, "split"), outcomes.values())
    by_group: dict[Hashable, dict[str, Fit]] = {None: _fit_each(formula, outcomes, whole, "")}
    for value, own in rows.items():
        by_group[value] = _fit_each(formula, outcomes, replace(whole, rows=own), str(titles[value]))
    return Fits(formula, split, by_group, titles, tuple(notes))


def _fit_each(formula: str, outcomes: dict[str, Variable], specification: Specification, title: str) -> dict[str, Fit]:
    fits, analyses = {}, list[Analysis]()
    for written, outcome in progress(outcomes.items(), title or "Outcomes"):
        try:
            analyses.append(specification.analysis(outcome, analyses))
            own_formula = with_outcome(formula, written) if len(outcomes) > 1 else formula
            fits[str(outcome)] = Fit(own_formula, specification, analyses[-1])
        except GmmlateError as error:
            if len(outcomes) == 1 and not title:
                raise
            fix = " Or pool that subgroup with another, or leave it out by where." * bool(title)
            raise GmmlateError(f"For {_title(str(outcome), title)}: {error}{fix}") from None
    return fits


def _title(outcome: str, subgroup: str) -> str:
    return f"{outcome} ({subgroup})" if subgroup else outcome


class Fits(Mapping[Any, Fit]):
    """The result of :func:`fit_many`. ``fits["pay"]`` is the :class:`Fit` of the whole sample, and ``fits["pay", 1]``
    that of the subgroup in which the split is 1. It is a read-only mapping with those keys. A label's code serves too.

    Wherever a method takes an ``estimator``, that may also name a target, such as ``"equal"``, or ``"late"``,
    ``"ate"``, ``"att"`` or ``"atu"``. Add ``"_extrapolated"`` to the last three for ``mte(extrapolate=True)``. The
    default is the headline, whose estimator is the same for all the fits.

    Attributes:
        formula: The formula, as given.
        outcomes: The outcomes' names.
        split: The column or condition that makes the subgroups, or ``None``.
        groups: Its values.

    Example:
        >>> fits = gmmlate.fit_many("y + I(y > 0) ~ [d ~ z1 + z2]", data, split="site")
        >>> fits.outcomes, fits.groups
        (['y', 'I(y > 0)'], [0, 1, 2, 3])
    """

    def __init__(
        self,
        formula: str,
        split: str | None,
        by_group: dict[Hashable, dict[str, Fit]],
        titles: dict[Hashable, subsets.Subgroup],
        notes: tuple[WarningText, ...],
    ) -> None:
        self.formula, self.outcomes, self.split, self.groups = formula, list(by_group[None]), split, list(titles)
        self._by_group, self._titles, self._notes = by_group, titles, notes
        self._fits: dict[Any, Fit] = {
            outcome if group is None else (outcome, group): one
            for group, fits in by_group.items()
            for outcome, one in fits.items()
        }
        self._whole = f"({WHOLE})" if WHOLE in self.groups else WHOLE
        self._seed = by_group[None][self.outcomes[0]]._analysis.design.seed

    def __getitem__(self, key: Any) -> Fit:
        if isinstance(key, tuple) and len(key) == 2 and key not in self._fits:
            outcome, title = key
            by_title: dict[object, object] = {str(text): (outcome, group) for group, text in self._titles.items()}
            by_title |= {group.code: (outcome, group) for group in self.groups if isinstance(group, Label)}
            key = outcome if title == self._whole else by_title.get(title, key)
        if key not in self._fits:
            groups = f" The subgroups are {listing(map(repr, self.groups), 8)}." * bool(self.groups)
            raise KeyError(f"There is no fit {key!r}. The outcomes are {listing(self.outcomes, 8)}.{groups}")
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<gmmlate.Fits of '{self.formula}'{f' by {self.split}' * bool(self.split)}; see .summary()>"

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """The notes and warnings of the fits' headlines, each kind once. Every fit has its own in full.

        Example:
            >>> fits = gmmlate.fit_many("y + I(y > 0) ~ [d ~ z1 + I(2 * z1)]", data)
            >>> [warning.code for warning in fits.warnings]
            ['dropped_instrument']
        """
        return tuple(self._warnings_of(None))

    def tidy(self, estimator: str | None = None) -> pd.DataFrame:
        """Tabulate one estimate for each fit, with p-values that allow for the number of outcomes.

        Args:
            estimator: The estimator or target.

        Returns:
            A row for each outcome, and with a split for each ``group``, the first of which is "all". The columns are
            the ``estimator``, ``estimate``, ``std_error``, ``ci_low``, ``ci_high``, ``p_value``, and the ``n`` and
            ``outcome_mean`` of the rows that it used. ``p_adjusted`` is by Romano and Wolf's step-down, over the
            outcomes within each group.

        Example:
            >>> fits = gmmlate.fit_many("y + age ~ [d ~ z1 + z2]", data)
            >>> fits.tidy()[["estimate", "p_value", "p_adjusted"]].round(2)
                     estimate  p_value  p_adjusted
            outcome
            y            1.95     0.00        0.00
            age         -0.41     0.49        0.49
        """
        by_group, found = self._estimated(estimator)
        issue(found)
        return self._tidy(by_group)

    def differences(self, estimator: str | None = None) -> pd.DataFrame:
        """Test whether the effect differs between the subgroups.

        The standard errors allow for clusters that the subgroups share. Each subgroup has compliers of its own, so a
        difference may come from who complies, and not only from the split.

        Args:
            estimator: The estimator or target.

        Returns:
            A row for each outcome and pair of subgroups, with the effect in ``group`` less that in ``against``. The
            columns are ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``p_value``. ``p_adjusted`` is by
            Romano and Wolf's step-down over all the rows. ``p_joint`` tests that an outcome's effect is the same in all
            subgroups.

        Example:
            >>> fits = gmmlate.fit_many("y ~ [d ~ z1 + z2]", data, split="age >= 40")
            >>> bool(fits.differences().loc[("y", 1, 0), "p_value"] > 0.05)
            True
        """
        if self.split is None:
            raise GmmlateError("There are no subgroups to compare. Give fit_many a split, as in split='female'.")
        by_group, found = self._estimated(estimator)
        issue(found)
        return self._differences(by_group)

    def summary(self, estimator: str | None = None) -> Summary:
        """Describe the fits: each estimate with its p-values, the subgroups' differences, the warnings and the notes.

        Args:
            estimator: The estimator or target.

        Returns:
            A :class:`Summary`, which prints as text and renders in a notebook.

        Example:
            >>> print(str(gmmlate.fit_many("y + age ~ [d ~ z1 + z2]", data).summary()).splitlines()[0])
            y + age ~ [d ~ z1 + z2]
        """
        return self._summary([estimator])

    def _summary(self, estimators: Sequence[str | None], further: Sequence[WarningText] = ()) -> Summary:
        first, sections = self[self.outcomes[0]], []
        in_order = (fits[outcome] for outcome in self.outcomes for fits in self._by_group.values())
        outcome_sds = [float(fit._analysis.outcome.raw.std()) for fit in in_order]
        for by_group, _ in map(self._estimated, estimators):
            differences = None if self.split is None else self._differences(by_group)
            sections += sections_of(
                first, by_group[None][0], self._tidy(by_group), differences, self._titles, outcome_sds
            )
        warnings = [*further, *(warning for name in estimators for warning in self._warnings_of(name))]
        return Summary([[self.formula, standard_errors(first, with_counts=False)], *sections], warnings)

    @cached_property
    def _estimator(self) -> str:
        return common_headline(one._estimates for one in self.values())

    def _headline(self, fit: Fit) -> str:
        return fit._estimates.leading(self._estimator)

    @property
    def _titled(self) -> dict[str, Fit]:
        groups = self._by_group.items()
        return {
            _title(name, str(self._titles.get(group, ""))): one for group, fits in groups for name, one in fits.items()
        }

    def _warnings_of(self, estimator: str | None) -> list[WarningText]:
        found = {
            title: one._estimates.warnings_of([estimate_by_name(one, estimator or self._headline(one))[0]])
            for title, one in self._titled.items()
        }
        return [*self._notes, *once_each(found)]

    def _estimated(self, estimator: str | None) -> tuple[dict[Hashable, list[Estimate]], list[WarningText]]:
        """By group and outcome, with the warnings that are yet to be raised."""
        if not isinstance(estimator, str | None):
            raise GmmlateError("Name one estimator, such as '2sls'. For several, use table(fits, estimators=[...]).")
        found = {title: estimate_by_name(one, estimator or self._headline(one)) for title, one in self._titled.items()}
        estimates = (estimate for estimate, _ in found.values())
        by_group = {group: [next(estimates) for _ in fits] for group, fits in self._by_group.items()}
        return by_group, once_each({title: unraised for title, (_, unraised) in found.items()})

    def _tidy(self, by_group: dict[Hashable, list[Estimate]]) -> pd.DataFrame:
        rows = {}
        for group, estimates in by_group.items():
            adjusted = romano_wolf(estimates, self._seed)
            for (outcome, fit), one, p_adjusted in zip(self._by_group[group].items(), estimates, adjusted, strict=True):
                used, numbers = used_by(fit._estimates, one), (getattr(one, name) for name in NUMBERS)
                rows[outcome, group] = one.name, *numbers, p_adjusted, used.rows, used.outcome_mean
        keys = [(outcome, group) for outcome in self.outcomes for group in by_group]
        index = _index(
            [(outcome, self._whole if group is None else group) for outcome, group in keys], ["outcome", "group"]
        )
        table = pd.DataFrame(
            [rows[key] for key in keys], index, ["estimator", *NUMBERS, "p_adjusted", "n", "outcome_mean"]
        )
        return table if self.split else table.droplevel("group")

    def _differences(self, by_group: dict[Hashable, list[Estimate]]) -> pd.DataFrame:
        gaps, joint = dict[tuple[Hashable, ...], Estimate](), dict[Hashable, float]()
        for place, outcome in enumerate(self.outcomes):
            own = {group: by_group[group][place] for group in self.groups}
            gaps |= {(outcome, later, first): own[later] - own[first] for first, later in combinations(self.groups, 2)}
            against_first = [gaps[outcome, group, self.groups[0]] for group in self.groups[1:]]
            is_known = not any(math.isnan(one.p_value) for one in against_first)
            fewest = self[outcome]._analysis.clustering.fewest
            joint[outcome] = joint_p_value(against_first, fewest) if is_known else np.nan
        rows = [[getattr(one, name) for name in NUMBERS] for one in gaps.values()]
        table = pd.DataFrame(rows, _index([*gaps], ["outcome", "group", "against"]), NUMBERS)
        return table.assign(
            p_adjusted=romano_wolf([*gaps.values()], self._seed), p_joint=[joint[key[0]] for key in gaps]
        )


def _index(keys: Sequence[tuple[Hashable, ...]], names: list[str]) -> pd.MultiIndex:
    """With its levels in the order of the rows, so that pandas can look a row up by a part of its key."""
    codes, levels = zip(*(pd.Index(level, dtype=object).factorize() for level in zip(*keys, strict=True)), strict=True)
    return pd.MultiIndex(levels, codes, names=names)
