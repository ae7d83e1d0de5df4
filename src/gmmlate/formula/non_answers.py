"""The rows in which a quantity holds a code that its label calls no answer, such as −9 "Refused"."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gmmlate.codebook.value_labels import non_answers, says_no_answer
from gmmlate.formula.terms import Computed, Variable, columns_in
from gmmlate.formula.values import columns
from gmmlate.formula.values.comparisons import COMPARISONS
from gmmlate.formula.values.frames import Frame
from gmmlate.formula.values.labelled import Labels, labels_of


def codes_in(frame: Frame, quantities: Sequence[Variable]) -> Iterator[tuple[str, Labels, bool]]:
    """Each column with such codes, their labels, and whether the formula itself picks them out, as I(x < 0) does."""
    for name in dict.fromkeys(name for variable in quantities for name in columns_in(variable)):
        labels = labels_of(frame.column(name), frame.entry(name))
        if any(map(says_no_answer, labels.values())):
            values = columns.factorize(frame.column(name))[1].tolist()
            if codes := {code: labels[code] for code in non_answers(values, labels)}:
                answers = [value for value in values if value not in codes]
                yield name, codes, any(_picks_out(variable, name, codes, answers) for variable in quantities)


def _picks_out(variable: Variable, name: str, codes: Labels, answers: list[Any]) -> bool:
    """Whether a comparison with a constant tells a code from the answers, and no answer from another."""
    if isinstance(variable, str):
        return False
    if variable.operation not in COMPARISONS or name not in variable.arguments:
        return any(_picks_out(argument, name, codes, answers) for argument in variable.arguments)
    other = variable.arguments[variable.arguments[0] == name]
    if not isinstance(other, Computed) or other.operation == "text":
        return isinstance(other, Computed) and other.label in codes.values()
    try:
        constant = float(other.label.replace(" ", ""))
    except ValueError:
        return False

    def results(values: Any) -> set[bool]:
        numbers = np.array([value for value in values if not isinstance(value, str)], dtype=float)
        sides = (numbers, constant) if variable.arguments[0] == name else (constant, numbers)
        return set(COMPARISONS[variable.operation](*sides).tolist())

    return len(results(answers)) == 1 and bool(results(codes) - results(answers))
