"""The columns that a fit owns: copies, which later edits of the user's table cannot reach."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Codes
from gmmlate._numerics.groups import Groups
from gmmlate.column_names import matching
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.formula.spellings import no_column
from gmmlate.formula.values import columns
from gmmlate.formula.values.source import Source, plain_copy

MAX_COUNTED_ROWS = 30_000_000


class Frame:
    """``used`` picks the columns from all names. With ``counts``, a column of frequency weights, each row repeats.

    A row whose count is zero or missing appears once, so that the sample can drop it and say why.
    ``titles`` and ``notes`` are the variable labels and the reader's notes of the columns in use, and
    ``spellings`` their names in the data.
    """

    def __init__(self, data: object, used: Callable[[list[object]], Iterable[str]], counts: str | None = None) -> None:
        source = Source(data)
        self._source: Source | None = source
        self.index, self.names, self.counts = source.index, source.names, counts
        self._columns: dict[str, pd.Series] = {}
        self.titles: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        self.spellings: dict[str, str] = {}
        self.parts: dict[object, list[str]] = {}
        self._rows: Codes | None = None
        self._absent = ""
        if counts is not None:
            self._rows = _repeated_rows(self.column(counts))
            self.index, self._columns = self.index.take(self._rows), {}
        for name in [*used(self.names), *filter(None, [counts])]:
            self.column(name)
        self._absent = " A column that was added after the fit needs a new fit."

    def __getstate__(self) -> dict[str, Any]:
        """The user's other columns may be private."""
        return vars(self) | {"_source": None, "names": list(self._columns)}

    def __deepcopy__(self, _: object) -> "Frame":
        return self

    def column(self, name: str) -> pd.Series:
        """The column or index level of that name; or for "a^b", the crossing of two."""
        if name not in self._columns:
            self._columns[name] = self._fetched(name)
        return self._columns[name]

    def _fetched(self, name: str) -> pd.Series:
        levels = (level for level in self.index.names if level is not None)
        label = matching(name, [*self.names, *(level for level in levels if level not in self.names)])
        if self._source is not None and label in self.names:
            self.spellings[name] = str(label)
            if label in self._source.titles:
                self.titles[name] = self._source.titles[label]
            if label in self._source.notes:
                self.notes[name] = self._source.notes[label]
            column = self._source.copy_of(label).rename(name)
            columns.require_labels_throughout(column)
            return column if self._rows is None else column.take(self._rows).reset_index(drop=True)
        if label is not None and label in self.index.names:
            return plain_copy(self.index.get_level_values(self.index.names.index(label)), name)
        if parts := crossed_in(name, [*self.names, *self.index.names]):
            self.parts[name] = parts
            return _crossing([*map(self.column, parts)], name)
        if self._source is None:
            raise GmmlateError(
                f"A pickled fit holds only the columns that it had used ({listing(self.names, 12)}), and not '{name}'. "
                "Fit again, or use that column once before pickling."
            )
        raise GmmlateError(no_column(name, self.names) + self._absent)


def crossed_in(name: str, labels: Sequence[object]) -> list[str]:
    """The columns that a name such as "state^year" crosses, if it is such a name."""
    parts = [part.strip().strip("`") for part in name.split("^")]
    return parts if len(parts) > 1 and all(matching(part, labels) is not None for part in parts) else []


def _crossing(parts: list[pd.Series], name: str) -> pd.Series:
    known, codes = ~np.any([*map(columns.missing, parts)], axis=0), np.full(len(parts[0]), -1)
    if not known.any():
        return pd.Series(np.nan * codes, name=name)
    parts = [part[known] for part in parts]
    cells = reduce(Groups.crossed, (columns.groups(part, WarningList()) for part in parts))
    codes[known] = cells.codes
    names = pd.Index(map("^".join, zip(*(columns.labels(part, cells) for part in parts), strict=True)))
    return pd.Series(
        pd.Categorical.from_codes(codes, names if names.is_unique else pd.RangeIndex(len(names))), name=name
    )


def _repeated_rows(counts: pd.Series) -> Codes:
    known, notes, times = ~columns.missing(counts), WarningList(), np.ones(len(counts))
    times[known] = columns.amounts(counts[known], notes) if known.any() else 1.0
    if notes or (is_wrong := (times < 0) | (times % 1 > 0)).any():
        found = "labels" if notes else f"{times[is_wrong][0]:.15g}"
        raise GmmlateError(
            f"Frequency weights count rows, so they are whole numbers, 0 or more, but '{counts.name}' holds {found}. "
            "For sampling or precision weights, leave out weights_type."
        )
    if times.sum() > MAX_COUNTED_ROWS:
        raise GmmlateError(
            f"The counts in '{counts.name}' stand for {times.sum():,.0f} rows, and the limit is {MAX_COUNTED_ROWS:,}. "
            "If the fit is clustered, leave out weights_type: 2SLS and GMM then have the same estimates and standard "
            "errors. Otherwise fit the counts of a random sample."
        )
    return np.repeat(np.arange(len(times)), np.maximum(times, 1).astype(np.intp))
