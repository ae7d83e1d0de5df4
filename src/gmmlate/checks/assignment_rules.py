"""An instrument that is a function of the controls or the fixed effects, as at a cut-off or under a staggered law.

The design then rests on how the controls enter. Flexible ones would absorb the instrument, so none are added.
"""

from collections.abc import Iterator

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.formula.terms import Leniency, columns_in
from gmmlate.formula.values.columns import in_label_order

# A window of eligibility or a repealed law goes against the usual direction, up to this many times.
MOST_REVERSALS = 2
# A control with at most this many values can mark groups that each have a rule of their own.
MOST_GROUPS = 60


def follows_a_rule(design: Design) -> bool:
    formula, sample = design.formula, design.sample
    held_fixed = (*formula.controls, *formula.effects)
    names = dict.fromkeys(name for term in held_fixed for variable in term.columns for name in columns_in(variable))
    for instrument in formula.instruments:
        read = {name for variable in instrument.columns for name in columns_in(variable)}
        if read <= names.keys() and not isinstance(instrument, Leniency):
            return True

    keys = [in_label_order(sample.column(name), sample.distinct(name)) for name in names]
    units = design.clustering.coarsest or Groups.rows(sample.n)
    for term in design.terms:
        values = np.where(term.values, term.places, -1) if term.excludes and term.places is not None else term.values
        if any(_is_function(values.astype(float), key, within, units) for key, within in _pairs(design, keys)):
            return True
    return False


def _pairs(design: Design, keys: list[Groups]) -> Iterator[tuple[Groups, Groups]]:
    """Yield each variable that could set the instrument, with the groups within which it would."""
    discrete = [key for key in keys if key.count <= MOST_GROUPS]
    for key in keys:
        for within in (Groups.whole(design.sample.n), *design.absorber.effects, *discrete):
            yield key, within


def _is_function(values: Floats, key: Groups, within: Groups, units: Groups) -> bool:
    """Return whether the key sets the values, in a way that chance could not give."""
    ties = within.crossed(key)
    by_tie = ties.pick(values)
    if not np.array_equal(ties.spread(by_tie), values):
        return False
    # Where each value of the key comes in one cluster only, any instrument would pass so far.
    if ties.crossed(units).count >= 2 * ties.count:
        return True
    groups = ties.pick(within.codes)
    order = np.lexsort((ties.pick(key.codes), groups))
    steps = np.diff(by_tie[order])[np.diff(groups[order]) == 0]
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= MOST_REVERSALS and max(rises, falls) > 0)
