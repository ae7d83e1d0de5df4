"""Targets that are stated over people: weights ψ* on the compliance types, and the metric κ in which to approach them.

The patterns of the instruments, ranked by take-up, are the *rungs* of a ladder. *Margin* j holds the people who take
the treatment at rung j + 1 but not at rung j, and its *gain* θ_j is their share. A *type* is a margin within a *cell*,
which is a level of the finest fixed effect. The *frontier* is one more margin above the top rung, which no instrument
reaches.

A policy moves people between the rungs. Its *flow* f_jr is how much more often it has margin j's people treated, among
those who are on rung r today. Its effect per person moved then gives margin j in cell c the weight

    ψ*_jc ∝ θ_jc · Σ_r f_jr · P(rung r and cell c).

Other targets fix each margin's total weight. The projection then finds the average of the Wald estimands whose weights
on the types are nearest to ψ*, by the sum of the squared gaps times κ (Chow and Kasahara, 2026, Section 5). A staircase
or a shift takes one over each type's share as κ, which amounts to least squares on the weights on the marginal
treatment effect (Lemma S.3.2). The targets "complier_share" and "equal_types" take a κ of one.

The estimated ``primitives`` are the ``shares`` P(rung and cell), as rung × cell, and the ``gains``, with a column for
each set of cells that share them. From those the ``ladder`` gives each type's gain (``cell_gains``) and its share of
the population (``mass``), as margin × cell. Standard errors differentiate ψ* and κ in the primitives, so this file uses
autograd's NumPy.
"""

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

# A shift that moves less than this share of the population moves nobody but for rounding error.
NOBODY_MOVED = 1e-12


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
            # A frozen dataclass refuses plain assignment.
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


# These are the targets over people that a user gives as an object, and not by name.
Policy = Staircase | Shift | TypeWeights


@dataclass(frozen=True)
class TypeTarget:
    """A target over people, as a function of a ladder's shares and gains. It has either ``flows`` or ``fixed``.

    Attributes:
        name: The name of the resulting estimate.
        metric: κ for each margin, or None for one over each type's share of the population.
        flows: Margin × rung, how much more often a margin's people are treated under the policy, among those who are on
            that rung today. It has one more row than there are observed margins if the policy reaches the frontier.
        fixed: Each margin's total weight, which its cells share in proportion to their people of that margin.
    """

    name: str
    metric: Floats | None
    flows: Floats | None = None
    fixed: Floats | None = None

    def weights(self, ladder: Ladder, primitives: Primitives) -> Floats:
        """Return the target's weights ψ*, as margin × cell. The last row is the frontier's, if there is one."""
        if self.fixed is not None:
            return _fixed_weights(self.fixed, ladder, primitives)
        assert self.flows is not None
        return _policy_weights(self.flows, ladder, primitives)

    def metric_by_type(self, ladder: Ladder, primitives: Primitives) -> Floats:
        """Return the metric κ on the observed types, as margin × cell.

        It is zero for a type that nobody is of, which has no weight from the target or from any Wald estimand.
        """
        mass = ladder.mass(primitives)
        is_present = mass > 0
        if self.metric is not None:
            return is_present * self.metric[:, None]
        inverse_mass = 1 / np.where(is_present, mass, 1.0)
        return cast(Floats, is_present * inverse_mass)


def _fixed_weights(by_margin: Floats, ladder: Ladder, primitives: Primitives) -> Floats:
    """Return ψ* for a target that fixes each margin's total weight."""
    mass = ladder.mass(primitives)
    margin_mass = np.sum(mass, axis=1, keepdims=True)
    divisor = np.where(margin_mass > 0, margin_mass, 1.0)
    return cast(Floats, by_margin[:, None] * mass / divisor)


def _policy_weights(flows: Floats, ladder: Ladder, primitives: Primitives) -> Floats:
    """Return ψ* for a policy with these flows: each type's share of the people whom it moves."""
    gains = ladder.cell_gains(primitives)
    has_frontier = len(flows) > len(gains)
    if has_frontier:
        # No data show the frontier's gain, so it is taken to be the mean of the cell's observed gains.
        frontier_gains = np.mean(gains, axis=0, keepdims=True)
        gains = np.concatenate([gains, frontier_gains])

    # ``by_type`` sums over the cells if the user asked for whole margins as the types.
    moved = ladder.by_type(gains * np.dot(flows, primitives.shares))
    return cast(Floats, moved / np.sum(moved))


def type_target_of(
    target: str | Policy, ladder: Ladder, primitives: Primitives, rungs: list[str], margins: pd.Index
) -> TypeTarget:
    """Return the ``TypeTarget`` that a user's target stands for on this ladder.

    Args:
        target: A ``Policy``, or one of the names "complier_share" and "equal_types".
        ladder: The ranked patterns of the instruments.
        primitives: The estimated shares and gains.
        rungs: The rungs' names.
        margins: The observed margins' names.
    """
    if isinstance(target, Staircase):
        return _staircase_target(target, margin_count=len(margins), rung_count=len(rungs))
    if isinstance(target, Shift):
        return _shift_target(target, ladder, primitives, rungs)

    is_present = primitives.gains.sum(axis=1) > 0
    if isinstance(target, TypeWeights):
        # ``on_simplex`` puts the user's numbers in the margins' order, and rescales them to sum to one.
        weights = on_simplex(target.weights, margins, "type weights")
        if weights[~is_present].any():
            raise GmmlateError(f"Nobody is of the type {margins[~is_present][0]}, so it cannot have weight.")
        return TypeTarget("type_weights", metric=metric_of(target.metric, margins), fixed=weights)

    unit_metric = np.ones(len(margins))
    if target == "complier_share":
        # Every complier counts once, whatever their rung, so a type's weight is proportional to its share.
        flows = np.ones((len(margins), len(rungs)))
        return TypeTarget(target, metric=unit_metric, flows=flows)

    # What is left is "equal_types", which gives the same total weight to each margin that holds anyone.
    equal_weights = is_present / is_present.sum()
    return TypeTarget(target, metric=unit_metric, fixed=equal_weights)


def metric_of(metric: ByName, names: pd.Index) -> Floats | None:
    """Return the ``metric`` of a ``TypeWeights`` as a positive number for each type, or None for "inverse_mass"."""
    if isinstance(metric, str) and metric == "unit":
        return cast(Floats, np.ones(len(names)))
    if isinstance(metric, str) and metric == "inverse_mass":
        return None

    # ``aligned`` puts the user's list or dict in the order of the names. The text is for its error message.
    values = aligned(metric, names, "metric, unless 'unit' or 'inverse_mass',")
    if (values <= 0).any():
        raise GmmlateError("The metric must be positive for every type.")
    return values


def _staircase_target(policy: Staircase, margin_count: int, rung_count: int) -> TypeTarget:
    """Return the target in which everyone moves up one rung, so that margin j's people on rung j become treated."""
    if policy.extrapolate:
        # Those on the top rung move too, across the frontier.
        margin_count += 1
    return TypeTarget("staircase", metric=None, flows=np.eye(margin_count, rung_count))


def _shift_target(policy: Shift, ladder: Ladder, primitives: Primitives, rungs: list[str]) -> TypeTarget:
    """Return the target in which everyone's rung is drawn anew. It must move people, all in one direction."""
    new_probabilities = _new_probabilities(policy, ladder, rungs)
    # ``above`` is margin × rung, with one where the margin's people are treated on that rung. A flow is their chance of
    # treatment under the new probabilities, less that 0 or 1 of today.
    chance_of_treatment = ladder.above @ new_probabilities
    flows = chance_of_treatment[:, None] - ladder.above

    moved_by_type = ladder.cell_gains(primitives) * (flows @ primitives.shares)
    moved_by_margin = np.sum(moved_by_type, axis=1)
    moves_nobody = np.abs(moved_by_margin).sum() < NOBODY_MOVED
    moves_both_ways = moved_by_margin.min() < -NOBODY_MOVED and moved_by_margin.max() > NOBODY_MOVED
    if moves_nobody or moves_both_ways:
        raise GmmlateError(
            "The shift moves nobody, or moves some types into treatment and others out of it, so its effect per person "
            "moved is not an average. State a shift in one direction."
        )
    return TypeTarget("shift", metric=None, flows=flows)


def _new_probabilities(policy: Shift, ladder: Ladder, rungs: list[str]) -> Floats:
    """Return each rung's probability under a shift, whose keys may be the rungs' names or their patterns."""
    # ``pattern_name`` spells a rung's values of the instruments as digits, such as "10".
    rung_of_pattern = {pattern_name(pattern): rung for pattern, rung in zip(ladder.patterns, rungs, strict=True)}

    by_rung = {}
    for key, probability in policy.distribution.items():
        spelling = pattern_name(np.array(key)) if isinstance(key, tuple) else str(key)
        rung = rung_of_pattern.get(spelling, spelling)
        by_rung[rung] = probability
    return on_simplex(by_rung, pd.Index(rungs), "new probabilities")
