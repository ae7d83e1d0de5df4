"""From a formula and a data frame to a design."""

from itertools import compress

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.clustering import Clustering
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import Control
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.design import Design, Sites
from gmmlate.design.instruments import storage
from gmmlate.design.instruments.operators import Instruments
from gmmlate.design.leniency.folds import Dealer
from gmmlate.design.leniency.measure import measure_of
from gmmlate.design.leniency.reciprocity import Stretch
from gmmlate.errors import GmmlateError, listing
from gmmlate.formula.expansion import Expanded, Expansion, crossing, distinct
from gmmlate.formula.roles import name_of, terms_with
from gmmlate.formula.sample import Sample
from gmmlate.formula.spellings import SUBGROUPS
from gmmlate.formula.terms import BySite, Formula, Variable
from gmmlate.formula.values.frames import Frame

# Sums over more cells than this leave the processor's cache, unless the rows are sorted.
CACHED_CELLS = 200_000
MAX_DUMMIES = 300
MAX_CONTROL_LEVELS = 500
MAX_CONTROL_ENTRIES = 1_000_000_000
# Ω holds squared products of an instrument and the outcome, so their sizes together must stay well below 1e154.
LARGEST = 1e105
LARGEST_DOSE = 1e20
IDLE = "constant, absorbed by the fixed effects and controls, or collinear with earlier instruments"
SLOPES = "After the bar every column is a category. For a slope of x in each group g, write C(g):x among the controls."


def build(
    formula: Formula,
    frame: Frame,
    cluster: list[str],
    weights: str | None,
    seed: int,
    among: Mask | None = None,
    learner: object = None,
) -> Design:
    """The formula's outcome matters only for which rows are complete, and to break ties in ``leniency``'s folds."""
    sample = Sample.of(formula, frame, cluster, weights, among)
    expansion = Expansion(formula, sample)
    effects = _effects(expansion, sample)
    controls, dealer = _controls(expansion), Dealer.of(formula, sample, expansion.effects, cluster, seed)
    effects += [dealer.only_deal.cells] if dealer and dealer.only_deal else []
    if learner is None:
        absorber = Absorber(sample.n, effects, _row_weights(sample), Control.each_of(controls))
    else:
        units = Clustering.of(sample, cluster).coarsest or Groups.rows(sample.n)
        absorber = LearnedAbsorber(effects, _row_weights(sample), controls, learner, units, seed)
    if absorber.singletons.all():
        written = listing("^".join(map(str, variables)) for variables in expansion.effects)
        raise GmmlateError(
            f"Every row is alone in its cell of the fixed effects ({written}), so there is nothing to compare it "
            f"with. Absorb coarser groups. {SLOPES}"
            if effects
            else "The data have only one usable row."
        )
    treatment = varying(absorber, formula, sample, "treatment", formula.treatment, LARGEST_DOSE)[1]

    leniency = measure_of(dealer, sample.numbers(formula.treatment), absorber, sample.notes) if dealer else None
    terms = list(expansion.instruments(leniency.columns if leniency else ()))
    for term in terms:
        _require_range(term.values, f"instrument '{term.term}'", LARGEST_DOSE)
    first, *others = formula.instruments
    sites = sample.groups(first.site) if isinstance(first, BySite) and not others else None
    instruments: Instruments | None
    if sum(len(term.names) for term in terms if term.excludes and term.is_binary) > MAX_DUMMIES:
        if learner is not None:
            raise GmmlateError(
                "A learner cannot serve hundreds of dummies. Use fewer, or leave the learner out. If they are judges, "
                "write thresholds(leniency(judge), Q)."
            )
        instruments, kept = None, np.ones(sum(len(term.names) for term in terms), dtype=bool)
    elif (
        sites
        and learner is None
        and not absorber.control_names
        and all(effect.nests_in(sites) for effect in absorber.effects)
    ):
        instruments, kept = storage.by_site(terms[0], sites, absorber)
    else:
        instruments, kept = storage.as_columns(terms, absorber)
    names = distinct([name for term in terms for name in term.names])
    if not kept.any():
        raise GmmlateError(
            f"No instrument is left: {listing(names)} are {IDLE}. Absorb less, or use others.{_kinds(sample)}"
        )
    site_term = Sites(sites, terms[0].values.astype(float), kept) if sites else None
    names, omitted = list(compress(names, kept)), list(compress(names, ~kept))
    stretch = Stretch.of(leniency, dealer, absorber, treatment) if leniency and dealer else None
    clustering = Clustering.of(sample, cluster, stretch)
    return Design(
        formula,
        sample,
        absorber,
        clustering,
        treatment,
        instruments,
        terms,
        kept,
        names,
        omitted,
        site_term,
        leniency,
        seed,
    )


def restricted(design: Design, rows: Mask) -> tuple[Design, Codes]:
    """The same specification on some of a design's rows, and the place that each of its rows has in that design."""
    sample, places = design.sample, np.full(len(design.sample.frame.index), -1)
    places[sample.positions[rows]] = np.flatnonzero(rows)
    part = build(
        design.formula,
        sample.frame,
        design.clustering.variables,
        sample.weights_name,
        design.seed,
        places >= 0,
        design.learner,
    )
    return part, places[part.sample.positions]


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
    # Each term has a column at least, which shows most excesses before any is read.
    terms, columns = [], len(expansion.formula.controls)
    for term in expansion.controls():
        terms.append(term)
        if len(term.names) > MAX_CONTROL_LEVELS:
            raise GmmlateError(
                f"The control '{term.term}' gives {len(term.names):,} columns, and the limit is {MAX_CONTROL_LEVELS} "
                f"for one term. Absorb categories as a fixed effect, after the bar.{_kinds(expansion.sample)}"
            )
        if (columns := columns + len(term.names) - 1) * len(term.values) > MAX_CONTROL_ENTRIES:
            raise GmmlateError(
                f"Controls × rows passes the limit of {MAX_CONTROL_ENTRIES:,}, with {columns:,} columns or more. "
                "Use fewer, or absorb categories as a fixed effect, after the bar."
            )
    return terms


def _require_range(column: Floats, label: str, largest: float) -> None:
    size = max(float(column.max()), -float(column.min()))
    if size and not 1 / largest < size < largest:
        raise GmmlateError(f"The {label} is of size {size:.0e}, where products leave floating point. Rescale it.")


def varying(
    absorber: Absorber, formula: Formula, sample: Sample, role: str, variable: Variable, largest: float
) -> tuple[Floats, Floats]:
    """The outcome or the treatment, raw and residualised. It must have something left."""
    raw, label = sample.numbers(variable), f"{role} '{variable}'"
    _require_range(raw, label, largest)
    if raw.min() == raw.max():
        raise GmmlateError(
            f"The {label} does not vary: it is {raw[0]:g} in all {len(raw):,} usable rows. Check the column, and which "
            "rows are kept."
        )
    if not (residual := absorber.residualise(raw, sample.precision(variable))).any():
        inside = [f"the {part} {name_of(term)}" for part, term in terms_with(formula, variable) if part != "instrument"]
        fix = "Check the column, and remove whatever absorbs it."
        if inside:
            fix = f"It is inside {listing(inside)}, and a term built from the {role} is endogenous. Remove it."
            fix += f" {SUBGROUPS}" * (role == "treatment")
        raise GmmlateError(
            f"The {label} does not vary once the fixed effects and controls are taken out. {fix}{_kinds(sample)}"
        )
    return raw, residual


def _kinds(sample: Sample) -> str:
    """A quantity that was read as categories is often why a fit is refused."""
    return "".join(f" {note}" for note in sample.notes if note.code == "column_kind")
