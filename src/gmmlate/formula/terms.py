"""The parts of a parsed formula."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Computed:
    """A function or operator of ``operations.py`` on its arguments. A "number" or "text" holds its own value."""

    label: str
    operation: str
    arguments: tuple[Variable, ...] = field(default=(), compare=False)
    depth: int = field(default=1, compare=False)

    def __str__(self) -> str:
        return self.label


# A column of the data by its name, or one computed from such columns.
Variable = str | Computed


def columns_in(variable: Variable) -> list[str]:
    """The columns of the data that a variable reads."""
    if isinstance(variable, str):
        return [variable]
    return [name for argument in variable.arguments for name in columns_in(argument)]


def written(variable: Variable) -> str:
    """Return a variable as a formula writes it."""
    return f"`{variable}`" if isinstance(variable, str) and not variable.isidentifier() else str(variable)


@dataclass(frozen=True)
class Categories:
    """``C(column)``: a dummy for each level, whatever the column holds."""

    column: Variable


Factor = Variable | Categories


@dataclass(frozen=True)
class Product:
    """One factor, or several joined by ``:``; among fixed effects, their crossing."""

    factors: tuple[Factor, ...]

    @property
    def columns(self) -> tuple[Variable, ...]:
        return tuple(factor.column if isinstance(factor, Categories) else factor for factor in self.factors)

    @property
    def plain(self) -> list[Variable]:
        """The factors without ``C()``."""
        return [factor for factor in self.factors if not isinstance(factor, Categories)]

    @property
    def name(self) -> str:
        return ":".join(map(str, self.columns))


@dataclass(frozen=True)
class Thresholds:
    """``thresholds(column, Q)``: the Q − 1 indicators of lying in a quantile group or above it.

    Without ``groups`` each value is a group, in the stated ``order`` if there is one.
    """

    column: Variable
    groups: int | None
    order: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[Variable, ...]:
        return (self.column,)


@dataclass(frozen=True)
class Leniency:
    """``leniency(judge)``, or with ``groups``, ``thresholds(leniency(judge), groups)``.

    ``sets`` is the number of sets of folds to average over, if the user chose it.
    """

    judge: Variable
    groups: int | None = None
    sets: int | None = None

    @property
    def columns(self) -> tuple[Variable, ...]:
        return (self.judge,)

    def __str__(self) -> str:
        return f"leniency({self.judge})"


@dataclass(frozen=True)
class BySite:
    """``by(column, site)``: the column as a separate instrument in each site."""

    column: Variable
    site: Variable

    @property
    def columns(self) -> tuple[Variable, ...]:
        return (self.column, self.site)


Instrument = Product | Thresholds | Leniency | BySite


@dataclass(frozen=True)
class Formula:
    """``companions`` are other outcomes that a row must have too, so that all of them share one sample."""

    outcome: Variable
    treatment: Variable
    instruments: tuple[Instrument, ...]
    controls: tuple[Product, ...]
    effects: tuple[Product, ...]
    companions: tuple[Variable, ...] = ()

    @property
    def columns(self) -> list[str]:
        terms = (*self.instruments, *self.controls, *self.effects)
        variables = [self.outcome, self.treatment, *(variable for term in terms for variable in term.columns)]
        return [name for variable in variables for name in columns_in(variable)]
