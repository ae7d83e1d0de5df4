"""Expand the terms of a formula into raw columns."""

from collections import Counter
from collections.abc import Iterator
from functools import reduce

import numpy as np

from gmmlate.arrays import Codes, Floats
from gmmlate.design import columns
from gmmlate.design.formula import BySite, Categories, Control, Instrument, Product, Thresholds
from gmmlate.design.groups import Groups
from gmmlate.design.sample import Sample
from gmmlate.errors import GmmlateError

MAX_CONTROL_LEVELS = 500
FEW_LEVELS = 12
MAX_DENSE_ENTRIES = 200_000_000
# Up to here, comparing with every cut is quicker than a binary search.
FEW_GROUPS = 32


def quantile_groups(values: Floats, count: int) -> Codes:
    """Right-closed quantile groups from 0 to ``count`` − 1, as ``pandas.qcut`` forms them; ties share a group."""
    # Whole-number ranks: a rounded probability could move a cut across a data point.
    ranks = (len(values) - 1) * np.arange(1, count) // count
    cuts = np.sort(values)[ranks]
    if count > FEW_GROUPS:
        return np.searchsorted(cuts, values, side="left")
    group = np.zeros(len(values), dtype=np.uint8)
    for cut in cuts:
        group += values > cut
    return group.astype(np.intp)


def crossing(term: Product, sample: Sample) -> Groups:
    return reduce(Groups.crossed, (sample.groups(name) for name in term.columns))


def product(term: Product, sample: Sample) -> Floats:
    with np.errstate(over="ignore"):
        values = reduce(np.multiply, (sample.numbers(name) for name in term.columns))
    if len(term.columns) > 1 and not np.isfinite(values).all():
        raise GmmlateError(f"The product '{term.name}' is too large for floating point. Rescale its columns.")
    return values


def control_columns(term: Control, sample: Sample) -> Iterator[Floats]:
    name = term.columns[0]
    if not isinstance(term, Categories) and (len(term.columns) > 1 or columns.holds_numbers(sample.column(name))):
        yield product(term, sample)
        return
    levels = sample.groups(name)
    most = min(MAX_CONTROL_LEVELS, MAX_DENSE_ENTRIES // sample.n)
    if levels.count > most:
        raise GmmlateError(
            f"The control '{name}' has {levels.count:,} categories, and the limit is {most} on this many rows. "
            f"Absorb it as a fixed effect, with '| {name}'."
        )
    is_meant = isinstance(term, Categories) or sample.column(name).dtype == "category"
    if levels.count > FEW_LEVELS and not is_meant:
        sample.notes.append(
            f"The control '{name}' is not numeric, so it enters as {levels.count:,} categories. If it is a quantity, "
            f"convert it to numbers; if not, write C({name})."
        )
    for level in range(1, levels.count):
        yield (levels.codes == level).astype(float)


def instrument_count(term: Instrument, sample: Sample) -> int:
    if isinstance(term, BySite):
        return sample.groups(term.site).count
    return term.groups - 1 if isinstance(term, Thresholds) else 1


def site_names(term: BySite, sample: Sample, sites: Groups) -> list[str]:
    return distinct([f"{term.site}={label}" for label in columns.labels(sample.column(term.site), sites)])


def distinct(names: list[str]) -> list[str]:
    """Number the repeats of a name, so that each picks out one instrument."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered


def instrument_columns(term: Instrument, sample: Sample) -> Iterator[tuple[str, Floats]]:
    """Each instrument of a term, by name."""
    if isinstance(term, Product):
        yield term.name, product(term, sample) if len(term.columns) > 1 else sample.indicator_or_numbers(term.name)
    elif isinstance(term, Thresholds):
        group = quantile_groups(sample.numbers(term.column), term.groups)
        for lowest in range(1, term.groups):
            yield f"{term.column}>=Q{lowest + 1}", group >= lowest
    else:
        values, sites = sample.numbers(term.column), sample.groups(term.site)
        for code, name in enumerate(site_names(term, sample, sites)):
            yield name, values * (sites.codes == code)
