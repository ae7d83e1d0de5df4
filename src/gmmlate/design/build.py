"""From a formula and a data frame to a design."""

from itertools import compress

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.design import Design, Sites
from gmmlate.design.instruments import storage
from gmmlate.design.instruments.operators import Instruments
from gmmlate.design.leniency import cross_fitted, folds_of
from gmmlate.errors import GmmlateError, listing
from gmmlate.formula.expansion import Expanded, Expansion, crossing, distinct
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import BySite, Formula, Variable

# Sums over more cells than this leave the processor's cache, unless the rows are sorted.
CACHED_CELLS = 200_000
MAX_DUMMIES = 300
MAX_CONTROL_LEVELS = 500
MAX_CONTROL_ENTRIES = 1_000_000_000
# Ω holds squared products of an instrument and the outcome, so their sizes together must stay well below 1e154.
LARGEST = 1e105
LARGEST_DOSE = 1e20
IDLE = "constant, absorbed by the fixed effects and controls, or collinear with earlier instruments"


def build(formula: Formula, data: object, cluster: list[str], weights: str | None, seed: int) -> Design:
    sample = Sample(data, [*formula.columns, *cluster], weights)
    expansion = Expansion(formula, sample)
    effects = _effects(expansion, sample)
    controls, folds = _controls(expansion), folds_of(formula, sample, expansion.effects, cluster, seed)
    effects += [folds.cells] if folds else []
    absorber = Absorber(sample.n, effects, _row_weights(sample), controls)
    if absorber.singletons.all():
        written = listing("^".join(map(str, variables)) for variables in expansion.effects)
        raise GmmlateError(
            f"Every row is alone in its cell of the fixed effects ({written}), so there is nothing to compare it "
            "with. Absorb coarser groups."
            if effects
            else "The data have only one usable row."
        )
    outcome, treatment = _varying(absorber, sample, {"outcome": formula.outcome, "treatment": formula.treatment})

    leniency = cross_fitted(formula, sample, absorber, folds) if folds else None

    def measure(groups: int | None) -> Floats:
        assert leniency is not None
        return leniency.values if groups is None else leniency.groups(groups)

    terms = list(expansion.instruments(measure))
    for term in terms:
        _require_range(term.values, f"instrument '{term.term}'", LARGEST_DOSE)
    first, *others = formula.instruments
    sites = sample.groups(first.site) if isinstance(first, BySite) and not others else None
    instruments: Instruments | None
    if sum(len(term.names) for term in terms if term.excludes and term.is_binary) > MAX_DUMMIES:
        instruments, kept = None, np.ones(sum(len(term.names) for term in terms), dtype=bool)
    elif sites and not absorber.control_names and all(effect.nests_in(sites) for effect in absorber.effects):
        instruments, kept = storage.by_site(terms[0], sites, absorber)
    else:
        instruments, kept = storage.as_columns(terms, absorber)
    names = distinct([name for term in terms for name in term.names])
    if not kept.any():
        raise GmmlateError(f"No instrument is left: {listing(names)} are {IDLE}. Absorb less, or use others.")
    site_term = Sites(sites, terms[0].values.astype(float), kept) if sites else None
    names, omitted = list(compress(names, kept)), list(compress(names, ~kept))
    raw_outcome = sample.numbers(formula.outcome)
    return Design(
        formula,
        sample,
        absorber,
        outcome,
        treatment,
        instruments,
        terms,
        kept,
        names,
        omitted,
        site_term,
        raw_outcome,
        leniency,
        seed,
    )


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
    given = sample.numbers(sample.weights_name)
    relative = given / given.max()
    if relative.min() < 1 / LARGEST:
        raise GmmlateError(
            f"The row weights in '{sample.weights_name}' span over 100 powers of ten. Set the smallest to zero."
        )
    return np.asarray(relative / relative.mean())


def _controls(expansion: Expansion) -> list[Expanded]:
    terms, entries = [], 0
    for term in expansion.controls():
        terms.append(term)
        if len(term.names) > MAX_CONTROL_LEVELS:
            raise GmmlateError(
                f"The control '{term.term}' gives {len(term.names):,} columns, and the limit is {MAX_CONTROL_LEVELS} "
                "for one term. Absorb categories as a fixed effect, after the bar."
            )
        if (entries := entries + len(term.names) * len(term.values)) > MAX_CONTROL_ENTRIES:
            raise GmmlateError(
                f"Controls × rows passes the limit of {MAX_CONTROL_ENTRIES:,} at '{term.term}'. "
                "Absorb categories as a fixed effect, after the bar."
            )
    return terms


def _require_range(column: Floats, label: str, largest: float) -> None:
    size = max(float(column.max()), -float(column.min()))
    if size and not 1 / largest < size < largest:
        raise GmmlateError(f"The {label} is of size {size:.0e}, where products leave floating point. Rescale it.")


def _varying(absorber: Absorber, sample: Sample, variables: dict[str, Variable]) -> list[Floats]:
    columns = [(sample.numbers(variable), sample.precision(variable)) for variable in variables.values()]
    labels = [f"{role} '{variable}'" for role, variable in variables.items()]
    for (column, _), label, largest in zip(columns, labels, (LARGEST, LARGEST_DOSE), strict=True):
        _require_range(column, label, largest)
    residuals = [residual for residual, _ in absorber.residualise_all(columns)]
    for residual, label in zip(residuals, labels, strict=True):
        if not residual.any():
            raise GmmlateError(
                f"The {label} does not vary once the fixed effects and controls are taken out. "
                "Check the column, and remove whatever absorbs it."
            )
    return residuals
