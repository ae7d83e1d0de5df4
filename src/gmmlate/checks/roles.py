"""The treatment or the outcome in another role: inside a control, a fixed effect, an instrument or a trait.

Such a term is endogenous (Angrist and Pischke, 2009, section 3.2.3). It is found by the columns that it reads. A copy
of the treatment under another name, or its product with a control, is found by its values.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import diagonal
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.roles import is_built_from, name_of, terms_with
from gmmlate.formula.spellings import SUBGROUPS
from gmmlate.formula.terms import Variable
from gmmlate.formula.traits import Trait
from gmmlate.formula.values.columns import is_number
from gmmlate.inference.analysis import Analysis

# An instrument that explains all but this share of the treatment is the treatment.
COPY_OF_TREATMENT = 1e-10

FIRST_ROWS = 200


def require_exogenous(analysis: Analysis) -> None:
    """Refuse a term that is built from the treatment or the outcome."""
    _require_apart_from_treatment(analysis.design)
    formula, outcome = analysis.design.formula, analysis.outcome.variable
    if outcome is None or is_built_from((formula.treatment,), outcome):
        return
    if terms := [f"the {role} {name_of(term)}" for role, term in terms_with(formula, outcome)]:
        raise GmmlateError(
            f"The outcome '{outcome}' is inside {listing(terms)}. A term built from the outcome is endogenous, so "
            "every estimate would be biased. Remove it, or use a measure from before assignment."
        )


@cached_on_argument
def _require_apart_from_treatment(design: Design) -> None:
    # Under full compliance the treatment is the assignment, so by(d, site) is as meant.
    if _is_assignment(design):
        return
    treatment = design.formula.treatment
    with_treatment = [(role, name_of(term)) for role, term in terms_with(design.formula, treatment)]
    if instruments := [name for role, name in with_treatment if role == "instrument" and name != str(treatment)]:
        raise GmmlateError(
            f"An instrument is built from the treatment '{treatment}' ({listing(instruments)}), so it is as "
            "endogenous as that is, and would pull the estimates towards OLS. Remove it from the instruments."
        )
    held_fixed = [f"the {role} {name}" for role, name in with_treatment if role != "instrument"]
    if held_fixed := held_fixed or [f"the control {name}" for name in _products(design)]:
        raise GmmlateError(
            f"The treatment '{treatment}' is inside {listing(held_fixed)}. A term built from the treatment is "
            f"endogenous, and has no instrument, so every estimate would be biased. Remove it. {SUBGROUPS}"
        )


def _is_assignment(design: Design) -> bool:
    """Return whether the instruments determine the treatment."""
    return bool(design.fitted @ design.treatment > (1 - COPY_OF_TREATMENT) * (design.treatment @ design.treatment))


@cached_on_argument
def about_own_instrument(design: Design) -> WarningList:
    """The treatment as its only instrument asks for OLS. Beside others, it is a slip."""
    formula, warnings = design.formula, WarningList()
    own = [name_of(term) for role, term in terms_with(formula, formula.treatment) if role == "instrument"]
    if 0 < len(own) < len(formula.instruments) or _has_copy(design):
        warnings.add(
            "own_instrument",
            f"The treatment '{formula.treatment}', or a copy of it, is among its own instruments. So 2SLS is OLS, and "
            "no estimate corrects for selection into treatment. Remove it from the instruments.",
        )
    return warnings


def about_traits(analysis: Analysis, traits: Iterable[Trait]) -> WarningList:
    """Refuse a trait that is not fixed before assignment. Return the notes on how the traits' labels were read."""
    notes = WarningList()
    for trait in traits:
        notes += [note for note in trait.notes if note not in notes]
        for role, source in (("treatment", analysis.design.formula.treatment), ("outcome", analysis.outcome.variable)):
            if source is not None and is_built_from((trait.variable,), source):
                raise GmmlateError(
                    f"The trait '{trait.variable}' is built from the {role} '{source}'. A trait must be fixed before "
                    "assignment, or it describes nobody and tests nothing. Use a measure from before. For the "
                    "compliers' mean outcomes, see fit.complier_means()."
                )
    return notes


def require_exogenous_split(split: Variable, outcomes: Iterable[Variable]) -> None:
    if sources := [f"'{outcome}'" for outcome in outcomes if is_built_from((split,), outcome)]:
        raise GmmlateError(
            f"The split '{split}' is built from the outcome {listing(sources)}. The treatment moves rows between such "
            "subgroups, so every subgroup's estimates would be biased. Split by a measure from before assignment."
        )


def _has_copy(design: Design) -> bool:
    """Whether one instrument among several explains all of the treatment."""
    if len(design.formula.instruments) == 1 or design.withheld or len(design.names) == 1:
        return False
    explained = design.instruments.totals(design.treatment) ** 2 / diagonal(design.gram)
    return bool(np.max(explained) > (1 - COPY_OF_TREATMENT) * (design.treatment @ design.treatment))


def _products(design: Design) -> Iterator[Variable]:
    """The controls that equal the treatment times another control or a fixed effect."""
    sample, terms = design.sample, (*design.formula.controls, *design.formula.effects)
    lone = [term.columns[0] for term in terms if len(term.factors) == 1 and isinstance(term.columns[0], str)]
    values = {name: sample.column(name) for name in lone if len(lone) > 1 and is_number(sample.frame.column(str(name)))}
    if not values:
        return
    treatment = design.raw_treatment
    tops = np.array([column.iloc[:FIRST_ROWS].to_numpy(float) for column in values.values()])
    for other, top in zip(values, tops, strict=True):
        wanted = top * treatment[:FIRST_ROWS]
        # One row rules out nearly all pairs.
        places = np.flatnonzero(
            np.abs(tops[:, (row := np.abs(wanted).argmax())] - wanted[row]) <= 1e-6 * abs(wanted[row])
        )
        for place in places[np.isclose(tops[places], wanted, rtol=1e-6, atol=0).all(axis=1)]:
            name = list(values)[place]
            product = treatment * values[other].to_numpy(float)
            if name != other and product.any() and np.allclose(values[name].to_numpy(float), product, 1e-6, 0):
                yield f"{name}, which equals {design.formula.treatment} times {other}"
