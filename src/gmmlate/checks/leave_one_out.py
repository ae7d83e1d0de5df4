"""An instrument that is a judge's leave-one-out treatment rate.

Such a rate rises with treatment between judges, but within one it is lower in the treated cases by construction
(Guryan, Kroft and Notowidigdo, 2009). If the fit is clustered by judge, that is seen directly. If not, it shows in the
order of a cell's rows: a treated case has its judge's untreated cases just above it. Under a measure that does not
depend on a case's own treatment, a treated case has as many close neighbours below as above, or more.
"""

from typing import NamedTuple

import numpy as np

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, WarningText
from gmmlate.formula.terms import Variable

MOST_MEASURES = 10
# How close a neighbour is, in standard deviations of the measure. A judge's two values lie one over the caseload apart.
WINDOWS = (1 / 64, 1 / 16, 1 / 8)
# This many rows show the pattern as well as all would. With fewer values than this, chance could give it.
ENOUGH_ROWS, FEWEST_VALUES = 12_000, 14
# Chance gives the pattern among this many values less than once in a million samples, so the fit is refused.
SURE_FROM = 40


class OwnRate(NamedTuple):
    """An instrument that looks like a leave-one-out rate. ``text`` says why, and what to write."""

    text: str
    is_sure: bool


def require_no_own_rate(design: Design) -> None:
    for rate in _own_rates(design):
        if rate.is_sure:
            raise GmmlateError(f"{rate.text} To reproduce a published estimate as it stands, pass correction='cr1'.")


def warnings_of(design: Design) -> list[WarningText]:
    return [WarningText("leave_one_out", rate.text) for rate in _own_rates(design)]


@cached_on_argument
def _own_rates(design: Design) -> list[OwnRate]:
    rates, sample = [], design.sample
    lone = (term.columns[0] for term in design.formula.instruments if len(term.columns) == 1)
    # How a column would be read alone is no news where the formula says how to read it.
    with sample.notes_apart():
        measures = [name for name in lone if name != design.judge and not sample.is_category(name)]
    for name in measures[:MOST_MEASURES]:
        values = sample.indicator_or_numbers(name)
        if values.dtype == bool:
            continue
        # A rate of release serves as well as one of detention.
        values = values - values.mean()
        values *= np.copysign(1.0, design.absorber.rooted(values) @ design.treatment)
        values_seen = SURE_FROM
        if (judge := _judge_among_clusters(design, values)) is not None:
            seen = f" by '{judge}': within one, it moves against a case's own treatment. "
        elif values_seen := _falls_between_neighbours(design, values):
            seen = ": between cases with nearly the same value, it moves against their own treatment. "
        else:
            continue
        is_cut = any(term.is_binary for term in design.terms if str(name) in term.term)
        harm = "sorts a judge's cases by their own treatment, and pulls every estimate towards OLS"
        column = judge or "judge"
        text = (
            f"'{name}' looks like a leave-one-out rate{seen}"
            + (f"Cutting it {harm}. " if is_cut else "Standard errors ignore that it is estimated. ")
            + f"Write thresholds(leniency({column}), Q), or C({column}) with UJIVE"
            + ("." if judge else ", where 'judge' is your column of judges.")
        )
        rates.append(OwnRate(text, values_seen >= SURE_FROM))
    return rates


def _judge_among_clusters(design: Design, values: Floats) -> Variable | None:
    """The values are centred, here and below."""
    for judge in design.clustering.variables:
        judges = design.sample.groups(judge)
        if np.array_equal(judges.spread(judges.pick(values)), values):
            continue
        # A rate by judge and year shows it only within the year, which the cells usually fix.
        partitions = (judges, judges.crossed(design.absorber.cells))
        # Net of the controls too, since opposite trends would otherwise pass for it.
        root = design.absorber.root
        treatments = design.raw_treatment, design.treatment if root is None else design.treatment / root
        if any(all(_falls_within(one, values, treatment) for treatment in treatments) for one in partitions):
            return judge
    return None


def _falls_within(groups: Groups, values: Floats, treatment: Floats) -> bool:
    """Whether the two move against each other closely, and in nearly every group in which both vary."""
    sizes = groups.sizes()
    within = values - groups.spread(groups.sums(values) / sizes)
    products = groups.sums(within * (treatment := treatment - treatment.mean()))
    varies = np.abs(products) > 1e-9 * np.linalg.norm(values) * np.linalg.norm(treatment) / len(values)
    if not np.sign(products) @ varies < -0.8 * np.count_nonzero(varies):
        return False
    treated = treatment - groups.spread(groups.sums(treatment) / sizes)
    correlations = products[varies] / np.sqrt((groups.sums(within**2) * groups.sums(treated**2))[varies])
    is_close = np.average(correlations, weights=sizes[varies]) < -0.7
    return bool(is_close and products.sum() < -4 * np.linalg.norm(within * treated))


def _falls_between_neighbours(design: Design, values: Floats) -> int:
    """Return the number of the measure's values that show the pattern, or zero if it is not there."""
    cells, step = design.absorber.cells, 1 + len(values) // ENOUGH_ROWS
    by_cell = cells.count > 10 * step
    rows = (
        np.flatnonzero(cells.spread(np.arange(cells.count) % step == 0)) if by_cell else np.arange(0, len(values), step)
    )
    # One sort orders the rows within cells, and keeps the cells more than a window apart.
    keys = values[rows] * np.sqrt(len(values) / (values @ values))
    keys += cells.codes[rows] // (step if by_cell else 1) * (np.ptp(keys) + 1)
    rows, keys = rows[(order := np.argsort(keys))], keys[order]
    is_new = np.diff(keys, prepend=-np.inf) > 1e-6
    ties, treatment = Groups(np.cumsum(is_new) - 1, int(is_new.sum())), design.raw_treatment[rows]
    sizes, levels = ties.sizes(), keys[is_new]
    # Rows that share a value but not a treatment speak against a leave-one-out rate.
    if np.sum((treatment - ties.spread(ties.sums(treatment) / sizes)) ** 2) > 0.5 * (sizes - 1).sum() * treatment.var():
        return 0
    passed, coarsest, net = np.r_[0, np.cumsum(sizes)], design.clustering.coarsest, design.treatment[rows]
    net_by_value, ranks = ties.sums(net), np.arange(len(levels), dtype=float)
    for window in WINDOWS:
        # A value is within a window below another just when that is within a window above it.
        # For rising values, interpolation finds their places several times as quickly as a search does.
        first_below = np.ceil(np.interp(levels - window, levels, ranks)).astype(np.intp)
        last_above = np.cumsum(np.bincount(first_below, minlength=len(levels)))
        excess = passed[:-1] - passed[first_below] - passed[last_above] + passed[1:]
        if np.count_nonzero(by_value := excess * net_by_value) < FEWEST_VALUES or not _is_negative(by_value, 5):
            continue
        # One pair of judges in the wrong order would show in only one half of the measure's range.
        is_high = ties.pick(values[rows]) > 0
        tests = [(by_value[is_high], 1.5), (by_value[~is_high], 1.5)]
        tests += [(np.bincount(coarsest.codes[rows], ties.spread(excess) * net), 4)] if coarsest else []
        if all(_is_negative(*test) for test in tests):
            return int(np.count_nonzero(by_value))
    return 0


def _is_negative(terms: Floats, errors: float) -> bool:
    """By so many standard errors, or in nine terms out of ten."""
    return bool(terms.sum() < -errors * np.linalg.norm(terms) or (terms < 0).sum() > 0.9 * np.count_nonzero(terms))
