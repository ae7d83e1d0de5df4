"""The warnings that a design earns before anything is estimated."""

from itertools import product

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import FEW_LEVELS
from gmmlate._numerics.matrices import diagonal
from gmmlate.design.build import IDLE
from gmmlate.design.design import Design
from gmmlate.errors import WarningList, listing
from gmmlate.formula.expansion import Expansion
from gmmlate.formula.terms import columns_in
from gmmlate.tolerances import COPY_OF_TREATMENT

MOST_MEASURES = 10


def about_design(design: Design, cluster: list[str]) -> WarningList:
    warnings = WarningList(dict.fromkeys(design.sample.notes))
    if omitted := design.absorber.omitted:
        warnings.add(
            "dropped_control",
            f"Dropped control(s) {listing(omitted)}: constant, absorbed by the fixed effects, or collinear with "
            "earlier controls as far as their precision shows. If one is a power of a year or the like, centre it.",
        )
    if design.omitted:
        warnings.add("dropped_instrument", f"Dropped instrument(s) {listing(design.omitted)}: {IDLE}.")
    if not_binary := [design.formula.treatment] * (not design.has_binary_treatment) + design.not_binary:
        warnings.add(
            "not_binary",
            f"Not binary (0 or 1): {listing(dict.fromkeys(not_binary))}. The algebra holds, "
            "but the reading of each Wald estimate as an average of LATEs does not carry over.",
        )
    if not _is_saturated(design):
        warnings.add(
            "not_saturated",
            "The controls are not saturated. Each Wald estimate averages LATEs only if the instrument's mean really "
            "is linear in them; otherwise always- and never-takers enter too. One crossed effect (| a^b) is safe.",
        )
    if design.withheld:
        warnings.add("withheld", design.withheld)
    warnings += _about_leave_one_out(design, cluster)
    if text := _about_own_instrument(design):
        warnings.add("own_instrument", text)
    return warnings


def _about_leave_one_out(design: Design, cluster: list[str]) -> WarningList:
    """A judge's leave-one-out rate rises with treatment between judges, and falls with a case's own within one."""
    warnings, sample, treatment = WarningList(), design.sample, design.treatment
    lone = (term.columns[0] for term in design.formula.instruments if len(term.columns) == 1)
    measures = [name for name in lone if name != design.judge and not sample.is_category(name)][:MOST_MEASURES]
    for judge, name in product(cluster, measures):
        values, judges = sample.indicator_or_numbers(name), sample.groups(judge)
        if np.array_equal(judges.spread(judges.pick(values)), values):
            continue
        values = values - values.mean()
        # A rate by judge and year shows it only within the year, which the cells usually fix.
        partitions = (judges, judges.crossed(design.absorber.cells))
        if values @ treatment > 0 and any(_falls_within(one, values, design.raw_treatment) for one in partitions):
            is_cut = any(term.is_binary for term in design.terms if str(name) in term.term)
            harm = "sorts a judge's cases by their own treatment, and pulls every estimate towards OLS"
            warnings.add(
                "leave_one_out",
                f"'{name}' looks like a leave-one-out rate by '{judge}': within one, it is lower in the treated cases. "
                + (f"Cutting it {harm}. " if is_cut else "Standard errors ignore that it is estimated. ")
                + f"Write thresholds(leniency({judge}), Q), or C({judge}) with UJIVE.",
            )
    return warnings


def _falls_within(groups: Groups, values: Floats, treatment: Floats) -> bool:
    """Whether the two move against each other in nearly every group in which both vary."""
    sizes = groups.sizes()
    within, treated = (one - groups.spread(groups.sums(one) / sizes) for one in (values, treatment))
    products = groups.sums(within * treated)
    signs = np.sign(products[np.abs(products) > 1e-9 * values.std() * treatment.std()])
    spread = np.linalg.norm(within * treated)
    return bool(len(signs) and signs.mean() < -0.8 and products.sum() < -4 * spread)


def _is_saturated(design: Design) -> bool:
    """Whether the effects and controls fit as many coefficients as the rows have distinct values of them."""
    absorber = design.absorber
    if absorber.is_saturated or absorber.starts[-1] - absorber.cells.count > FEW_LEVELS:
        return absorber.is_saturated
    coefficients, combinations = absorber.rank + len(absorber.control_names), absorber.combinations
    for term in Expansion(design.formula, design.sample).controls():
        places = np.zeros(len(term.values), dtype=np.intp) if term.places is None else term.places
        values = np.where(places >= 0, term.values, 0.0)
        # Most quantities show in their first rows that they take too many values.
        if len(np.unique(values[: 10 * coefficients])) > coefficients:
            return False
        combinations = combinations.crossed(Groups.of(values)).crossed(Groups.of(np.where(values != 0, places, -1)))
    return combinations.count <= coefficients


def _about_own_instrument(design: Design) -> str | None:
    """In a trial with full compliance, by(d, site) is as meant. Beside other instruments, d is a slip."""
    formula, treatment = design.formula, design.treatment
    if len(formula.instruments) == 1 or design.withheld:
        return None
    explained = design.instruments.totals(treatment) ** 2 / diagonal(design.instruments.gram())
    if formula.treatment in (term.columns[0] for term in formula.instruments if len(term.columns) == 1) or (
        len(design.names) > 1 and np.max(explained) > (1 - COPY_OF_TREATMENT) * (treatment @ treatment)
    ):
        return (
            f"The treatment '{formula.treatment}', or a copy of it, is among its own instruments. So 2SLS is OLS, and "
            "no estimate corrects for selection into treatment. Remove it from the instruments."
        )
    uses = [
        any(formula.treatment in (variable, *columns_in(variable)) for variable in term.columns)
        for term in formula.instruments
    ]
    if any(uses) and not all(uses):
        return (
            f"An instrument is built from the treatment '{formula.treatment}', so it is as endogenous as that is, and "
            "pulls the estimates towards OLS. Remove it from the instruments."
        )
    return None
