"""An orthonormal basis of the controls within the fixed effects.

A small one is stored. A large one would take more memory than the data, so it is rebuilt from the raw columns, a run of
rows at a time. Either way it is ``raw`` less the effects' dummies times ``on_levels``, all times ``mixing``.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmlate._numerics.arrays import Codes, Floats, Mask, Rows
from gmmlate._numerics.batches import runs_of
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.effects import FixedEffects
from gmmlate.formula.expansion import Expanded
from gmmlate.formula.values.precision import DOUBLE

MAX_STORED_ENTRIES = 2**26
# Controls squared × rows, up to which each is made orthogonal to the others on the rows themselves.
MAX_WORK_ON_ROWS = 2**30


@dataclass(frozen=True)
class Control:
    """One raw column, in the type that it came in.

    With ``places``, it is zero outside the rows at its own ``place``. With ``among``, it has only those of its rows.
    """

    name: str
    values: Floats
    precision: float = DOUBLE
    places: Codes | None = None
    place: int = 0
    among: Codes | None = None

    @staticmethod
    def each_of(terms: Sequence[Expanded]) -> "list[Control]":
        columns = ((term, place, name) for term in terms for place, name in enumerate(term.names))
        return [Control(name, term.values, term.precision, term.places, place) for term, place, name in columns]

    def __getitem__(self, rows: Rows) -> Floats:
        rows = rows if self.among is None else self.among[rows]
        return self.values[rows] if self.places is None else self.values[rows] * (self.places[rows] == self.place)


def restricted(controls: list[Control], rows: Mask) -> list[Control]:
    """On some of their rows. No values are copied, and columns with the same rows share one list of them."""
    places, before = np.flatnonzero(rows), {id(one.among): one.among for one in controls}
    after = {key: places if among is None else among[places] for key, among in before.items()}
    return [replace(one, among=after[id(one.among)]) for one in controls]


class Basis(ABC):
    """Its length is the number of its columns."""

    count: int
    on_levels: Floats

    def __len__(self) -> int:
        return self.count

    @property
    @abstractmethod
    def mixing(self) -> Floats:
        """Raw column × column."""

    @staticmethod
    def empty(effects: FixedEffects, controls: list[Control]) -> "Basis":
        """With room for these controls."""
        entries = len(controls) * len(effects.cells.codes)
        if entries <= MAX_STORED_ENTRIES and entries * len(controls) <= MAX_WORK_ON_ROWS:
            return StoredBasis(effects, np.empty((len(controls), len(effects.cells.codes))), 0)
        return ImpliedBasis(effects, controls)

    def finished(self) -> "Basis":
        """The basis to keep, once it has all its columns."""
        return self

    @abstractmethod
    def raw(self, rows: Rows) -> Floats:
        """Column × row."""

    @abstractmethod
    def block(self, rows: Rows) -> Floats:
        """The basis itself, as column × row."""

    @abstractmethod
    def loadings(self, values: Floats) -> Floats:
        """Its products with a column."""

    @abstractmethod
    def combine(self, coefficients: Floats) -> Floats:
        """A combination of its columns."""

    @abstractmethod
    def append(self, column: Floats) -> None:
        """One of unit length that is orthogonal to the effects and to the rest."""

    @abstractmethod
    def spanning(self) -> list[Control]:
        """Raw columns that, with the effects, have its span."""


class StoredBasis(Basis):
    """The first ``count`` rows of ``room`` are its columns."""

    def __init__(self, effects: FixedEffects, room: Floats, count: int) -> None:
        self._room, self._root, self.count = room, effects.root, count
        self.on_levels = np.broadcast_to(0.0, (effects.starts[-1], count))

    @property
    def mixing(self) -> Floats:
        return np.eye(self.count)

    @property
    def _rows(self) -> Floats:
        return self._room[: self.count]

    def raw(self, rows: Rows) -> Floats:
        return self._rows[:, rows]

    block = raw

    def loadings(self, values: Floats) -> Floats:
        return self._rows @ values

    def combine(self, coefficients: Floats) -> Floats:
        return coefficients @ self._rows

    def append(self, column: Floats) -> None:
        self._room[self.count], self.count = column, self.count + 1
        self.on_levels = np.broadcast_to(0.0, (len(self.on_levels), self.count))

    def spanning(self) -> list[Control]:
        return [Control("", row if self._root is None else row / self._root) for row in self._rows]


class ImpliedBasis(Basis):
    """The mixing comes from the columns' products, which lose digits where they are nearly collinear.

    So such a column is residualised on its own, and is stored as one more raw column.
    """

    def __init__(self, effects: FixedEffects, controls: list[Control]) -> None:
        self._effects, self._controls, self._n = effects, [*controls], len(effects.cells.codes)
        self._scales = [effects.unit_and_mean(one[:]) for one in controls]
        self._norms, sums = np.empty(len(controls)), np.empty((effects.starts[-1], len(controls)))
        for place, (one, (unit, mean)) in enumerate(zip(progress(controls, "Controls"), self._scales, strict=True)):
            column = effects.rooted(np.subtract(one[:], mean, dtype=float) / unit)
            self._norms[place], sums[:, place] = np.linalg.norm(column), effects.sums(column)
        self.on_levels, self.count = effects.solve(sums, self._norms), 0
        self._products, self._mixtures = np.zeros((2, len(controls), len(controls)))
        for run in progress([*runs_of(self._n)], "Controls"):
            within = self._within(run)
            self._products += within @ within.T

    @property
    def mixing(self) -> Floats:
        return self._mixtures[: self.count].T

    def finished(self) -> Basis:
        if self.count * self._n > MAX_STORED_ENTRIES:
            return self
        return StoredBasis(self._effects, np.hstack([*map(self.block, runs_of(self._n))]), self.count)

    def split(self, place: int) -> tuple[Floats, float]:
        """A control's loadings on the basis so far, and the norm of what they leave."""
        loadings = self._products[place] @ self.mixing
        return loadings, float(np.sqrt(max(self._products[place, place] - loadings @ loadings, 0.0)))

    def take_in(self, place: int, loadings: Floats, left: float) -> None:
        own = 1.0 * (np.arange(len(self._controls)) == place)
        self._mixtures[self.count], self.count = (own - self.mixing @ loadings) / left, self.count + 1

    def scale_of(self, place: int) -> tuple[float, float, float]:
        """A control's unit and mean, and in that unit its norm around the mean."""
        return *self._scales[place], float(self._norms[place])

    def raw(self, rows: Rows) -> Floats:
        block = np.empty((len(self._controls), len(self._effects.cells.codes[rows])))
        for row, one, (unit, mean) in zip(block, self._controls, self._scales, strict=True):
            np.subtract(one[rows], mean, out=row, dtype=float)
            row *= 1 / unit
        return block if self._effects.root is None else np.multiply(block, self._effects.root[rows], out=block)

    def block(self, rows: Rows) -> Floats:
        return self.mixing.T @ self._within(rows)

    def loadings(self, values: Floats) -> Floats:
        return self._totals(values) @ self.mixing

    def combine(self, coefficients: Floats) -> Floats:
        slopes = self.mixing @ coefficients
        values = self._effects.spread(-self.on_levels @ slopes)
        for run in runs_of(self._n):
            values[run] += slopes @ self.raw(run)
        return values

    def append(self, column: Floats) -> None:
        products = self._totals(column)
        self._products = np.block([[self._products, products[:, None]], [products, 1.0]])
        self._controls.append(Control("", column if self._effects.root is None else column / self._effects.root))
        self._scales.append((1.0, 0.0))
        self.on_levels, self._mixtures = (np.pad(one, ((0, 0), (0, 1))) for one in (self.on_levels, self._mixtures))
        self._mixtures[self.count, -1], self.count = 1.0, self.count + 1

    def spanning(self) -> list[Control]:
        used = (one for one, row in zip(self._controls, self.mixing, strict=True) if row.any())
        return [replace(one, precision=DOUBLE) for one in used]

    def _within(self, rows: Rows) -> Floats:
        block = self.raw(rows)
        return np.subtract(block, self._effects.by_row(self.on_levels, rows).T, out=block)

    def _totals(self, values: Floats) -> Floats:
        totals = sum(self.raw(run) @ values[run] for run in runs_of(self._n))
        return np.asarray(totals - self._effects.sums(values) @ self.on_levels)
