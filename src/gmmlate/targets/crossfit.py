"""Repeated random splits of a site design, for cross-fitting a target's weights on the sites' Wald estimates.

A *site design*, ``[d ~ by(z, site)]``, makes z a separate instrument in each site. A site's estimated weight and its
Wald estimate share noise, which biases their product. Cross-fitting takes the weight from a random half of the site's
units, and the Wald estimate from the other half. This module draws the halves and computes the *statistics* on which
weights may depend: each site's share of the rows (``size``), its mean z (``assigned``), its mean outcome where z is
zero (``baseline``), and its first stage.

A *unit* is a set of rows that stays together: a value of the column ``by``, or else a single row. Halves that share
clusters share their shocks, so some bias remains unless ``by`` names the cluster. The *cells* are the levels of a fixed
effect that nests in the sites, and each half's moments are taken within them.

The rows are summed once for each unit and cell. The halves' sums then come from a sparse matrix product.

Units, cells and sites are ``Groups``, which partition the rows. Their ``codes`` are each row's group, ``pick`` gives
each group's value of a column that is constant within it, and ``order`` lists the rows group by group. ``Sites`` has
the sites' ``groups``, the raw z as ``assignment``, and the mask ``kept`` of the sites whose instrument was not dropped.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.design import Sites
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.targets.statistics import InstrumentStatistics, Statistics

# To bound the memory, splits are drawn in chunks whose arrays hold about this many numbers.
CHUNK_ENTRIES = 5_000_000

# A half lacks an arm, the rows with z on or those with z off, if it keeps at most this share of the instrument's
# variation in its site. It lacks a first stage if that slope is no larger than this.
NEGLIGIBLE = 1e-9

# A cell is empty in a half that holds at most this share of its weight. The second half's sums are differences, so
# they need not be exactly zero.
EMPTY_CELL = 1e-12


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
    # The next three are halves × sites. All the first halves come first, and then all the second halves.
    _statistics: Statistics = field(repr=False)
    _other_half_wald: Floats = field(repr=False)
    _is_incomplete: Mask = field(repr=False)
    # The full sample's Wald estimates show which fit the splits belong to.
    _full_sample_wald: Floats = field(repr=False)


class _Terms(NamedTuple):
    """The quantities that are summed over a half, each times the row weight.

    Here z is the instrument. The treatment and the outcome are residualised, except in ``raw_outcome_off``, which is
    the raw outcome where z is zero. ``off`` counts those rows.
    """

    rows: Floats
    z: Floats
    z_squared: Floats
    off: Floats
    raw_outcome_off: Floats
    treatment: Floats
    z_treatment: Floats
    outcome: Floats
    z_outcome: Floats


class _SiteSums(NamedTuple):
    """Each site's sums in each half, as arrays of halves × sites.

    The first four add up the ``_Terms`` of the same names. The last three are the instrument's sum of squares and its
    products with the treatment and the outcome, once it is centred within each cell of the half.
    """

    rows: Floats
    z: Floats
    off: Floats
    raw_outcome_off: Floats
    variation: Floats
    first_stage: Floats
    reduced_form: Floats


def split(
    analysis: Analysis, full: InstrumentStatistics, count: int, by: str | None, rng: np.random.Generator
) -> Splits:
    """Return ``count`` random splits of each site, with each half's statistics and Wald estimates.

    ``full`` holds the full sample's statistics, and ``by`` names the column whose rows stay together.
    """
    design = analysis.design
    if design.sites is None:
        raise GmmlateError("Cross-fitting needs a site design, [d ~ by(z, site)], with no other instrument.")

    units = design.sample.groups_of_unused_column(by) if by else Groups.rows(design.sample.n)
    if not units.nests_in(design.sites.groups):
        raise GmmlateError(f"Some '{by}' appear in several sites. Split by a unit that stays within one site.")
    units = _numbered_site_by_site(units, design.sites.groups)

    sums = _sums_in_random_halves(analysis, design.sites, units, count, rng)
    # ``wald.variation`` is each site's sum of squares of the residualised z in the full sample.
    lacks_an_arm = sums.variation <= NEGLIGIBLE * analysis.wald.variation
    lacks_first_stage = np.abs(sums.first_stage) <= NEGLIGIBLE * sums.variation
    is_incomplete = lacks_an_arm | lacks_first_stage

    # An incomplete half may divide by zero, but the full sample's values then replace its own.
    with np.errstate(invalid="ignore", divide="ignore"):
        # Sites that were dropped from the instruments keep their rows, so the sizes may add up to less than one.
        total_size = full.values["size"].sum()
        statistics = {
            "size": sums.rows / sums.rows.sum(axis=1, keepdims=True) * total_size,
            "assigned": sums.z / sums.rows,
            "baseline": sums.raw_outcome_off / sums.off,
            "first_stage": sums.first_stage / sums.variation,
        }
        wald = np.where(is_incomplete, analysis.wald.estimate, sums.reduced_form / sums.first_stage)
    for name, values in statistics.items():
        statistics[name] = np.where(is_incomplete, full.values[name], values)

    return Splits(
        count=count,
        incomplete=int(is_incomplete.sum()),
        _statistics=statistics,
        # The two halves of a split lie ``count`` rows apart, so rolling by that much swaps them.
        _other_half_wald=np.roll(wald, count, axis=0),
        _is_incomplete=is_incomplete,
        _full_sample_wald=analysis.wald.estimate,
    )


def _numbered_site_by_site(units: Groups, sites: Groups) -> Groups:
    """Return the same units, renumbered in the order of their sites so that each site fills one block of memory."""
    site_of_unit = units.pick(sites.codes)
    units_in_site_order = Groups.from_keys(site_of_unit).order()
    new_number = np.argsort(units_in_site_order)
    return Groups(new_number[units.codes], units.count)


def _sums_in_random_halves(
    analysis: Analysis, sites: Sites, units: Groups, count: int, rng: np.random.Generator
) -> _SiteSums:
    """Draw ``count`` splits, and return the sums of each site that has an instrument. First halves come first."""
    # These are the fixed effects' partitions, with the finest first. The sites are always among them.
    effects = analysis.design.absorber.effects
    cells = next(effect for effect in effects if effect.nests_in(sites.groups))
    site_of_cell = cells.pick(sites.groups.codes)
    cells_to_sites = sparse.csr_array((np.ones(cells.count), (site_of_cell, np.arange(cells.count))))

    unit_sums = _unit_sums(analysis, sites, units, cells)
    full_sums = (unit_sums @ np.ones(units.count))[:, None]
    units_per_site = np.bincount(units.pick(sites.groups.codes))
    chunk_size = max(1, CHUNK_ENTRIES // max(units.count, unit_sums.shape[0]))

    first_halves = []
    second_halves = []
    for start in progress(range(0, count, chunk_size), "Splitting the sample"):
        splits_in_chunk = min(chunk_size, count - start)
        first_sums = unit_sums @ _draw_first_halves(units_per_site, splits_in_chunk, rng)
        first_halves.append(_sum_over_cells(first_sums, full_sums, cells_to_sites))
        second_halves.append(_sum_over_cells(full_sums - first_sums, full_sums, cells_to_sites))

    all_halves = np.concatenate(first_halves + second_halves, axis=1)
    return _SiteSums(*all_halves.compress(sites.kept, axis=2))


def _unit_sums(analysis: Analysis, sites: Sites, units: Groups, cells: Groups) -> sparse.csc_array:
    """Return each unit's sum of each of the ``_Terms`` in each cell, as a matrix of (terms × cells) by units.

    Multiplying it by a 0/1 vector over the units gives the sums in that half.
    """
    design = analysis.design
    weights = design.row_weights
    z = sites.assignment
    off = weights * (z == 0)
    # A residualised column already carries the root of the row weight, so one more root gives it the whole weight.
    outcome = design.absorber.times_root_weights(analysis.outcome.values)
    treatment = design.absorber.times_root_weights(design.treatment)
    terms = _Terms(
        rows=weights,
        z=weights * z,
        z_squared=weights * z**2,
        off=off,
        raw_outcome_off=off * analysis.outcome.raw,
        treatment=treatment,
        z_treatment=z * treatment,
        outcome=outcome,
        z_outcome=z * outcome,
    )

    # The matrix is built directly in compressed columns. A unit's column holds an entry for each of its rows and each
    # term. Rows in the same cell repeat a position, and need not be summed here, since a matrix product adds them up.
    rows_in_unit_order = units.order()
    entries = np.array([term.take(rows_in_unit_order) for term in terms]).T
    term_offsets = cells.count * np.arange(len(terms))
    row_indices = (cells.codes[rows_in_unit_order] + term_offsets[:, None]).T
    column_starts = len(terms) * np.r_[0, np.cumsum(units.sizes())]
    matrix = sparse.csc_array(
        (entries.ravel(), row_indices.ravel(), column_starts),
        shape=(len(terms) * cells.count, units.count),
    )
    matrix.eliminate_zeros()
    return matrix


def _draw_first_halves(units_per_site: Codes, count: int, rng: np.random.Generator) -> Floats:
    """Return a 0/1 matrix of units × splits that marks each split's first half, which holds half of each site.

    The units are numbered site by site.
    """
    in_first_half = np.empty((count, units_per_site.sum()), dtype=bool)
    site_starts = np.cumsum(units_per_site)[:-1]
    # Each block is a view of one site's columns, and is filled in place.
    for block in np.split(in_first_half, site_starts, axis=1):
        # The units whose random keys lie below the median form the first half. That is several times as quick as
        # shuffling.
        keys = rng.random(block.shape)
        middle = block.shape[1] // 2
        np.less(keys, np.partition(keys, middle, axis=1)[:, middle, None], out=block)
        # A coin swaps the halves, so that with an odd number of units either is as likely to be the larger.
        swaps_halves = rng.random((count, 1)) < 0.5
        block ^= swaps_halves
    return np.ascontiguousarray(in_first_half.T).astype(float)


def _sum_over_cells(half_sums: Floats, full_sums: Floats, cells_to_sites: sparse.csr_array) -> Floats:
    """Return the fields of ``_SiteSums`` for some halves, as one array of fields × halves × sites.

    ``half_sums`` is (terms × cells) by halves, and ``full_sums`` is the full sample's one such column.
    ``cells_to_sites`` is the 0/1 matrix of sites × cells.
    """
    site_count, cell_count = cells_to_sites.shape
    half_count = half_sums.shape[1]
    by_cell = _Terms(*half_sums.reshape(-1, cell_count, half_count))

    # The first term is ``rows``, so the full sample's weight in each cell comes first in its column.
    has_rows = by_cell.rows > EMPTY_CELL * full_sums[:cell_count]
    mean_z = np.divide(by_cell.z, by_cell.rows, out=np.zeros_like(by_cell.z), where=has_rows)
    # Centring z within a cell turns a sum Σz·x into Σz·x − z̄·Σx.
    addends = _SiteSums(
        rows=by_cell.rows,
        z=by_cell.z,
        off=by_cell.off,
        raw_outcome_off=by_cell.raw_outcome_off,
        variation=by_cell.z_squared - mean_z * by_cell.z,
        first_stage=by_cell.z_treatment - mean_z * by_cell.treatment,
        reduced_form=by_cell.z_outcome - mean_z * by_cell.outcome,
    )
    by_site = cells_to_sites @ np.hstack(addends)
    return np.asarray(by_site.T.reshape(-1, half_count, site_count))
