"""Representativeness Targeting (RT) by projection: the convex average of Wald estimates nearest to a target.

The target is stated over people, who fall into compliance *types*. A *margin* holds those who take up the treatment
between two neighbouring patterns of the instruments, and a type is a margin within a *cell*, which is a level of the
finest fixed effect. The *frontier* holds the people whom a policy would move but no instrument does. The types rest on
a latent index of resistance to treatment, and are computed from two *primitives*: each pattern's share in each cell,
and each margin's gain in take-up.

Wald estimand ℓ has the weights α_ℓ on the types, and the target has the weights ψ. The *surrogate* is the average whose
weights ω, nonnegative and summing to one, minimise

    Σ_t κ_t (ψ_t − Σ_ℓ ω_ℓ α_tℓ)²

in the target's metric κ (Chow and Kasahara, 2026, Section 5). The instruments with positive weight are the *active
set*. The standard error differentiates the optimality conditions in the primitives with that set held fixed
(Proposition 19), and a warning says when sampling error could change the set. *Scores* below are the cluster totals of
an influence function.

``fitted`` holds the estimated types: the ``ladder`` of patterns ranked by take-up, the ``primitives``, the names of the
``margins``, and the ``analysis``, which is the data with its Wald estimates and rules of inference. ``type_target``
gives ψ and κ as functions of the primitives. A ``Geometry`` has the weights at given primitives: α is its ``inner``
(instruments × margins × cells), and ψ is its ``target`` (margins × cells).
"""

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
from gmmlate.errors import GmmlateError, WarningList, WarningText, listing, raise_warnings
from gmmlate.inference import degrees_of_freedom, weak_tests
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate, Target
from gmmlate.targets.average import average_wald_estimates
from gmmlate.targets.bounds import agreement
from gmmlate.targets.bounds.regions import bounds_table
from gmmlate.targets.bounds.restrictions import Restriction, in_margin_order
from gmmlate.tolerances import PROJECTION_TOLERANCE

# A target counts as reached when the projection misplaces at most this share of its weight. The estimand is then off
# by at most that share of the range of the effects.
REACHED = 0.005

# A weight or multiplier within this many standard errors of zero could be on the other side in the population.
STABLE_MARGIN = 2.0

# A weight or multiplier whose standard error is at most this has only rounding error, and cannot change sides.
NO_SAMPLING_ERROR = 1e-8

# The numerical delta method's step is n to minus this power. Of the powers from 0.25 to 0.49 in the coverage experiment
# of ``./run patent_coverage``, this one had the highest worst-case coverage.
DEFAULT_STEP = 0.45


@dataclass(frozen=True, eq=False)
class Projection(Target):
    r"""The RT estimate of a target over people, from :meth:`Fit.rt`. It is a :class:`Target`.

    Its ``estimate`` is the *surrogate*, the convex average of Wald estimates whose type weights are nearest to the
    target's. With the Wald estimates' type weights α, the target's ψ and a metric κ, its weights ω minimise

    .. math:: \sum_t \kappa_t \, (\psi_t - \sum_\ell \omega_\ell \, \alpha_{t\ell})^2

    The target is ``reachable`` if the surrogate puts at most 0.5% of its weight on other people. Where no such average
    reaches ``"complier_share"``, the estimate is that of :meth:`Fit.late`, which has that very target. Its ``weights``
    are then NaN.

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

        Effects may differ between cells, even if the projection pooled them. Sampling error in the Wald estimates can
        make even a true restriction infeasible, and it then has no bounds and no region.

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
        given = _restrictions_by_name(restrictions)
        _require_whole_number("draws", draws)
        _require_whole_number("seed", seed)
        margins = list(self.type_weights.index)
        # Limits on the effects that the user gave by the margins' names become lists.
        by_name = {name: in_margin_order(restriction, margins) for name, restriction in given.items()}

        table, warnings = bounds_table(
            self._fitted,
            self._type_target,
            by_name,
            draws=draws,
            step=step,
            seed=seed,
            region=region,
        )

        # A restriction's envelope is its lowest and highest effect, which it may impose on the frontier alone.
        frontier_only = [name for name, restriction in by_name.items() if restriction.frontier_only]
        if frontier_only and not self.frontier_share:
            warnings.add(
                "note",
                f"This target has no frontier, so the envelope of {listing(frontier_only)} binds on nobody.",
            )
        if self._fitted.has_unequal_gains():
            warnings.add(
                "unequal_gains",
                "The bounds take cells to share their first-stage gains, and a test rejects that, so they may miss the "
                "target. The cells are too small to have gains of their own. Pool only those that are alike, by "
                "rt(target, types=fit.types(pool=column)). For the effect on all compliers, use fit.late().",
            )
        table.attrs["warnings"] = warnings
        raise_warnings(warnings)
        return table

    def reconstruction(self) -> Estimate:
        r"""Estimate the target's observed part under weighting agreement.

        The observed part is the target's weight on people whom the instruments move. Weighting agreement assumes that
        it equals the expression below, although the two may weight the cells differently. With the frontier's share η,
        and the combination ρ of Wald estimates that weights the margins as the target does,

        .. math:: (1 - \eta) \sum_\ell \rho_\ell \, \mathrm{Wald}_\ell

        The Wald estimates must span the margins, as those of nested thresholds do.

        Returns:
            An :class:`Estimate`, whose standard error includes the estimation of ρ and η.

        Example:
            >>> steps = gmmlate.fit("y ~ [d ~ thresholds(dose, 3)]", data.assign(dose=data["z1"] + data["z2"]))
            >>> print(f"{steps.rt('staircase').reconstruction().estimate:.2f}")
            1.21
        """
        fitted = self._fitted
        analysis = fitted.analysis
        geometry = Geometry.at_primitives(fitted.ladder, self._type_target, fitted.primitives)
        if not geometry.spans_margins():
            raise GmmlateError("No combination of the Wald estimands has the target's weight on every margin.")

        # These weights are (1 − η)ρ, and may be negative.
        weights = geometry.reconstruction()
        wald = analysis.wald.estimate
        value = float(weights @ wald)

        # The drift is the part of the scores that comes from estimating the weights, Σ Wald_ℓ · scores(weight_ℓ).
        scores_through_weights = _linearise(Geometry.reconstruction, fitted, self._type_target)
        drift = scores_through_weights(wald)
        df = degrees_of_freedom.wald_average_df(analysis, weights)
        scores = analysis.scores(analysis.wald.scores(weights) + drift, df)
        # This is Fieller's test for a sum of ratios, which allows for weak instruments and gives the default interval.
        robust_test = partial(weak_tests.wald_average_test, analysis.wald, weights, value, scores)
        return analysis.from_scores("reconstruction", value, scores, shares=weights, robust_test=robust_test)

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
        _require_whole_number("draws", draws)
        _require_whole_number("seed", seed)
        check = agreement.weighting_check(self._fitted, self._type_target, draws, seed)

        failed_draws = check["failed_draws"]
        if failed_draws:
            text = f"{failed_draws:.0f} of {draws} bootstrap draws failed; the p-value rests on the others."
            raise_warnings([WarningText("failed_draws", text)])
        return check


def ladder_of(projection: Projection) -> LadderFit:
    """Return the fitted compliance types on which this target was projected, so that a figure can draw it on them."""
    return projection._fitted


def _restrictions_by_name(restrictions: Restriction | Mapping[str, Restriction] | None) -> Mapping[str, Restriction]:
    """Return what the user gave to ``bounds()`` as a mapping from the name of each row to its restriction."""
    if restrictions is None:
        return {"cap3": Restriction(cap=3)}
    if isinstance(restrictions, Restriction):
        return {"given": restrictions}

    values = list(restrictions.values()) if isinstance(restrictions, Mapping) else []
    if not values or not all(isinstance(value, Restriction) for value in values):
        raise GmmlateError("bounds() takes a gmmlate.Restriction, or a dict of them by name.")
    return restrictions


def _require_whole_number(argument: str, value: int) -> None:
    """Refuse a value of this argument that is not a nonnegative integer."""
    if not isinstance(value, int | np.integer) or value < 0:
        raise GmmlateError(f"{argument} is a whole number, 0 or more, not {value!r}.")


def project(fitted: LadderFit, type_target: TypeTarget, warnings: WarningList) -> Projection:
    """Return the RT estimate of a target over the types in ``fitted``. Its warnings are added to ``warnings``."""
    analysis = fitted.analysis
    name = type_target.name
    geometry = Geometry.at_primitives(fitted.ladder, type_target, fitted.primitives)
    # ``quadratic`` gives the G and c that write the distance as ½ω′Gω − c′ω, up to a factor and a constant. The
    # solution has the weights ω, the ``active`` set, and the Lagrange ``multipliers`` on ω ≥ 0.
    solution = simplex.project(*geometry.quadratic())
    drift, slack_errors = _sampling_error(solution, fitted, type_target)

    warnings.extend(fitted.warnings)
    _warn_about_solution(analysis, name, solution, slack_errors, warnings)
    _warn_about_negative_weights(name, geometry, warnings)

    # The arrays over types are margins × cells. The target may have a last row for the frontier, which stays zero here.
    surrogate_type_weights = np.zeros_like(geometry.target)
    surrogate_type_weights[: len(fitted.margins)] = np.tensordot(solution.weights, geometry.inner, axes=1)
    # Weight that is misplaced shows twice, once where it is missing and once where it went.
    misplaced_share = np.abs(geometry.target - surrogate_type_weights).sum() / 2
    is_reached = bool(misplaced_share <= REACHED)
    if not is_reached:
        warnings.add(
            "not_reachable",
            f"The target '{name}' is not reachable: the nearest convex average of Wald estimates puts "
            f"{misplaced_share:.1%} of its weight on other people. The estimate is that surrogate. Its .bounds() "
            "bounds the target itself.",
        )

    average = average_wald_estimates(analysis, name, solution.weights, drift=drift, warnings=warnings)
    surrogate = replace(average, reachable=is_reached)
    estimate = surrogate
    if name == "complier_share" and not is_reached:
        estimate = _complier_share_by_late(analysis, surrogate, misplaced_share)

    return Projection(
        **vars(estimate),
        surrogate=surrogate,
        type_weights=_type_weights_table(fitted.margins, geometry.target, surrogate_type_weights),
        frontier_share=float(geometry.frontier.sum()),
        _fitted=fitted,
        _type_target=type_target,
    )


def _sampling_error(solution: simplex.Face, fitted: LadderFit, type_target: TypeTarget) -> tuple[Floats, Floats]:
    """Return the surrogate's drift, and the standard error of each instrument's slack.

    The *drift* is what estimating the weights adds to the surrogate's scores, Σ_ℓ Wald_ℓ · scores(ω_ℓ). An instrument's
    *slack* is how far it is from entering or leaving the active set: its weight if it is in the set, and otherwise the
    Lagrange multiplier on its weight. The slacks' errors serve the warning that the set is unstable.
    """
    analysis = fitted.analysis

    def first_order_condition(geometry: Geometry) -> Floats:
        """Return c − Gω at the estimated weights, where the projection minimises ½ω′Gω − c′ω."""
        gram, linear = geometry.quadratic()
        return cast(Floats, linear - anp.dot(gram, solution.weights))

    # G and c are both estimated, but the optimality conditions hold them only as c − Gω. So with the active set fixed,
    # a slack changes by its derivative in c times the change in c − Gω. The two responses are those derivatives, of the
    # weights and of the multipliers.
    scores_through_condition = _linearise(first_order_condition, fitted, type_target)
    slack_derivatives = np.where(solution.active[:, None], solution.response, solution.multiplier_response)

    # Scores have an entry for each cluster, as ``signs`` has.
    drift = np.zeros(len(analysis.clustering.signs))
    slack_errors = np.empty(len(slack_derivatives))
    for instrument, derivative in enumerate(progress(slack_derivatives, "Projecting the target")):
        slack_scores = scores_through_condition(derivative)
        slack_errors[instrument] = analysis.standard_errors.std_error(slack_scores)
        # An active instrument's slack is its weight. Any other's weight stays at zero, and adds no drift.
        if solution.active[instrument]:
            drift += analysis.wald.estimate[instrument] * slack_scores
    return drift, slack_errors


def _linearise(
    function: Callable[[Geometry], Floats], fitted: LadderFit, type_target: TypeTarget
) -> Callable[[Floats], Floats]:
    """Return the delta method for a vector ``function`` of the type weights, by automatic differentiation.

    The result takes a vector of coefficients, and returns the scores of coefficients′function. One backward pass gives
    that sum's gradient in the primitives, which ``fitted`` turns into scores. The whole Jacobian is never formed.
    """

    def function_of_primitives(shares: Floats, gains: Floats) -> Floats:
        """Return the function's value at these primitives."""
        geometry = Geometry.at_primitives(fitted.ladder, type_target, Primitives(shares, gains))
        return function(geometry)

    differentiate = autograd.make_vjp(function_of_primitives, (0, 1))
    vector_jacobian_product, _ = differentiate(fitted.primitives.shares, fitted.primitives.gains)

    def scores_of_combination(coefficients: Floats) -> Floats:
        """Return the scores of coefficients′function."""
        in_shares, in_gains = vector_jacobian_product(coefficients)
        return fitted.scores(Primitives(in_shares, in_gains))

    return scores_of_combination


def _warn_about_solution(
    analysis: Analysis, name: str, solution: simplex.Face, slack_errors: Floats, warnings: WarningList
) -> None:
    """Add a warning if sampling error could change the active set, and a note if the weights are not unique.

    ``slack_errors`` has the standard error of each active instrument's weight, and of each other one's multiplier.
    """
    slacks = np.where(solution.active, solution.weights, solution.multipliers)
    is_unstable = (slacks < STABLE_MARGIN * slack_errors) & (slack_errors > NO_SAMPLING_ERROR)
    if is_unstable.any():
        warnings.add(
            "unstable_active_set",
            f"The active set of '{name}' is unstable: sampling error could switch "
            f"{listing(analysis.names[is_unstable])} in or out of the projection. The standard error holds the set "
            "fixed, and may be off.",
        )
    if not solution.is_unique:
        warnings.add(
            "note",
            f"Several instrument weights give '{name}' the same type weights; the most even ones are used.",
        )


def _warn_about_negative_weights(name: str, geometry: Geometry, warnings: WarningList) -> None:
    """Add a warning if the target weights some types negatively, by more than rounding error."""
    negative_share = -geometry.target[geometry.target < 0].sum()
    if negative_share > 10 * PROJECTION_TOLERANCE:
        warnings.add(
            "net_effect",
            f"In some cells '{name}' moves people the other way, so the target has negative weights "
            f"({negative_share:.1%} in all) and is a net effect, not an average. State a shift that raises take-up in "
            "every cell.",
        )


def _type_weights_table(margins: pd.Index, target: Floats, surrogate: Floats) -> pd.DataFrame:
    """Return the target's and the surrogate's weight on each margin, from arrays of margins × cells."""
    names = list(margins)
    if len(target) > len(margins):
        names.append("frontier")
    columns = {"target": target.sum(axis=1), "surrogate": surrogate.sum(axis=1)}
    return pd.DataFrame(columns, index=pd.Index(names, name="type"))


def _complier_share_by_late(analysis: Analysis, surrogate: Target, misplaced_share: float) -> Target:
    """Return the estimate of ``late()``, whose estimand is the complier share itself, as a ``Target``.

    That target counts every complier equally, and ``late()`` estimates it by comparing all instruments on with all off.
    Where the design allows no ``late()``, the surrogate is the nearest estimate that there is, and comes back as it is.
    """
    try:
        effect = late(analysis)
    except GmmlateError:
        return surrogate

    note = WarningText(
        "note",
        f"The nearest average of Wald estimates would put {misplaced_share:.1%} of its weight on other people than the "
        "complier share does, so that target is estimated as late() estimates it. The average is its .surrogate.",
    )
    # The estimate and its inference come from ``late()``. It has no weights on the Wald estimates to hold fixed, and so
    # no naive standard error.
    from_late = {attribute.name: getattr(effect, attribute.name) for attribute in fields(Estimate)}
    from_late["name"] = surrogate.name
    from_late["warnings"] = (*effect.warnings, note)
    return replace(surrogate, **from_late, naive_std_error=np.nan, reachable=True)
