"""A laboratory: a population with known types, in which every estimand is computed exactly."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import ByName, Codes, Floats
from gmmlate.checks import dependence, penalty
from gmmlate.compliance import simplex
from gmmlate.compliance.policies import Shift, Staircase, TypeWeights, metric_of
from gmmlate.design.support import below, pattern_name
from gmmlate.errors import GmmlateError, WarningText, issue, listing, require_choice
from gmmlate.estimators.gmm import Solution
from gmmlate.estimators.moments import Moments
from gmmlate.estimators.table import EFFICIENT, FAMILY, LABELS
from gmmlate.named_values import aligned, on_simplex
from gmmlate.tolerances import DEPENDENCE_TOLERANCE

MAX_ENUMERATED = 5
FEW_OUTCOMES = 16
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
    """A population of known compliance types, in which every estimand is exact.

    The L binary instruments are named ``z1``, ``z2`` and so on, and are independent of the types. Within a type, the
    untreated outcome and the effect are independent normals.

    Args:
        types: A row of 0s and 1s for each type, which says whether it takes the treatment at each pattern of the
            instruments. With two instruments the patterns are in the order 00, 01, 10, 11.
        shares: Each type's share of the population.
        effects: Each type's mean effect.
        instrument_law: The probability of each pattern.
        baselines: The mean untreated outcome, as one number or one for each type.
        outcome_sd: The standard deviation of the untreated outcome, in the same forms.
        effect_sd: The standard deviation of the effect, in the same forms.

    Example:
        >>> follow_z1, follow_z2 = [0, 0, 1, 1], [0, 1, 0, 1]
        >>> two = gmmlate.Population([follow_z1, follow_z2], [0.5, 0.5], [1.0, 3.0], [0.25] * 4)
        >>> two.wald.round(2).to_dict()
        {'z1': 1.0, 'z2': 3.0}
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
        """List every type that monotonicity allows.

        Args:
            instruments: The number of instruments, from one to five. They allow 3, 6, 20, 168 and 7,581 types.

        Returns:
            A row for each type and a column for each pattern, to pass as the ``types`` of a population.

        Example:
            >>> gmmlate.Population.monotone_types(1)
                  0  1
            type
            00    0  0
            01    0  1
            11    1  1
        """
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
        """Make a population in which people take the treatment once the propensity passes their own resistance.

        Resistance u is uniform on the unit interval. A type is an interval between neighbouring propensities, and its
        effect is the mean of the marginal treatment effect over that interval.

        Args:
            propensity: The take-up at each pattern of the instruments. List all patterns in order, or map those that
                occur, such as ``"10"``.
            mte: The marginal treatment effect, as a function of u.
            instrument_law: The probability of each pattern, in the same forms.
            **spreads: ``baselines``, ``outcome_sd`` or ``effect_sd``, as for :class:`Population`.

        Returns:
            A :class:`Population` with its types in rising order of resistance.

        Example:
            >>> gmmlate.Population.from_latent_index([0.2, 0.6], lambda u: 4 * u, [0.5, 0.5]).wald.round(2).to_dict()
            {'z1': 1.6}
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
        """Each type's ``share`` (θ) and ``effect`` (its LATE).

        Example:
            >>> population.types.round(2)
                  share  effect
            type
            1111   0.10     0.2
            0111   0.20     0.8
            0011   0.25     1.7
            0001   0.30     2.8
            0000   0.15     3.7
        """
        return pd.DataFrame({"share": self._shares, "effect": self._effects}, self._types)

    @property
    def wald(self) -> pd.Series:
        """Each instrument's Wald estimand, Cov(y, z) / Cov(d, z).

        Example:
            >>> population.wald.round(2).to_dict()
            {'z1': 1.88, 'z2': 1.93}
        """
        return pd.Series(self._moments.wald, self._names, name="wald", copy=True)

    @property
    def weights(self) -> pd.DataFrame:
        """The exact shares λ of :attr:`Fit.weights`, instruments by estimators.

        Example:
            >>> population.weights.round(2)
                        2sls  tsgmm  egmm   cue
            instrument
            z1          0.73   0.74  0.74  0.74
            z2          0.27   0.26  0.26  0.26
        """
        return pd.DataFrame({name: solution.shares for name, solution in self._solutions.items()}, self._names)

    def estimands(self) -> pd.DataFrame:
        """Give the limit of each of the paper's four estimators.

        Returns:
            A row for each estimator, with its ``estimand``, the limit ``j_limit`` of J / n, and CUE's ``remainder``.

        Example:
            >>> population.estimands()["estimand"].round(3).to_dict()
            {'2sls': 1.891, 'tsgmm': 1.89, 'egmm': 1.89, 'cue': 1.89}
        """
        rows = {name: (one.estimate, one.j_stat, one.remainder) for name, one in self._solutions.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimand", "j_limit", "remainder"])

    def omega(self, beta: float) -> pd.DataFrame:
        r"""Give the second moment of the moment conditions, with every variable centred.

        .. math:: \Omega(\beta) = E[(y - \beta d)^2 \, z z']

        Args:
            beta: The effect β.

        Returns:
            The matrix, instruments by instruments.

        Example:
            >>> population.omega(2.0).round(2)
            instrument    z1    z2
            instrument
            z1          0.38  0.16
            z2          0.16  0.38
        """
        return pd.DataFrame(self._moments.omega(beta), self._names, self._names)

    def inner_weights(self, part: str = "total") -> pd.DataFrame:
        r"""Give each Wald estimand's weights α on the types.

        For a type t with share θ and take-up t(Z),

        .. math:: \alpha_{t\ell} = \frac{\theta_t \, \mathrm{Cov}(t(Z), z_\ell)}{\mathrm{Cov}(d, z_\ell)}

        Args:
            part: ``"total"``; the ``"direct"`` part; or the ``"indirect"`` part, which runs through the other
                instruments.

        Returns:
            A row for each type and a column for each instrument.

        Example:
            >>> population.inner_weights().round(2).loc["0011"].to_dict()
            {'z1': 0.42, 'z2': 0.22}
        """
        require_choice("part", part, ("total", "direct", "indirect"))
        total = self._loadings / (self._on * (1 - self._on))
        direct = np.empty_like(total)
        for index, column in enumerate(self._patterns.T):
            on = column == 1
            direct[:, index] = (self._takes[:, on] - self._takes[:, ~on]) @ self._law[on] / self._on[index]
        contributions = {"total": total, "direct": direct, "indirect": total - direct}[part]
        return pd.DataFrame(self._shares[:, None] * contributions / (self._shares @ total), self._types, self._names)

    def type_weights(self) -> pd.DataFrame:
        r"""Give each estimator's weights ψ on the types, from its shares λ and the inner weights α.

        .. math:: \psi_t = \sum_\ell \lambda_\ell \, \alpha_{t\ell}

        Returns:
            A row for each type and a column for each estimator.

        Example:
            >>> population.type_weights().round(2).loc["0011"].to_dict()
            {'2sls': 0.36, 'tsgmm': 0.37, 'egmm': 0.37, 'cue': 0.37}
        """
        return self.inner_weights() @ self.weights

    def dependence(self) -> pd.DataFrame:
        """Check each instrument for positive regression dependence, as :meth:`Fit.dependence` does in a sample.

        Returns:
            A row for each instrument, with whether it ``holds`` and the ``shortfall`` by which it fails.

        Example:
            >>> population.dependence()
                        holds  shortfall
            instrument
            z1           True        0.0
            z2           True        0.0
        """
        shifts = self._centred.T * self._law / (self._on * (1 - self._on))[:, None]
        lost = [-shift[dependence.worst_event(self._patterns, shift, k)].sum() for k, shift in enumerate(shifts)]
        shortfall = np.where(np.array(lost) > DEPENDENCE_TOLERANCE, lost, 0.0)
        return pd.DataFrame({"holds": shortfall == 0, "shortfall": shortfall}, self._names)

    def penalty(self, estimator: str = "egmm") -> pd.DataFrame:
        """Split each efficient share into strength and the heterogeneity penalty, exactly.

        Args:
            estimator: ``"tsgmm"``, ``"egmm"`` or ``"cue"``.

        Returns:
            The table of :meth:`Fit.penalty`, with ``share_2sls``, ``share``, ``residual_variance``, ``strength``,
            ``penalty`` and ``sensitivity``.

        Example:
            >>> population.penalty()[["strength", "penalty"]].round(2)
                        strength  penalty
            instrument
            z1              0.54     0.03
            z2             -0.87    -0.07
        """
        require_choice("estimator", estimator, [name for name in EFFICIENT if name in FAMILY])
        return penalty.penalty_table(self._moments, self._solutions[estimator], self._names)

    def j_power(self, n: int, *, size: float = 0.05) -> pd.Series:
        """Give the J test's power, by the local approximation of :meth:`Fit.j_power`.

        Args:
            n: The sample size.
            size: The size of the test.

        Returns:
            A series of ``noncentrality``, ``df`` and ``power``.

        Example:
            >>> population.j_power(4000).round(2).to_dict()
            {'noncentrality': 0.51, 'df': 1.0, 'power': 0.11}
        """
        per_row = penalty.noncentrality(self._moments, self._moments.two_stage_estimate, self._moments.wald)
        return penalty.j_power(n * per_row, len(self._names) - 1, size)

    def rt(self, target: str | ByName | Shift | TypeWeights = "equal") -> pd.Series:
        """Give a target's true value, and what RT estimates for it.

        Args:
            target: ``"equal"``, weights on the instruments, ``"complier_share"``, ``"equal_types"``, a :class:`Shift`
                or a :class:`TypeWeights`.

        Returns:
            A series of the true ``value``, the RT ``surrogate``, and the surrogate's weight on each instrument.

        Example:
            >>> population.rt("equal_types").round(2).to_dict()
            {'value': 1.77, 'surrogate': 1.9, 'z1': 0.62, 'z2': 0.38}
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
        """Draw independent rows from the population.

        Args:
            n: The number of rows.
            seed: A seed, or a NumPy generator.

        Returns:
            A data frame with the outcome ``y``, the treatment ``d`` and the instruments ``z1``, ``z2`` and so on.

        Example:
            >>> population.sample(3, seed=1).round(2)
                  y  d  z1  z2
            0  1.16  1   1   1
            1  0.58  0   0   0
            2  1.16  1   0   1
        """
        if not isinstance(n, int | np.integer) or n < 1:
            raise GmmlateError(f"n is a whole number of rows, at least 1, not {n!r}.")
        rng = np.random.default_rng(seed)
        kind, pattern = _drawn(self._shares, n, rng), _drawn(self._law, n, rng)
        treatment = self._takes.take(kind * len(self._law) + pattern)
        untreated = self._baselines[kind] + self._outcome_sd[kind] * rng.standard_normal(n)
        outcome = untreated + treatment * (self._effects[kind] + self._effect_sd[kind] * rng.standard_normal(n))
        instruments = dict(zip(self._names, self._patterns.T.astype(int).take(pattern, axis=1), strict=True))
        return pd.DataFrame({"y": outcome, "d": treatment.astype(int)} | instruments, copy=False)


def _drawn(probabilities: Floats, n: int, rng: np.random.Generator) -> Codes:
    """What ``rng.choice`` gives. With a few outcomes, counting is several times as quick as its search."""
    if len(probabilities) > FEW_OUTCOMES:
        return rng.choice(len(probabilities), n, p=probabilities)
    return np.asarray((rng.random(n) >= (probabilities.cumsum() / probabilities.cumsum()[-1])[:-1, None]).sum(axis=0))
