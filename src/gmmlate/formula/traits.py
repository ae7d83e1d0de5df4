"""Further columns about the rows of a fit, which may be missing where the fit's own are not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate.column_names import matching
from gmmlate.errors import GmmlateError, WarningText
from gmmlate.formula.parser import parse_terms
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Categories, Factor, Variable, columns_in
from gmmlate.formula.values.quantiles import quantile_groups

MAX_LEVELS = 60


@dataclass(frozen=True)
class Trait:
    """``values`` are zero where the trait is not ``observed``. ``notes`` say how its labels were read."""

    name: str
    values: Floats
    observed: Mask
    variable: Variable
    notes: tuple[WarningText, ...]

    def mean(self, weights: Floats) -> float:
        return float(weights @ self.values / (weights @ self.observed))


def traits_of(sample: Sample, written: Sequence[str], bins: int | None = None) -> Iterator[Trait]:
    """A quantity is one trait, and a category one for each level. With ``bins``, a quantity is cut into categories."""
    texts = [written] if isinstance(written, str) else written
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise GmmlateError("traits is a list of columns or terms, such as ['age', 'C(race)', 'I(priors > 0)'].")
    for factor in dict.fromkeys(factor for text in texts for factor in _factors(sample, text)):
        variable = factor.column if isinstance(factor, Categories) else factor
        own, observed = sample.narrowed(variable)
        if isinstance(factor, Categories) or own.is_category(variable):
            columns = _levels(own, variable)
        else:
            columns = (
                binned(str(variable), own.numbers(variable), bins) if bins else {str(variable): own.numbers(variable)}
            )
        # Gaps and levels show in the trait's own table. What labels did to its numbers does not.
        notes = tuple(note for note in own.notes if note.code == "two_labels")
        for name, column in columns.items():
            if column.min() == column.max():
                raise GmmlateError(f"The trait '{name}' is the same in every row of the fit. Leave it out.")
            values = np.zeros(sample.n)
            values[observed] = column
            yield Trait(name, values, observed, variable, notes)


def columns_of(text: str, names: list[str]) -> list[str]:
    """The columns that a trait reads, among a table's ``names``."""
    return (
        [text]
        if matching(text, names) is not None
        else [name for term in parse_terms(text) for one in term.columns for name in columns_in(one)]
    )


def binned(name: str, values: Floats, count: int) -> dict[str, Floats]:
    """An indicator for each quantile group, named by its range."""
    groups, columns = quantile_groups(values, count), {}
    for group in range(groups.max() + 1):
        low, high = values[groups == group].min(), values[groups == group].max()
        columns[f"{name}={low:.6g}" if low == high else f"{name} from {low:.6g} to {high:.6g}"] = groups == group
    return columns


def _factors(sample: Sample, text: str) -> list[Factor]:
    if sample.has(text):
        return [text]
    terms = parse_terms(text)
    if any(len(term.factors) > 1 for term in terms):
        raise GmmlateError(f"The trait '{text}' is a product. Write it inside I(), as in I(a * b).")
    return [term.factors[0] for term in terms]


def _levels(sample: Sample, variable: Variable) -> dict[str, Floats]:
    groups = sample.distinct(variable)
    if groups.count > MAX_LEVELS:
        raise GmmlateError(
            f"The trait '{variable}' has {groups.count:,} levels, and the limit is {MAX_LEVELS}. Pool some."
        )
    return {f"{variable}={label}": groups.codes == code for code, label in enumerate(sample.labels(variable, groups))}
