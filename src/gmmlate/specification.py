"""What a user asked to fit, checked; and from it the analysis of any outcome on any part of the rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gmmlate._numerics.arrays import Mask
from gmmlate.column_names import matching
from gmmlate.design.build import build
from gmmlate.design.controls import learned
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningText, require_choice
from gmmlate.estimators.base import VARIANCES
from gmmlate.formula import subsets, traits
from gmmlate.formula.parser import outcomes_in, parse, with_outcome
from gmmlate.formula.sample import Sample
from gmmlate.formula.spellings import no_column
from gmmlate.formula.terms import Formula, Variable, columns_in
from gmmlate.formula.values.frames import Frame, crossed_in
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.standard_errors import CORRECTIONS


@dataclass(frozen=True)
class Options:
    """The arguments of ``fit``."""

    cluster: str | Sequence[str] | None = None
    weights: str | None = None
    weights_type: str = "aweights"
    correction: str = "leverage"
    variance: str = "robust"
    level: float = 0.95
    seed: int = 0
    warn: bool = True
    learner: object = None
    where: str | None = None

    def __post_init__(self) -> None:
        clusters = [self.cluster] if isinstance(self.cluster, str) else [] if self.cluster is None else self.cluster
        are_names = isinstance(clusters, list | tuple) and all(isinstance(name, str) for name in clusters)
        if not are_names or not isinstance(self.weights, str | None):
            raise GmmlateError("cluster and weights name columns of the data, as in cluster=['room', 'pupil'].")
        object.__setattr__(self, "cluster", clusters := tuple(dict.fromkeys(clusters)))
        if len(clusters) > 2:
            raise GmmlateError(f"Clustering takes at most two variables, not {len(clusters)}. Keep the two coarsest.")
        require_choice("correction", self.correction, CORRECTIONS)
        require_choice("variance", self.variance, VARIANCES)
        require_choice("weights_type", self.weights_type, ("aweights", "pweights", "fweights"))
        if self.weights_type == "fweights" and self.weights is None:
            raise GmmlateError("weights_type='fweights' needs a column of counts. Name it in weights.")
        if self.weights == "":
            raise GmmlateError("The name of the row weights is empty. Name a column, or leave the weights out.")
        if not isinstance(self.level, Real) or not 0.5 <= self.level < 1:
            raise GmmlateError(f"level is a probability from 0.5 up to 1, such as 0.95, not {self.level!r}.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise GmmlateError(f"seed is a whole number, 0 or more, not {self.seed!r}.")

    @property
    def clusters(self) -> list[str]:
        return list(self.cluster or ())

    @property
    def counts(self) -> str | None:
        return self.weights if self.weights_type == "fweights" else None

    def columns(
        self, formula: Formula, outcomes: Iterable[Variable], split: str | None, names: list[object]
    ) -> list[str]:
        """All that a fit reads, from a table with these ``names``."""
        given = {"where": self.where, "split": split}
        terms = [*outcomes, *(subsets.read_term(text, names, role) for role, text in given.items() if text is not None)]
        further = (name for term in terms for name in columns_in(term))
        return [*formula.columns, *self.clusters, *filter(None, [self.weights]), *further]


@dataclass(frozen=True)
class Specification:
    """``rows`` are those of the frame to choose from, and ``notes`` say how they were picked."""

    formula: Formula
    frame: Frame
    options: Options
    rows: Mask | None = None
    notes: tuple[WarningText, ...] = ()

    @staticmethod
    def of(
        formula: Formula, data: object, options: Options, outcomes: Sequence[Variable] = (), split: str | None = None
    ) -> Specification:
        frame = Frame(data, lambda names: options.columns(formula, outcomes, split, names), options.counts)
        _require_one_spelling(formula.columns, frame.names)
        if options.learner is not None:
            is_weighted = bool(options.weights and not options.counts)
            options = replace(options, learner=learned.checked(options.learner, options.seed, is_weighted=is_weighted))
        rows, notes = (None, ()) if options.where is None else subsets.meeting(frame, options.where)
        return Specification(formula, frame, options, rows, tuple(notes))

    def analysis(self, outcome: Variable, known: Sequence[Analysis] = ()) -> Analysis:
        """On the design of a ``known`` analysis, if one has just the rows that this outcome has."""
        formula, options = replace(self.formula, outcome=outcome), self.options
        shared = formula, self.frame, options.clusters, None if options.counts else options.weights
        if known:
            sample = Sample.of(*shared, self.rows)
            for other in (other for other in known if sample.has_rows_of(other.design.sample)):
                return other.with_outcome(Outcome.read(other.design, outcome, sample.dropped))
        design = build(*shared, options.seed, self.rows, options.learner)
        design.sample.notes[:0] = self.notes
        return Analysis.of(design, Outcome.read(design, outcome), options.correction, options.variance, options.level)


def _require_one_spelling(written: Sequence[str], names: list[object]) -> None:
    """The checks of a formula tell its columns apart by their names, so one column cannot have two."""
    first_spellings: dict[str, str] = {}
    for name in written:
        first = first_spellings.setdefault(name.casefold(), name)
        if first != name and matching(first, names) == matching(name, names):
            raise GmmlateError(f"The formula calls one column both '{first}' and '{name}'. Write it in one way.")


def columns_to_read(
    formula: str, options: Mapping[str, Any], split: str | None, of_traits: Sequence[str], names: list[str]
) -> list[str]:
    """Of a file with these ``names``."""
    try:
        outcomes = outcomes_in(formula)
        parsed, checked = parse(with_outcome(formula, next(iter(outcomes)))), Options(**options)
        written = checked.columns(parsed, outcomes.values(), split, [*names])
    except GmmlateError:
        return names[:1]  # The fit then says what is wrong, and not in the file's name.
    used = []
    for name in [*written, *(name for trait in of_traits for name in traits.columns_of(trait, names))]:
        if not (parts := [name] if matching(name, names) else crossed_in(name, names)):
            raise GmmlateError(no_column(name, names))
        used += [str(matching(part, names)) for part in parts]
    return used
