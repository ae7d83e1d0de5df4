"""The rows of a table that say which controls and fixed effects each column has."""

import re
from collections.abc import Mapping, Sequence

from gmmlate.fitted import FittedModel
from gmmlate.report.journal.cells import Cell, Key, Row, merged
from gmmlate.report.journal.names import Names

LONGEST_TITLE = 36


def control_rows(fits: Sequence[FittedModel], labels: Mapping[str, str]) -> tuple[list[Row], list[str]]:
    """Return the rows, and sentences that list the controls which a row's title has no room for."""
    terms = _Terms(labels)
    controls = _marks([terms.controls(fit) for fit in fits])
    effects = _marks([terms.effects(fit) for fit in fits])

    # Controls that enter together share a row.
    together: dict[tuple[Cell, ...], list[str]] = {}
    for row in controls:
        together.setdefault(tuple(row.cells), []).append(row.title)
    rows, sentences = [], list[str]()
    for marks, titles in together.items():
        title = ", ".join(titles)
        if len(title) > LONGEST_TITLE or (len(together) == 1 and len(titles) > 1):
            title = "Controls" if len(together) == 1 else f"Controls {chr(ord('A') + len(sentences))}"
            sentences.append(f"{title}: {'; '.join(titles)}.")
        rows.append(Row(title, marks, "controls"))
    return rows + effects, sentences


def _marks(keys_by_fit: Sequence[Sequence[Key]]) -> list[Row]:
    every_key = [key for keys in keys_by_fit for key in keys]
    return merged([{key: [Cell("Yes" if key in keys else "No")] for key in every_key} for keys in keys_by_fit])


class _Terms:
    """A product is one term in whatever order it is written. It keeps the order in which it first came."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._labels = labels
        self._orders: dict[tuple[str, ...], list[str]] = {}

    def controls(self, fit: FittedModel) -> list[Key]:
        keys = []
        for term in fit.analysis.design.formula.controls:
            # A spline's columns are one control.
            factors = [re.sub(r"^(spline\(.*\))\[\d+\]$", r"\1", str(name)) for name in term.columns]
            keys.append(self._key(fit, factors, ":", self._labels.get(term.name)))
        return keys

    def effects(self, fit: FittedModel) -> list[Key]:
        effects = fit.analysis.design.effect_variables
        keys = [self._key(fit, [str(name) for name in variables], "^") for variables in effects]
        return [key._replace(title=f"{key.title} fixed effects") for key in keys]

    def _key(self, fit: FittedModel, factors: list[str], sign: str, label: str | None = None) -> Key:
        names = Names(fit, self._labels)
        ordered = self._orders.setdefault(tuple(sorted(factors)), factors)
        label = label or self._labels.get(sign.join(ordered)) or self._labels.get(sign.join(factors))
        if label:
            return Key("term", label)
        return Key("term", " × ".join(map(names.of, ordered)), sign.join(ordered))
