"""Weight maps: rules that estimate a target's weights ω on the instruments' Wald estimates from the data.

A weight map turns the instruments' *statistics* into nonnegative weights that sum to one. There are four statistics:

- ``size`` is the share of all rows that lie in the instrument's site, or one outside a site design;
- ``assigned`` is the share of those rows with the instrument on;
- ``baseline`` is their mean outcome with the instrument off;
- ``first_stage`` is the instrument's effect on the treatment.

A map also gives the gradient of ω′Wald in the statistics. The delta method needs it to add the weights' sampling error
to the standard error (Chow and Kasahara, 2026, Proposition 15).

A *site design*, ``[d ~ by(z, site)]``, makes z a separate instrument in each site. There the weights can be
*cross-fitted*: they come from one half of a random split of each site, and the Wald estimates from the other half.
"""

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

# The search for a tilt goes this far each way, per standard deviation of the baselines. That puts practically all the
# weight on the lowest or the highest baseline.
LARGEST_TILT = 1e4

# Equal weights meet the requested share if they miss it by less than this, which is rounding error.
SAME_SHARE = 1e-12

# The central differences of a user's map move a statistic by this share of its spread over the instruments.
RELATIVE_STEP = 1e-5


class WeightMap(Protocol):
    """A rule from the instruments' statistics to weights on the instruments.

    Each statistic, and the Wald estimates, have the shape samples × instruments. There is one sample for a plug-in
    estimate, and one for each half of each split under cross-fitting.
    """

    def weights(self, statistics: Statistics) -> Floats:
        """Return the weights, samples × instruments. Each row sums to one."""

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        """Return the derivative of weights′wald in each statistic on which the weights depend, with ``wald`` fixed.

        Each derivative has a column for each instrument. The caller averages over its rows.
        """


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
        has_exactly_one = (self.share is None) != (self.tilt is None)
        if not has_exactly_one or (self.share is not None and not 0 < self.share < 1):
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
        ranks = np.arange(len(ordered))
        in_lower_half = np.clip(len(ordered) / 2 - ranks, 0, 1)
        # The search is in standard units, so that one bracket serves an outcome on any scale.
        centred = ordered - ordered.mean()
        spread = float(ordered.std()) or 1.0

        def excess_share(standard_tilt: float) -> float:
            """Return the lower half's weight at this tilt, less the share that it should have."""
            weights = special.softmax(-standard_tilt * centred / spread)
            return float(weights @ in_lower_half - self.share)

        if abs(excess_share(0.0)) < SAME_SHARE:
            return 0.0
        if not excess_share(-LARGEST_TILT) < 0 < excess_share(LARGEST_TILT):
            raise GmmlateError(f"No tilt gives the lower half a share of {self.share}: the baselines are tied.")
        root = scipy.optimize.brentq(excess_share, -LARGEST_TILT, LARGEST_TILT, xtol=1e-13)
        return float(root) / spread


@dataclass(frozen=True)
class ExponentialTilt:
    """The weight map of a compensatory policy whose tilt is settled: ω ∝ exp(−tilt × baseline)."""

    tilt: float

    def weights(self, statistics: Statistics) -> Floats:
        """Return the weights, samples × instruments."""
        exponents = -self.tilt * statistics["baseline"]
        # Subtracting the largest exponent prevents overflow, and cancels in the ratio.
        unscaled = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
        return np.asarray(unscaled / unscaled.sum(axis=-1, keepdims=True))

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        """Return the derivative of ω′Wald in each baseline, which is −tilt · ω · (Wald − ω′Wald)."""
        weights = self.weights(statistics)
        deviations = _deviations_from_average(weights, wald)
        return {"baseline": -self.tilt * weights * deviations}


@dataclass(frozen=True)
class ComplierFlow:
    """The weight map that weights each site by its *flow*, the share of all people whom the target moves there.

    For the complier share, which counts every complier equally, the flow is size × first stage. A shift, which sets new
    assignment rates, moves only those compliers whose assignment changes, so its flow is size × first stage × (new
    assignment rate − present one).

    Attributes:
        names: The sites' names, for messages.
        new_assigned: For a shift, each site's new share of rows with the instrument on. NaN leaves a site as it is.
    """

    names: pd.Index
    new_assigned: Floats | None = None

    def weights(self, statistics: Statistics) -> Floats:
        """Return each site's share of the total flow, samples × sites. A negative flow in any sample is refused."""
        flows = _product(self._factors(statistics))
        negative_sites = np.flatnonzero((flows < 0).any(axis=0))
        if len(negative_sites) > 0 or not flows.any():
            where = listing(self.names[negative_sites]) or "nowhere"
            raise GmmlateError(
                "The target moves nobody, or moves people out of treatment where a first stage or a change in "
                f"assignment is negative ({where}). "
                "Do not drop sites for their first stage: give fixed weights, or use 'complier_share' without splits."
            )
        return np.asarray(flows / flows.sum(axis=-1, keepdims=True))

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        """Return the derivative of ω′Wald in each statistic, by the chain rule through the flows."""
        factors = self._factors(statistics)
        total_flow = _product(factors).sum(axis=-1, keepdims=True)
        derivative_in_flow = _deviations_from_average(self.weights(statistics), wald) / total_flow

        gradients = {}
        for name in factors:
            other_factors = {other: values for other, values in factors.items() if other != name}
            gradients[name] = derivative_in_flow * _product(other_factors)

        if self.new_assigned is not None:
            # The change in assignment falls as the present rate rises, and stays zero in a site that is left alone.
            is_shifted = ~np.isnan(self.new_assigned)
            gradients["assigned"] *= -1.0 * is_shifted
        return gradients

    def _factors(self, statistics: Statistics) -> Statistics:
        """Return the factors whose product is the flow, each under the name of the statistic that it depends on."""
        factors = {"size": statistics["size"], "first_stage": statistics["first_stage"]}
        if self.new_assigned is not None:
            factors["assigned"] = np.nan_to_num(self.new_assigned - statistics["assigned"])
        return factors


@dataclass(frozen=True)
class UserMap:
    """A weight map that the user wrote, which is differentiated numerically.

    Attributes:
        function: It takes a table with a row for each instrument and a column for each statistic, and returns
            nonnegative weights. They are rescaled to sum to one.
        names: The instruments' names, which label the rows of that table.
    """

    function: Callable[[pd.DataFrame], ByName]
    names: pd.Index

    def weights(self, statistics: Statistics) -> Floats:
        """Return the weights, samples × instruments, from one call of the function for each sample."""
        tables = progress(self._tables(statistics), "Weighting the splits")
        return np.array([self._evaluate(table) for table in tables])

    def gradients(self, statistics: Statistics, wald: Floats) -> Statistics:
        """Return the derivative of ω′Wald in each statistic that the function uses, as one row at the samples' mean."""
        # The samples are averaged first. The differences would otherwise cost calls for each site, statistic and half.
        mean_statistics = {name: values.mean(axis=0, keepdims=True) for name, values in statistics.items()}
        (table,) = self._tables(mean_statistics)
        mean_wald = wald.mean(axis=0)
        weights = self._evaluate(table)

        gradients = {}
        for name in statistics:
            step = _difference_step(table[name].to_numpy())
            # One call shows whether the function uses this statistic at all. It moves each instrument by a different
            # amount, because many maps ignore a change that is common to all.
            uneven_change = step * (2 + np.cos(np.arange(len(table))))
            if np.array_equal(self._evaluate_after(table, name, uneven_change), weights):
                continue
            gradients[name] = self._central_differences(table, name, step, mean_wald)
        return gradients

    def _central_differences(self, table: pd.DataFrame, statistic: str, step: float, wald: Floats) -> Floats:
        """Return the derivative of ω′Wald in each instrument's value of one statistic, as 1 × instruments."""
        derivatives = np.empty((1, len(table)))
        for instrument in range(len(table)):
            change = np.zeros(len(table))
            change[instrument] = step
            weights_above = self._evaluate_after(table, statistic, change)
            weights_below = self._evaluate_after(table, statistic, -change)
            derivatives[0, instrument] = (weights_above - weights_below) @ wald / (2 * step)
        return derivatives

    def _evaluate_after(self, table: pd.DataFrame, statistic: str, change: Floats) -> Floats:
        """Return the weights after ``change`` is added to one statistic's column of the table."""
        changed_column = table[statistic].to_numpy() + change
        return self._evaluate(table.assign(**{statistic: changed_column}))

    def _evaluate(self, table: pd.DataFrame) -> Floats:
        """Return the function's weights, checked and rescaled. It gets a copy of the table, in case it edits it."""
        returned = self.function(table.copy())
        return on_simplex(returned, self.names, "weights that the map returns")

    def _tables(self, statistics: Statistics) -> list[pd.DataFrame]:
        """Return a table of instruments by statistics for each sample."""
        by_sample = np.stack(list(statistics.values()), axis=-1)
        return [pd.DataFrame(values, index=self.names, columns=list(statistics), copy=True) for values in by_sample]


def _difference_step(statistic: Floats) -> float:
    """Return the step for differentiating in a statistic, given its value for each instrument.

    The step follows the statistic's spread. Where that is nearly zero it follows its size, and it is never zero.
    """
    spread = np.nan_to_num(statistic.std())
    size = np.nan_to_num(np.abs(statistic).mean())
    return float(RELATIVE_STEP * max(spread, 1e-3 * size, 1e-300))


def _product(factors: Statistics) -> Floats:
    """Return the elementwise product of some arrays of one shape."""
    return np.asarray(np.prod(list(factors.values()), axis=0))


def _deviations_from_average(weights: Floats, wald: Floats) -> Floats:
    """Return each Wald estimate less its sample's weighted average of them, samples × instruments."""
    average = (weights * wald).sum(axis=-1, keepdims=True)
    return np.asarray(wald - average)
