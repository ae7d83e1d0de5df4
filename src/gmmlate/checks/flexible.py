"""The remedy for controls that are too stiff: the same design, with the terms that ``curvature.py`` finds missing."""

from dataclasses import dataclass, replace

from gmmlate._numerics.caching import cached_on_argument
from gmmlate.checks.curvature import missing_terms
from gmmlate.design.build import build
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList
from gmmlate.formula.parser import parse_controls

# The terms of one round can hide weaker ones, so the test is repeated, up to this many times.
MOST_ROUNDS = 3


@dataclass(frozen=True)
class Remedy:
    """``terms`` are the added controls, as a formula writes their sum."""

    terms: str
    design: Design


@cached_on_argument
def remedy_for(design: Design) -> Remedy | None:
    """Return nothing where the controls pass. Every outcome shares the answer."""
    terms: list[str] = []
    flexible = design
    for _ in range(MOST_ROUNDS):
        missing = [term for term in missing_terms(flexible) if term not in terms]
        if not missing or (wider := _with_controls(design, [*terms, *missing])) is None:
            break
        terms += missing
        flexible = wider
    return Remedy(" + ".join(terms), flexible) if terms else None


def _with_controls(design: Design, terms: list[str]) -> Design | None:
    """Return nothing if they absorb an instrument, which is then a function of the controls."""
    sample = design.sample
    formula = replace(design.formula, controls=(*design.formula.controls, *parse_controls(" + ".join(terms))))
    try:
        wider = build(
            formula, sample.frame, design.clustering.variables, sample.weights_name, design.seed, sample.among
        )
    except GmmlateError:
        return None
    wider.sample.notes[:] = dict.fromkeys([*sample.notes, *wider.sample.notes])
    return wider if wider.names == design.names else None


def warnings_of(design: Design) -> WarningList:
    warnings = WarningList()
    if remedy := remedy_for(design):
        warnings.add(
            "not_saturated",
            "The instruments' means are not linear in the controls, so the model as written mixes in always- and "
            f"never-takers, and need not average LATEs. Add {remedy.terms} to the controls, or use fit.flexible.",
        )
    return warnings
