"""The plain results that public calls return. Those with work of their own, such as ``Projection``, stay beside it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import WarningText


@dataclass(frozen=True, eq=False)
class Estimate:
    """One estimate with its interval. ``weights`` are its shares on the instruments' Wald estimates."""

    name: str
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    df: float
    weights: pd.Series = field(repr=False)
    warnings: tuple[WarningText, ...] = field(repr=False)
    _scores: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Target(Estimate):
    """An RT estimate. ``naive_std_error`` holds the weights fixed; ``std_error`` carries their drift too.

    ``reachable`` says whether the weights give the target itself, as against the nearest thing the instruments allow.
    """

    naive_std_error: float
    reachable: bool
    _fingerprint: Floats = field(repr=False)
    _invert: "Callable[[], ConfidenceSet]" = field(repr=False)
    _request: object = field(repr=False)

    def confidence_set(self) -> "ConfidenceSet":
        """A set that holds however weak the instruments are. It may be unbounded, or in two pieces."""
        return ConfidenceSet(((-math.inf, math.inf),)) if math.isnan(self.std_error) else self._invert()

    def __getstate__(self) -> dict[str, object]:
        """A user's own function may not survive pickling, and only ``compliers`` needs it."""
        return vars(self) | {"_request": None if callable(self._request) else self._request}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            hint = " It is not a projection: its weights give the target itself, so use ci_low and ci_high."
            raise AttributeError(f"This RT estimate has no '{name}'.{hint * (name == 'bounds')}")


@dataclass(frozen=True)
class JTest:
    """The test that all instruments have one Wald estimand. ``method`` names the law behind the p-value."""

    statistic: float
    df: int
    p_value: float
    method: str


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The regression of the treatment on all instruments, under the fit's clustering.

    ``f_stat`` is the robust Wald statistic over L, and ``effective_f`` is Montiel Olea and Pflueger's. Both are
    infinite under full compliance. ``f_stat`` is NaN where the coefficients' covariance is singular, and both are
    where too few clusters make it vanish.
    """

    f_stat: float
    effective_f: float
    coefficients: pd.DataFrame = field(repr=False)


@dataclass(frozen=True)
class ConfidenceSet:
    """A union of closed intervals, which may be unbounded, disjoint or empty."""

    intervals: tuple[tuple[float, float], ...]

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    @property
    def is_bounded(self) -> bool:
        return all(math.isfinite(end) for interval in self.intervals for end in interval)

    def __str__(self) -> str:
        return " or ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.intervals) or "empty"
