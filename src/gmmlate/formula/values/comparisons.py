"""Comparisons in a formula. They go by value, however the two sides are stored."""

from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, WarningList, nearest
from gmmlate.formula.terms import Computed, Variable
from gmmlate.formula.values import columns, dates

COMPARISONS: dict[str, Callable[..., Floats]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Rows(Protocol):
    """What a formula's operations read of a ``Sample``."""

    notes: WarningList

    def column(self, name: Variable) -> pd.Series: ...
    def numbers(self, name: Variable) -> Floats: ...
    def amounts(self, name: Variable) -> Floats: ...


def sides_of(variable: Computed, rows: Rows) -> list[Any] | None:
    """Two arrays that compare as the two sides do. None where the sides are plain numbers."""
    arguments = variable.arguments
    if any(map(_is_text, arguments)):
        text, other = sorted(arguments, key=_is_text, reverse=True)
        order = _against_text(variable, other, str(text), rows)
        return [order if argument is other else 0 for argument in arguments]
    sides = [rows.column(argument) for argument in arguments]
    are_dates = [not columns.is_number(side) and dates.are_readable(side) for side in sides]
    if all(are_dates):
        return [*dates.Times.of(sides[0]).beside(dates.Times.of(sides[1]))]
    if any(are_dates) and any(map(columns.is_number, sides)):
        date, number = arguments if are_dates[0] else arguments[::-1]
        raise GmmlateError(
            f"In {variable}, '{date}' holds dates and {number} is a number. Put a date in quotes, as in "
            "'2024-01-31', '2024-01' or '2024'."
        )
    if all(side.dtype.kind in "iu" for side in sides):
        return [np.asarray(side.array) for side in sides]  # Floats would round long codes.
    if any(isinstance(argument, Computed) for argument in arguments) or all(map(columns.is_number, sides)):
        return None
    return _ranked(variable, sides)


def _is_text(variable: Variable) -> bool:
    return isinstance(variable, Computed) and variable.operation == "text"


def _against_text(variable: Computed, other: Variable, text: str, rows: Rows) -> Floats:
    """−1, 0 or 1 in each row, as its value is below, at or above the text."""
    values = rows.column(other)
    is_equality = variable.operation in ("==", "!=")
    if dates.are_dates(values) or (not is_equality and dates.ISO.fullmatch(text)):
        return _against_date(variable, dates.Times.of(values), text, rows.notes)
    codes, levels = columns.factorize(values)
    if not is_equality and not getattr(values.dtype, "ordered", False):
        raise GmmlateError(f"In {variable}, text has no order. Compare it with == or !=, or write a number unquoted.")
    spellings = [(str(level), columns.label(level)) for level in levels.tolist()]
    if not any(is_equal := [text in own for own in spellings]):
        known = [own[0] for own in spellings[:1000]]
        raise GmmlateError(f"In {variable}, '{other}' is never '{text}'. {nearest(text, known)}")
    return np.where(is_equal, 0, np.sign(np.arange(len(levels)) - is_equal.index(True)))[codes]


def _against_date(variable: Computed, times: dates.Times, text: str, notes: WarningList) -> Floats:
    """A year, a month or a day means all of it, in the column's own time zone."""
    start, length = dates.span_of(text)
    if start.instants is not None and times.instants is None:
        notes.add(
            "date_reading",
            f"In {variable}, the date has a time zone and the column has none, so the column is taken as UTC. If it "
            "holds local times, write the date without a zone.",
        )
        times = dates.Times(times.clock, times.clock)
    since = np.subtract(*times.beside(start))
    within = (since > 0 * dates.DAY) & (since < length)
    cuts_at_start = variable.operation in (("<", ">=") if _is_text(variable.arguments[1]) else (">", "<="))
    if np.all(length == dates.DAY) and within.any() and not cuts_at_start:
        notes.add(
            "date_reading",
            f"In {variable}, '{text}' means that whole day, with the {within.sum():,} rows later in it. For its "
            f"midnight, write '{text} 00:00'.",
            is_note=True,
        )
    return np.asarray(np.sign(since.astype(np.int64)) * ~within)


def _ranked(variable: Computed, sides: list[pd.Series]) -> list[Any] | None:
    """Two columns, as the ranks of their values among those of both."""
    codes, levels = zip(*map(columns.factorize, sides), strict=True)
    is_numeric = [bool(np.isfinite(columns.parsed_as_numbers(one)).all()) for one in levels]
    is_equality, keys = variable.operation in ("==", "!="), [one.tolist() for one in levels]
    if all(is_numeric):
        if any(isinstance(key, float) for own in keys for key in own):
            return None
        # Decimals keep every digit of a long code. Codes such as 007 and 7 in one column are not one number.
        exact = [[*map(_decimal, own)] for own in keys]
        if not is_equality or all(len(set(own)) == len(own) for own in exact):
            return _among(sorted({*exact[0], *exact[1]}), exact, codes)
    elif not is_equality:
        kinds = [side.dtype for side in sides if isinstance(side.dtype, pd.CategoricalDtype) and side.dtype.ordered]
        orders = sorted((kind.categories.tolist() for kind in kinds), key=len)
        is_one_scale = len(orders) == 2 and [level for level in orders[1] if level in orders[0]] == orders[0]
        return _among(orders[1], keys, codes) if is_one_scale else None
    elif any(is_numeric):
        return None
    texts = [[*map(columns.label, own)] for own in keys]
    return _among(list({*texts[0], *texts[1]}), texts, codes)


def _decimal(value: Any) -> Decimal:
    try:
        return Decimal(value)
    except (InvalidOperation, TypeError):
        return Decimal(float(value))


def _among(order: list[Any], keys: list[list[Any]], codes: tuple[Any, ...]) -> list[Any]:
    rank = {key: place for place, key in enumerate(order)}
    return [np.array([rank[key] for key in own])[rows] for own, rows in zip(keys, codes, strict=True)]
