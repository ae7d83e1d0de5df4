"""The entry point, ``fit``, and the result that it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmlate._numerics.arrays import ByName
from gmmlate.checks import (
    balance,
    dependence,
    every_fit,
    influential,
    many_instruments,
    monotonicity,
    penalty,
    strength,
)
from gmmlate.checks.j_test import j_test
from gmmlate.design.build import build
from gmmlate.design.outcome import Outcome
from gmmlate.errors import GmmlateError, WarningText, issue, nearest, require_choice
from gmmlate.estimators import iterated, search
from gmmlate.estimators.base import VARIANCES
from gmmlate.estimators.table import EFFICIENT, ESTIMATORS, FAMILY
from gmmlate.formula.parser import parse, with_outcome
from gmmlate.formula.sample import Sample
from gmmlate.inference import given_matrix, weak_sets
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.coefficients import coefficients
from gmmlate.inference.standard_errors import CORRECTIONS
from gmmlate.report import fit_tables
from gmmlate.report.page import Summary
from gmmlate.report.summary import summarise
from gmmlate.report.text import labels
from gmmlate.results import ConfidenceSet, Estimate, FirstStage, JTest, Target
from gmmlate.scores import critical_value
from gmmlate.targets import compliers, conditional, crossfit, matching
from gmmlate.targets.average import aligned
from gmmlate.targets.dispatch import Targeting, TargetSpec
from gmmlate.targets.types.ladder_fit import LadderFit
from gmmlate.targets.types.tables import Types, site_types, threshold_types

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit(
    formula: str,
    data: object,
    *,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    correction: str = "leverage",
    variance: str = "robust",
    level: float = 0.95,
    seed: int = 0,
    warn: bool = True,
) -> Fit:
    """Estimate each instrument's Wald ratio, and 2SLS, two-step, iterated and continuously updated GMM.

    Args:
        formula: ``"y ~ x + [d ~ z1 + z2] | cell"``. The intercept is implied, and ``|`` absorbs fixed effects.
            Instruments may be ``thresholds(x, Q)`` or ``by(z, site)``.
        data: A pandas, polars or Arrow table. It is not changed. Rows that lack a value in use are dropped.
        cluster: No, one or two columns. The clustering enters both Ω and the standard errors.
        weights: A column of nonnegative row weights.
        correction: "leverage" corrects for few clusters, as CR2 does, and uses Student's t. "cr1" multiplies Ω and
            variances by G / (G − 1), and "none" by nothing; both use normal critical values.
        variance: "robust" holds when the Wald estimands differ. "fixed_residuals" is the same but takes the fitted
            fixed effects in Ω as known, as Chow and Kasahara's numbers do. "conventional" is the textbook sandwich.
        level: Of every interval.
        seed: For the folds of ``leniency``, the J test's draws, and approximate leverages.
        warn: If false, this call issues no warning, and the fit computes only what is asked of it.
    """
    clusters = [cluster] if isinstance(cluster, str) else [] if cluster is None else cluster
    are_names = isinstance(clusters, list | tuple) and all(isinstance(name, str) for name in clusters)
    if not are_names or not isinstance(weights, str | None):
        raise GmmlateError("cluster and weights name columns of the data, as in cluster=['room', 'pupil'].")
    clusters = list(dict.fromkeys(clusters))
    if len(clusters) > 2:
        raise GmmlateError(f"Clustering takes at most two variables, not {len(clusters)}. Keep the two coarsest.")
    require_choice("correction", correction, CORRECTIONS)
    require_choice("variance", variance, VARIANCES)
    if weights == "":
        raise GmmlateError("The name of the row weights is empty. Name a column, or leave the weights out.")
    if not isinstance(level, Real) or not 0.5 <= level < 1:
        raise GmmlateError(f"level is a probability from 0.5 up to 1, such as 0.95, not {level!r}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise GmmlateError(f"seed is a whole number, 0 or more, not {seed!r}.")
    parsed = parse(formula)
    design = build(parsed, data, clusters, weights, seed)
    analysis = Analysis.of(design, Outcome.read(design, parsed.outcome), correction, variance, level)
    result = Fit(formula, analysis, weights, warn)
    issue(result.warnings if warn else ())
    return result


def to_latex(
    fits: Sequence[Fit] | Mapping[str, Fit],
    *,
    targets: Sequence[TargetSpec] = (),
    digits: int = 3,
    estimators: Sequence[str] | None = None,
) -> str:
    """A booktabs table with one column for each fit, and rows for the estimators and for RT at any ``targets``."""
    if isinstance(fits, list | tuple):
        fits = {f"({place + 1})": one for place, one in enumerate(fits)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(one, Fit) for one in fits.values()):
        raise GmmlateError("to_latex takes a list of fits, or a dict of them by column title. One fit has .to_latex().")
    if len(fits) > 1 and any(isinstance(target, Target) for target in _listed(targets)):
        raise GmmlateError("The result of rt() belongs to one fit. Pass what you passed to rt(), such as 'equal'.")
    estimated = [one._targets(targets) for one in fits.values()]
    names = list(dict.fromkeys(name for one in fits.values() for name in one._shown(estimators)))
    unseen = [warning for one in fits.values() for warning in one._unseen(names)]
    issue(dict.fromkeys([*unseen, *(warning for _, of_targets in estimated for warning in of_targets)]))
    return fit_tables.side_by_side(fits, names, [own for own, _ in estimated], digits).latex()


def _estimators(names: Sequence[str] | None) -> list[str]:
    """A lone name needs no list around it."""
    if names is None:
        return list(FAMILY)
    listed = list(names) if isinstance(names, list | tuple) and names else [names]
    for name in listed:
        require_choice("An estimator", name, list(ESTIMATORS))
    return list(dict.fromkeys(map(str, listed)))


def _listed(targets: TargetSpec | Sequence[TargetSpec]) -> Sequence[TargetSpec]:
    """A lone target needs no list around it, unless it is itself a list of weights."""
    return targets if isinstance(targets, list | tuple) else [cast("TargetSpec", targets)]


class Fit:
    """The result of ``gmmlate.fit``. Tables are returned as copies, so changing one changes nothing here."""

    def __init__(self, formula: str, analysis: Analysis, row_weights: str | None, warn: bool) -> None:
        # A design that identifies no effect is refused here, and not at its first use.
        _ = analysis.problem.two_stage_estimate
        self._warn = warn
        self._analysis, self._targeting = analysis, Targeting(analysis)
        self.formula, self.level, self.n = formula, analysis.level, analysis.design.sample.n
        self.row_weights, self.correction, self.variance = row_weights, analysis.errors.correction, analysis.variance
        self.dropped = dict(analysis.design.sample.dropped)

    def __repr__(self) -> str:
        return f"<gmmlate.Fit of '{self.formula}' on {self.n:,} rows; see .summary()>"

    @cached_property
    def warnings(self) -> tuple[WarningText, ...]:
        return every_fit.warnings_of(self._analysis)

    @cached_property
    def singletons(self) -> int:
        """Rows alone in a cell. They stay in ``n`` and add nothing to any estimate."""
        return int(self._analysis.design.absorber.singletons.sum())

    @property
    def withheld(self) -> str | None:
        """Why the fit has no Wald estimates, shares or RT, if it has none."""
        return self._analysis.design.withheld

    @property
    def omitted(self) -> dict[str, list[str]]:
        """The controls and the instruments that were dropped because they add nothing."""
        design = self._analysis.design
        return {"controls": list(design.absorber.omitted), "instruments": list(design.omitted)}

    @property
    def clusters(self) -> dict[str, int]:
        """The number of clusters by each variable."""
        return {name: self._analysis.design.sample.groups(name).count for name in self._analysis.clustering.variables}

    def estimate(self, estimator: str) -> Estimate:
        """One estimator by name, with its interval and its own warnings."""
        (name,) = _estimators([estimator])
        issue(self._unseen([name]))
        estimate = self._analysis.estimate_of(name)
        shared = (
            [warning for warning, names in every_fit.about_estimators(self._analysis).items() if name in names]
            if name in FAMILY
            else []
        )
        return replace(estimate, warnings=(*estimate.warnings, *shared)) if shared else estimate

    def tidy(self, estimators: Sequence[str] | None = None) -> pd.DataFrame:
        """One row for each estimator: by default, the paper's four. Only the efficient ones have a J."""
        names, rows = _estimators(estimators), []
        for name in names:
            one, test = self._analysis.estimate_of(name), j_test(self._analysis, name)
            rows.append((one.estimate, one.std_error, one.ci_low, one.ci_high, test.statistic, test.p_value))
        issue(self._unseen(names))
        columns = ["estimate", "std_error", "ci_low", "ci_high", "j_stat", "j_pvalue"]
        return pd.DataFrame(rows, pd.Index(names, name="estimator"), columns)

    def j_test(self, estimator: str = "egmm", *, method: str = "auto") -> JTest:
        """The J test at an efficient estimator; NaN with one instrument.

        Under the leverage correction, "auto" takes a distribution that holds in small clusters, and tests at CUE in
        place of a captured estimator. "chi2" is the paper's.
        """
        require_choice("method", method, ("auto", "chi2"))
        require_choice("estimator", estimator, EFFICIENT)
        if self.withheld:
            raise GmmlateError(self.withheld)
        return j_test(self._analysis, estimator, is_chi2=method == "chi2")

    def refit(self, *, correction: str | None = None, variance: str | None = None, outcome: str | None = None) -> Fit:
        """The same fit for another outcome, or under other rules of inference, without redoing the design's work.

        Args:
            correction: As for ``gmmlate.fit``. None keeps this fit's.
            variance: Likewise.
            outcome: A column, or a term such as ``"log(pay)"``. It keeps this fit's design, the folds of ``leniency``
                included. If it is missing in other rows than this fit's outcome, it gets its own sample and design.

        Returns:
            A ``Fit``, which warns if this one did.

        Example:
            >>> people = gmmlate.Population.from_latent_index([0.2, 0.4, 0.6, 0.8], lambda u: 4 * u, [0.25] * 4)
            >>> data = people.sample(4000)
            >>> fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data.assign(twice=2 * data["y"]))
            >>> round((fit.refit(outcome="twice").estimate("2sls") / fit.estimate("2sls")).estimate, 6)
            2.0
        """
        correction = self.correction if correction is None else correction
        variance = self.variance if variance is None else variance
        require_choice("correction", correction, CORRECTIONS)
        require_choice("variance", variance, VARIANCES)
        formula, analysis = (self.formula, self._analysis) if outcome is None else self._with_outcome(outcome)
        if (correction, variance) != (self.correction, self.variance):
            analysis = analysis.under(correction, variance)
        result = Fit(formula, analysis, self.row_weights, self._warn)
        issue(result.warnings if self._warn else ())
        return result

    @property
    def wald(self) -> pd.DataFrame:
        """One row for each instrument, in formula order."""
        wald = self._analysis.wald
        margin = wald.std_error * critical_value(self.level, wald.df)
        table = {"estimate": wald.estimate, "std_error": wald.std_error}
        table |= {"ci_low": wald.estimate - margin, "ci_high": wald.estimate + margin, "df": wald.df}
        table |= {
            "first_stage": wald.first_stage,
            "first_stage_se": wald.first_stage_se,
            "first_stage_f": wald.first_stage_f,
        }
        return pd.DataFrame(table, self._analysis.names)

    @property
    def wald_covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._analysis.wald.covariance(), self._analysis.names, self._analysis.names)

    def coefficients(self, estimator: str = "2sls") -> pd.DataFrame:
        """The controls' coefficients at an estimator's effect, and the intercept if there are no fixed effects."""
        require_choice("estimator", estimator, list(ESTIMATORS))
        return coefficients(self._analysis, estimator)

    @property
    def weights(self) -> pd.DataFrame:
        """The Wald shares λ, instruments by estimators. Each column sums to one."""
        if self.withheld:
            raise GmmlateError(self.withheld)
        return pd.DataFrame({name: self._analysis.solution(name).shares for name in FAMILY}, self._analysis.names)

    @property
    def cue_remainder(self) -> float:
        """CUE less the average of the Wald estimates under its shares."""
        return self._analysis.solution("cue").remainder

    @property
    def fixed_points(self) -> pd.DataFrame:
        """The fixed points of the EGMM update, whether each attracts the iteration, and which was reached."""
        moments = self._analysis.moments
        points = np.array(search.fixed_points(moments))
        slopes = np.array([iterated.update_slope(moments, point) if moments.count > 1 else 0.0 for point in points])
        reached = points == self._analysis.solution("egmm").estimate
        return pd.DataFrame({"estimate": points, "slope": slopes, "attracting": np.abs(slopes) < 1, "reached": reached})

    def profile(self, effects: ArrayLike) -> pd.DataFrame:
        """The EGMM ``update`` T(β) and the CUE ``criterion`` at each β; NaN where Ω is not positive definite."""
        line = search.profile(self._analysis.moments, np.atleast_1d(np.asarray(effects, dtype=float)))
        return pd.DataFrame(
            {"update": line.beta + line.step, "criterion": line.criterion}, pd.Index(line.beta, name="beta")
        )

    def influence(self, name: str) -> pd.Series:
        """The influence function of an estimator or of an instrument's Wald estimate: its mean is the error."""
        analysis, design = self._analysis, self._analysis.design
        if name in ESTIMATORS:
            found = analysis.linearised(name)
            rows = found.influence if found.rows is None else np.where(found.rows, found.influence, np.nan)
        elif name not in analysis.names:
            known = [*ESTIMATORS, *design.names]
            raise GmmlateError(f"No estimator or instrument is named '{name}'. {nearest(name, known)}")
        elif analysis.moments.relevant[design.names.index(name)]:
            rows = analysis.wald.influence(design.names.index(name))
        else:
            raise GmmlateError(f"'{name}' has a zero first stage, and so no Wald estimate.")
        return design.sample.as_given(self.n * rows, name)

    def residualised(self) -> pd.DataFrame:
        """The outcome, the treatment and each instrument, with the controls and the fixed effects taken out.

        Returns:
            A row for each row in use, under the data's index. The columns are ``outcome``, ``treatment`` and the
            instruments' names. By Frisch, Waugh and Lovell's theorem, IV on them gives this fit's estimates.

        Example:
            >>> columns = gmmlate.fit("y ~ x + [d ~ z1 + z2]", data).residualised()
            >>> list(columns)
            ['outcome', 'treatment', 'z1', 'z2']
        """
        design = self._analysis.design
        instruments = [design.instruments.combine(unit) for unit in np.eye(design.count)]
        columns = zip(
            ["outcome", "treatment", *design.names],
            [self._analysis.outcome.values, design.treatment, *instruments],
            strict=True,
        )
        # The design holds each column times the root of the row's weight.
        root = np.sqrt(design.row_weights)
        return pd.concat([design.sample.as_given(values / root, name) for name, values in columns], axis=1)

    def gmm(self, weighting: str | ArrayLike | given_matrix.WeightingMap) -> Estimate:
        """An estimator by name, or GMM with your matrix, or with your map ``(first_stage, covariance) → matrix``."""
        if isinstance(weighting, str):
            require_choice("A named weighting", weighting, list(FAMILY))
            return self.estimate(weighting)
        estimate = given_matrix.with_weighting(self._analysis, weighting)
        issue(estimate.warnings)
        return estimate

    def first_stage(self) -> FirstStage:
        """The joint first stage, with its robust and effective F statistics."""
        result = replace(self._first_stage, coefficients=self._first_stage.coefficients.copy())
        if np.isnan(result.effective_f):
            text = "The clusters give the first stage no positive variance, so there is no F. Cluster more finely."
            issue([WarningText("no_first_stage_f", text)])
        elif np.isnan(result.f_stat):
            text = "The first stage's covariance is singular or indefinite, so there is no joint F. Read effective_f."
            issue([WarningText("no_first_stage_f", text)])
        return result

    def anderson_rubin(self) -> dict[str, ConfidenceSet]:
        """For each Wald estimate, a confidence set that holds however weak the instrument is."""
        return dict(zip(self._analysis.names, weak_sets.of_each(self._analysis), strict=True))

    def confidence_set(self) -> ConfidenceSet:
        """The joint Anderson–Rubin set for an effect that all instruments share. It is empty if none fits them all."""
        return weak_sets.joint(self._analysis)

    def influential(
        self, count: int = 10, *, estimators: Sequence[str] | None = None, targets: Sequence[TargetSpec] = ()
    ) -> pd.DataFrame:
        """The clusters, or rows, on which the estimates rest most, and how leaving each out would change them and J."""
        names, (found, unseen) = self._shown(estimators), self._targets(targets)
        estimates = {name: self._analysis.estimate_of(name) for name in names}
        estimates |= zip(labels(found), found, strict=True)
        issue([*unseen, *influential.about_handful(self._analysis, estimates)])
        return influential.influential(self._analysis, estimates, count)

    def balance(self, traits: Sequence[str], *, estimator: str = "ujive") -> pd.DataFrame:
        """Test whether assignment is as good as random: the "effect" on an earlier trait should be zero.

        Args:
            traits: Columns or terms that were fixed before assignment. A category gives a row for each level. A trait
                may have missing values, and is then tested on the rows that have it.
            estimator: What estimates that effect. UJIVE holds with many instruments too.

        Returns:
            A row for each trait, with ``n``, ``mean``, ``estimate``, ``std_error``, ``ci_low``, ``ci_high``,
            ``p_value``, and ``p_adjusted`` by Holm's method. A trait that the controls absorb has no standard error.

        Example:
            >>> people = gmmlate.Population.from_latent_index([0.2, 0.4, 0.6, 0.8], lambda u: 4 * u, [0.25] * 4)
            >>> data = people.sample(4000)
            >>> fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data.assign(age=data.index % 50))
            >>> bool(fit.balance(["age"])["p_value"]["age"] > 0.05)
            True
        """
        require_choice("estimator", estimator, list(ESTIMATORS))
        table, found = balance.balance(self._analysis, traits, estimator)
        issue(found)
        return table

    def monotonicity(self, traits: Sequence[str] = (), *, bins: int = 5) -> pd.DataFrame:
        """The compliers' share in each range of the outcome, treated and not, and of any trait. None is negative."""
        table, found = monotonicity.monotonicity(self._analysis, traits, bins)
        issue(found)
        return table

    def compliers(
        self, traits: Sequence[str], *, targets: Sequence[TargetSpec] = (), estimators: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Each trait's mean in the sample, and among those whom each instrument, estimator and target represents."""
        names = [name for name in self._shown(estimators) if estimators or ESTIMATORS[name].averages_compliers]
        found, unseen = self._targets(targets)
        issue(unseen)
        return compliers.compliers(self._analysis, traits, names, dict(zip(labels(found), found, strict=True)))

    def penalty(self, estimator: str = "egmm") -> pd.DataFrame:
        """Split each efficient share into instrument strength and the heterogeneity penalty."""
        require_choice("estimator", estimator, EFFICIENT)
        return penalty.penalty_table(self._analysis.moments, self._analysis.solution(estimator), self._analysis.names)

    def j_power(self, wald: ByName, *, size: float = 0.05) -> pd.Series:
        """The J test's noncentrality and local power in this sample, if the Wald estimands were those given."""
        moments = self._analysis.moments
        noncentral = penalty.noncentrality(
            moments, moments.two_stage_estimate, aligned(wald, self._analysis.names, "Wald estimands")
        )
        return penalty.j_power(noncentral, moments.count - 1, size)

    def rt(
        self, target: TargetSpec = "equal", *, types: Types | None = None, splits: crossfit.Splits | None = None
    ) -> Target:
        """Representativeness Targeting: the average of the Wald estimates that represents a target of your choice.

        Args:
            target: Over instruments: "equal", weights in order or by name, ``Compensatory``, or a function of a table
                with the columns size, assigned, baseline and first_stage. Over compliance types: "complier_share",
                "equal_types", ``Staircase``, ``Shift`` or ``TypeWeights``; outside site designs these are projected.
            types: The types to project on, where not those of ``types()`` with its defaults.
            splits: From ``split()``, to cross-fit estimated weights.
        """
        estimate = self._targeting.estimate(target, types, splits)
        issue(estimate.warnings * (estimate is not target))
        return estimate

    def split(self, count: int = 40, *, by: str | None = None, seed: int | np.random.Generator = 0) -> crossfit.Splits:
        """Halve each site at random, ``count`` times, keeping together the rows that share a value of ``by``."""
        if count < 1:
            raise GmmlateError(f"Cross-fitting needs at least one split, not {count}.")
        return crossfit.split(self._analysis, self._targeting.statistics, count, by, np.random.default_rng(seed))

    def types(self, *, pool: str | None = None, by_cell: bool = True) -> Types:
        """Compliance types, and each estimator's weights on them.

        Args:
            pool: A column within which cells share their first-stage gains. Without it, all cells do.
            by_cell: Whether targets treat a margin in different cells as different types.
        """
        if self._analysis.design.sites:
            return site_types(self._analysis, self._targeting.statistics, self.weights)
        fitted = (
            self._targeting.ladder if pool is None and by_cell else LadderFit(self._analysis, pool, by_cell=by_cell)
        )
        issue(fitted.warnings)
        return threshold_types(fitted, self.weights)

    def dependence(self) -> pd.DataFrame:
        """Whether each instrument passes the exact sample check of positive regression dependence."""
        return dependence.check(self._analysis)

    def conditional_rt(self, weights: TargetSpec = "equal") -> conditional.Conditional:
        """RT with fixed weights within each cell, averaged by cell shares, beside the FWL version."""
        pooled = self._targeting.estimate(weights)
        if pooled.name not in ("equal", "fixed"):
            raise GmmlateError("Conditional RT takes 'equal' or fixed weights over the instruments.")
        estimate = conditional.conditional(self._analysis, pooled)
        issue(estimate.warnings)
        return estimate

    def weighting_matrix(self, target: TargetSpec = "equal") -> pd.DataFrame:
        """The diagonal matrix with which GMM gives an RT estimate. ``target`` is as for ``rt``, or its result."""
        return matching.implementing_matrix(self._analysis, self._targeting.estimate(target))

    def matching(
        self, weighting: str | ArrayLike | given_matrix.WeightingMap, target: TargetSpec = "equal"
    ) -> pd.Series:
        """Whether a weighting, as for ``gmm``, is regular for a target: the same estimand, and the same tangent."""
        if isinstance(weighting, str) and weighting in FAMILY and not FAMILY[weighting].is_average:
            raise GmmlateError(
                f"{FAMILY[weighting].label} is not an average of Wald estimates, so no target matches it."
            )
        return matching.matching(self._analysis, self.gmm(weighting), self._targeting.estimate(target))

    def summary(self, target: TargetSpec | None = None, *, estimators: Sequence[str] | None = None) -> Summary:
        """The fit in plain words, with RT at ``target``, or at equal weights. It prints, and renders in a notebook."""
        names = self._shown(estimators)
        estimate, found = self._default_target() if target is None else (self._targeting.estimate(target), [])
        of_target = () if estimate is None else estimate.warnings
        return summarise(self, names, estimate, [*self.warnings, *self._unseen(names), *of_target, *found])

    def to_latex(
        self,
        *,
        targets: Sequence[TargetSpec] = (),
        digits: int = 3,
        shares: bool = True,
        estimators: Sequence[str] | None = None,
    ) -> str:
        """A booktabs table of the estimators, and of RT at any ``targets``.

        With ``shares`` and 2 to 15 instruments, it also lists each Wald estimate and the shares on it.
        """
        names, (estimates, unseen) = self._shown(estimators), self._targets(targets)
        issue([*self._unseen(names), *unseen])
        return fit_tables.one_fit(self, names, estimates, digits, shares=shares).latex()

    def plot(
        self,
        kind: str = "wald",
        *,
        targets: Sequence[TargetSpec] = (),
        estimators: Sequence[str] | None = None,
        traits: Sequence[str] = (),
    ) -> Figure:
        """Draw "wald", "weights", "distortion", "penalty", "mte", "leniency", or the ``traits`` of the "compliers"."""
        from gmmlate.report import fit_plots

        names, (estimates, unseen) = self._shown(estimators), self._targets(targets)
        issue([*(self._unseen(names) if kind == "wald" else ()), *unseen])
        if kind == "compliers":
            return fit_plots.compliers(self, self.compliers(traits, targets=estimates, estimators=estimators))
        return fit_plots.plot(self, kind, names, estimates)

    def _with_outcome(self, outcome: str) -> tuple[str, Analysis]:
        design, clusters = self._analysis.design, self._analysis.clustering.variables
        if not isinstance(outcome, str):
            raise GmmlateError(f"outcome names one column of the data, or is one term, not {outcome!r}.")
        formula = with_outcome(
            self.formula, f"`{outcome}`" if design.sample.has(outcome) and not outcome.isidentifier() else outcome
        )
        parsed, frame = parse(formula), design.sample.frame
        sample = Sample(frame, [*parsed.columns, *clusters], self.row_weights)
        if sample.dropped == design.sample.dropped and np.array_equal(
            sample.positions, np.sort(design.sample.positions)
        ):
            return formula, self._analysis.with_outcome(Outcome.read(design, parsed.outcome))
        design = build(parsed, frame, clusters, self.row_weights, design.seed)
        return formula, Analysis.of(
            design, Outcome.read(design, parsed.outcome), self.correction, self.variance, self.level
        )

    def _default_target(self) -> tuple[Target | None, list[WarningText]]:
        """RT at equal weights, which nobody asked for, and so may be missing without stopping the rest."""
        try:
            return None if self.withheld else self._targeting.estimate("equal"), []
        except GmmlateError as error:
            return None, [WarningText("no_estimate", f"RT has no estimate: {error}")]

    @cached_property
    def _first_stage(self) -> FirstStage:
        return strength.first_stage(self._analysis)

    def _shown(self, estimators: Sequence[str] | None) -> list[str]:
        """By default the paper's four, with UJIVE where they are biased, and in their place where they are withheld."""
        if estimators is not None:
            return _estimators(estimators)
        if self.withheld:
            return ["ols", "2sls", "ujive"]
        return [*FAMILY, *["ujive"] * bool(many_instruments.warning_of(self._analysis))]

    def _unseen(self, names: list[str]) -> list[WarningText]:
        """The warnings of the estimators that the fit itself did not compute."""
        others = [name for name in names if name not in FAMILY]
        return list(dict.fromkeys(warning for name in others for warning in self._analysis.estimate_of(name).warnings))

    def _targets(self, targets: Sequence[TargetSpec]) -> tuple[list[Target], list[WarningText]]:
        """The estimates, and the warnings that the user has not yet had from ``rt``."""
        given = _listed(targets)
        estimates = [self._targeting.estimate(target) for target in given]
        fresh = [one for one, target in zip(estimates, given, strict=True) if one is not target]
        return estimates, list(dict.fromkeys(warning for one in fresh for warning in one.warnings))
