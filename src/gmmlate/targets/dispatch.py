"""Turn whatever the user names as a target into an estimate."""

from functools import cached_property
from typing import Any

import numpy as np

from gmmlate.errors import GmmlateError, listing, nearest
from gmmlate.estimators.analysis import Analysis
from gmmlate.targets import dependence
from gmmlate.targets.average import Target, aligned, average, on_simplex
from gmmlate.targets.crossfit import Splits
from gmmlate.targets.estimated import with_map
from gmmlate.targets.ladder_fit import LadderFit
from gmmlate.targets.policies import Policy, Shift, Staircase, TypeWeights, aim_of
from gmmlate.targets.projection import project
from gmmlate.targets.statistics import InstrumentStatistics
from gmmlate.targets.types import Types
from gmmlate.targets.weight_maps import Compensatory, ComplierFlow, Tilt, UserMap, WeightMap

NAMED_TARGETS = ("equal", "complier_share", "equal_types", "staircase")


class Targeting:
    """Holds what several targets of one fit share."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    @cached_property
    def statistics(self) -> InstrumentStatistics:
        return InstrumentStatistics(self.analysis)

    @cached_property
    def ladder(self) -> LadderFit:
        return LadderFit(self.analysis, None, by_cell=True)

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        return dependence.doubts(self.analysis)

    def estimate(self, target: Any, types: Types | None, splits: Splits | None) -> Target:
        analysis = self.analysis
        if isinstance(target, str) and target not in NAMED_TARGETS:
            raise GmmlateError(f"There is no target '{target}'. {nearest(target, NAMED_TARGETS)}")
        if isinstance(target, type):
            raise GmmlateError(f"Pass an instance, {target.__name__}(...), not the class.")
        if isinstance(target, str) and target == "staircase":
            target = Staircase()
        is_over_types = isinstance(target, Policy) or (isinstance(target, str) and target != "equal")
        if is_over_types and analysis.design.sites is None:
            if splits is not None:
                raise GmmlateError("Splits belong to a site design; this fit is not one.")
            return self._projected(target, types)
        name, weight_map = self._weight_map(target)
        if isinstance(weight_map, np.ndarray) and splits is None:
            return average(analysis, name, weight_map, doubts=self.doubts)
        if isinstance(weight_map, np.ndarray):
            raise GmmlateError("Fixed weights are not estimated, so there is nothing to cross-fit. Leave out splits.")
        return with_map(analysis, self.statistics, name, weight_map, splits, self.doubts)

    def _projected(self, target: str | Policy, types: Types | None) -> Target:
        if not isinstance(types, Types | None):
            raise GmmlateError(f"types takes the result of this fit's types(), not {type(types).__name__}.")
        fitted = self.ladder if types is None else types._fitted
        if fitted is None or fitted.analysis is not self.analysis:
            raise GmmlateError("These types come from another fit. Take them from this fit's types().")
        aim = aim_of(target, fitted.ladder, fitted.primitives, fitted.rung_names, fitted.margins)
        return project(fitted, aim, self.doubts)

    def _weight_map(self, target: Any) -> tuple[str, WeightMap | np.ndarray]:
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
