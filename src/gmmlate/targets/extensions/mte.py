"""From the compliers to everyone: the marginal treatment effect as a polynomial in resistance, and its averages."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from gmmlate._numerics.arrays import Floats
from gmmlate._numerics.matrices import full
from gmmlate.checks import many_instruments
from gmmlate.design.instruments.cluster_sums import ColumnSums, cluster_sums
from gmmlate.errors import GmmlateError, WarningList, WarningText
from gmmlate.inference.analysis import Analysis
from gmmlate.results import Estimate
from gmmlate.scores import critical_value, variance_from
from gmmlate.statistical_thresholds import MOST_LEFT_OUT, RELIABLE_SCORE
from gmmlate.targets.extensions.doses import by_step
from gmmlate.targets.extensions.outcome_models import Fitted, local_iv, separate
from gmmlate.tolerances import INDEPENDENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DEGREE = 4
GRID = np.linspace(0, 1, 101)
WEIGHT_STEPS = 200


@dataclass(frozen=True, eq=False)
class Mte:
    """The marginal treatment effect (MTE) by resistance to treatment u, from :meth:`Fit.mte`.

    Attributes:
        degree: That of the polynomial.
        ate: The effect on everyone, as an :class:`Estimate`.
        att: That on the treated.
        atu: That on the untreated.
        curve: By u from 0 to 1, the ``estimate`` at the mean of the controls, with ``std_error``, the pointwise
            ``ci_low`` and ``ci_high``, and whether it is ``extrapolated``.
        support: The lowest and the highest propensity score.
        weights: By interval of u, the weight of each estimator on the curve. Each column integrates to one.
        statistic: The test that some curve of this degree fits the outcome's mean at each value of the instruments.
        df: Its degrees of freedom. With none, the curve fits by construction.
        p_value: Its p-value, or NaN.
        warnings: Those that bear on the curve.

    Example:
        >>> mte = fit.mte()
        >>> mte.ate.ci_low < 2 < mte.ate.ci_high, mte.att.estimate < mte.atu.estimate
        (True, True)
    """

    degree: int
    ate: Estimate
    att: Estimate
    atu: Estimate
    curve: pd.DataFrame = field(repr=False)
    support: tuple[float, float]
    weights: pd.DataFrame = field(repr=False)
    statistic: float
    df: int
    p_value: float
    warnings: tuple[WarningText, ...] = field(repr=False)
    _draw: "Callable[[Mte], Figure]" = field(repr=False)

    def plot(self) -> "Figure":
        """Draw the curve with its band, dashed where it extrapolates, above the weights of the estimators.

        Returns:
            A Matplotlib ``Figure``.

        Example:
            >>> fit.mte().plot().savefig("mte.pdf")
        """
        return self._draw(self)


def mte(analysis: Analysis, degree: int, directions: dict[str, Floats], draw: "Callable[[Mte], Figure]") -> Mte:
    """``directions`` has each estimator's weights on the rows' outcomes."""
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
    # Separate arms with a flat curve would allow no selection at all, and give OLS.
    model = (local_iv if is_absorbed or degree == 0 else separate)(analysis, degree)
    (statistic, df, p_value), warnings = _fit_to_means(analysis, model, degree), _doubts(analysis, model.score)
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
    found = {name: replace(model.linearised(*given), warnings=doubts) for name, given in ranges.items()}
    ate, att, atu = (analysis.from_influence(name, one) for name, one in found.items())
    support = max(float(score.min()), 0.0), min(float(score.max()), 1.0)
    curve = _curve(analysis, model, degree).assign(extrapolated=(support[0] > GRID) | (support[1] < GRID))
    weights = _weights(score, {name: design.absorber.rooted(one) for name, one in directions.items()})
    return Mte(degree, ate, att, atu, curve, support, weights, statistic, df, p_value, doubts, draw)


def _doubts(analysis: Analysis, score: Floats) -> WarningList:
    warnings, design = WarningList(), analysis.design
    if design.count > 2 and design.leniency is None and many_instruments.plain_f(design) < RELIABLE_SCORE:
        fix = f"Use fewer.{design.if_judges('leniency({})')}"
        warnings.add(
            "many_instruments",
            f"With {design.count:,} instruments and a plain F of {many_instruments.plain_f(design):.3g}, the "
            f"propensity score is noisy, which flattens the curve and pulls it towards OLS. {fix}",
        )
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
    scores, pairs = (
        np.array([one._scores.values for one in estimates]),
        zip(analysis.clustering.parts, analysis.clustering.factors, strict=True),
    )
    squares = [factor * np.vecdot(powers @ (scores[:, part] @ scores[:, part].T), powers) for part, factor in pairs]
    values, errors = powers @ [one.estimate for one in estimates], np.sqrt(variance_from(np.array(squares))[0])
    margins = errors * critical_value(analysis.level, min(one.df for one in estimates))
    table = {"estimate": values, "std_error": errors, "ci_low": values - margins, "ci_high": values + margins}
    return pd.DataFrame(table, pd.Index(GRID, name="u"))


def _weights(score: Floats, directions: dict[str, Floats]) -> pd.DataFrame:
    """An estimate a′y weights the MTE at u by the sum of a over the rows whose score is above u."""
    edges = np.linspace(score.min(), score.max(), WEIGHT_STEPS + 1)
    return pd.DataFrame(
        {name: by_step(score, edges, one) / np.diff(edges) for name, one in directions.items()},
        pd.IntervalIndex.from_breaks(edges, name="u"),
    )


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
