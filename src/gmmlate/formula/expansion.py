"""Expand the terms of a formula into raw columns: one for a quantity, and a set of dummies for categories."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula import arms
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import BySite, Categories, Computed, Formula, Leniency, Product, Thresholds, Variable
from gmmlate.formula.values import columns, precision, quantiles

MAX_GROUPS, MAX_STEPS = 1_001, 200


@dataclass(frozen=True)
class Expanded:
    """A term's columns. Each row holds ``values`` in the column that ``places`` gives, or in none at −1.

    Without ``places`` there is one column. ``precision`` is the values' relative rounding error. ``excludes`` says
    that a column compares its rows with those of the term's other columns. An ``is_averaged`` column is the share of
    the sets of folds in which a row passes a threshold of leniency.
    """

    term: str
    names: list[str]
    values: Floats
    places: Codes | None = None
    precision: float = precision.DOUBLE
    excludes: bool = False
    is_averaged: bool = False

    @cached_property
    def is_binary(self) -> bool:
        return is_binary(self.values)

    def columns(self) -> Iterator[Floats]:
        for index in range(len(self.names)):
            yield self.values if self.places is None else self.values * (self.places == index)


def is_binary(column: Floats) -> bool:
    return column.dtype == bool or bool(((column == 0) | (column == 1)).all())


def crossing(variables: Sequence[Variable], sample: Sample) -> Groups:
    return reduce(Groups.crossed, map(sample.groups, variables))


@dataclass(frozen=True)
class _Reading:
    """A product, as the categories whose cells it tells apart and the quantities that it multiplies in each."""

    categories: tuple[Variable, ...]
    quantities: tuple[Variable, ...] = ()

    @staticmethod
    def of(term: Product, sample: Sample) -> "_Reading":
        declared = {factor.column for factor in term.factors if isinstance(factor, Categories)}
        quantities = tuple(factor for factor in term.plain if not sample.is_category(factor))
        categories = (name for name in term.columns if name in declared or name not in quantities)
        return _Reading(tuple(dict.fromkeys(categories)), quantities)

    def without(self, category: Variable) -> "_Reading":
        return _Reading(tuple(name for name in self.categories if name != category), self.quantities)

    def spans(self, other: "_Reading") -> bool:
        return set(other.categories) <= set(self.categories) and Counter(other.quantities) == Counter(self.quantities)


class Expansion:
    """A category loses its first level where simpler terms already span the product without it, as in R."""

    def __init__(self, formula: Formula, sample: Sample) -> None:
        self.formula, self.sample = formula, sample
        self._by_site = [term for term in formula.instruments if isinstance(term, BySite)]
        # A comparison within sites needs the site effects, so by() brings them along.
        self.effects = [term.columns for term in formula.effects] + [(term.site,) for term in self._by_site]
        self._spanned = [_Reading(()), *map(_Reading, self.effects)]
        self._held_fixed = [*self._spanned, *(_Reading.of(term, sample) for term in formula.controls)]
        self._references: dict[tuple[str, Product], set[Variable]] = {}
        for role, terms in (("control", formula.controls), ("instrument", formula.instruments)):
            readings = {term: _Reading.of(term, sample) for term in terms if isinstance(term, Product)}
            for term, reading in sorted(readings.items(), key=lambda pair: len(pair[1].categories)):
                implied = (name for name in reading.categories if self._is_spanned(reading.without(name)))
                self._references[role, term] = set(implied)
                self._spanned.append(reading)

    def controls(self) -> Iterator[Expanded]:
        for term in self.formula.controls:
            if self._repeats_a_control(term):
                continue
            # Which of a lone control's two labels counts as 1 changes no effect, so it takes no note.
            yield self._product(term, self._references["control", term], is_lone=len(term.factors) == 1)

    def instruments(self) -> Iterator[Expanded | Leniency]:
        """A ``leniency`` term has no values yet, and stands for itself."""
        for term in self.formula.instruments:
            if isinstance(term, Thresholds):
                yield from self._quantile_steps(term.column, term.groups) if term.groups else self._steps(term)
            elif isinstance(term, Leniency):
                require_few_groups(str(term), term.groups or 0)
                yield term
            elif isinstance(term, BySite):
                yield self._sites(term)
            elif isinstance(name := term.factors[0], str) and len(term.factors) == 1 and self._has_two_levels(name):
                yield Expanded(name, [name], self._indicator(name))
            else:
                yield self._product(term, self._references["instrument", term])

    def _repeats_a_control(self, term: Product) -> bool:
        """Return whether this is the first column of spline(x), which is x itself, and x is a control too."""
        factor, *others = term.factors
        if others or not isinstance(factor, Computed) or factor.operation != "spline":
            return False
        variable, number = factor.arguments
        return str(number) == "1" and Product((variable,)) in self.formula.controls

    def _is_spanned(self, reading: _Reading) -> bool:
        return any(earlier.spans(reading) for earlier in self._spanned)

    def _has_two_levels(self, name: Variable) -> bool:
        return self.sample.is_category(name) and columns.has_two_labels(self.sample.column(name))

    def _indicator(self, name: Variable) -> Mask:
        """A category with two levels is one instrument, under the column's own name."""
        return columns.indicator(self.sample.column(name), self.sample.notes)

    def _product(self, term: Product, references: set[Variable], *, is_lone: bool = False) -> Expanded:
        sample, reading = self.sample, _Reading.of(term, self.sample)
        values, rounding = self._multiplied(term, reading.quantities, is_lone), sample.precision(*reading.quantities)
        if not reading.categories:
            return Expanded(term.name, [term.name], values, None, rounding)
        cells = crossing(reading.categories, sample)
        used = np.ones(cells.count, dtype=bool)
        for name in references:
            used &= cells.pick(sample.groups(name).codes) > 0
        # Cells that nothing else spans add up to the intercept.
        used[0] &= bool(references or reading.quantities)
        if not used.any():
            return Expanded(term.name, [term.name], np.zeros(sample.n, dtype=bool))
        labels = {name: np.array(sample.labels(name, cells), dtype=object)[used] for name in reading.categories}
        parts = [f"{name}=" + labels[name] if name in labels else [str(name)] * used.sum() for name in term.columns]
        places = cells.spread(np.where(used, np.cumsum(used) - 1, -1))
        names = [":".join(cell) for cell in zip(*parts, strict=True)]
        # Where each cell is absorbed or controlled for, its instrument is compared within it, as by() does.
        is_within = any(one.spans(_Reading(reading.categories)) for one in self._held_fixed)
        return Expanded(term.name, names, values, places, rounding, excludes=not is_within)

    def _multiplied(self, term: Product, quantities: tuple[Variable, ...], is_lone: bool) -> Floats:
        if not quantities:
            return np.ones(self.sample.n, dtype=bool)
        with np.errstate(over="ignore", invalid="ignore"):
            values = reduce(np.multiply, (self.sample.indicator_or_numbers(name, is_lone) for name in quantities))
        if len(quantities) > 1 and not np.isfinite(values).all():
            raise GmmlateError(f"The product '{term.name}' is too large for floating point. Rescale its columns.")
        return values

    def _quantile_steps(self, name: Variable, count: int) -> Iterator[Expanded]:
        require_few_groups(name, count)
        values = self.sample.amounts(name)
        steps = [values > cut for cut in quantiles.cuts_of(values, count)]
        return thresholds(name, count, steps, self.sample.notes, is_weighted=self.sample.weights_name is not None)

    def _steps(self, term: Thresholds) -> Iterator[Expanded]:
        (ranks, names), written = arms.ranked(term, self.sample), f"thresholds({term.column})"
        if len(names) < 2:
            raise GmmlateError(f"'{term.column}' has one value only, so {written} has nothing to cut.")
        if len(names) > MAX_STEPS:
            raise GmmlateError(
                f"{written} would have a step at each of {len(names):,} values, and the limit is {MAX_STEPS}. "
                f"Write thresholds({term.column}, 5) for five quantile groups."
            )
        for rank, name in enumerate(names[1:], start=1):
            yield Expanded(written, [f"{term.column}>={name}"], ranks >= rank)

    def _sites(self, term: BySite) -> Expanded:
        sample, sites = self.sample, self.sample.groups(term.site)
        values = self.assignment(term)
        # Several by() terms over the same sites would otherwise share their names.
        prefix = f"{term.column}:" * (sum(other.site == term.site for other in self._by_site) > 1)
        names = [f"{prefix}{term.site}={label}" for label in sample.labels(term.site, sites)]
        return Expanded(str(term.column), names, values, sites.codes, sample.precision(term.column))

    def assignment(self, term: BySite) -> Floats:
        if not self.sample.is_category(term.column):
            return self.sample.indicator_or_numbers(term.column)
        if not self._has_two_levels(term.column):
            raise GmmlateError(
                f"by() takes one instrument in each site, but '{term.column}' has over two categories. Write "
                f"C({term.column}):C({term.site}) and absorb {term.site}, or I({term.column}) for a quantity."
            )
        return self._indicator(term.column)


def require_few_groups(name: Variable, count: int) -> None:
    if count > MAX_GROUPS:
        raise GmmlateError(
            f"thresholds({name}, {count}) asks for too many groups: the limit is {MAX_GROUPS - 1:,} instruments."
        )


def thresholds(
    name: Variable, count: int, steps: Sequence[Floats], notes: WarningList, *, is_weighted: bool
) -> Iterator[Expanded]:
    """Return the instruments of ``thresholds(name, count)``, from a column for each of its steps."""
    written = f"thresholds({name}, {count})"
    if not steps:
        raise GmmlateError(f"'{name}' has one value only, so {written} has nothing to cut.")
    if len(steps) + 1 < count:
        notes.add("note", f"'{name}' has only {len(steps) + 1} values, so {written} gives that many groups.")
    if is_weighted:
        notes.add("note", f"The cuts of {written} count each row once, whatever its weight.")
    for rank, step in enumerate(steps, start=2):
        yield Expanded(written, [f"{name}>=Q{rank}"], step, is_averaged=step.dtype != bool)


def distinct(names: list[str]) -> list[str]:
    """Number the repeats of a name, so that each picks out one column."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered
