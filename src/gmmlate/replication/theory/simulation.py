"""The size and local power of the J tests, and the coverage of each interval for its own estimand.

Two independent fair coins move three equally large groups of compliers, with first stages of 0.4 and 0.2. Effects are
either equal, or hump-shaped in resistance so that the Wald estimands are 1 and −2. The hump is sharp on purpose: the
conventional variances leave out terms that grow with the gap between the Wald estimands.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import cast

import numpy as np
import pandas as pd
from scipy import optimize, special

import gmmlate
from gmmlate.replication.frames import EFFICIENT, ESTIMATORS, Floats, proportion_error, seeded

FORMULA = "y ~ [d ~ z1 + z2]"
# Always-takers, the compliers in rising order of resistance, and never-takers, at z = 00, 01, 10 and 11.
TYPES = [[1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]]
SHARES = [0.2] * 5
BASELINES = [0.0, 1.0, -2.0, 0.0, 0.0]
HUMP = np.array([0.0, -2.0, 4.0, -2.0, 0.0])
# Projected targets. The second's weights drift a lot, being ratios of estimated gains.
TARGETS = ("complier_share", "equal_types")
DESIGNS = {"equal effects": 0.0, "unequal effects": 1.0}
NONCENTRALITIES = (0.0, 3.0, 8.0)
VARIANCES = ("robust", "conventional")


def population(heterogeneity: float) -> gmmlate.Population:
    """The laboratory, with the hump in effects scaled by ``heterogeneity``."""
    return gmmlate.Population(TYPES, SHARES, heterogeneity * HUMP, [0.25] * 4, baselines=BASELINES, outcome_sd=0.5)


def j_test(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """How often each J test rejects at size 1 − ``level``, beside the power of the noncentral chi-square."""
    rows = []
    critical = special.chdtri(1, 1 - level)
    for noncentrality in NONCENTRALITIES:
        laboratory = _with_noncentrality(noncentrality, n)
        statistics = _replicate(_j_statistics, laboratory, replications=replications, n=n, seed=seed)
        theory = laboratory.j_power(n, size=1 - level)["power"]
        for name, column in zip(EFFICIENT, statistics.T, strict=True):
            rejection, mc_error, _ = _frequency(column - critical, f"the J test of {name}")
            rows.append((noncentrality, name, rejection, mc_error, theory))
    return pd.DataFrame(rows, columns=["noncentrality", "estimator", "rejection", "mc_error", "theory"])


def coverage(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """How often each interval holds its estimand. For projected RT, "conventional" holds the weights fixed."""
    rows = []
    for design, heterogeneity in DESIGNS.items():
        laboratory = population(heterogeneity)
        surrogates = [laboratory.rt(target)["surrogate"] for target in TARGETS]
        estimands = np.r_[laboratory.estimands()["estimand"], surrogates]
        errors_of = partial(_relative_errors, estimands=estimands, level=level)
        errors = _replicate(errors_of, laboratory, replications=replications, n=n, seed=seed)
        intervals = product([*ESTIMATORS, *TARGETS], VARIANCES)
        for (name, variance), column in zip(intervals, errors.reshape(replications, -1).T, strict=True):
            rows.append((design, name, variance, *_frequency(1 - column, f"the {variance} interval of {name}")))
    return pd.DataFrame(rows, columns=["design", "estimator", "variance", "coverage", "mc_error", "replications"])


def _with_noncentrality(noncentrality: float, n: int) -> gmmlate.Population:
    def excess(heterogeneity: float) -> float:
        return float(population(heterogeneity).j_power(n)["noncentrality"]) - noncentrality

    return population(optimize.brentq(excess, 0.0, 1.0) if noncentrality else 0.0)


def _replicate(
    statistics_of: Callable[[pd.DataFrame], Floats],
    laboratory: gmmlate.Population,
    *,
    replications: int,
    n: int,
    seed: int,
) -> Floats:
    """Return the statistics of each sample, stacked."""
    samples = (laboratory.sample(n, seed=rng) for _, rng in seeded(range(replications), seed))
    # Warnings about one sample are noise here. Those that leave no result are counted by _frequency.
    with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
        return np.array([statistics_of(sample) for sample in samples])


def _j_statistics(sample: pd.DataFrame) -> Floats:
    fit = gmmlate.fit(FORMULA, sample, correction="none", warn=False)
    return np.array([fit.j_test(name).statistic for name in EFFICIENT])


def _relative_errors(sample: pd.DataFrame, estimands: Floats, level: float) -> Floats:
    """Return each estimate's error over its interval's half-width, by estimator or target and by kind of variance."""
    robust = gmmlate.fit(FORMULA, sample, level=level, warn=False)
    ratios = np.full((len(estimands), len(VARIANCES)), np.nan)
    for kind, variance in enumerate(VARIANCES):
        fit = robust.refit(variance=variance) if kind else robust
        for place, one in enumerate(map(fit.gmm, ESTIMATORS)):
            ratios[place, kind] = abs(one.estimate - estimands[place]) / (one.ci_high - one.estimate)
    for place, target in enumerate(TARGETS, len(ESTIMATORS)):
        try:
            rt = cast("gmmlate.Projection", robust.rt(target)).surrogate
        except gmmlate.GmmlateError:
            continue  # A small sample may not rank the types.
        margins = special.stdtrit(rt.df, (1 + level) / 2) * np.array([rt.std_error, rt.naive_std_error])
        ratios[place] = abs(rt.estimate - estimands[place]) / margins
    return ratios


def _frequency(margins: Floats, what: str) -> tuple[float, float, int]:
    """The share of positive margins, its Monte Carlo error, and the number of replications that gave a result."""
    usable = margins[~np.isnan(margins)]
    if len(usable) < len(margins):
        message = f"{len(margins) - len(usable)} of {len(margins)} replications gave no result for {what}. Raise n."
        warnings.warn(message, gmmlate.GmmlateWarning, stacklevel=3)
    if not len(usable):
        return np.nan, np.nan, 0
    share = float((usable > 0).mean())
    return share, proportion_error(share, len(usable)), len(usable)
