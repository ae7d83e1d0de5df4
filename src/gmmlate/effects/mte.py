"""From the compliers to everyone: the marginal treatment effect as a polynomial in resistance, and its averages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import full
from gmmlate.design.instruments.cluster_sums import ColumnSums, cluster_sums
from gmmlate.effects.doses import by_step
from gmmlate.effects.outcome_models import Fitted, local_iv, separate
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.inference.analysis import Analysis
from gmmlate.intervals import T_TEST, EffectTest, Quadratic
from gmmlate.results import Estimate
from gmmlate.scores import covariance
from gmmlate.statistical_thresholds import MOST_LEFT_OUT, WEAK_F
from gmmlate.tolerances import INDEPENDENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DEGREE = 4
GRID = np.linspace(0, 1, 101)
WEIGHT_STEPS = 200
# The support leaves out this share of the rows at each end, so that a few extreme ones cannot widen it.
TRIMMED = 0.01
# An average with more of its weight than this beyond the support is given only on request.
MOST_EXTRAPOLATED = 0.1
# A value of the instruments counts towards an arm's curve from this many rows on.
FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Mte:
    """The marginal treatment effect (MTE) by resistance to treatment u, from :meth:`Fit.mte`.

    Attributes:
        degree: That of the polynomial.
        curve: By u from 0 to 1, the ``estimate`` at the mean of the controls, with ``std_error``, the pointwise
            ``ci_low`` and ``ci_high``, and whether it is ``extrapolated``.
        support: The range of the propensity score, without the lowest and the highest 1% of the rows.
        beyond: For ``"ate"``, ``"att"`` and ``"atu"``, the share of its weight that lies outside the support.
        weights: By interval of u, the weight of each estimator on the curve. Each column integrates to one.
        statistic: The test that some curve of this degree fits the outcome's mean at each value of the instruments.
        df: Its degrees of freedom. With none, the curve fits by construction.
        p_value: Its p-value, or NaN.
        warnings: Those that bear on the curve.

    Example:
        >>> mte = fit.mte(extrapolate=True)
        >>> mte.ate.ci_low < 2 < mte.ate.ci_high, mte.att.estimate < mte.atu.estimate
        (True, True)
    """

    degree: int
    curve: pd.DataFrame = field(repr=False)
    support: tuple[float, float]
    beyond: dict[str, float]
    weights: pd.DataFrame = field(repr=False)
    statistic: float
    df: int
    p_value: float
    warnings: tuple[WarningText, ...] = field(repr=False)
    _averages: dict[str, Estimate] = field(repr=False)
    _draw: "Callable[[Mte], Figure]" = field(repr=False)

    @property
    def ate(self) -> Estimate:
        """The effect on everyone. It is refused if over a tenth of it is extrapolated, unless that was asked for.

        Example:
            >>> fit.mte(extrapolate=True).ate.name
            'ate'
        """
        return self._average("ate")

    @property
    def att(self) -> Estimate:
        """The effect on the treated, which is refused as ``ate`` is.

        Example:
            >>> fit.mte(extrapolate=True).att.name
            'att'
        """
        return self._average("att")

    @property
    def atu(self) -> Estimate:
        """The effect on the untreated, which is refused as ``ate`` is.

        Example:
            >>> fit.mte(extrapolate=True).atu.name
            'atu'
        """
        return self._average("atu")

    def _average(self, name: str) -> Estimate:
        if name not in self._averages:
            raise GmmlateError(
                f"The {name.upper()} puts {self.beyond[name]:.0%} of its weight beyond the propensity scores that the "
                f"data hold, {self.support[0]:.2f} to {self.support[1]:.2f}, where only the curve's shape speaks. "
                "late() gives the effect on all compliers without that. To extrapolate all the same, call "
                f"mte(extrapolate=True), or in a table name '{name}_extrapolated'."
            )
        return self._averages[name]

    def plot(self) -> "Figure":
        """Draw the curve with its band, dashed where it extrapolates, above the weights of the estimators.

        Returns:
            A Matplotlib ``Figure``.

        Example:
            >>> fit.mte().plot().savefig("mte.pdf")
        """
        return self._draw(self)


def mte(
    analysis: Analysis,
    degree: int,
    draw: "Callable[[Mte], Figure]",
    of_fit: Sequence[WarningText],
    *,
    extrapolate: bool,
) -> Mte:
    """Return the curve and its averages. ``of_fit`` are the fit's own warnings, which they carry too."""
    design = analysis.design
    if isinstance(degree, bool) or not isinstance(degree, int | np.integer) or not 0 <= degree <= MOST_DEGREE:
        raise GmmlateError(f"degree is a whole number from 0 to {MOST_DEGREE}, not {degree!r}.")
    if not design.has_binary_treatment:
        raise GmmlateError("mte() needs a treatment that is 0 or 1. For an ordered one, see fit.doses().")
    if design.sites:
        raise GmmlateError("Sites have no common scale of resistance. For the effect on all compliers, use fit.late().")
    is_absorbed = design.formula.effects or design.withheld or design.learner is not None
    if is_absorbed and design.count <= degree and not design.not_binary:
        raise GmmlateError(
            f"With absorbed effects or a learner, a curve of degree {degree} needs {degree + 1} binary instruments. "
            "Lower the degree. With few cells, writing them as C(cell) among the controls needs one instrument less."
        )
    _require_identified(analysis, 0 if is_absorbed else degree)
    # Separate arms with a flat curve would allow no selection at all, and give OLS.
    model = (local_iv if is_absorbed or degree == 0 else separate)(analysis, degree)
    (statistic, df, p_value), warnings = _fit_to_means(analysis, model, degree), _doubts(model.score)
    warnings += of_fit
    if p_value < 1 - analysis.level:
        warnings.add(
            "mte_misfit",
            f"A curve of degree {degree} does not fit the outcome's means by instrument (p = {p_value:.1g}). Raise the "
            "degree. If no degree fits, exclusion or monotonicity fails.",
        )
    score, treated, orders = model.score, design.raw_treatment, np.arange(1, degree + 2)
    ones = np.ones(len(score))
    whole, below = ones[:, None] / orders, score[:, None] ** orders / orders
    ranges = {"ate": (whole, ones, 0.0), "att": (below, treated, 1.0), "atu": (whole - below, 1 - treated, -1.0)}
    doubts = tuple(warnings)
    low, high = np.clip(np.quantile(score, [TRIMMED, 1 - TRIMMED], method="nearest"), 0.0, 1.0).tolist()
    beyond = _beyond(np.clip(score, 0.0, 1.0), model.weights, low, high)
    averages = {}
    for name, given in ranges.items():
        # Every average is made, since that is what refuses a curve that the data do not identify.
        linearised = replace(model.linearised(*given), warnings=doubts)
        if extrapolate or beyond[name] <= MOST_EXTRAPOLATED:
            averages[name] = analysis.from_influence(name, linearised)
    curve = _curve(analysis, model, degree).assign(extrapolated=(low > GRID) | (high < GRID))
    weights = _weights(analysis, score)
    return Mte(degree, curve, (low, high), beyond, weights, statistic, df, p_value, doubts, averages, draw)


def _require_identified(analysis: Analysis, degree_by_arm: int) -> None:
    """Refuse a curve that the instruments cannot show. The logit's bend in a control would then give it one."""
    design = analysis.design
    test = analysis.estimate_of("2sls")._robust_evidence().test
    if max(test.rate, 0.0) ** 2 < WEAK_F * max(variance.square for variance in test.variances):
        raise GmmlateError(
            "The instruments move take-up too little to identify a curve. fit.estimate() and fit.late() have "
            "intervals that allow for weak instruments."
        )
    for arm, who in ((1, "treated"), (0, "untreated")) if degree_by_arm else ():
        counts = np.sort(np.unique(design.raw_index[design.raw_treatment == arm], return_counts=True)[1])
        if counts[:-degree_by_arm].sum() < FEWEST_ROWS:
            raise GmmlateError(
                f"The data do not identify a curve of this degree: the instruments take too few values among the "
                f"{who}, as when nobody is treated without the offer. Lower the degree, or use fit.late()."
            )


def _beyond(score: Floats, weights: Floats, low: float, high: float) -> dict[str, float]:
    """Return each average's share of weight outside the support. A treated row's resistance lies below its score."""
    take_up = np.average(score, weights=weights)
    outside = 1 - (high - low)
    of_treated = np.average(np.minimum(score, low) + np.maximum(score - high, 0.0), weights=weights)
    return {"ate": outside, "att": float(of_treated / take_up), "atu": float((outside - of_treated) / (1 - take_up))}


def _doubts(score: Floats) -> WarningList:
    warnings = WarningList()
    if (outside := np.mean(np.abs(score - 0.5) > 0.5 + 1e-9)) > MOST_LEFT_OUT:
        warnings.add(
            "score_range",
            f"The linear propensity score is outside 0 to 1 in {outside:.0%} of the rows, so it is a poor scale of "
            "resistance. fit.late() and fit.margins() need none.",
        )
    return warnings


def _curve(analysis: Analysis, model: Fitted, degree: int) -> pd.DataFrame:
    ones = np.ones(len(model.score))
    terms = [model.linearised(np.outer(ones, unit), ones) for unit in np.eye(degree + 1)]
    estimates, powers = [analysis.from_influence("mte", one) for one in terms], GRID[:, None] ** np.arange(degree + 1)
    variances = np.vecdot(powers @ covariance([one._scores for one in estimates]), powers)
    values = powers @ [one.estimate for one in estimates]
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    test = EffectTest(T_TEST, values, (Quadratic(errors**2),), min(one.df for one in estimates))
    low, high = test.limits(analysis.level)
    table = {"estimate": values, "std_error": errors, "ci_low": low, "ci_high": high}
    return pd.DataFrame(table, pd.Index(GRID, name="u"))


def _weights(analysis: Analysis, score: Floats) -> pd.DataFrame:
    """An estimate a′y weights the MTE at u by the sum of a over the rows whose score is above u."""
    design = analysis.design
    directions = {"2sls": design.fitted}
    if not design.withheld and design.count > 1:
        if not (egmm := analysis.solution("egmm")).failure:
            directions["egmm"] = design.instruments.combine(egmm.weighted_first_stage)
        if analysis.moments.relevant.all() and not design.exclusive.any():
            directions["RT (equal)"] = design.instruments.combine(1 / analysis.moments.first_stage)
    edges = np.linspace(score.min(), score.max(), WEIGHT_STEPS + 1)
    heights = {name: by_step(score, edges, design.absorber.rooted(rows)) for name, rows in directions.items()}
    return pd.DataFrame(heights, pd.IntervalIndex.from_breaks(edges, name="u")).div(np.diff(edges), axis=0)


def _fit_to_means(analysis: Analysis, model: Fitted, degree: int) -> tuple[float, int, float]:
    """As Frandsen, Lefgren and Leslie's (2023) test of fit, whose errors include those of the propensity score."""
    design, root = analysis.design, np.sqrt(model.weights)
    if design.withheld or (df := design.count - degree - 1) < 1:
        return np.nan, 0, np.nan
    score, b = model.score, model.coefficients
    # Under the curve, the outcome's mean is that without treatment plus the MTE's integral up to the score.
    gain = model.level * score + np.polynomial.Polynomial(model.powers @ b).integ()(score)
    error = analysis.outcome.values - design.absorber.residualise(gain)
    error -= model.at(score) * (design.treatment - design.absorber.residualise(score))
    sums = cluster_sums(design, analysis.clustering, error)
    assert isinstance(sums, ColumnSums)
    variances, axes = np.linalg.eigh(full(sums.covariance([error] * len(analysis.clustering.partitions))))
    if variances[0] <= INDEPENDENT * variances[-1] or analysis.clustering.fewest <= design.count:
        return np.nan, df, np.nan
    centred = (score - score.mean()) / score.std()
    columns = [error, *(root * centred**order for order in range(1, degree + 2))]
    moments, *slopes = np.array([*map(design.instruments.totals, columns)]) @ axes / np.sqrt(variances)
    left = moments - np.linalg.lstsq(np.transpose(slopes), moments, rcond=None)[0] @ np.array(slopes)
    statistic = float(left @ left / analysis.errors.shrinkage(design.fitted)[2])
    return statistic, df, float(special.chdtrc(df, statistic))
