"""Residualise the instruments into the storage that suits them, and drop those that add nothing.

An instrument adds nothing if it is constant, absorbed by the fixed effects and controls, or collinear with earlier
ones. That is judged at the column's own ``precision``, which is its relative rounding error.

The ``absorber`` is the regression on the fixed effects and controls. Its residuals are scaled by the root of the row
weights, and those of the instruments make up Z̃. The raw instruments come in *terms*, each with a column for each of its
``names``.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy import linalg

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber, Residual
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.instruments.dummies import DummyInstruments
from gmmlate.design.instruments.operators import Columns, DenseInstruments, SiteInstruments
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import ExpandedTerm
from gmmlate.tolerances import ABSORBED, ROUNDINGS

# An instrument is collinear when those before it explain all but this share of its sum of squares.
COLLINEAR_INSTRUMENT = 1e-10

# An instrument is part of an exact linear relation if it has over this share of the largest coefficient in it.
IN_RELATION = 0.01

# Efficient GMM inverts a matrix of instruments × instruments many times, so there may be this many at most.
MAX_INSTRUMENTS = 1_000

# Instruments × rows may have this many entries, which is 1.6 GB. For sparse dummies, the levels count as rows.
MAX_DENSE_ENTRIES = 200_000_000

# Instruments that are stored by site need neither matrix, and have this limit instead.
MAX_SITES = 100_000

# With several fixed effects, this many instruments are residualised together, which is quicker than one by one.
INSTRUMENTS_IN_BATCH = 4

# Binary instruments stay sparse only from this many instruments × rows on.
SPARSE_FROM = 1_000_000

# Their terms must also have this many columns on average, so that most entries are zero.
SPARSE_WIDTH = 8


def by_site(term: ExpandedTerm, sites: Groups, absorber: Absorber) -> tuple[SiteInstruments, Mask]:
    """Return the instruments of ``by(z, site)`` as one column, and the mask of the sites in which z still varies.

    That term makes z a separate instrument in each site, and its ``values`` are z. The absorber must have no controls,
    and only fixed effects that nest in the sites. Only then does each site's residual stay zero in the other sites.
    """
    if sites.count > MAX_SITES:
        raise GmmlateError(f"by() has {sites.count:,} sites, and the limit is {MAX_SITES:,}. Pool sites.")
    raw = term.values.astype(float)
    residual = absorber.residualise(raw, term.precision)

    # A site's residual must exceed both a tiny share of z's spread and the rounding error in z.
    negligible_squares = (ABSORBED * (raw - raw.mean())) ** 2
    negligible_squares += (ROUNDINGS * term.precision * raw) ** 2
    kept = sites.sums(residual**2) > sites.sums(absorber.weighted(negligible_squares))

    # Every row must belong to some instrument, so those of a dropped site go to the first, with the value zero.
    # ``spread`` gives each row its site's value.
    instrument_of_site = np.where(kept, np.cumsum(kept) - 1, 0)
    owners = Groups(sites.spread(instrument_of_site), int(kept.sum()))
    return SiteInstruments(residual * sites.spread(kept), owners), kept


def as_columns(terms: Sequence[ExpandedTerm], absorber: Absorber) -> tuple[Columns, Mask]:
    """Return the independent instruments, dense or sparse, and the mask of the terms' columns that they are."""
    count = sum(len(term.names) for term in terms)
    is_sparse = _suits_sparse_storage(terms, count, absorber)
    # Sparse dummies keep a coefficient for each level of the fixed effects, in place of a residual for each row.
    stored_rows = absorber.level_count if is_sparse else absorber.n
    if count > MAX_INSTRUMENTS or count * stored_rows > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"The formula gives {count:,} instruments on {absorber.n:,} rows. The limit is {MAX_INSTRUMENTS:,} "
            f"instruments and {MAX_DENSE_ENTRIES:,} entries. Use fewer; or, for sites, use by(z, site) alone, without "
            "controls and with fixed effects that nest in the sites."
        )

    instruments: Columns
    rounding_errors = np.zeros(count)
    if is_sparse:
        instruments = DummyInstruments.from_terms(terms, absorber)
    else:
        matrix = np.empty((count, absorber.n))
        residuals = _residuals_in_batches(terms, count, absorber)
        for index, residual in enumerate(progress(residuals, "Instruments", count)):
            matrix[index] = residual.values
            rounding_errors[index] = residual.rounding_error
        instruments = DenseInstruments(matrix)

    kept = _independent(instruments.gram(), rounding_errors)
    if kept.all():
        return instruments, kept
    return instruments.only(kept), kept


def require_room_for_columns(count: int, n: int) -> None:
    """Refuse to write out ``count`` instruments on ``n`` rows if that passes the limit.

    Instruments that are stored by site or as sparse dummies can be more, so a caller that needs them dense must ask.
    """
    if count * n > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"This needs a column for each of {count:,} instruments on {n:,} rows, and the limit is "
            f"{MAX_DENSE_ENTRIES:,} entries. Fit a part of the rows, by where=."
        )


def _suits_sparse_storage(terms: Sequence[ExpandedTerm], count: int, absorber: Absorber) -> bool:
    """Return whether the terms' ``count`` columns are many dummies, from which only linear controls are taken out."""
    # A ``LearnedAbsorber`` removes the controls by machine learning.
    are_binary = all(term.is_binary for term in terms)
    if not are_binary or isinstance(absorber, LearnedAbsorber):
        return False
    return count * absorber.n >= SPARSE_FROM and count >= SPARSE_WIDTH * len(terms)


def _residuals_in_batches(terms: Sequence[ExpandedTerm], count: int, absorber: Absorber) -> Iterator[Residual]:
    """Yield the residual of each of the terms' ``count`` columns, with only a few in memory at a time."""
    columns = ((column, term.precision) for term in terms for column in term.columns())
    # One effect needs no solver, and so gains nothing from batches.
    batch_size = 1 if absorber.has_one_effect else INSTRUMENTS_IN_BATCH
    for _ in range(0, count, batch_size):
        yield from absorber.residualise_all(list(islice(columns, batch_size)))


def _independent(gram: Floats, rounding_errors: Floats) -> Mask:
    """Return the mask of the linearly independent instruments, from Z̃′Z̃ and the norms of their rounding errors.

    This is a Cholesky factorisation in the order of the formula, so of two collinear instruments the later one goes.
    """
    factor = np.zeros_like(gram)
    error_squares = rounding_errors**2
    for index, row in enumerate(gram):
        # These are the products with itself and with the later instruments, all net of the earlier ones.
        net_products = row[index:] - factor[:index, index] @ factor[:index, index:]
        pivot = net_products[0]
        if pivot > COLLINEAR_INSTRUMENT * row[index] + error_squares[index]:
            factor[index, index:] = net_products / np.sqrt(pivot)
            # Taking this instrument out of the later ones passes its rounding error on to them.
            slopes = net_products[1:] / pivot
            error_squares[index + 1 :] += slopes**2 * error_squares[index]

    kept = np.diag(factor) > 0
    _drop_hidden_collinearity(gram, kept)
    return kept


def _drop_hidden_collinearity(gram: Floats, kept: Mask) -> None:
    """Clear in ``kept`` what the factorisation misses where rounding errors add up over hundreds of instruments.

    Errors do not add up so in the eigenvalues of their correlation matrix. One that is zero shows an exact linear
    relation, whose coefficients are its eigenvector, and the last instrument in that relation goes. Two instruments
    need no such check, since the factorisation then has a single step.
    """
    while kept.sum() > 2:
        indices = np.flatnonzero(kept)
        norms = np.sqrt(np.diag(gram)[indices])
        correlation = gram[np.ix_(indices, indices)] / np.outer(norms, norms)
        (smallest_eigenvalue,), eigenvectors = linalg.eigh(correlation, subset_by_index=[0, 0])
        if smallest_eigenvalue > len(indices) * np.finfo(float).eps:
            return
        coefficients = np.abs(eigenvectors[:, 0])
        in_relation = indices[coefficients > IN_RELATION * coefficients.max()]
        kept[in_relation[-1]] = False
