"""Find instruments that exclude each other, and write the formula that orders them by their take-up.

The *arms* of a trial are such instruments, whether they come as one categorical column or as several dummies. Each
dummy compares its arm with a mixture of all the others, so its Wald estimate does not read as an effect. Cumulative
*steps* do: each step marks one arm and all the arms with higher take-up. They span the same columns as the dummies, so
2SLS does not change. The order is suggested for up to six arms, since with more it is too noisy to take from the data.

In the code, ``design.exclusive`` marks the instruments that are dummies of one category. ``design.withheld`` is set if
the instruments are too many dummies for each to get a Wald estimate.
"""

from itertools import compress

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.matrices import full
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.terms import Product, as_written
from gmmlate.formula.values import columns
from gmmlate.statistical_thresholds import MOST_ARMS

# A correlation between two instruments counts as negative, and not as rounding error, below this.
NEGATIVE_CORRELATION = -1e-6


def warnings_of(design: Design) -> WarningList:
    """Return a warning if some instruments exclude each other. It gives the steps to use, where they are known."""
    warnings = WarningList()
    steps = steps_by_take_up(design)
    if not steps and not design.exclusive.any():
        return warnings

    # Arms that come in separate columns are not among ``design.exclusive``, and only their steps reveal them.
    is_arm = np.ones(design.instrument_count, dtype=bool) if steps else design.exclusive
    # An instrument's owner is the formula's term that it comes from, and ``owner.term`` is that term's name.
    terms = dict.fromkeys(owner.term for owner in compress(design.instrument_terms, is_arm))
    text = (
        f"The dummies of {listing(terms)} exclude each other, so each compares one group with a mixture of the "
        "rest. Their Wald estimates, the shares on them and RT do not read as effects, though 2SLS and UJIVE can."
    )
    if steps:
        text += f" By rising take-up, the steps are {steps}. Use them if the design gives that order."
    warnings.add("exclusive_dummies", text, concerns=compress(design.names, is_arm))
    return warnings


def require_steps(design: Design) -> None:
    """Refuse instruments that exclude each other, for a method that needs them to be steps of take-up."""
    steps = steps_by_take_up(design)
    if not (design.withheld or design.exclusive.any() or steps):
        return

    if steps:
        advice = f"Write {steps} instead."
    else:
        advice = "Order them by take-up, as in thresholds(arm, ['none', 'low', 'full'])."
    # This adds a sentence only if the instruments could be judges, whose column then fills the braces.
    advice += design.advice_if_judges("thresholds(leniency({}), 3)")
    raise GmmlateError(f"These instruments exclude each other, so they are no steps of take-up. {advice}")


@cached_on_argument
def steps_by_take_up(design: Design) -> str | None:
    """Return the instruments as cumulative steps, in a formula's text, or None unless they are a few arms."""
    if not _could_be_arms(design):
        return None

    # The dummies are as the data have them, and ``gram`` is Z̃′Z̃ for the dummies Z̃ net of the controls.
    dummies = list(design.raw_instruments())
    gram = full(design.gram)
    if not _exclude_each_other(dummies, gram):
        return None

    # Arm 0 has no dummy on, and arm k has the k-th. ``totals`` gives Z̃′ times a column, so this solves for the first
    # stage's slopes, which are each arm's take-up relative to arm 0.
    first_stage = np.linalg.solve(gram, design.instruments.totals(design.treatment))
    take_up = np.r_[0.0, first_stage]

    terms = design.formula.instruments
    if len(terms) == 1:
        arm_of_row = np.arange(1, len(dummies) + 1) @ np.array(dummies)
        return _steps_from_one_column(design, take_up[arm_of_row])

    # A term with a ``column_of_row`` is a category, whose dummies have no columns that a formula could add up.
    if any(owner.column_of_row is not None for owner in design.instrument_terms):
        return None
    names = [as_written(term.columns[0]) for term in terms]
    return _steps_from_dummies(names, take_up)


def _could_be_arms(design: Design) -> bool:
    """Return whether the instruments are a few binary columns, none of which is a product or was dropped."""
    if design.withheld or design.not_binary or design.omitted:
        return False
    if not 1 < design.instrument_count < MOST_ARMS:
        return False
    # A plain column, or C(column), is parsed as a ``Product`` with one factor.
    return all(isinstance(term, Product) and len(term.factors) == 1 for term in design.formula.instruments)


def _exclude_each_other(dummies: list[Floats], gram: Floats) -> bool:
    """Return whether no row has two dummies on, and some two of them are compared with each other.

    ``gram`` holds their products net of the controls. Dummies that each belong to cells of their own are never on
    together either, but they are uncorrelated there.
    """
    if np.sum(dummies, axis=0).max() > 1:
        return False
    lengths = np.sqrt(np.diag(gram))
    correlations = gram / np.outer(lengths, lengths)
    return bool(correlations.min() <= NEGATIVE_CORRELATION)


def _steps_from_one_column(design: Design, take_up_by_row: Floats) -> str:
    """Return ``thresholds(column, [...])``, with the column's values in the order of rising take-up."""
    sample = design.sample
    name = design.formula.instruments[0].columns[0]
    # The rows are grouped by the column's value. ``labels`` gives each group's value as text, and ``pick`` its take-up.
    arms = sample.groups(name)
    labels = sample.labels(name, arms)

    order = np.argsort(arms.pick(take_up_by_row), kind="stable")
    ordered = [labels[arm] for arm in order]
    if not columns.is_number(sample.column(name)):
        ordered = [repr(label) for label in ordered]
    return f"thresholds({as_written(name)}, [{', '.join(ordered)}])"


def _steps_from_dummies(names: list[str], take_up: Floats) -> str:
    """Return the steps as sums of the dummies. ``take_up`` is by arm, and starts with the arm that has no dummy."""
    order = np.argsort(take_up, kind="stable")
    steps = []
    for rank in range(1, len(order)):
        arms_below = order[:rank]
        arms_above = order[rank:]
        if 0 in arms_above:
            # Arm 0 has no dummy to add, so the step is one less the dummies below it.
            names_below = [names[arm - 1] for arm in arms_below]
            step = " - ".join(["1", *names_below])
        else:
            step = " + ".join(names[arm - 1] for arm in arms_above)
        steps.append(step if step in names else f"I({step})")
    return " + ".join(steps)
