"""Repeated sample splits of a site design, so that a site's weight and its Wald estimate share no noise.

Rows are summed once within each unit and cell; all splits then come from one sparse product.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Design, Sites
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.targets.statistics import InstrumentStatistics, Statistics

CHUNK_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class Splits:
    """Random halves of each site, from :meth:`Fit.split`, to pass to :meth:`Fit.rt`.

    Where a half leaves a site without one arm, or without a first stage, the site's full-sample values stand in for
    that half, so the target stays the same.

    Attributes:
        count: The number of splits.
        incomplete: How often full-sample values had to stand in.

    Example:
        >>> splits = gmmlate.fit("y ~ [d ~ by(z1, site)]", data).split(10)
        >>> splits.count, splits.incomplete
        (10, 0)
    """

    count: int
    incomplete: int
    _statistics: Statistics = field(repr=False)
    _other_wald: Floats = field(repr=False)
    _lacking: Mask = field(repr=False)
    _full_wald: Floats = field(repr=False)


def split(
    analysis: Analysis, full: InstrumentStatistics, count: int, by: str | None, rng: np.random.Generator
) -> Splits:
    design = analysis.design
    if design.sites is None:
        raise GmmlateError("Cross-fitting needs a site design, [d ~ by(z, site)], with no other instrument.")
    sites = design.sites.groups
    units = design.sample.further_groups(by) if by else Groups.rows(design.sample.n)
    if not units.nests_in(sites):
        raise GmmlateError(f"Some '{by}' appear in several sites. Split by a unit that stays within one site.")
    # With the units numbered site by site, each site's halves fill one block of memory.
    units = Groups(np.argsort(Groups.of(units.pick(sites.codes)).order())[units.codes], units.count)
    cells = next(effect for effect in design.absorber.effects if effect.nests_in(sites))
    by_unit = _unit_sums(design, design.sites, analysis.outcome, units, cells)
    whole = (by_unit @ np.ones(units.count))[:, None]
    in_sites = sparse.csr_array((np.ones(cells.count), (cells.pick(sites.codes), np.arange(cells.count))))

    sizes = np.bincount(units.pick(sites.codes))
    per_chunk = max(1, CHUNK_ENTRIES // max(units.count, by_unit.shape[0]))
    firsts, seconds = [], []
    for start in progress(range(0, count, per_chunk), "Splitting the sample"):
        sums = by_unit @ _halves(sizes, min(per_chunk, count - start), rng)
        firsts.append(_site_sums(sums, whole, in_sites))
        seconds.append(_site_sums(whole - sums, whole, in_sites))
    by_half = np.concatenate(firsts + seconds, axis=1).compress(design.sites.kept, axis=2)
    rows, on, off, off_outcome, variation, first_stage, reduced_form = by_half

    lacking = (variation <= 1e-9 * analysis.wald.variation) | (np.abs(first_stage) <= 1e-9 * variation)
    with np.errstate(invalid="ignore", divide="ignore"):
        halves = {
            "size": rows / rows.sum(axis=1, keepdims=True) * full.values["size"].sum(),
            "assigned": on / rows,
            "baseline": off_outcome / off,
            "first_stage": first_stage / variation,
        }
        wald = np.where(lacking, analysis.wald.estimate, reduced_form / first_stage)
    statistics = {name: np.where(lacking, full.values[name], values) for name, values in halves.items()}
    return Splits(count, int(lacking.sum()), statistics, np.roll(wald, count, axis=0), lacking, analysis.wald.estimate)


def _unit_sums(design: Design, sites: Sites, of: Outcome, units: Groups, cells: Groups) -> sparse.csc_array:
    """Nine sums for each cell, with one column for each unit. A unit's rows in one cell add up in the product."""
    weights, z = design.row_weights, sites.assignment
    outcome, treatment = design.absorber.rooted(of.values), design.absorber.rooted(design.treatment)
    off = weights * (z == 0)
    on_assignment = [weights, weights * z, weights * z**2, off, off * of.raw]
    terms = [*on_assignment, treatment, z * treatment, outcome, z * outcome]
    order = units.order()
    entries = np.array([term.take(order) for term in terms]).T
    places = (cells.codes[order] + cells.count * np.arange(len(terms))[:, None]).T
    starts = len(terms) * np.r_[0, np.cumsum(units.sizes())]
    sums = sparse.csc_array((entries.ravel(), places.ravel(), starts), (len(terms) * cells.count, units.count))
    sums.eliminate_zeros()
    return sums


def _halves(sizes: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Units × splits: one for the units of the first half, which holds half of each site."""
    first = np.empty((count, sizes.sum()), dtype=bool)
    for block in np.split(first, np.cumsum(sizes)[:-1], axis=1):
        # Cutting random keys at their median is several times as quick as shuffling.
        keys, middle = rng.random(block.shape), block.shape[1] // 2
        np.less(keys, np.partition(keys, middle, axis=1)[:, middle, None], out=block)
        # A coin decides which half gets an odd unit.
        block ^= rng.random((count, 1)) < 0.5
    return np.ascontiguousarray(first.T).astype(float)


def _site_sums(sums: Floats, whole: Floats, in_sites: sparse.csr_array) -> Floats:
    """Statistic × split × site, with the moments taken within the cells of the half."""
    by_cell = sums.reshape(-1, in_sites.shape[1], sums.shape[1])
    rows, on, on_squared, off, off_outcome, treatment, on_treatment, outcome, on_outcome = by_cell
    rate = np.divide(on, rows, out=np.zeros_like(on), where=rows > 1e-12 * whole[: len(rows)])
    within = [on_squared - rate * on, on_treatment - rate * treatment, on_outcome - rate * outcome]
    by_site = in_sites @ np.hstack([rows, on, off, off_outcome, *within])
    return np.asarray(by_site.T.reshape(-1, sums.shape[1], len(by_site)))
