"""A formula and a sample as plain numbers and group codes. A design is computed from these alone."""

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats
from gmmlate._numerics.groups import Groups
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.expansion import Expanded, Expansion, crossing
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import BySite, Formula, Leniency, Variable, columns_in
from gmmlate.formula.values.columns import in_label_order

# Sums over more cells than this leave the processor's cache, unless the rows are sorted.
CACHED_CELLS = 200_000
MAX_CONTROL_LEVELS = 500
MAX_CONTROL_ENTRIES = 1_000_000_000
# Ω holds squared products of an instrument and the outcome, so their sizes together must stay well below 1e154.
LARGEST = 1e105


@dataclass(frozen=True)
class Quantity:
    """The outcome or the treatment. ``precision`` is its values' relative rounding error."""

    variable: Variable
    values: Floats
    precision: float

    @staticmethod
    def of(variable: Variable, sample: Sample) -> "Quantity":
        return Quantity(variable, sample.numbers(variable), sample.precision(variable))


@dataclass(frozen=True)
class Cases:
    """What ``leniency`` needs to cut the rows into folds. ``keys`` tell apart the rows that differ."""

    term: Leniency
    judges: Groups
    cells: Groups
    clusters: list[Groups]
    keys: list[Codes]


@dataclass(frozen=True)
class NumericColumns:
    """A ``leniency`` term stands for itself among the ``instruments``, since its values depend on the controls.

    ``sites`` are there if the only instrument is ``by(z, site)``. ``notes`` say how the columns were read.
    """

    formula: Formula
    treatment: Quantity
    instruments: list[Expanded | Leniency]
    controls: list[Expanded]
    effects: list[Groups]
    effect_variables: list[tuple[Variable, ...]]
    clusters: dict[str, Groups]
    weights: Floats | None
    sites: Groups | None
    cases: Cases | None
    notes: WarningList

    @property
    def n(self) -> int:
        return len(self.treatment.values)


def numeric_columns(formula: Formula, sample: Sample, cluster: list[str]) -> NumericColumns:
    expansion = Expansion(formula, sample)
    # This may sort the rows, and so comes before any other column is read.
    effects = _effects(expansion, sample)
    first, *others = formula.instruments
    return NumericColumns(
        formula=formula,
        controls=_controls(expansion),
        treatment=Quantity.of(formula.treatment, sample),
        instruments=list(expansion.instruments()),
        effects=effects,
        effect_variables=expansion.effects,
        clusters={name: sample.groups(name) for name in cluster},
        weights=_row_weights(sample),
        sites=sample.groups(first.site) if isinstance(first, BySite) and not others else None,
        cases=_cases(expansion, cluster),
        notes=sample.notes,
    )


def about_kinds(notes: WarningList) -> str:
    """Return the notes on columns that were read as categories, which is often why a fit is refused."""
    return "".join(f" {note}" for note in notes if note.code == "column_kind")


def _effects(expansion: Expansion, sample: Sample) -> list[Groups]:
    effects = [crossing(variables, sample) for variables in expansion.effects]
    cells = max(effects, key=lambda effect: effect.count, default=None)
    if cells is None or cells.count <= CACHED_CELLS:
        return effects
    sample.sort_by(cells)
    return [crossing(variables, sample) for variables in expansion.effects]


def _row_weights(sample: Sample) -> Floats | None:
    if sample.weights_name is None:
        return None
    given = sample.amounts(sample.weights_name)
    relative = given / given.max()
    if relative.min() < 1 / LARGEST:
        raise GmmlateError(
            f"The row weights in '{sample.weights_name}' span over 100 powers of ten. Set the smallest to zero."
        )
    return np.asarray(relative / relative.mean())


def _controls(expansion: Expansion) -> list[Expanded]:
    terms = []
    # Each term has a column at least, which shows most excesses before any is read.
    width = len(expansion.formula.controls)
    for term in expansion.controls():
        terms.append(term)
        if len(term.names) > MAX_CONTROL_LEVELS:
            raise GmmlateError(
                f"The control '{term.term}' gives {len(term.names):,} columns, and the limit is {MAX_CONTROL_LEVELS} "
                "for one term. Absorb categories as a fixed effect, after the bar."
                + about_kinds(expansion.sample.notes)
            )
        width += len(term.names) - 1
        if width * len(term.values) > MAX_CONTROL_ENTRIES:
            raise GmmlateError(
                f"Controls × rows passes the limit of {MAX_CONTROL_ENTRIES:,}, with {width:,} columns or more. "
                "Use fewer, or absorb categories as a fixed effect, after the bar."
            )
    return terms


def _cases(expansion: Expansion, cluster: list[str]) -> Cases | None:
    formula = expansion.formula
    sample = expansion.sample
    term = next((term for term in formula.instruments if isinstance(term, Leniency)), None)
    if term is None:
        return None

    @cache
    def groups(name: Variable) -> Groups:
        return in_label_order(sample.column(name), sample.distinct(name))

    crossed = (reduce(Groups.crossed, map(groups, variables)) for variables in expansion.effects)
    cells = max(crossed, key=lambda effect: effect.count, default=Groups.whole(sample.n))
    # The outcome comes last, so that another outcome leaves the first stage as it is.
    names = [formula.treatment, *formula.columns[len(columns_in(formula.outcome)) :], *cluster]
    keys = [groups(name).codes for name in [*names, sample.weights_name or names[0], formula.outcome]]
    return Cases(term, groups(term.judge), cells, [groups(name) for name in cluster], keys)
