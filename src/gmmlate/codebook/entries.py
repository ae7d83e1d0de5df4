"""A column's labels and date unit, carried in the frame's ``attrs`` as plain dicts by column name."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gmmlate.codebook.date_units import UNITS

# Our key, and then the one that pandas.read_spss uses.
VARIABLE_LABELS = "variable_labels", "column_names_to_labels"
VALUE_LABELS = "value_labels", "variable_value_labels"
DATE_UNITS = ("date_units",)


@dataclass(frozen=True)
class Entry:
    """``date_unit`` says how the file counts a date column, as in "days since 1960"."""

    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    date_unit: str | None = None


class _ByColumn(dict[str, Any]):
    """pandas deep-copies ``attrs`` in every operation, which a survey's thousands of labels would make slow."""

    def __deepcopy__(self, _: object) -> "_ByColumn":
        return _ByColumn(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a pickled frame opens without gmmlate."""
        return dict, (dict(self),)


def attach(frame: pd.DataFrame, entries: Mapping[str, Entry]) -> None:
    for (key, *_), part in ((VARIABLE_LABELS, "label"), (VALUE_LABELS, "value_labels"), (DATE_UNITS, "date_unit")):
        if known := {name: value for name, entry in entries.items() if (value := getattr(entry, part))}:
            frame.attrs[key] = _ByColumn(known)


def entry_of(attrs: Mapping[Hashable, Any], name: object) -> Entry:
    """``attrs`` are the user's too, so whatever has another shape is passed over."""

    def found(keys: tuple[str, ...], kind: type) -> Any:
        values = (attrs[key].get(name) for key in keys if isinstance(attrs.get(key), Mapping))
        return next((value for value in values if isinstance(value, kind)), None)

    unit = found(DATE_UNITS, str)
    return Entry(
        found(VARIABLE_LABELS, str), by_code(found(VALUE_LABELS, Mapping) or {}), unit if unit in UNITS else None
    )


def by_code(labels: Mapping[Any, Any]) -> dict[float, str]:
    """The labels of numeric codes. A trip through JSON, as in a Parquet file, has made the codes text."""
    found = {}
    for code, text in labels.items():
        try:
            number = float(code)
        except (TypeError, ValueError):
            continue
        if number == number and text:
            found[int(number) if number.is_integer() else number] = str(text)
    return found
