"""Turn whatever the user names as a target into an estimate."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import ByName
from gmmlate.checks import dependence
from gmmlate.compliance.ladder_fit import LadderFit, require_take_up
from gmmlate.compliance.policies import Policy, Shift, Staircase, TypeWeights, type_target_of
from gmmlate.compliance.tables import Types
from gmmlate.errors import GmmlateError, WarningList, WarningText, listing, nearest
from gmmlate.inference.analysis import Analysis
from gmmlate.named_values import aligned, on_simplex
from gmmlate.results import Target
from gmmlate.targets.average import average, fingerprint
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.estimated import with_map
from gmmlate.targets.pooled import pooled_ratio
from gmmlate.targets.projection import Projection, project
from gmmlate.targets.statistics import InstrumentStatistics
from gmmlate.targets.weight_maps import Compensatory, ComplierFlow, Tilt, UserMap, WeightMap

NAMED_TARGETS = ("equal", "complier_share", "equal_types", "staircase")
# Whatever a user may give as a target.
TargetSpec = str | ByName | Compensatory | Policy | Callable[[pd.DataFrame], ByName] | Target


class Targeting:
    """Holds what several targets of one fit share."""

    def __init__(self, analysis: Analysis, weights_from: Analysis | None = None) -> None:
        """``weights_from`` is the fit whose outcome estimated weights use, where that is another."""
        self.analysis, self._weights_from = analysis, weights_from or analysis

    @cached_property
    def statistics(self) -> InstrumentStatistics:
        return InstrumentStatistics(self.analysis, self._weights_from.outcome.raw)

    @cached_property
    def ladder(self) -> LadderFit:
        return LadderFit(self.analysis, None, by_cell=True)

    @cached_property
    def warnings(self) -> tuple[WarningText, ...]:
        return dependence.warnings_of(self.analysis) if self._weights_from is self.analysis else ()

    def estimate(self, target: TargetSpec, types: Types | None = None, splits: Splits | None = None) -> Target:
        if isinstance(target, Target):
            return self._own(target, is_changed=types is not None or splits is not None)
        # compliers() reads the request again, by when the caller may have changed a list or a dict in it.
        target = target if callable(target) else _own_copy(target)
        return replace(self._estimate(target, types, splits), _request=target)

    def _estimate(self, target: object, types: Types | None, splits: Splits | None) -> Target:
        analysis = self.analysis
        if isinstance(target, str) and target not in NAMED_TARGETS:
            raise GmmlateError(f"There is no target '{target}'. {nearest(target, NAMED_TARGETS)}")
        if isinstance(target, type):
            raise GmmlateError(f"Pass an instance, {target.__name__}(...), not the class.")
        if isinstance(target, str) and target == "staircase":
            target = Staircase()
        if isinstance(target, Staircase):
            require_take_up(analysis, "A staircase")
        if isinstance(target, Policy | str) and target != "equal" and analysis.design.sites is None:
            if splits is not None:
                raise GmmlateError("Splits belong to a site design; this fit is not one.")
            return self._projected(target, types)
        if isinstance(target, str) and target == "complier_share" and splits is None:
            return pooled_ratio(analysis, self.statistics, WarningList(self.warnings))
        name, weight_map = self._weight_map(target)
        if isinstance(weight_map, np.ndarray) and splits is None:
            return average(analysis, name, weight_map, warnings=self.warnings)
        if isinstance(weight_map, np.ndarray):
            raise GmmlateError("Fixed weights are not estimated, so there is nothing to cross-fit. Leave out splits.")
        return with_map(analysis, self.statistics, name, weight_map, splits, WarningList(self.warnings))

    def _own(self, target: Target, *, is_changed: bool) -> Target:
        if is_changed:
            raise GmmlateError("The result of rt() is already estimated. With types or splits, pass the target itself.")
        if not target.weights.index.equals(self.analysis.names):
            raise GmmlateError("That target was estimated on other instruments. Take it from this fit's rt().")
        if not np.array_equal(target._fingerprint, fingerprint(self.analysis), equal_nan=True):
            raise GmmlateError("That target is from another fit, with other data or options. Use this fit's rt().")
        return target

    def _projected(self, target: str | Policy, types: Types | None) -> Target:
        if not isinstance(types, Types | None):
            raise GmmlateError(f"types takes the result of this fit's types(), not {type(types).__name__}.")
        fitted = self.ladder if types is None else types._fitted
        if fitted is None or fitted.analysis is not self.analysis:
            raise GmmlateError("These types come from another fit. Take them from this fit's types().")
        type_target = type_target_of(target, fitted.ladder, fitted.primitives, fitted.rung_names, fitted.margins)
        return project(fitted, type_target, WarningList(self.warnings))

    def _weight_map(self, target: object) -> tuple[str, WeightMap | np.ndarray]:
        """In a site design each site is one type, so targets over types are weights over instruments."""
        names = self.analysis.names
        if isinstance(target, str):
            return target, ComplierFlow(names) if target == "complier_share" else np.full(len(names), 1 / len(names))
        if isinstance(target, Staircase):
            raise GmmlateError("A staircase needs ordered instruments. In a site design, state a Shift by site.")
        if isinstance(target, TypeWeights):
            return "type_weights", on_simplex(target.weights, names, "type weights")
        if isinstance(target, Shift):
            rates = aligned(target.distribution, names, "new shares", default=-1.0)
            if not all(0 <= rate <= 1 for rate in target.distribution.values()):
                raise GmmlateError("In a site design, a Shift gives each site a share between 0 and 1.")
            return "shift", ComplierFlow(names, np.where(rates < 0, np.nan, rates))
        if isinstance(target, Compensatory):
            baselines = self.statistics.values["baseline"]
            if np.isnan(baselines).any():
                raise GmmlateError(f"{listing(names[np.isnan(baselines)])} is never 0, so it has no baseline.")
            return "compensatory", Tilt(target.solve(baselines))
        if callable(target):
            return "weight_map", UserMap(target, names)
        return "fixed", on_simplex(target, names, "weights")


def _own_copy(target: Any) -> Any:
    if isinstance(target, Shift | TypeWeights):
        return replace(target, **{name: _own_copy(value) for name, value in vars(target).items()})
    if isinstance(target, list | np.ndarray | pd.Series):
        return target.copy()
    return dict(target) if isinstance(target, Mapping) else target


def again(target: Target, fitted: Analysis, other: Analysis) -> Target:
    """The same weighting, applied to an analysis of another outcome. Cross-fitted weights become plug-in ones."""
    if isinstance(target, Projection):
        return project(target._fitted.with_outcome(other), target._type_target, WarningList())
    if target._request is None:
        raise GmmlateError("That estimate has lost its weight map in pickling. Pass the function itself.")
    return Targeting(other, fitted)._estimate(target._request, None, None)
