"""The size and local power of the J tests, and the coverage of each interval for its own estimand.

Two independent fair coins move three equally large groups of compliers, with first stages of 0.4 and 0.2. Effects are
either equal, or hump-shaped in resistance so that the Wald estimands are 1 and −2. The hump is sharp on purpose: the
conventional variances leave out terms that grow with the gap between the Wald estimands.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special

import gmmlate
from gmmlate.replication.frames import EFFICIENT, ESTIMATORS, Floats, proportion_error, seeded
from gmmlate.replication.theory import batch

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
# The library's small-sample correction widens an interval by less than this over the number of rows.
SMALL_SAMPLE = 20
ALWAYS_FITTED = 5


def population(heterogeneity: float) -> gmmlate.Population:
    """The laboratory, with the hump in effects scaled by ``heterogeneity``."""
    return gmmlate.Population(TYPES, SHARES, heterogeneity * HUMP, [0.25] * 4, baselines=BASELINES, outcome_sd=0.5)


def j_test(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """How often each J test rejects at size 1 − ``level``, beside the power of the noncentral chi-square."""
    rows, critical = [], special.chdtri(1, 1 - level)

    def by_library(sample: pd.DataFrame) -> Floats:
        fit = gmmlate.fit(FORMULA, sample, correction="none", warn=False)
        return np.array([fit.j_test(name).statistic / critical for name in EFFICIENT])

    for noncentrality in NONCENTRALITIES:
        laboratory = _with_noncentrality(noncentrality, n)
        ratios = _ratios(
            laboratory, replications, n, seed, lambda sums: batch.j_statistics(sums) / critical, by_library
        )
        theory = laboratory.j_power(n, size=1 - level)["power"]
        for name, ratio in zip(EFFICIENT, ratios.T, strict=True):
            rejection, mc_error, _ = _frequency(ratio - 1, f"the J test of {name}")
            rows.append((noncentrality, name, rejection, mc_error, theory))
    return pd.DataFrame(rows, columns=["noncentrality", "estimator", "rejection", "mc_error", "theory"])


def coverage(*, replications: int, n: int, seed: int, level: float) -> pd.DataFrame:
    """How often each interval holds its estimand. For projected RT, "conventional" holds the weights fixed."""
    rows = []
    for design, heterogeneity in DESIGNS.items():
        laboratory = population(heterogeneity)
        surrogates = [laboratory.rt(target)["surrogate"] for target in TARGETS]
        estimands = np.r_[laboratory.estimands()["estimand"], surrogates]
        ways = (partial(way, estimands=estimands, level=level) for way in (_errors_in_batch, _errors_by_library))
        ratios = _ratios(laboratory, replications, n, seed, *ways).reshape(replications, -1)
        for (name, variance), ratio in zip(product([*ESTIMATORS, *TARGETS], VARIANCES), ratios.T, strict=True):
            rows.append((design, name, variance, *_frequency(1 - ratio, f"the {variance} interval of {name}")))
    return pd.DataFrame(rows, columns=["design", "estimator", "variance", "coverage", "mc_error", "replications"])


def _with_noncentrality(noncentrality: float, n: int) -> gmmlate.Population:
    def excess(heterogeneity: float) -> float:
        return float(population(heterogeneity).j_power(n)["noncentrality"]) - noncentrality

    return population(optimize.brentq(excess, 0.0, 1.0) if noncentrality else 0.0)


def _ratios(
    laboratory: gmmlate.Population,
    replications: int,
    n: int,
    seed: int,
    in_batch: Callable[[Floats], Floats],
    by_library: Callable[[pd.DataFrame], Floats],
) -> Floats:
    """Each sample's statistics over their critical values, of which only the side of one counts.

    The batch settles the clear cases. The library fits the rest and the first few, and it fits all if the two disagree.
    """

    def samples(numbers: Iterable[int]) -> Iterator[pd.DataFrame]:
        return (laboratory.sample(n, seed=rng) for _, rng in seeded(numbers, seed))

    ratios = in_batch(np.array([batch.power_sums(sample) for sample in samples(range(replications))]))
    tolerance = max(SMALL_SAMPLE / n, 0.01)
    is_clear = (abs(ratios - 1) > tolerance).reshape(replications, -1).all(axis=1)
    numbers = np.flatnonzero(~is_clear | (np.arange(replications) < ALWAYS_FITTED))
    # Warnings about one sample are noise here. Those that leave no result are counted by _frequency.
    with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
        fitted = np.array([by_library(sample) for sample in samples(numbers)])
        if (abs(fitted - ratios[numbers]) > tolerance * np.maximum(fitted, 1)).any():
            return np.array([by_library(sample) for sample in samples(range(replications))])
    ratios[numbers] = fitted
    return ratios


def _errors_in_batch(sums: Floats, estimands: Floats, level: float) -> Floats:
    values, std_errors = batch.estimates(sums)
    return np.asarray(abs(values - estimands)[..., None] / (std_errors * special.ndtri((1 + level) / 2)))


def _errors_by_library(sample: pd.DataFrame, estimands: Floats, level: float) -> Floats:
    """Estimator or target × variance: the error over the interval's half-width."""
    robust = gmmlate.fit(FORMULA, sample, level=level, warn=False)
    ratios = np.full((len(estimands), len(VARIANCES)), np.nan)
    for kind, variance in enumerate(VARIANCES):
        fit = robust.refit(variance=variance) if kind else robust
        for place, one in enumerate(map(fit.gmm, ESTIMATORS)):
            ratios[place, kind] = abs(one.estimate - estimands[place]) / (one.ci_high - one.estimate)
    for place, target in enumerate(TARGETS, len(ESTIMATORS)):
        try:
            rt = robust.rt(target)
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
