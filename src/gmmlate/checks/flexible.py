"""Build the *flexible* model: the same design, with the terms that its controls lack.

IV averages the compliers' effects only if each instrument's mean is linear in the controls. Where ``curvature.py``
rejects that, it names the splines and products to add. They are added here, and the test is repeated on the wider
model. The outcome plays no part, and the flexible model's standard errors take the added terms as given.
"""

from dataclasses import dataclass, replace

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.checks.curvature import missing_terms
from gmmlate.design.build import design_with_formula
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.parser import parse_controls

# The terms of one round can hide weaker ones, so the test is repeated, up to this many times.
MOST_ROUNDS = 3


@dataclass(frozen=True)
class Remedy:
    """The flexible model's ``design``, and the ``terms`` that it adds to the controls, as a formula writes them."""

    terms: str
    design: Design


def warnings_of(design: Design) -> WarningList:
    """Return a warning that gives the terms to add, if the controls as written lack any."""
    warnings = WarningList()
    remedy = remedy_for(design)
    if remedy is not None:
        warnings.add(
            "not_saturated",
            "The instruments' means are not linear in the controls, so the model as written mixes in always- and "
            f"never-takers, and need not average LATEs. Add {remedy.terms} to the controls, or use fit.flexible.",
        )
    return warnings


@cached_on_argument
def remedy_for(design: Design) -> Remedy | None:
    """Return the flexible model, or None if no term is added. Every outcome shares the answer."""
    added_terms: list[str] = []
    flexible = design
    for _ in range(MOST_ROUNDS):
        # ``missing_terms`` runs the test, and is empty unless it rejects.
        new_terms = [term for term in missing_terms(flexible) if term not in added_terms]
        if not new_terms:
            break
        wider = _with_controls(design, added_terms + new_terms)
        if wider is None:
            break
        added_terms += new_terms
        flexible = wider

    if not added_terms:
        return None
    return Remedy(terms=" + ".join(added_terms), design=flexible)


def _with_controls(design: Design, terms: list[str]) -> Design | None:
    """Return the design with these further controls, or None if it cannot be built or loses an instrument.

    An instrument that the terms absorb is a function of the controls, so they must not be added.
    """
    sample = design.sample
    further_controls = parse_controls(" + ".join(terms))
    formula = replace(design.formula, controls=(*design.formula.controls, *further_controls))
    try:
        wider = design_with_formula(design, formula)
    except GmmlateError:
        return None
    # A design's ``names`` are those of the instruments that it kept.
    if wider.names != design.names:
        return None

    # What was noted about the data of the model as written holds for the flexible model too.
    wider.sample.notes[:] = dict.fromkeys([*sample.notes, *wider.sample.notes])
    return wider
