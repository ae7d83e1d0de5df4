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
from gmmlate.design.leniency.measure import Measure, measure_of
from gmmlate.design.leniency.reciprocity import Stretch
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.expansion import Expanded, distinct, thresholds
from gmmlate.formula.numeric import NumericColumns, Quantity, about_kinds, numeric_columns
from gmmlate.formula.roles import name_of, terms_with
from gmmlate.formula.sample import Sample
from gmmlate.formula.spellings import SUBGROUPS
from gmmlate.formula.terms import Formula, Leniency
from gmmlate.formula.values.frames import Frame

MAX_DUMMIES = 300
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
    columns = numeric_columns(formula, sample, cluster)
    # From here on only the numbers are used. The design keeps the sample to name its rows, and to read traits.
    dealer = Dealer(columns.cases, seed) if columns.cases else None
    absorber = _absorber(columns, dealer, learner, seed)
    treatment = residualised(absorber, columns.treatment, "treatment", LARGEST_DOSE, formula, columns.notes)
    leniency = measure_of(dealer, columns.treatment.values, absorber, columns.notes) if dealer else None
    terms = _instrument_terms(columns, leniency)
    instruments, kept = _stored(terms, columns.sites, absorber)

    names = distinct([name for term in terms for name in term.names])
    if not kept.any():
        raise GmmlateError(
            f"No instrument is left: {listing(names)} are {IDLE}. Absorb less, or use others."
            + about_kinds(columns.notes)
        )
    stretch = Stretch.of(leniency, dealer, absorber, treatment) if leniency and dealer else None
    return Design(
        formula=formula,
        sample=sample,
        absorber=absorber,
        clustering=Clustering.of(columns.clusters, columns.n, stretch),
        raw_treatment=columns.treatment.values,
        treatment=treatment,
        stored=instruments,
        terms=terms,
        kept=kept,
        names=list(compress(names, kept)),
        omitted=list(compress(names, ~kept)),
        effect_variables=columns.effect_variables,
        sites=Sites(columns.sites, terms[0].values.astype(float), kept) if columns.sites else None,
        leniency=leniency,
        seed=seed,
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


def _absorber(columns: NumericColumns, dealer: Dealer | None, learner: object, seed: int) -> Absorber:
    effects = list(columns.effects)
    if dealer and dealer.only_deal:
        effects.append(dealer.only_deal.cells)
    if learner is None:
        absorber = Absorber(columns.n, effects, columns.weights, Control.each_of(columns.controls))
    else:
        units = Clustering.of(columns.clusters, columns.n).coarsest or Groups.rows(columns.n)
        absorber = LearnedAbsorber(effects, columns.weights, columns.controls, learner, units, seed)
    if not absorber.singletons.all():
        return absorber
    if not effects:
        raise GmmlateError("The data have only one usable row.")
    written = listing("^".join(map(str, variables)) for variables in columns.effect_variables)
    raise GmmlateError(
        f"Every row is alone in its cell of the fixed effects ({written}), so there is nothing to compare it with. "
        f"Absorb coarser groups. {SLOPES}"
    )


def _instrument_terms(columns: NumericColumns, leniency: Measure | None) -> list[Expanded]:
    measured = leniency.columns if leniency else []
    terms: list[Expanded] = []
    for term in columns.instruments:
        if not isinstance(term, Leniency):
            terms.append(term)
        elif term.groups:
            is_weighted = columns.weights is not None
            terms += thresholds(str(term), term.groups, measured, columns.notes, is_weighted=is_weighted)
        else:
            terms.append(Expanded(str(term), [str(term)], measured[0]))
    for expanded in terms:
        _require_range(expanded.values, f"instrument '{expanded.term}'", LARGEST_DOSE)
    return terms


def _stored(terms: list[Expanded], sites: Groups | None, absorber: Absorber) -> tuple[Instruments | None, Mask]:
    """Return the residualised instruments, and which of their columns are kept. Hundreds of dummies are not stored."""
    is_learned = isinstance(absorber, LearnedAbsorber)
    if sum(len(term.names) for term in terms if term.excludes and term.is_binary) > MAX_DUMMIES:
        if is_learned:
            raise GmmlateError(
                "A learner cannot serve hundreds of dummies. Use fewer, or leave the learner out. If they are judges, "
                "write thresholds(leniency(judge), Q)."
            )
        return None, np.ones(sum(len(term.names) for term in terms), dtype=bool)
    has_only_effects = not is_learned and not absorber.control_names
    if sites and has_only_effects and all(effect.nests_in(sites) for effect in absorber.effects):
        return storage.by_site(terms[0], sites, absorber)
    return storage.as_columns(terms, absorber)


def _require_range(column: Floats, label: str, largest: float) -> None:
    size = max(float(column.max()), -float(column.min()))
    if size and not 1 / largest < size < largest:
        raise GmmlateError(f"The {label} is of size {size:.0e}, where products leave floating point. Rescale it.")


def residualised(
    absorber: Absorber, quantity: Quantity, role: str, largest: float, formula: Formula, notes: WarningList
) -> Floats:
    """Return the outcome or the treatment net of the controls. It must have something left."""
    variable = quantity.variable
    raw = quantity.values
    label = f"{role} '{variable}'"
    _require_range(raw, label, largest)
    if raw.min() == raw.max():
        raise GmmlateError(
            f"The {label} does not vary: it is {raw[0]:g} in all {len(raw):,} usable rows. Check the column, and which "
            "rows are kept."
        )
    if not (residual := absorber.residualise(raw, quantity.precision)).any():
        inside = [f"the {part} {name_of(term)}" for part, term in terms_with(formula, variable) if part != "instrument"]
        fix = "Check the column, and remove whatever absorbs it."
        if inside:
            fix = f"It is inside {listing(inside)}, and a term built from the {role} is endogenous. Remove it."
            fix += f" {SUBGROUPS}" * (role == "treatment")
        raise GmmlateError(
            f"The {label} does not vary once the fixed effects and controls are taken out. {fix}{about_kinds(notes)}"
        )
    return residual
