"""Instruments that exclude each other, such as a trial's arms, and the formula that orders them by their take-up."""

from itertools import compress

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import full
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.terms import Product, written
from gmmlate.formula.values import columns
from gmmlate.statistical_thresholds import MOST_ARMS


@cached_on_argument
def ordering(design: Design) -> str | None:
    """The instruments as cumulative steps, if they are the arms of one design."""
    terms, owners = design.formula.instruments, design.owners
    if design.withheld or design.not_binary or not 1 < design.count < MOST_ARMS or design.omitted:
        return None
    if not all(isinstance(term, Product) and len(term.factors) == 1 for term in terms):
        return None
    raw, gram = [*design.raw_instruments()], full(design.gram)
    # Instruments that each belong to cells of their own are never compared with one another.
    units = np.sqrt(np.diag(gram))
    if np.sum(raw, axis=0).max() > 1 or (gram / np.outer(units, units)).min() > -1e-6:
        return None
    take_up = np.r_[0.0, np.linalg.solve(gram, design.instruments.totals(design.treatment))]
    if len(terms) == 1:
        return _of_one_column(design, take_up[np.arange(1, len(raw) + 1) @ np.array(raw)])
    if any(term.places is not None for term in owners):
        return None
    names, order = [written(term.columns[0]) for term in terms], np.argsort(take_up, kind="stable")
    steps = []
    for rank in range(1, len(order)):
        # The arm in which no column is on is what the others leave.
        above, below = ([names[arm - 1] for arm in part if arm] for part in (order[rank:], order[:rank]))
        step = " - ".join(["1", *below]) if 0 in order[rank:] else " + ".join(above)
        steps.append(step if step in names else f"I({step})")
    return " + ".join(steps)


def _of_one_column(design: Design, take_up: Floats) -> str:
    name, sample = design.formula.instruments[0].columns[0], design.sample
    arms = sample.groups(name)
    labels = [sample.labels(name, arms)[place] for place in np.argsort(arms.pick(take_up), kind="stable")]
    listed = labels if columns.is_number(sample.column(name)) else map(repr, labels)
    return f"thresholds({written(name)}, [{', '.join(listed)}])"


def warnings_of(design: Design) -> WarningList:
    warnings, steps, exclusive = WarningList(), ordering(design), design.exclusive
    if exclusive.any() or steps:
        terms = dict.fromkeys(
            term.term for term, chosen in zip(design.owners, exclusive, strict=True) if chosen or steps
        )
        fix = f" By rising take-up, the steps are {steps}. Use them if the design gives that order." if steps else ""
        warnings.add(
            "exclusive_dummies",
            f"The dummies of {listing(terms)} exclude each other, so each compares one group with a mixture of the "
            "rest. Their Wald estimates, the shares on them and RT do not read as effects, though 2SLS and UJIVE "
            f"can.{fix}",
            design.names if steps else compress(design.names, exclusive),
        )
    return warnings


def require_steps(design: Design) -> None:
    if design.withheld or design.exclusive.any() or ordering(design):
        fix = "Order them by take-up, as in thresholds(arm, ['none', 'low', 'full'])."
        fix = f"Write {steps} instead." if (steps := ordering(design)) else fix
        raise GmmlateError(
            f"These instruments exclude each other, so they are no steps of take-up. {fix}"
            + design.if_judges("thresholds(leniency({}), 3)")
        )
