"""An instrument that is a judge's leave-one-out treatment rate, found by its sign within judges.

Such a rate is lower for a judge's treated cases by construction (Guryan, Kroft and Notowidigdo, 2009).
"""

from itertools import product

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.errors import WarningList

MOST_MEASURES = 10


def warnings_of(design: Design) -> WarningList:
    """A judge's leave-one-out rate rises with treatment between judges, and falls with a case's own within one."""
    warnings, sample, treatment = WarningList(), design.sample, design.treatment
    lone = (term.columns[0] for term in design.formula.instruments if len(term.columns) == 1)
    measures = [name for name in lone if name != design.judge and not sample.is_category(name)][:MOST_MEASURES]
    for judge, name in product(design.clustering.variables, measures):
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
