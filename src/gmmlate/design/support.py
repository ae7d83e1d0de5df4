"""The patterns of binary instruments that occur in the data, and their partial order.

They serve to estimate the compliance types, which say under which patterns a person takes the treatment, and to check
that the instruments are positively dependent.

A *pattern* says which instruments are on, such as 110. A row usually has one. But ``leniency()`` learns the judges'
treatment rates in many *sets* of random folds, and its thresholds are averages over those sets. A row then has a share
in several patterns, as if the data of all sets were stacked. An *entry* is a row in one of its patterns.
"""

from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.design.instruments.storage import require_room_for_columns
from gmmlate.errors import GmmlateError, listing

# A row's share in a pattern is rounding error below this size.
NEGLIGIBLE_SHARE = 1e-12


@dataclass(frozen=True)
class Entries:
    """The link between rows and entries. By default each row is one entry.

    Attributes:
        rows: Each entry's row.
        shares: Each entry's share of its row. A row's shares add up to one.
    """

    rows: Codes | None = None
    shares: Floats | float = 1.0

    def pick(self, by_row: Floats) -> Floats:
        """Return, for each entry, its row's value."""
        if self.rows is None:
            return by_row
        return by_row[self.rows]

    def divide(self, by_row: Floats) -> Floats:
        """Return, for each entry, its share of its row's value."""
        if self.rows is None:
            return by_row
        return by_row[self.rows] * self.shares

    def means(self, by_entry: Floats) -> Floats:
        """Return, for each row, the mean of its entries' values, weighted by their shares."""
        if self.rows is None:
            return by_entry
        return np.bincount(self.rows, by_entry * self.shares)


@dataclass(frozen=True)
class Support:
    """The patterns that occur.

    Attributes:
        entries: The link between rows and entries.
        groups: The partition of the entries by pattern.
        patterns: The instruments' values as pattern × instrument, with the patterns in lexicographic order.
    """

    entries: Entries
    groups: Groups
    patterns: Floats

    @property
    def is_chain(self) -> bool:
        """Whether each pattern has all the instruments on that the one before it has, as thresholds do."""
        steps = np.diff(self.patterns, axis=0)
        return bool((steps >= 0).all())


def support_of(design: Design, most: int) -> Support:
    """Return the patterns of a design's instruments. They must be binary, with ``most`` patterns at most."""
    if design.not_binary:
        raise GmmlateError(
            f"Compliance types need binary instruments, unlike {listing(design.not_binary)}. Try thresholds(x, Q)."
        )
    require_room_for_columns(design.instrument_count, design.sample.n)
    entries, columns = _binary_columns(design)

    # Each instrument adds a binary digit to the pattern's number, which gives the lexicographic order.
    groups = Groups.whole(len(columns[0]))
    for column in columns:
        groups = Groups.from_keys(2 * groups.codes + column.astype(np.intp))
        if groups.count > most:
            raise GmmlateError(f"The instruments take more patterns than the limit of {most:,}. Use fewer of them.")

    # An instrument is constant within a pattern, and ``pick`` takes that one value.
    patterns = np.column_stack([groups.pick(column) for column in columns])
    return Support(entries, groups, patterns.astype(float))


def _binary_columns(design: Design) -> tuple[Entries, list[Floats]]:
    """Return the entries, and each instrument's value in them, which is 0 or 1 since it is not residualised."""
    columns = list(design.raw_instruments())
    averaged = [index for index, term in enumerate(design.instrument_terms) if term.is_averaged]
    if not averaged:
        return Entries(), columns

    # A formula has one ``leniency()`` at most, so these are the thresholds of one term, in rising order. Each is the
    # share of the sets in which a row passes it. So threshold k less threshold k + 1 is the share in which the row
    # passes exactly k of them. The 1 in front and the 0 behind give the shares for none and for all.
    shares = -np.diff([columns[index] for index in averaged], axis=0, prepend=1.0, append=0.0)
    # A share can be negative, since the thresholds of each draw of the folds are centred before they are averaged.
    thresholds_passed, rows = np.nonzero(np.abs(shares) > NEGLIGIBLE_SHARE)
    entries = Entries(rows, shares[thresholds_passed, rows])

    columns = [entries.pick(column) for column in columns]
    for threshold, index in enumerate(averaged):
        columns[index] = thresholds_passed > threshold
    return entries, columns


def partial_order(patterns: Floats) -> Mask:
    """Return the partial order of distinct patterns, from pattern × instrument to pattern × pattern.

    Element (a, b) says that a differs from b, and has no instrument on that b has off.
    """
    is_contained = patterns @ (1 - patterns.T) == 0
    is_other = ~np.eye(len(patterns), dtype=bool)
    return np.asarray(is_contained & is_other)


def pattern_name(pattern: Floats) -> str:
    """Return a pattern as a string of digits, such as "110"."""
    return "".join(str(int(value)) for value in pattern)
