"""Whose effects an estimate represents: its weights on compliance types, and on latent resistance."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.compliance.ladder_fit import LadderFit, require_take_up
from gmmlate.errors import GmmlateError
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate

LATENT_INDEX = (
    "Latent-index assumption: everyone takes the treatment once the propensity passes their own resistance, so types "
    "are the margins between patterns of the instruments, ranked by propensity. Pooled cells share each margin's gain."
)
MAX_SITE_TYPES = 5_000
ONE_PER_SITE = "Each site has one instrument, so its compliers are one type; no latent index is needed."


@dataclass(frozen=True, eq=False)
class Types:
    """The compliance types of a fit, from :meth:`Fit.types`.

    Attributes:
        assumption: What identifies the types, in words.
        table: Each type's ``share`` of the population (θ). A margin also has its interval of resistance to treatment,
            from ``low`` to ``high``.
        inner: Each Wald estimate's weights on the types (α).
        weights: Each estimator's weights on the types (ψ). CUE's leave out its remainder.
        gains: The first stage of each margin in each pool of cells.

    Example:
        >>> fit.types().table.round(2)
                  share   low  high
        type
        00 to 01   0.17  0.12  0.28
        01 to 10   0.28  0.28  0.56
        10 to 11   0.29  0.56  0.85
    """

    assumption: str
    table: pd.DataFrame
    inner: pd.DataFrame
    weights: pd.DataFrame
    gains: pd.DataFrame
    _fitted: LadderFit | None = field(repr=False)

    def weights_of(self, estimate: Estimate) -> pd.Series:
        r"""Give an estimate's weights on the types, from its shares λ and the Wald estimates' weights α.

        .. math:: \psi_t = \sum_\ell \lambda_\ell \, \alpha_{t\ell}

        Args:
            estimate: An :class:`Estimate` of the same fit.

        Returns:
            A weight for each type.

        Example:
            >>> fit.types().weights_of(fit.rt("equal")).round(2).to_dict()
            {'00 to 01': 0.23, '01 to 10': 0.36, '10 to 11': 0.41}
        """
        if not estimate.weights.index.equals(self.inner.columns):
            raise GmmlateError("That estimate has other instruments than these types. Take both from one fit.")
        # The complier share that late() estimates is no average of Wald estimates, and has the target's own weights.
        if estimate.weights.isna().all() and (of_types := getattr(estimate, "type_weights", None)) is not None:
            return pd.Series(of_types["target"].reindex(self.inner.index), name=estimate.name)
        return (self.inner @ estimate.weights).rename(estimate.name)

    def mte_weights(self, *estimates: Estimate) -> pd.DataFrame:
        """Give the weights on the marginal treatment effect (MTE), as step functions over resistance.

        A step's height is the type's weight over its share. With cells, the intervals are those of the average cell. A
        site design has no common scale of resistance, and is refused.

        Args:
            *estimates: Further estimates of the same fit.

        Returns:
            A row for each interval of resistance, and a column for each instrument, estimator and estimate given.

        Example:
            >>> fit.types().mte_weights(fit.rt("equal"))["equal"].round(2).tolist()
            [1.39, 1.32, 1.43]
        """
        if self._fitted is None:
            raise GmmlateError("Sites have no common scale of resistance, so there is no MTE to weight. See .weights.")
        weights = pd.concat([self.inner, self.weights, *(self.weights_of(one) for one in estimates)], axis=1)
        present = self.table["share"] > 0
        heights = weights[present].div(self.table["share"][present], axis=0)
        heights.index = pd.IntervalIndex.from_arrays(self.table["low"][present], self.table["high"][present], name="u")
        return heights

    def __repr__(self) -> str:
        shown = pd.concat([self.table, self.weights], axis=1)
        return f"{shown.to_string(max_rows=20, float_format='{:.3f}'.format)}\n{self.assumption}"


def threshold_types(fitted: LadderFit, shares: pd.DataFrame) -> Types:
    require_take_up(fitted.analysis, "A scale of resistance")
    ladder, primitives, design = fitted.ladder, fitted.primitives, fitted.analysis.design
    names, mass = fitted.margins.rename("type"), ladder.mass(primitives).sum(axis=1)
    treated = design.row_weights @ design.sample.numbers(design.formula.treatment) / design.sample.n
    always = treated - (ladder.cell_gains(primitives) * (ladder.above @ primitives.shares)).sum()
    edges = np.round(always + np.r_[0.0, np.cumsum(mass)], 14) + 0.0
    table = pd.DataFrame({"share": mass, "low": edges[:-1], "high": edges[1:]}, names)
    inner = pd.DataFrame(ladder.inner_weights(primitives).sum(axis=2).T, names, fitted.analysis.names)
    gains = pd.DataFrame(primitives.gains, names, fitted.pool_names, copy=True)
    return Types(LATENT_INDEX, table, inner, inner @ shares, gains, fitted)


def site_types(analysis: Analysis, statistics: Mapping[str, Floats], shares: pd.DataFrame) -> Types:
    if len(analysis.names) > MAX_SITE_TYPES:
        raise GmmlateError(f"types() lists at most {MAX_SITE_TYPES:,} sites. Each site is one type: read fit.weights.")
    names, first_stage = analysis.names.rename("type"), statistics["first_stage"]
    table = pd.DataFrame({"share": statistics["size"] * first_stage}, names)
    inner = pd.DataFrame(np.eye(len(names)), names, analysis.names)
    return Types(ONE_PER_SITE, table, inner, shares.set_axis(names), pd.DataFrame({"all": first_stage}, names), None)
