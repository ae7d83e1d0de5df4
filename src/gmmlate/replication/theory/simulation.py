"""The size and local power of the J tests, and the coverage of each interval for its own estimand.

The samples come from the *laboratory*, a population of our own whose estimands are known exactly. Two independent fair
coins move three equally large groups of compliers, with first stages of 0.4 and 0.2. Effects are either equal, or
hump-shaped in the resistance to treatment so that the Wald estimands are 1 and −2. The hump is sharp on purpose: the
conventional variances leave out terms that grow with the gap between the Wald estimands.

The estimators are 2SLS and three efficient ones: two-step, iterated and continuously updated GMM. A *target* is an
average effect with chosen weights on the compliance types. Representativeness Targeting (RT) estimates the average of
Wald estimands whose weights come nearest to those, which is to *project* the target.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import optimize, special

import gmmlate
from gmmlate.replication.frames import EFFICIENT, ESTIMATORS, Floats, proportion_error, seeded

FORMULA = "y ~ [d ~ z1 + z2]"

# A row is a compliance type's treatment at (z1, z2) = 00, 01, 10 and 11. The always-takers come first, then the
# compliers in rising order of resistance, and then the never-takers.
TYPES = [
    [1, 1, 1, 1],
    [0, 1, 1, 1],
    [0, 0, 1, 1],
    [0, 0, 0, 1],
    [0, 0, 0, 0],
]

# The five types are equally common.
TYPE_SHARES = [0.2] * 5

# The coins are fair and independent, so their four patterns are equally common too.
PATTERN_SHARES = [0.25] * 4

# These are the types' mean outcomes without the treatment.
BASELINES = [0.0, 1.0, -2.0, 0.0, 0.0]

# These are the types' effects at a heterogeneity of one.
HUMP = np.array([0.0, -2.0, 4.0, -2.0, 0.0])

# The first target counts each complier equally, and the second each type of complier. The second's weights on the Wald
# estimates are ratios of estimated gains in take-up. They vary a lot, and so test whether an interval allows for that.
TARGETS = ("complier_share", "equal_types")

# Coverage is simulated at each of these heterogeneities.
DESIGNS = {"equal effects": 0.0, "unequal effects": 1.0}

# The J tests are simulated where their chi-square has these noncentralities. Zero gives their size.
NONCENTRALITIES = (0.0, 3.0, 8.0)

# The robust variance holds when the Wald estimands differ, and the conventional one only when they are equal.
VARIANCES = ("robust", "conventional")


class _Frequency(NamedTuple):
    """How often an event occurred, its Monte Carlo standard error, and how many replications gave a result."""

    share: float
    mc_error: float
    replications: int


def population(heterogeneity: float) -> gmmlate.Population:
    """Return the laboratory, with the hump in effects scaled by ``heterogeneity``. At zero there is no effect."""
    effects = heterogeneity * HUMP
    return gmmlate.Population(TYPES, TYPE_SHARES, effects, PATTERN_SHARES, baselines=BASELINES, outcome_sd=0.5)


def j_test(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """Return how often each J test rejects at the size 1 − ``level``, in samples of ``n`` rows.

    There is a row for each noncentrality and efficient estimator. ``theory`` is the noncentral chi-square's power.
    """
    # Two instruments leave one overidentifying restriction.
    critical_value = special.chdtri(1, 1 - level)

    rows = []
    for noncentrality in NONCENTRALITIES:
        laboratory = _population_with_noncentrality(noncentrality, n)
        statistics = _replicate(_j_statistics, laboratory, replications=replications, n=n, seed=seed)
        power = laboratory.j_power(n, size=1 - level)["power"]
        for position, name in enumerate(EFFICIENT):
            excess = statistics[:, position] - critical_value
            rejection = _frequency_of_positive(excess, f"the J test of {name}")
            rows.append([noncentrality, name, rejection.share, rejection.mc_error, power])
    return pd.DataFrame(rows, columns=["noncentrality", "estimator", "rejection", "mc_error", "theory"])


def coverage(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """Return how often each interval holds its own estimand, in samples of ``n`` rows.

    There is a row for each design, each estimator or target, and each kind of variance. A target's estimand is its
    *surrogate*, the average of Wald estimands that is nearest to the target. Its "conventional" variance holds the
    estimated weights fixed.
    """
    rows = []
    for design, heterogeneity in DESIGNS.items():
        laboratory = population(heterogeneity)
        # These are the population's exact values. Its estimands() has a row for each of the four estimators.
        surrogates = [laboratory.rt(target)["surrogate"] for target in TARGETS]
        estimands = np.r_[laboratory.estimands()["estimand"], surrogates]

        errors_in_sample = partial(_relative_errors, estimands=estimands, level=level)
        errors = _replicate(errors_in_sample, laboratory, replications=replications, n=n, seed=seed)

        for row, name in enumerate([*ESTIMATORS, *TARGETS]):
            for column, variance in enumerate(VARIANCES):
                slack = 1 - errors[:, row, column]
                covered = _frequency_of_positive(slack, f"the {variance} interval of {name}")
                rows.append([design, name, variance, covered.share, covered.mc_error, covered.replications])
    return pd.DataFrame(rows, columns=["design", "estimator", "variance", "coverage", "mc_error", "replications"])


def _population_with_noncentrality(noncentrality: float, n: int) -> gmmlate.Population:
    """Return the laboratory in which the J statistic of ``n`` rows has this noncentrality."""
    if not noncentrality:
        return population(0.0)

    def excess(heterogeneity: float) -> float:
        """Return how far the noncentrality at this heterogeneity lies above the one that is wanted."""
        power = population(heterogeneity).j_power(n)
        return float(power["noncentrality"]) - noncentrality

    return population(optimize.brentq(excess, 0.0, 1.0))


def _replicate(
    statistics_of: Callable[[pd.DataFrame], Floats],
    laboratory: gmmlate.Population,
    *,
    replications: int,
    n: int,
    seed: int,
) -> Floats:
    """Return the statistics of each simulated sample, stacked along a new first axis."""
    statistics = []
    # Warnings about one sample are noise here. The samples that give no result are counted afterwards.
    with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
        for _, rng in seeded(range(replications), seed):
            sample = laboratory.sample(n, seed=rng)
            statistics.append(statistics_of(sample))
    return np.array(statistics)


def _j_statistics(sample: pd.DataFrame) -> Floats:
    """Return each efficient estimator's J statistic, without a small-sample correction, as in the asymptotic theory."""
    fit = gmmlate.fit(FORMULA, sample, correction="none", warn=False)
    return np.array([fit.j_test(name).statistic for name in EFFICIENT])


def _relative_errors(sample: pd.DataFrame, estimands: Floats, level: float) -> Floats:
    """Return each estimate's absolute error over its interval's half-width. A value below one counts as covering.

    The rows, like ``estimands``, are the estimators and then the targets. The columns are the kinds of variance. A
    target that the sample cannot estimate has NaN.
    """
    robust_fit = gmmlate.fit(FORMULA, sample, level=level, warn=False)
    errors = np.full((len(estimands), len(VARIANCES)), np.nan)

    for column, variance in enumerate(VARIANCES):
        fit = robust_fit if variance == "robust" else robust_fit.refit(variance=variance)
        for row, name in enumerate(ESTIMATORS):
            result = fit.gmm(name)
            half_width = result.ci_high - result.estimate
            errors[row, column] = abs(result.estimate - estimands[row]) / half_width

    for row, target in enumerate(TARGETS, start=len(ESTIMATORS)):
        try:
            surrogate = cast("gmmlate.Projection", robust_fit.rt(target)).surrogate
        except gmmlate.GmmlateError:
            # In a small sample, the take-up at the coins' four patterns may not show the order of the types.
            continue
        critical_value = special.stdtrit(surrogate.df, (1 + level) / 2)
        # The naive standard error holds the weights fixed, and serves as the conventional one.
        half_widths = critical_value * np.array([surrogate.std_error, surrogate.naive_std_error])
        errors[row] = abs(surrogate.estimate - estimands[row]) / half_widths
    return errors


def _frequency_of_positive(values: Floats, description: str) -> _Frequency:
    """Return how often the replications' values are positive.

    NaN marks a replication without a result. Those are left out, with a warning that names the ``description``.
    """
    usable = values[~np.isnan(values)]
    failures = len(values) - len(usable)
    if failures:
        message = f"{failures} of {len(values)} replications gave no result for {description}. Raise n."
        warnings.warn(message, gmmlate.GmmlateWarning, stacklevel=3)
    if not len(usable):
        return _Frequency(share=np.nan, mc_error=np.nan, replications=0)

    share = float((usable > 0).mean())
    return _Frequency(share=share, mc_error=proportion_error(share, len(usable)), replications=len(usable))
