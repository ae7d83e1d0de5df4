"""Weights that are estimated: maps from the instruments' statistics to the simplex."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import scipy
from scipy import special

from gmmlate._numerics.arrays import ByName, Floats
from gmmlate._numerics.progress import progress
from gmmlate.errors import GmmlateError, listing
from gmmlate.named_values import on_simplex
from gmmlate.targets.statistics import Statistics


class WeightMap(Protocol):
    """Statistics and Wald estimates have a row for each sample or half-sample, and a column for each instrument."""

    def weights(self, statistics: Statistics) -> Floats: ...

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        """The derivative of weights′wald in each statistic that matters."""


@dataclass(frozen=True, kw_only=True)
class Compensatory:
    r"""A target that favours sites with a low baseline, which is the mean outcome with the instrument off.

    .. math:: \omega_s \propto \exp(-\mathrm{tilt} \times \mathrm{baseline}_s)

    Args:
        share: The share of the weight that goes to the half of the sites with the lowest baselines. It is turned into
            a tilt on the full sample, and inference takes that tilt as given.
        tilt: The tilt itself, which is the paper's 1/c. Give either this or ``share``.

    Example:
        >>> sites = gmmlate.fit("y ~ [d ~ by(z1, site)]", data)
        >>> sites.rt(gmmlate.Compensatory(share=0.7)).weights.round(2).to_dict()
        {'site=0': 0.2, 'site=1': 0.26, 'site=2': 0.1, 'site=3': 0.44}
    """

    share: float | None = None
    tilt: float | None = None

    def __post_init__(self) -> None:
        if (self.share is None) == (self.tilt is None) or not (self.share is None or 0 < self.share < 1):
            raise GmmlateError("Compensatory takes either a tilt, or a share strictly between 0 and 1.")

    def solve(self, baselines: Floats) -> float:
        """Find the tilt that gives ``share`` of the weight to the lower half of the sites.

        Args:
            baselines: Each site's baseline. With an odd number of sites, the middle one counts half.

        Returns:
            That tilt, or ``tilt`` itself if it was given.

        Example:
            >>> round(gmmlate.Compensatory(share=0.75).solve([0.0, 1.0]), 3)
            1.099
        """
        if self.share is None:
            return float(self.tilt or 0.0)
        ordered = np.sort(np.asarray(baselines, dtype=float))
        in_lower_half = np.clip(len(ordered) / 2 - np.arange(len(ordered)), 0, 1)
        spread = float(ordered.std()) or 1.0

        def excess(tilt: float) -> float:
            return float(special.softmax(-tilt * (ordered - ordered.mean()) / spread) @ in_lower_half - self.share)

        if abs(excess(0.0)) < 1e-12:
            return 0.0
        if not excess(-1e4) < 0 < excess(1e4):
            raise GmmlateError(f"No tilt gives the lower half a share of {self.share}: the baselines are tied.")
        return float(scipy.optimize.brentq(excess, -1e4, 1e4, xtol=1e-13)) / spread


@dataclass(frozen=True)
class Tilt:
    tilt: float

    def weights(self, statistics: Statistics) -> Floats:
        exponents = -self.tilt * statistics["baseline"]
        weights = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        weights = self.weights(statistics)
        return {"baseline": -self.tilt * weights * _deviations(weights, wald)}


@dataclass(frozen=True)
class ComplierFlow:
    """Weight a site by its compliers; with ``new_assigned``, by those whom the new assignment rates would move."""

    names: pd.Index
    new_assigned: Floats | None = None

    def _factors(self, statistics: Statistics) -> Statistics:
        factors = {"size": statistics["size"], "first_stage": statistics["first_stage"]}
        if self.new_assigned is not None:
            factors["assigned"] = np.nan_to_num(self.new_assigned - statistics["assigned"])
        return factors

    def weights(self, statistics: Statistics) -> Floats:
        flows = np.prod(list(self._factors(statistics).values()), axis=0)
        if (negative := (flows < 0).any(axis=0)).any() or not flows.any():
            raise GmmlateError(
                "The target moves nobody, or moves people out of treatment where a first stage or a change in "
                f"assignment is negative ({listing(self.names[negative]) or 'nowhere'}). "
                "Do not drop sites for their first stage: give fixed weights, or use 'complier_share' without splits."
            )
        return np.asarray(flows / flows.sum(axis=-1, keepdims=True))

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        factors = self._factors(statistics)
        total = np.prod(list(factors.values()), axis=0).sum(axis=-1, keepdims=True)
        per_flow = _deviations(self.weights(statistics), wald) / total
        gradients = {
            name: per_flow * np.prod([value for other, value in factors.items() if other != name], axis=0)
            for name in factors
        }
        if self.new_assigned is not None:
            gradients["assigned"] *= -1.0 * ~np.isnan(self.new_assigned)
        return gradients


@dataclass(frozen=True)
class UserMap:
    """A function of a table of the statistics, differentiated numerically."""

    function: Callable[[pd.DataFrame], ByName]
    names: pd.Index

    def _one(self, table: pd.DataFrame) -> Floats:
        return on_simplex(self.function(table.copy()), self.names, "weights that the map returns")

    def _tables(self, statistics: Statistics) -> list[pd.DataFrame]:
        stacked = np.stack(list(statistics.values()), axis=-1)
        return [pd.DataFrame(values, self.names, list(statistics), copy=True) for values in stacked]

    def weights(self, statistics: Statistics) -> Floats:
        return np.array([self._one(table) for table in progress(self._tables(statistics), "Weighting the splits")])

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        # Half-samples are averaged first: the differences would otherwise cost a call per site, statistic and half.
        (table,) = self._tables({name: values.mean(axis=0, keepdims=True) for name, values in statistics.items()})
        effects, weights, gradients = wald.mean(axis=0), self._one(table), {}
        for name in statistics:
            column = table[name].to_numpy()
            step = 1e-5 * max(np.nan_to_num(column.std()), 1e-3 * np.nan_to_num(np.abs(column).mean()), 1e-300)

            def moved(change: Floats, name: str = name, column: Floats = column) -> Floats:
                return self._one(table.assign(**{name: column + change}))

            if not np.array_equal(moved(step * (2 + np.cos(np.arange(len(column))))), weights):
                steps = (step * (np.arange(len(column)) == index) for index in range(len(column)))
                gradients[name] = np.array([[(moved(h) - moved(-h)) @ effects / (2 * step) for h in steps]])
        return gradients


def _deviations(weights: Floats, wald: Floats) -> Floats:
    return np.asarray(wald - (weights * wald).sum(axis=-1, keepdims=True))
