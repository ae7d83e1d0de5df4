"""Residualise the instruments into the storage that suits them, and find those that add nothing."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np
from scipy import linalg

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.instruments.dummies import DummyInstruments
from gmmlate.design.instruments.operators import Columns, DenseInstruments, SiteInstruments
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import Expanded
from gmmlate.tolerances import ABSORBED, ROUNDINGS

# An instrument is collinear when those before it explain all but this share of it.
COLLINEAR_INSTRUMENT = 1e-10

MAX_INSTRUMENTS = 1_000
MAX_DENSE_ENTRIES = 200_000_000
MAX_SITES = 100_000
BATCH = 4
# An instrument is part of an exact relation if it has this share of the largest coefficient in it.
IN_RELATION = 0.01
# Binary instruments stay sparse from this many entries on, if their terms have this many columns on average.
SPARSE_FROM, SPARSE_WIDTH = 1_000_000, 8


def by_site(term: Expanded, sites: Groups, absorber: Absorber) -> tuple[SiteInstruments, Mask]:
    if sites.count > MAX_SITES:
        raise GmmlateError(f"by() has {sites.count:,} sites, and the limit is {MAX_SITES:,}. Pool sites.")
    raw = term.values.astype(float)
    values = absorber.residualise(raw, term.precision)
    floor = (ABSORBED * (raw - raw.mean())) ** 2 + (ROUNDINGS * term.precision * raw) ** 2
    kept = sites.sums(values**2) > sites.sums(absorber.rooted(absorber.rooted(floor)))
    owners = Groups(sites.spread(np.where(kept, np.cumsum(kept) - 1, 0)), int(kept.sum()))
    return SiteInstruments(values * sites.spread(kept), owners), kept


def as_columns(terms: Sequence[Expanded], absorber: Absorber) -> tuple[Columns, Mask]:
    count, n = sum(len(term.names) for term in terms), len(absorber.cells.codes)
    are_binary = all(term.is_binary for term in terms)
    is_sparse = (
        are_binary
        and not isinstance(absorber, LearnedAbsorber)
        and count * n >= SPARSE_FROM
        and count >= SPARSE_WIDTH * len(terms)
    )
    if count > MAX_INSTRUMENTS or count * (absorber.starts[-1] if is_sparse else n) > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"The formula gives {count:,} instruments on {n:,} rows. The limit is {MAX_INSTRUMENTS:,} "
            f"instruments and {MAX_DENSE_ENTRIES:,} entries. Use fewer; or, for sites, use by(z, site) alone, without "
            "controls and with fixed effects that nest in the sites."
        )
    raw = ((column, term.precision) for term in terms for column in term.columns())
    instruments: Columns
    rounding = np.zeros(count)
    if is_sparse:
        instruments = DummyInstruments.of(terms, absorber)
    else:
        instruments = DenseInstruments(np.empty((count, n)))
        # One effect needs no solver, and so gains nothing from batches.
        batches = iter(lambda: [*islice(raw, BATCH if len(absorber.effects) > 1 else 1)], [])
        for index, result in enumerate(
            progress(chain.from_iterable(map(absorber.residualise_all, batches)), "Instruments", count)
        ):
            instruments.matrix[index], rounding[index] = result
    kept = _independent(instruments.gram(), rounding)
    return instruments if kept.all() else instruments.only(kept), kept


def require_room_for_columns(count: int, n: int) -> None:
    """Sites and sparse dummies fit beyond the limit, but cannot then be written out."""
    if count * n > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"This needs a column for each of {count:,} instruments on {n:,} rows, and the limit is "
            f"{MAX_DENSE_ENTRIES:,} entries. Fit a part of the rows, by where=."
        )


def _independent(gram: Floats, rounding: Floats) -> Mask:
    """Eliminate in formula order, so that of two collinear instruments the later one goes."""
    factor, noise = np.zeros_like(gram), rounding**2
    for index, row in enumerate(gram):
        left = row[index:] - factor[:index, index] @ factor[:index, index:]
        if left[0] > COLLINEAR_INSTRUMENT * row[index] + noise[index]:
            factor[index, index:] = left / np.sqrt(left[0])
            noise[index + 1 :] += (left[1:] / left[0]) ** 2 * noise[index]
    return _without_hidden_collinearity(gram, np.diag(factor) > 0)


def _without_hidden_collinearity(gram: Floats, kept: Mask) -> Mask:
    """Drop what elimination misses where rounding errors add up over hundreds of instruments.

    The eigenvalues of their correlation matrix keep their accuracy. Of each exact relation, the last instrument goes.
    """
    while kept.sum() > 2:
        places = np.flatnonzero(kept)
        units = np.sqrt(np.diag(gram)[places])
        correlation = gram[np.ix_(places, places)] / np.outer(units, units)
        (smallest,), relation = linalg.eigh(correlation, subset_by_index=[0, 0])
        if smallest > len(places) * np.finfo(float).eps:
            break
        sizes = np.abs(relation[:, 0])
        kept[places[np.flatnonzero(sizes > IN_RELATION * sizes.max())[-1]]] = False
    return kept
