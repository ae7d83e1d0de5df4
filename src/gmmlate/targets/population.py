"""A laboratory: a population with known types, in which every estimand is computed exactly."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import ByName, Floats
from gmmlate.checks import dependence, penalty
from gmmlate.design.support import below, pattern_name
from gmmlate.errors import GmmlateError, WarningText, issue, listing, require_choice
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import EFFICIENT, FAMILY, LABELS
from gmmlate.targets.average import aligned, on_simplex
from gmmlate.targets.types import simplex
from gmmlate.targets.types.policies import Shift, Staircase, TypeWeights, metric_of
from gmmlate.tolerances import DEPENDENCE_TOLERANCE

MAX_ENUMERATED = 5
MAX_INSTRUMENTS = 10


def _patterns(count: int) -> Floats:
    return np.array(list(product((0.0, 1.0), repeat=count)))


def _by_pattern(values: ByName) -> Any:
    if not isinstance(values, Mapping | pd.Series) or isinstance(getattr(values, "index", None), pd.RangeIndex):
        return values
    return {pattern_name(np.array(key)) if isinstance(key, tuple) else key: value for key, value in values.items()}


def _checked_types(types: ByName) -> Floats:
    try:
        takes = np.atleast_2d(np.asarray(types, dtype=float))
    except (TypeError, ValueError):
        takes = np.empty((0, 0))
    count = takes.shape[1].bit_length() - 1
    if takes.ndim != 2 or not 1 <= count <= MAX_INSTRUMENTS or takes.shape[1] != 2**count:
        raise GmmlateError(f"types needs a row for each type and 2^L columns, up to the limit L = {MAX_INSTRUMENTS}.")
    cube = takes.reshape(len(takes), *[2] * count)
    if not np.isin(takes, (0, 1)).all() or any((np.diff(cube, axis=axis + 1) < 0).any() for axis in range(count)):
        raise GmmlateError("Each type must be 0 or 1, and never leave treatment when an instrument is turned on.")
    return takes


def _propensities(given: ByName) -> Floats:
    """One for each pattern. A pattern that a mapping leaves out gets the highest of those below it."""
    given = _by_pattern(given)
    count = len(str(next(iter(given), ""))) if isinstance(given, Mapping) else np.size(given).bit_length() - 1
    if not 1 <= count <= MAX_INSTRUMENTS:
        raise GmmlateError(f"Give a propensity for each of the 2^L patterns, up to the limit L = {MAX_INSTRUMENTS}.")
    patterns = _patterns(count)
    names = pd.Index([pattern_name(pattern) for pattern in patterns])
    values = aligned(given, names, "propensities", default=0.0)
    highest_below = (below(patterns) * values[:, None]).max(axis=0)
    is_given = names.isin(list(given) if isinstance(given, Mapping) else names)
    if values.max() > 1 or (values < highest_below)[is_given].any():
        raise GmmlateError("A propensity lies between 0 and 1, and never falls when an instrument is turned on.")
    return np.asarray(np.maximum(values, highest_below))


class Population:
    """Compliance types, their shares and effects, and a law of the instruments that is independent of them.

    ``types`` has one row of 0s and 1s for each type and one column for each of the 2^L patterns of the instruments, in
    the order 00, 01, 10, 11. ``shares``, ``effects``, ``baselines``, ``outcome_sd`` and ``effect_sd`` go by type; the
    last three may be one number. Y(0) and the effect are independent normals within a type.
    """

    def __init__(
        self,
        types: ByName,
        shares: ByName,
        effects: ByName,
        instrument_law: ByName,
        *,
        baselines: ByName = 0.0,
        outcome_sd: ByName = 1.0,
        effect_sd: ByName = 0.0,
    ) -> None:
        self._takes = _checked_types(types)
        count = self._takes.shape[1].bit_length() - 1
        self._patterns = _patterns(count)
        labels = types.index if isinstance(types, pd.DataFrame) else map(pattern_name, self._takes)
        self._types = pd.Index([str(label) for label in labels], name="type")
        self._names = pd.Index([f"z{index + 1}" for index in range(count)], name="instrument")
        self._pattern_names = pd.Index([pattern_name(pattern) for pattern in self._patterns])
        self._law = on_simplex(_by_pattern(instrument_law), self._pattern_names, "instrument probabilities")
        self._shares = on_simplex(shares, self._types, "type shares")
        by_type = {"effects": effects, "baselines": baselines, "outcome_sd": outcome_sd, "effect_sd": effect_sd}
        self._effects, self._baselines, self._outcome_sd, self._effect_sd = (
            aligned(np.full(len(self._types), values) if np.isscalar(values) else values, self._types, what)
            for what, values in by_type.items()
        )
        if min(self._outcome_sd.min(), self._effect_sd.min()) < 0:
            raise GmmlateError("outcome_sd and effect_sd are standard deviations, so they cannot be negative.")
        self._on = self._law @ self._patterns
        self._centred = self._patterns - self._on
        if np.linalg.matrix_rank(self._second(np.ones_like(self._takes))) < count:
            raise GmmlateError("Under this law an instrument is constant or collinear. Give more patterns probability.")
        if (irrelevant := np.abs(self._shares @ self._loadings) < 1e-12).any():
            raise GmmlateError(
                f"{listing(self._names[irrelevant])} has no first stage. Add a type that responds to it."
            )

    def __repr__(self) -> str:
        return f"<gmmlate.Population of {len(self._types):,} types and {len(self._names)} instruments; see .types>"

    @staticmethod
    def monotone_types(instruments: int) -> pd.DataFrame:
        """Every type that monotonicity allows: 3, 6, 20, 168 and 7,581 of them, for at most five instruments."""
        if not isinstance(instruments, int | np.integer) or not 1 <= instruments <= MAX_ENUMERATED:
            raise GmmlateError(f"Types are listed up to a limit of {MAX_ENUMERATED} instruments; six have 7.8 million.")
        takes = np.array([[0], [1]])
        for _ in range(instruments):
            takes = np.array([np.r_[off, on] for off in takes for on in takes if (off <= on).all()])
        names = pd.Index([pattern_name(row) for row in takes], name="type")
        return pd.DataFrame(takes, names, [pattern_name(pattern) for pattern in _patterns(instruments)])

    @staticmethod
    def from_latent_index(
        propensity: ByName, mte: Callable[[float], float], instrument_law: ByName, **spreads: ByName
    ) -> Population:
        """Threshold types, in rising order of resistance. A type's effect is the mean of ``mte`` over its interval.

        ``propensity`` and ``instrument_law`` list all 2^L patterns in order, or map those that occur, such as "10".
        """
        from scipy.integrate import quad

        propensity = _propensities(propensity)
        intervals = list(pairwise(np.unique(np.r_[0.0, propensity, 1.0])))
        types = [propensity >= high for _, high in intervals]
        effects = [quad(mte, low, high)[0] / (high - low) for low, high in intervals]
        return Population(types, [high - low for low, high in intervals], effects, instrument_law, **spreads)

    @cached_property
    def _loadings(self) -> Floats:
        """Type × instrument: Cov(t(Z), Z_ℓ)."""
        return np.asarray((self._takes * self._law) @ self._centred)

    def _second(self, values: Floats) -> Floats:
        """E[values·z̃z̃′], for values by type and pattern."""
        return np.asarray(self._centred.T * (self._law * (self._shares @ values)) @ self._centred)

    @cached_property
    def _moments(self) -> Moments:
        first_stage = self._shares @ self._loadings
        means = (self._baselines[:, None] + self._effects[:, None] * self._takes, self._takes)
        outcome, treatment = (values - self._shares @ values @ self._law for values in means)
        squares = outcome**2 + self._outcome_sd[:, None] ** 2 + self._effect_sd[:, None] ** 2 * self._takes
        level, mixed, curvature = map(self._second, (squares, outcome * treatment, treatment**2))
        reduced_form, none = (self._shares * self._effects) @ self._loadings, np.zeros(len(first_stage), dtype=bool)
        gram, scale = self._second(np.ones_like(squares)), np.sqrt(np.trace(level) / np.trace(curvature))
        about_omega = level, mixed, curvature, scale, ~none, none, sys.maxsize
        return Moments(gram, first_stage, 0.0 * none, reduced_form, *about_omega)

    @cached_property
    def _solutions(self) -> dict[str, Solution]:
        moments = self._moments
        if np.trace(moments.omega(moments.two_stage_estimate)) <= 1e-12 * np.trace(moments.level):
            raise GmmlateError("The treatment explains the outcome exactly, so Ω is zero. Give a positive outcome_sd.")
        solutions = {name: estimator.from_moments(moments) for name, estimator in FAMILY.items()}
        issue(
            WarningText("no_estimate", f"There is no {LABELS[name]} estimand: {one.failure}.")
            for name, one in solutions.items()
            if one.failure
        )
        return solutions

    @property
    def types(self) -> pd.DataFrame:
        """Each type's ``share`` (θ) and ``effect`` (its LATE)."""
        return pd.DataFrame({"share": self._shares, "effect": self._effects}, self._types)

    @property
    def wald(self) -> pd.Series:
        return pd.Series(self._moments.wald, self._names, name="wald")

    @property
    def weights(self) -> pd.DataFrame:
        """The Wald shares λ, instruments by estimators."""
        return pd.DataFrame({name: solution.shares for name, solution in self._solutions.items()}, self._names)

    def estimands(self) -> pd.DataFrame:
        """Each estimator's limit, the limit of J / n, and CUE's remainder."""
        rows = {name: (one.estimate, one.j_stat, one.remainder) for name, one in self._solutions.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimand", "j_limit", "remainder"])

    def omega(self, beta: float) -> pd.DataFrame:
        return pd.DataFrame(self._moments.omega(beta), self._names, self._names)

    def inner_weights(self, part: str = "total") -> pd.DataFrame:
        """α, types by instruments; or its "direct" part, or the "indirect" part that runs through other instruments."""
        require_choice("part", part, ("total", "direct", "indirect"))
        total = self._loadings / (self._on * (1 - self._on))
        direct = np.empty_like(total)
        for index, column in enumerate(self._patterns.T):
            on = column == 1
            direct[:, index] = (self._takes[:, on] - self._takes[:, ~on]) @ self._law[on] / self._on[index]
        contributions = {"total": total, "direct": direct, "indirect": total - direct}[part]
        return pd.DataFrame(self._shares[:, None] * contributions / (self._shares @ total), self._types, self._names)

    def type_weights(self) -> pd.DataFrame:
        """The composite weights ψ, types by estimators."""
        return self.inner_weights() @ self.weights

    def dependence(self) -> pd.DataFrame:
        """Whether positive regression dependence holds for each instrument, and by how much it fails."""
        shifts = self._centred.T * self._law / (self._on * (1 - self._on))[:, None]
        lost = [-shift[dependence.worst_event(self._patterns, shift, k)].sum() for k, shift in enumerate(shifts)]
        shortfall = np.where(np.array(lost) > DEPENDENCE_TOLERANCE, lost, 0.0)
        return pd.DataFrame({"holds": shortfall == 0, "shortfall": shortfall}, self._names)

    def penalty(self, estimator: str = "egmm") -> pd.DataFrame:
        require_choice("estimator", estimator, EFFICIENT)
        return penalty.penalty_table(self._moments, self._solutions[estimator], self._names)

    def j_power(self, n: int, *, size: float = 0.05) -> pd.Series:
        """The J test's noncentrality and power at a sample size, by the local approximation."""
        per_row = penalty.noncentrality(self._moments, self._moments.two_stage_estimate, self._moments.wald)
        return penalty.j_power(n * per_row, len(self._names) - 1, size)

    def rt(self, target: str | ByName | Shift | TypeWeights = "equal") -> pd.Series:
        """The true ``value`` of a target, its RT ``surrogate``, and the surrogate's weight on each instrument.

        Targets are "equal", weights on instruments, "complier_share", "equal_types", a Shift or TypeWeights.
        """
        inner = self.inner_weights().to_numpy()
        if isinstance(target, Staircase):
            raise GmmlateError("A population has no rung beyond its instruments. State the policy as a Shift.")
        if isinstance(target, str):
            require_choice("target", target, ("equal", "complier_share", "equal_types"))
        if isinstance(target, Shift | TypeWeights) or (isinstance(target, str) and target != "equal"):
            wanted, metric = self._type_target(target)
            weights = simplex.project(inner.T * metric @ inner, inner.T * metric @ wanted).weights
        else:
            weights = on_simplex(
                np.ones(len(self._names)) if isinstance(target, str) else target, self._names, "weights"
            )
            wanted = inner @ weights
        values = {"value": wanted @ self._effects, "surrogate": weights @ self._moments.wald}
        return pd.Series(values | dict(zip(self._names, weights, strict=True)))

    def _type_target(self, target: str | Shift | TypeWeights) -> tuple[Floats, Floats]:
        present = self._shares > 0
        inverse_mass = np.divide(1.0, self._shares, out=np.zeros(len(present)), where=present)
        if isinstance(target, TypeWeights):
            wanted = on_simplex(target.weights, self._types, "type weights")
            if (absent := (wanted > 0) & ~present).any():
                raise GmmlateError(f"Nobody is of the type {listing(self._types[absent])}, so it cannot have weight.")
            metric = metric_of(target.metric, self._types)
            return wanted, inverse_mass if metric is None else metric
        if isinstance(target, Shift):
            new = on_simplex(_by_pattern(target.distribution), self._pattern_names, "new probabilities")
            moved = self._shares * (self._takes @ (new - self._law))
            moved = np.round(moved * np.sign(moved.sum()), 15)
            return on_simplex(moved, self._types, "changes in take-up under the shift"), inverse_mass
        complies = present & (np.ptp(self._takes[:, self._law > 0], axis=1) > 0)
        wanted = complies * (self._shares if target == "complier_share" else 1.0)
        return wanted / wanted.sum(), np.ones(len(wanted))

    def sample(self, n: int, *, seed: int | np.random.Generator = 0) -> pd.DataFrame:
        """Independent rows with columns y, d, z1, z2, ..."""
        if not isinstance(n, int | np.integer) or n < 1:
            raise GmmlateError(f"n is a whole number of rows, at least 1, not {n!r}.")
        rng = np.random.default_rng(seed)
        kind, pattern = rng.choice(len(self._shares), n, p=self._shares), rng.choice(len(self._law), n, p=self._law)
        treatment = self._takes.take(kind * len(self._law) + pattern)
        untreated = self._baselines[kind] + self._outcome_sd[kind] * rng.standard_normal(n)
        outcome = untreated + treatment * (self._effects[kind] + self._effect_sd[kind] * rng.standard_normal(n))
        instruments = dict(zip(self._names, self._patterns.T.astype(int).take(pattern, axis=1), strict=True))
        return pd.DataFrame({"y": outcome, "d": treatment.astype(int)} | instruments, copy=False)
