"""RT by projection (Proposition 19): the convex average of Wald estimates whose type weights are nearest a target's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Literal, cast

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.progress import progress
from gmmlate.compliance import simplex
from gmmlate.compliance.geometry import Geometry
from gmmlate.compliance.ladder import Primitives
from gmmlate.compliance.ladder_fit import LadderFit
from gmmlate.compliance.policies import TypeTarget
from gmmlate.effects.late import late
from gmmlate.errors import GmmlateError, WarningList, WarningText, issue, listing
from gmmlate.inference import degrees_of_freedom, weak_tests
from gmmlate.results import Estimate, Target
from gmmlate.targets.average import average
from gmmlate.targets.bounds import agreement
from gmmlate.targets.bounds.regions import bounds_table
from gmmlate.targets.bounds.restrictions import Restriction, in_order
from gmmlate.tolerances import PROJECTION_TOLERANCE

# A target counts as reached when the projection misplaces at most this share of its weight. The estimand is then off
# by at most that share of the range of the effects.
REACHED = 0.005
# A weight or multiplier within this many standard errors of zero could be on the other side in the population.
STABLE_MARGIN = 2.0
# The numerical delta method's step is n to minus this power. The coverage experiment in docs/differences.md chose it.
DEFAULT_STEP = 0.45


@dataclass(frozen=True, eq=False)
class Projection(Target):
    r"""The RT estimate of a target over people, from :meth:`Fit.rt`. It is a :class:`Target`.

    Its ``estimate`` is the *surrogate*, the convex average of Wald estimates whose type weights are nearest to the
    target's. With the Wald estimates' type weights α, the target's ψ and a metric κ, its weights ω minimise

    .. math:: \sum_t \kappa_t \, (\psi_t - \sum_\ell \omega_\ell \, \alpha_{t\ell})^2

    Where no such average reaches ``"complier_share"``, the estimate is that of :meth:`Fit.late`, which has that very
    target. Its ``weights`` are then NaN.

    Attributes:
        surrogate: The nearest average, as a :class:`Target`.
        type_weights: The ``target`` and ``surrogate`` weight on each margin, summed over the cells.
        frontier_share: The target's weight on people whom no instrument moves.

    Example:
        >>> fit.rt("staircase").type_weights.round(2)
                  target  surrogate
        type
        00 to 01    0.25       0.24
        01 to 10    0.17       0.32
        10 to 11    0.19       0.43
        frontier    0.39       0.00
    """

    surrogate: Target = field(repr=False)
    type_weights: pd.DataFrame = field(repr=False)
    frontier_share: float
    _fitted: LadderFit = field(repr=False)
    _type_target: TypeTarget = field(repr=False)

    def bounds(
        self,
        restrictions: Restriction | Mapping[str, Restriction] | None = None,
        *,
        draws: int = 1000,
        step: float = DEFAULT_STEP,
        seed: int = 0,
        region: Literal["hull", "paper"] = "hull",
    ) -> pd.DataFrame:
        r"""Bound the target itself and its gap from the surrogate, with confidence regions.

        The bounds are the least and greatest value of the target over all type effects τ that meet the restriction and

        .. math:: \sum_t \alpha_{t\ell} \, \tau_t = \mathrm{Wald}_\ell \quad \text{for every instrument}

        Effects may differ between cells, even if the projection pooled them.

        Args:
            restrictions: A :class:`Restriction`, or a dict of them by name. The default is ``Restriction(cap=3)``,
                which yours replaces whole.
            draws: The number of multiplier draws for the regions.
            step: The exponent s in the numerical delta method's step, n to the power −s.
            seed: The seed of the draws.
            region: ``"hull"``, or ``"paper"`` for Chow and Kasahara's regions, which are shorter and cover too seldom
                under a cap.

        Returns:
            A row for each restriction. ``lower`` and ``upper`` bound the target, and ``ci_low`` and ``ci_high`` give
            its region. ``gap_lower``, ``gap_upper``, ``gap_ci_low`` and ``gap_ci_high`` do the same for the target less
            the surrogate. ``lower_std_error`` is the lower bound's standard error, and ``status`` is "bounded",
            "unbounded" or "infeasible". Draws are counted in ``failed_draws``, ``lp_draws`` (sent to the general
            solver) and ``shortened_draws`` (infeasible at full length).

        Example:
            >>> bounds = fit.rt("staircase").bounds(gmmlate.Restriction(lower=0, upper=4), draws=50)
            >>> bounds[["lower", "upper", "ci_low", "ci_high"]].round(1)
                         lower  upper  ci_low  ci_high
            restriction
            given          0.9    3.0     0.8      3.1
        """
        restrictions = {"cap3": Restriction(cap=3)} if restrictions is None else restrictions
        named = {"given": restrictions} if isinstance(restrictions, Restriction) else restrictions
        if not isinstance(named, Mapping) or not named or not all(isinstance(r, Restriction) for r in named.values()):
            raise GmmlateError("bounds() takes a gmmlate.Restriction, or a dict of them by name.")
        _require_counts(draws=draws, seed=seed)
        named = {name: in_order(one, list(self.type_weights.index)) for name, one in named.items()}
        table, warnings = bounds_table(self._fitted, self._type_target, named, draws, step, seed, region)
        if not self.frontier_share and (idle := [name for name, one in named.items() if one.frontier_only]):
            warnings.add("note", f"This target has no frontier, so the envelope of {listing(idle)} binds on nobody.")
        if self._fitted.has_unequal_gains():
            warnings.add(
                "unequal_gains",
                "The bounds take cells to share their first-stage gains, and a test rejects that, so they may miss the "
                "target. The cells are too small to have gains of their own. Pool only those that are alike, by "
                "rt(target, types=fit.types(pool=column)). For the effect on all compliers, use fit.late().",
            )
        table.attrs["warnings"] = warnings
        issue(warnings)
        return table

    def reconstruction(self) -> Estimate:
        r"""Estimate the target's observed part under weighting agreement.

        With the frontier's share η, and the combination ρ of Wald estimates that weights the margins as the target
        does,

        .. math:: (1 - \eta) \sum_\ell \rho_\ell \, \mathrm{Wald}_\ell

        The Wald estimates must span the margins, as those of nested thresholds do.

        Returns:
            An :class:`Estimate`, whose standard error includes the estimation of ρ and η.

        Example:
            >>> steps = gmmlate.fit("y ~ [d ~ thresholds(dose, 3)]", data.assign(dose=data["z1"] + data["z2"]))
            >>> print(f"{steps.rt('staircase').reconstruction().estimate:.2f}")
            1.21
        """
        fitted, analysis = self._fitted, self._fitted.analysis
        geometry = Geometry.of(fitted.ladder, self._type_target, fitted.primitives)
        if not geometry.spans_margins():
            raise GmmlateError("No combination of the Wald estimands has the target's weight on every margin.")
        weights, wald = geometry.reconstruction(), analysis.wald.estimate
        drift = _linearised(fitted, self._type_target, Geometry.reconstruction)(wald)
        scores = analysis.scores(
            analysis.wald.scores(weights) + drift, degrees_of_freedom.of_average(analysis, weights)
        )
        value = float(weights @ wald)
        test = partial(weak_tests.of_average, analysis.wald, weights, value, scores)
        return analysis.from_scores("reconstruction", value, scores, weights, robust_test=test)

    def weighting_check(self, *, draws: int = 200, seed: int = 0) -> pd.Series:
        """Test weighting agreement, by asking whether effects are larger in cells that the reconstruction over-weights.

        The outcome is regressed, within cells, on a cubic in the fitted propensity, its product with the treatment, and
        the treatment times the gap between the reconstruction's and the target's density in the cell. The fit needs one
        fixed effect, and at most one-way clusters.

        The pairs cluster bootstrap resamples rows with their regressors, because rebuilding the regressors would pull
        the draws towards zero when cells are small.

        Args:
            draws: The number of bootstrap draws.
            seed: Their seed.

        Returns:
            A series of the last coefficient's ``estimate``, ``std_error`` and normal ``p_value``, with the
            ``bootstrap_p_value`` and the number of ``failed_draws``.

        Example:
            >>> steps = gmmlate.fit("y ~ [d ~ thresholds(dose, 3)] | age", data.assign(dose=data["z1"] + data["z2"]))
            >>> print(f"{steps.rt('staircase').weighting_check(draws=20)['p_value']:.2f}")
            0.72
        """
        _require_counts(draws=draws, seed=seed)
        check = agreement.weighting_check(self._fitted, self._type_target, draws, seed)
        if check["failed_draws"]:
            text = f"{check['failed_draws']:.0f} of {draws} bootstrap draws failed; the p-value rests on the others."
            issue([WarningText("failed_draws", text)])
        return check


def _require_counts(**counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < 0:
            raise GmmlateError(f"{name} is a whole number, 0 or more, not {count!r}.")


def project(fitted: LadderFit, type_target: TypeTarget, warnings: WarningList) -> Projection:
    analysis, name = fitted.analysis, type_target.name
    geometry = Geometry.of(fitted.ladder, type_target, fitted.primitives)
    face = simplex.project(*geometry.quadratic())

    def stationarity(moved: Geometry) -> Floats:
        gram, linear = moved.quadratic()
        return cast(Floats, linear - anp.dot(gram, face.weights))

    # On a fixed face, any output of the KKT system moves by its adjoint times d(c − Gω).
    through_kkt = _linearised(fitted, type_target, stationarity)
    margins = np.where(face.active, face.weights, face.multipliers)
    adjoints = np.where(face.active[:, None], face.response, face.multiplier_response)
    errors, drift = np.empty(len(adjoints)), np.zeros(len(analysis.clustering.signs))
    for index, scores in enumerate(map(through_kkt, progress(adjoints, "Projecting the target"))):
        errors[index] = analysis.errors.of(scores)
        if face.active[index]:
            drift += analysis.wald.estimate[index] * scores
    warnings += fitted.warnings
    if (unstable := (margins < STABLE_MARGIN * errors) & (errors > 1e-8)).any():
        warnings.add(
            "unstable_active_set",
            f"The active set of '{name}' is unstable: sampling error could switch "
            f"{listing(analysis.names[unstable])} in or out of the projection. The standard error holds the set "
            "fixed, and may be off.",
        )
    if not face.is_unique:
        warnings.add(
            "note",
            f"Several instrument weights give '{name}' the same type weights; the most even ones are used.",
        )

    if (outflow := -geometry.target[geometry.target < 0].sum()) > 10 * PROJECTION_TOLERANCE:
        warnings.add(
            "net_effect",
            f"In some cells '{name}' moves people the other way, so the target has negative weights ({outflow:.1%} "
            "in all) and is a net effect, not an average. State a shift that raises take-up in every cell.",
        )

    achieved = np.zeros_like(geometry.target)
    achieved[: len(fitted.margins)] = np.tensordot(face.weights, geometry.inner, 1)
    misplaced = np.abs(geometry.target - achieved).sum() / 2
    is_reached = bool(misplaced <= REACHED)
    if not is_reached:
        warnings.add(
            "not_reachable",
            f"The target '{name}' is not reachable: the nearest convex average of Wald estimates puts "
            f"{misplaced:.1%} of its weight on other people. The estimate is that surrogate. Its .bounds() bounds the "
            "target itself.",
        )
    surrogate = replace(average(analysis, name, face.weights, drift, warnings), reachable=is_reached)
    target = surrogate if is_reached or name != "complier_share" else _on_all_compliers(fitted, surrogate, misplaced)
    names = pd.Index([*fitted.margins, "frontier"][: len(achieved)], name="type")
    table = pd.DataFrame({"target": geometry.target.sum(axis=1), "surrogate": achieved.sum(axis=1)}, names)
    return Projection(
        **vars(target),
        surrogate=surrogate,
        type_weights=table,
        frontier_share=float(geometry.frontier.sum()),
        _fitted=fitted,
        _type_target=type_target,
    )


def _on_all_compliers(fitted: LadderFit, surrogate: Target, misplaced: float) -> Target:
    """Return ``late()`` as the complier share. Where the design has none, the surrogate is the nearest there is."""
    try:
        effect = late(fitted.analysis)
    except GmmlateError:
        return surrogate
    note = WarningText(
        "note",
        f"The nearest average of Wald estimates would put {misplaced:.1%} of its weight on other people than the "
        "complier share does, so that target is estimated as late() estimates it. The average is its .surrogate.",
    )
    shared = {part.name: getattr(effect, part.name) for part in fields(Estimate)}
    shared |= {"name": surrogate.name, "warnings": (*effect.warnings, note)}
    return replace(surrogate, **shared, naive_std_error=np.nan, reachable=True)


def _linearised(
    fitted: LadderFit, type_target: TypeTarget, function: Callable[[Geometry], Floats]
) -> Callable[[Floats], Floats]:
    """From coefficients to the scores of that combination of a vector function's entries."""

    def of_primitives(shares: Floats, gains: Floats) -> Floats:
        return function(Geometry.of(fitted.ladder, type_target, Primitives(shares, gains)))

    gradient, _ = autograd.make_vjp(of_primitives, (0, 1))(*fitted.primitives)
    return lambda coefficients: fitted.scores(Primitives(*gradient(coefficients)))
