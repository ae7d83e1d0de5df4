"""Targets stated over people: weights ψ* on compliance types, and the metric κ in which to approach them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import cast

import autograd.numpy as np
import pandas as pd

from gmmlate._numerics.arrays import ByName, Floats
from gmmlate.compliance.ladder import Ladder, Primitives
from gmmlate.design.support import pattern_name
from gmmlate.errors import GmmlateError
from gmmlate.named_values import aligned, on_simplex


@dataclass(frozen=True, kw_only=True)
class Staircase:
    """The effect on the people who would be treated if everyone moved up one threshold.

    This is a policy-relevant treatment effect (PRTE). The target ``"staircase"`` is ``Staircase()``.

    Args:
        extrapolate: If true, the top group moves up too, and gains the mean of the observed gains in take-up. No
            instrument reaches those people, who are the *frontier*. If false, the top group stays.

    Example:
        >>> round(fit.rt(gmmlate.Staircase()).frontier_share, 2)
        0.39
        >>> fit.rt(gmmlate.Staircase(extrapolate=False)).frontier_share
        0.0
    """

    extrapolate: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.extrapolate, bool | np.bool_):
            raise GmmlateError(f"extrapolate is True or False, not {self.extrapolate!r}.")


@dataclass(frozen=True)
class Shift:
    r"""The effect on the people moved by a new distribution of the instruments, the same in every cell.

    This is the policy-relevant treatment effect

    .. math:: \frac{E_{\mathrm{new}}[y] - E[y]}{E_{\mathrm{new}}[d] - E[d]}

    Args:
        distribution: A dict from patterns of the instruments, such as ``(1, 0)``, ``"10"`` or ``"Q7"``, to their new
            probabilities. In a site design it maps sites to their new share with the instrument on, and the sites left
            out do not change.

    Example:
        >>> fit.rt(gmmlate.Shift({"11": 1.0})).type_weights.round(2)
                  target  surrogate
        type
        00 to 01    0.15       0.23
        01 to 10    0.36       0.35
        10 to 11    0.49       0.41
    """

    distribution: Mapping[Hashable, float]

    def __post_init__(self) -> None:
        if isinstance(self.distribution, pd.Series):
            object.__setattr__(self, "distribution", self.distribution.to_dict())
        is_mapping = isinstance(self.distribution, Mapping)
        if not is_mapping or not all(isinstance(value, Real) for value in self.distribution.values()):
            raise GmmlateError(
                "A Shift takes a dict from patterns or sites to numbers, such as {'10': 0.4, '11': 0.6}."
            )


@dataclass(frozen=True)
class TypeWeights:
    """A target with your own weights on the compliance types of :meth:`Fit.types`.

    Args:
        weights: A nonnegative weight for each type, in order or by name.
        metric: How much a gap in each type's weight counts in the projection. It is ``"unit"``, ``"inverse_mass"``
            (one over the type's share), or a positive number for each type.

    Example:
        >>> eager = fit.rt(gmmlate.TypeWeights({"00 to 01": 1.0}))
        >>> eager.reachable
        False
    """

    weights: ByName
    metric: ByName = "unit"


Policy = Staircase | Shift | TypeWeights


@dataclass(frozen=True)
class TypeTarget:
    """A target on a ladder. ``flows`` (margin × rung) says how much more often a margin's people are treated, given
    their rung today; without it, ``fixed`` weights the margins. ``metric`` is None for the inverse mass.
    """

    name: str
    metric: Floats | None
    flows: Floats | None = None
    fixed: Floats | None = None

    def weights(self, ladder: Ladder, primitives: Primitives) -> Floats:
        """ψ*, with one more row than the observed margins if there is a frontier."""
        if self.fixed is not None:
            mass = ladder.mass(primitives)
            total = np.sum(mass, axis=1, keepdims=True)
            return cast(Floats, self.fixed[:, None] * mass / np.where(total > 0, total, 1.0))
        assert self.flows is not None
        gains = ladder.cell_gains(primitives)
        if len(self.flows) > len(gains):
            gains = np.concatenate([gains, np.mean(gains, axis=0, keepdims=True)])
        moved = ladder.in_dictionary(gains * np.dot(self.flows, primitives.shares))
        return cast(Floats, moved / np.sum(moved))

    def distances(self, ladder: Ladder, primitives: Primitives) -> Floats:
        """κ on the observed types; a type without mass has no weight from anything, and no say."""
        mass = ladder.mass(primitives)
        return (mass > 0) * (1 / np.where(mass > 0, mass, 1.0) if self.metric is None else self.metric[:, None])


def type_target_of(
    target: str | Policy, ladder: Ladder, primitives: Primitives, rungs: list[str], margins: pd.Index
) -> TypeTarget:
    unit, present = np.ones(len(margins)), primitives.gains.sum(axis=1) > 0
    if isinstance(target, Staircase):
        return TypeTarget("staircase", None, flows=np.eye(len(margins) + target.extrapolate, len(rungs)))
    if isinstance(target, Shift):
        return _shift(target, ladder, primitives, rungs)
    if isinstance(target, TypeWeights):
        fixed = on_simplex(target.weights, margins, "type weights")
        if fixed[~present].any():
            raise GmmlateError(f"Nobody is of the type {margins[~present][0]}, so it cannot have weight.")
        return TypeTarget("type_weights", metric_of(target.metric, margins), fixed=fixed)
    if target == "complier_share":
        return TypeTarget(target, unit, flows=np.ones((len(margins), len(rungs))))
    return TypeTarget(target, unit, fixed=present / present.sum())


def metric_of(metric: ByName, names: pd.Index) -> Floats | None:
    if isinstance(metric, str) and metric in ("unit", "inverse_mass"):
        return np.ones(len(names)) if metric == "unit" else None
    values = aligned(metric, names, "metric, unless 'unit' or 'inverse_mass',")
    if (values <= 0).any():
        raise GmmlateError("The metric must be positive for every type.")
    return values


def _shift(policy: Shift, ladder: Ladder, primitives: Primitives, rungs: list[str]) -> TypeTarget:
    by_pattern = {pattern_name(pattern): rung for pattern, rung in zip(ladder.patterns, rungs, strict=True)}
    keys = [pattern_name(np.array(key)) if isinstance(key, tuple) else str(key) for key in policy.distribution]
    given = {by_pattern.get(key, key): value for key, value in zip(keys, policy.distribution.values(), strict=True)}
    new = on_simplex(given, pd.Index(rungs), "new probabilities")
    flows = (ladder.above @ new)[:, None] - ladder.above
    moved = np.sum(ladder.cell_gains(primitives) * (flows @ primitives.shares), axis=1)
    if np.abs(moved).sum() < 1e-12 or (moved.min() < -1e-12 and moved.max() > 1e-12):
        raise GmmlateError(
            "The shift moves nobody, or moves some types into treatment and others out of it, so its effect per person "
            "moved is not an average. State a shift in one direction."
        )
    return TypeTarget("shift", None, flows=flows)
