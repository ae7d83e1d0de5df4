"""The residualised instruments Z̃, stored in three ways with the same operations.

A matrix over instruments is L×L, or the vector of its diagonal where sites make it diagonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.instruments.dummies import DummyInstruments


@dataclass(frozen=True)
class DenseInstruments:
    """``matrix`` holds one instrument in each row."""

    matrix: Floats

    @property
    def count(self) -> int:
        return len(self.matrix)

    def only(self, kept: Mask) -> "DenseInstruments":
        return DenseInstruments(self.matrix[kept])

    def column(self, index: int) -> Floats:
        return np.asarray(self.matrix[index])

    def block(self, rows: Codes) -> Floats:
        return self.matrix[:, rows]

    def combine(self, coefficients: Floats) -> Floats:
        """Z̃v."""
        return coefficients @ self.matrix

    def totals(self, values: Floats) -> Floats:
        """Z̃′x."""
        return self.matrix @ values

    def gram(self) -> Floats:
        """Z̃′Z̃."""
        return self._gram

    @cached_property
    def _gram(self) -> Floats:
        return self.matrix @ self.matrix.T


@dataclass(frozen=True)
class SiteInstruments:
    """Each row has one instrument, that of its site, so one column holds them all.

    Rows of a site whose instrument was dropped hold zero, under the code of the first site.
    """

    values: Floats
    sites: Groups

    @property
    def count(self) -> int:
        return self.sites.count

    def column(self, index: int) -> Floats:
        return np.asarray(self.values * (self.sites.codes == index))

    def combine(self, coefficients: Floats) -> Floats:
        return self.values * self.sites.spread(coefficients)

    def totals(self, values: Floats) -> Floats:
        return self.sites.sums(self.values * values)

    def gram(self) -> Floats:
        return self.totals(self.values)


Columns = DenseInstruments | DummyInstruments
Instruments = Columns | SiteInstruments


def each(instruments: Instruments) -> Iterator[Floats]:
    """Their columns, one at a time."""
    return map(instruments.column, range(instruments.count))


def apart(instruments: Instruments, among: Mask) -> Iterator[tuple[slice, Floats, Groups]]:
    """At least these instruments, in sets where no two share a row: their places, their sum, and each row's own."""
    if isinstance(instruments, SiteInstruments):
        yield from [(slice(None), instruments.values, instruments.sites)] * bool(among.any())
        return
    for index in np.flatnonzero(among).tolist():
        yield slice(index, index + 1), (column := instruments.column(index)), Groups.whole(len(column))


def quadratic(instruments: Instruments, matrix: Floats) -> Floats:
    """z̃′Az̃ for each row."""
    return reduce(np.add, map(np.multiply, each(instruments), map(instruments.combine, matrix)))
