"""The plain results that public calls return. Those with work of their own, such as ``Projection``, stay beside it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmlate._numerics.arrays import Floats
from gmmlate.errors import GmmlateError, WarningText, issue
from gmmlate.evidence import Evidence, of_quotient, of_sum
from gmmlate.intervals import T_TEST
from gmmlate.scores import Scores

# Two estimates are one if their difference has under this share of either's standard error.
IDENTICAL = 1e-8

# Two estimators whose difference has under this share of either's standard error correlate above 0.995. Their
# difference is then of second order, and not normal around zero.
NEARLY_EQUIVALENT = 0.1

# A table of estimates has these attributes as its columns.
NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]

EQUIVALENT = (
    "In {}, the noise of the two estimates nearly cancels, as when they agree in large samples. What is left is mostly "
    "small-sample bias, so the p-value does not test that their estimands are equal. For that, see j_test()."
)
FELL_BACK = "The two-way clustered variance of {} is not positive, so the larger one-way variance stands in."


@dataclass(frozen=True, eq=False)
class Estimate:
    """One estimate with its interval. Sums, differences, products and ratios of estimates are estimates too.

    An estimate keeps its influence function ψ, summed within clusters. That of a + b is ψₐ + ψᵦ, and that of a / b is
    (ψₐ − (a / b)·ψᵦ) / b, so the standard error has the covariance in it. The two may differ in outcome, estimator and
    target. They may come from different rows of one data frame, picked with ``where``. Both must be clustered by the
    same variables. Estimates whose rows or clusters cannot be shown to line up are refused.

    The interval holds the effects that a test does not reject. By default that test allows for weak instruments, for a
    denominator near zero and for skew, so the interval need not be symmetric or bounded. OLS, LIML and efficient GMM
    with several instruments allow only for skew. Under the corrections ``"cr1"`` and ``"none"`` it is the t test.

    Attributes:
        name: The estimator or the target, or the expression that made it.
        estimate: The point estimate.
        std_error: Its standard error; NaN where there is none, and ``warnings`` then says why.
        ci_low: The lower limit of the interval, at the fit's level. It is −∞ if the data rule out no low value.
        ci_high: Its upper limit, which may be ∞.
        df: The degrees of freedom of Student's t; infinite for the normal distribution. A combination has Welch and
            Satterthwaite's if its parts share no cluster, and otherwise the smaller of theirs.
        weights: Its shares on the instruments' Wald estimates; NaN if it is no such average.
        warnings: Those that bear on this estimate.

    Example:
        >>> young, old = (gmmlate.fit("y ~ [d ~ z1 + z2]", data, where=rows) for rows in ("age < 40", "age >= 40"))
        >>> gap = young.estimate("2sls") - old.estimate("2sls")
        >>> gap.ci_low < 0 < gap.ci_high
        True
    """

    name: str
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    df: float
    weights: pd.Series = field(repr=False)
    warnings: tuple[WarningText, ...] = field(repr=False)
    _scores: Scores = field(repr=False)
    _level: float = field(repr=False, kw_only=True)
    _evidence: Evidence = field(repr=False, kw_only=True)
    # Where the interval is the textbook's, this makes the test that holds under weak instruments.
    _make_robust: Callable[[], Evidence] | None = field(default=None, repr=False, kw_only=True)

    # NumPy's numbers then leave the arithmetic to this class.
    __array_ufunc__ = None

    @property
    def p_value(self) -> float:
        """The two-sided p-value for an effect of zero, from the test that gives the interval.

        Returns:
            The p-value, or NaN where there is no interval. For another null hypothesis, subtract its value first.

        Example:
            >>> effect = fit.estimate("2sls")
            >>> effect.p_value < 0.001, round((effect - effect.ci_high).p_value, 6)
            (True, 0.05)
        """
        if not self.std_error > 0 or math.isnan(self.ci_low):
            return math.nan
        return float(self._evidence.test.p_value())

    def confidence_set(self) -> "ConfidenceSet":
        """Give the effects that a test does not reject, however weak the instruments are, in their exact pieces.

        By default ``ci_low`` and ``ci_high`` are its outer limits. Under ``"cr1"`` and ``"none"`` they are the
        textbook's, and this is still the robust set. :doc:`/methods` gives each test, and what it supposes.

        Returns:
            A ``ConfidenceSet`` at the fit's level. It may be unbounded, or in two pieces.

        Example:
            >>> [(round(low, 2), round(high, 2)) for low, high in fit.estimate("2sls").confidence_set().intervals]
            [(1.84, 2.08)]
        """
        if math.isnan(self.std_error):
            return WHOLE_LINE
        test = self._robust_evidence().test
        if test.name == T_TEST:
            raise GmmlateError(
                f"'{self.name}' has no test that holds under weak instruments. Take the set of fit.estimate(), "
                "fit.estimate('2sls') or fit.rt(). After arithmetic or pickling, that needs the default correction."
            )
        return ConfidenceSet(test.sets(self._level)[0])

    def _robust_evidence(self) -> Evidence:
        return self._evidence if self._make_robust is None else self._make_robust()

    def __getstate__(self) -> dict[str, object]:
        """Making another test needs the whole fit, which a pickled estimate should not carry."""
        return vars(self) | {"_make_robust": None}

    def __add__(self, other: "Estimate | float") -> "Estimate":
        return _operation(self, "+", other)

    def __radd__(self, other: float) -> "Estimate":
        return _operation(other, "+", self)

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        return _operation(self, "-", other)

    def __rsub__(self, other: float) -> "Estimate":
        return _operation(other, "-", self)

    def __mul__(self, other: "Estimate | float") -> "Estimate":
        return _operation(self, "*", other)

    def __rmul__(self, other: float) -> "Estimate":
        return _operation(other, "*", self)

    def __truediv__(self, other: "Estimate | float") -> "Estimate":
        return _operation(self, "/", other)

    def __rtruediv__(self, other: float) -> "Estimate":
        return _operation(other, "/", self)

    def __neg__(self) -> "Estimate":
        return -1 * self


def with_interval(
    name: str,
    value: float,
    scores: Scores,
    level: float,
    weights: pd.Series,
    warnings: Iterable[WarningText],
    *,
    evidence: Evidence,
    label: str,
    has_variance: bool = True,
) -> Estimate:
    """Return any estimate, from its value, its scores and its test. A note calls it by its ``label``."""
    (variance, fell_back), warnings = scores.variance(), list(warnings)
    if fell_back and has_variance:
        warnings.append(WarningText("note", FELL_BACK.format(label)))
    std_error = math.sqrt(variance) if has_variance else math.nan
    low, high = (math.nan, math.nan) if math.isnan(std_error) else map(float, evidence.test.limits(level))
    return Estimate(
        name, value, std_error, low, high, scores.df, weights, tuple(warnings), scores, _level=level, _evidence=evidence
    )


def without_interval(estimate: Estimate, reason: WarningText) -> Estimate:
    """Return the estimate as a default report shows it where its interval is known to fail."""
    return replace(estimate, ci_low=math.nan, ci_high=math.nan, warnings=(reason,))


def _linearised(left: float, sign: str, right: float) -> tuple[float, tuple[float, float]]:
    """Return an operation's value, and its derivative in each side."""
    if sign == "+":
        return left + right, (1.0, 1.0)
    if sign == "-":
        return left - right, (1.0, -1.0)
    if sign == "*":
        return left * right, (right, left)
    if right == 0:
        raise GmmlateError("The denominator is exactly zero, so there is no ratio.")
    return left / right, (1 / right, -left / right / right)


def _evidence_of(left: Estimate | float, sign: str, right: Estimate | float, scores: Scores) -> Evidence:
    """Return the test of an operation's result, whose own ``scores`` are given."""
    origins = [side._evidence.test.origin if isinstance(side, Estimate) else float(side) for side in (left, right)]
    value, slopes = _linearised(origins[0], sign, origins[1])
    terms = [(slope, side) for slope, side in zip(slopes, (left, right), strict=True) if isinstance(side, Estimate)]
    parts = [side._evidence.moved(slope) for slope, side in terms]
    if len(parts) == 1:
        evidence = parts[0].moved(1.0, value - parts[0].test.origin)
    else:
        # An estimator that another's test serves has other scores than that test.
        if any(side._evidence.scores is not side._scores for _, side in terms):
            scores = parts[0].scores.plus(parts[1].scores)
        evidence = of_sum(value, parts, scores)
    if sign == "/" and isinstance(right, Estimate) and right._evidence.is_robust:
        return of_quotient(evidence, right._evidence)
    return evidence


def _operation(left: Estimate | float, sign: str, right: Estimate | float) -> Estimate:
    """By the delta method: the result's scores are those of each side, times its derivative in that side."""
    if not all(isinstance(side, Estimate | Real) for side in (left, right)):
        return NotImplemented  # type: ignore[no-any-return]
    a, b = (side.estimate if isinstance(side, Estimate) else float(side) for side in (left, right))
    value, slopes = _linearised(a, sign, b)
    terms = [(slope, side) for slope, side in zip(slopes, (left, right), strict=True) if isinstance(side, Estimate)]
    (slope, first), *others = terms
    scores, weights = first._scores.times(slope), slope * first.weights
    for slope, one in others:
        if one._level != first._level:
            raise GmmlateError(f"The estimates have the levels {first._level} and {one._level}. Fit both with one.")
        scores = scores.plus(one._scores.times(slope))
    name, warnings = (
        f" {sign} ".join(map(_bracketed, (left, right))),
        [text for _, one in terms for text in one.warnings],
    )
    noise = min(abs(slope) * one.std_error for slope, one in terms)
    if others and math.sqrt(scores.variance()[0]) < IDENTICAL * noise:
        # Otherwise the rounding error of the value would be tested against that of the scores.
        scores, value = scores.times(0.0), 0.0 if abs(value) < IDENTICAL * noise else value
    elif others and first.name != others[0][1].name and math.sqrt(scores.variance()[0]) < NEARLY_EQUIVALENT * noise:
        warnings.append(WarningText("nearly_equivalent", EQUIVALENT.format(name)))
        issue(warnings[-1:], depth=1)
    # Only a multiple of one estimate is still a weighted sum of one set of Wald estimates.
    is_multiple = not others and (sign == "*" or (sign == "/" and first is left))
    return with_interval(
        name,
        value,
        scores,
        first._level,
        (weights if is_multiple else weights * np.nan).rename(name),
        dict.fromkeys(warnings),
        evidence=_evidence_of(left, sign, right, scores) if scores.variance()[0] > 0 else Evidence.of(value, scores),
        label=name,
        has_variance=not any(math.isnan(one.std_error) for _, one in terms),
    )


def _bracketed(side: Estimate | float) -> str:
    if isinstance(side, Estimate):
        return f"({side.name})" if " " in side.name else side.name
    return f"{float(side):g}"


@dataclass(frozen=True, eq=False)
class Target(Estimate):
    """An RT estimate, ω′Wald: the average of the Wald estimates under the weights ω that a target asks for.

    It has all that an ``Estimate`` has, and ``weights`` are ω.

    Attributes:
        naive_std_error: The standard error with the weights held fixed. ``std_error`` carries their estimation too.
        reachable: Whether this estimates the target itself, as against the nearest thing that the instruments allow.

    Example:
        >>> fit.rt("equal").weights.tolist()
        [0.5, 0.5]
    """

    naive_std_error: float
    reachable: bool
    _fingerprint: Floats = field(repr=False)
    _request: object = field(repr=False)

    def __getstate__(self) -> dict[str, object]:
        """A user's own function may not survive pickling, and only ``compliers`` needs it."""
        return super().__getstate__() | {"_request": None if callable(self._request) else self._request}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            hint = " It is not a projection: its weights give the target itself, so use ci_low and ci_high."
            raise AttributeError(f"This RT estimate has no '{name}'.{hint * (name == 'bounds')}")


@dataclass(frozen=True)
class JTest:
    """Hansen's test that all instruments have one Wald estimand: J = ḡ′Ω⁻¹ḡ at an efficient estimate.

    Attributes:
        statistic: J.
        df: The number of instruments, less one.
        p_value: NaN with one instrument.
        method: The null distribution: "chi2", "scaled_chi2", "wild_bootstrap" or "gaussian_bootstrap".

    Example:
        >>> fit.j_test().df
        1
    """

    statistic: float
    df: int
    p_value: float
    method: str


@dataclass(frozen=True)
class Heterogeneity:
    """The test of :meth:`Fit.heterogeneity`, and how far the instruments' estimands lie apart.

    Attributes:
        statistic: The Wald estimates' weighted spread, over what sampling error alone would give. It is near one if the
            estimands are equal.
        df: The numerator's degrees of freedom in its F distribution.
        df_within: The denominator's.
        p_value: For equal estimands.
        sd: The estimands' weighted standard deviation, net of sampling error. It is zero if the statistic is below one,
            and NaN if the instruments' mean F is below two.
        mean: The estimands' mean under the same weights, or NaN likewise.

    Example:
        >>> 0 <= fit.heterogeneity().sd < 0.1
        True
    """

    statistic: float
    df: float
    df_within: float
    p_value: float
    sd: float
    mean: float


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The regression of the treatment on all instruments, under the fit's clustering.

    Both F statistics are infinite under full compliance, and NaN where too few clusters make the variance vanish.

    Attributes:
        f_stat: The robust Wald statistic over the number of instruments; NaN where the covariance is singular.
        effective_f: Montiel Olea and Pflueger's (2013) effective F.
        coefficients: The ``estimate`` and ``std_error`` of each instrument's coefficient.
        critical_value: Their simplified 5% critical value. An effective F above it rules out a bias of 2SLS over a
            tenth of its worst case.

    Example:
        >>> fit.first_stage().effective_f > 100
        True
    """

    f_stat: float
    effective_f: float
    coefficients: pd.DataFrame = field(repr=False)
    critical_value: float = math.nan


@dataclass(frozen=True)
class ConfidenceSet:
    """A union of closed intervals, which may be unbounded, disjoint or empty.

    Attributes:
        intervals: The lower and upper end of each, in rising order.

    Example:
        >>> found = gmmlate.ConfidenceSet(((0.5, 1.5),))
        >>> 1 in found, str(found)
        (True, '[0.5, 1.5]')
    """

    intervals: tuple[tuple[float, float], ...]

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    @property
    def is_bounded(self) -> bool:
        """Whether the set has no infinite end.

        Returns:
            False where the instruments are too weak to rule out every large effect.

        Example:
            >>> gmmlate.ConfidenceSet(((0.5, float("inf")),)).is_bounded
            False
        """
        return all(math.isfinite(end) for piece in self.intervals for end in piece)

    def __str__(self) -> str:
        return " or ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.intervals) or "empty"


WHOLE_LINE = ConfidenceSet(((-math.inf, math.inf),))
