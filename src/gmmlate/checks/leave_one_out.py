"""An instrument that is a judge's leave-one-out treatment rate.

Such a rate rises with treatment between judges, but within one it is lower in the treated cases by construction
(Guryan, Kroft and Notowidigdo, 2009). If the fit is clustered by judge, that is seen directly. If not, it shows in the
order of the rows: two cases with nearly the same rate tend to share a judge, and the treated one comes first. A
measure that does not depend on a case's own treatment puts it first at most half of the time.
"""

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.errors import WarningList
from gmmlate.formula.terms import Variable

MOST_MEASURES = 10
# Rows are put in order within blocks of about this size, and this many rows show the pattern as well as all would.
BLOCK_ROWS, ENOUGH_ROWS = 64, 5_000


@cached_on_argument
def warnings_of(design: Design) -> WarningList:
    warnings, sample = WarningList(), design.sample
    lone = (term.columns[0] for term in design.formula.instruments if len(term.columns) == 1)
    for name in [name for name in lone if name != design.judge and not sample.is_category(name)][:MOST_MEASURES]:
        values = sample.indicator_or_numbers(name)
        if values.dtype == bool or (values - values.mean()) @ design.treatment <= 0:
            continue
        values = values - values.mean()
        if (judge := _judge_among_clusters(design, values)) is not None:
            seen = f" by '{judge}': within one, it is lower in the treated cases. "
        elif _falls_at_small_gaps(design.absorber.cells, values, design.raw_treatment):
            seen = ": of two cases with nearly the same value, the treated one has the lower. "
        else:
            continue
        is_cut = any(term.is_binary for term in design.terms if str(name) in term.term)
        harm = "sorts a judge's cases by their own treatment, and pulls every estimate towards OLS"
        column = judge or "judge"
        warnings.add(
            "leave_one_out",
            f"'{name}' looks like a leave-one-out rate{seen}"
            + (f"Cutting it {harm}. " if is_cut else "Standard errors ignore that it is estimated. ")
            + f"Write thresholds(leniency({column}), Q), or C({column}) with UJIVE"
            + ("." if judge else ", where 'judge' is your column of judges."),
        )
    return warnings


def _judge_among_clusters(design: Design, values: Floats) -> Variable | None:
    for judge in design.clustering.variables:
        judges = design.sample.groups(judge)
        if np.array_equal(judges.spread(judges.pick(values)), values):
            continue
        # A rate by judge and year shows it only within the year, which the cells usually fix.
        partitions = (judges, judges.crossed(design.absorber.cells))
        if any(_falls_within(one, values, design.raw_treatment) for one in partitions):
            return judge
    return None


def _falls_within(groups: Groups, values: Floats, treatment: Floats) -> bool:
    """Whether the two move against each other closely, and in nearly every group in which both vary."""
    sizes = groups.sizes()
    within, treated = (one - groups.spread(groups.sums(one) / sizes) for one in (values, treatment))
    products = groups.sums(within * treated)
    if not (varies := np.abs(products) > 1e-9 * values.std() * treatment.std()).any():
        return False
    correlations = products[varies] / np.sqrt((groups.sums(within**2) * groups.sums(treated**2))[varies])
    is_close = np.sign(correlations).mean() < -0.8 and np.average(correlations, weights=sizes[varies]) < -0.7
    return bool(is_close and products.sum() < -4 * np.linalg.norm(within * treated))


def _falls_at_small_gaps(cells: Groups, values: Floats, treatment: Floats) -> bool:
    """A sign test, on the closer half of the neighbouring values at which treatment differs."""
    n, pieces = len(values), cells.sizes() // BLOCK_ROWS + 1
    blocks = cells.spread(np.cumsum(pieces) - pieces) + np.arange(n) % cells.spread(pieces)
    rows = np.flatnonzero(blocks % (1 + n // ENOUGH_ROWS) == 0)
    rows = rows[np.lexsort([values[rows], blocks[rows]])]
    gaps = np.where(np.diff(blocks[rows], prepend=-1) == 0, np.diff(values[rows], prepend=0), np.inf)
    firsts = np.flatnonzero(gaps > 1e-7 * values.std())
    low, high = (extreme.reduceat(treatment[rows], firsts) for extreme in (np.minimum, np.maximum))
    gaps, steps = gaps[firsts[1:]], np.diff(low + high)
    if not (differs := np.isfinite(gaps) & (steps != 0)).any():
        return False
    close = steps[differs & (gaps <= np.median(gaps[differs]) * (1 + 1e-3))]
    # Rows that share a value but not a treatment speak against a leave-one-out rate.
    falls, count = (close < 0).sum(), len(close) + (low != high).sum()
    return bool(falls > 0.65 * count and 2 * falls - count > 5 * np.sqrt(count))
