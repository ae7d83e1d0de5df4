"""The distribution of J, and of the joint Anderson–Rubin statistic, when all instruments have one Wald estimand.

The χ² needs Ω to be well estimated. With few clusters for each instrument it is not: it is noisy, and the fixed
effects make it too small. So a wild bootstrap flips the sign of each cluster's leverage-scaled residuals, takes out the
fixed effects and controls again, and recomputes Ω and J. Signs cannot keep two kinds of cluster at once, so two-way
clustering draws from a fitted normal model instead. With many clusters only the shrinkage is left, and the χ² is
scaled by it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse, special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.matrices import solve_definite
from gmmlate._numerics.multipliers import Multipliers
from gmmlate._numerics.progress import progress
from gmmlate.estimators.base import Problem
from gmmlate.estimators.gmm import direction_of
from gmmlate.estimators.moments import Moments
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.degrees_of_freedom import clusters_per_instrument
from gmmlate.inference.standard_errors import StandardErrors
from gmmlate.statistical_thresholds import PLENTY_OF_CLUSTERS
from gmmlate.tolerances import SINGULAR

# The bootstrap's draws where they are cheap. With one added, the usual test sizes are whole counts.
MOST_DRAWS = 999
# Its draws where they are costly.
FEWEST_DRAWS = 199
# With hundreds of instruments, this many give the mean and the spread of J, which is then nearly normal.
DRAWS_FOR_MOMENTS = 20
# Up to this many clusters in a cell, the bootstrap gives them all one sign. With more, separate signs keep the test's
# size and have more power.
LARGEST_MATCHED_SET = 3

# Cluster sums, over all draws: as many as are always affordable, and as many as can be afforded at all.
USUAL_WORK, MOST_WORK, CHUNK_ENTRIES = 2_000_000, 500_000_000, 2**18
# Taking this many controls out of a sum costs as much as making it.
COLUMNS_FOR_A_SUM = 60
# Nanoseconds, over all draws, for forming and inverting Ω. Only some dozens of instruments or more can reach it.
OMEGA_WORK = 4_000_000_000
ITERATIONS, PROBES = 3, 4


@dataclass(frozen=True)
class NullDistribution:
    """``draws`` has J and Anderson–Rubin in its rows. Without them, each is ``inflation`` times χ².

    Both statistics hold a ``fixed`` part besides, which comes from instruments that are not in the ``count``.
    """

    count: int
    method: str = "chi2"
    inflation: float = 1.0
    fixed: float = 0.0
    draws: Floats | None = None

    def p_value(self, j_stat: float) -> float:
        if self.draws is None or np.isnan(j_stat):
            return float(special.chdtrc(max(self.count - 1, 1), np.maximum(j_stat - self.fixed, 0) / self.inflation))
        return float((1 + (self.fixed + self.draws[0] >= j_stat * (1 - 1e-9)).sum()) / (1 + self.draws.shape[1]))

    def anderson_rubin_limit(self, level: float) -> float:
        if self.draws is None:
            return self.fixed + float(self.inflation * special.chdtri(max(self.count, 1), 1 - level))
        return self.fixed + float(np.quantile(self.draws[1], level, method="higher"))


@cached_on_argument
def null_distribution(analysis: Analysis) -> NullDistribution:
    problem, errors, design = analysis.problem, analysis.errors, analysis.design
    if not errors.corrected:
        return NullDistribution(design.count)
    per_instrument = min(
        clusters_per_instrument(analysis), np.inf if design.exclusive.all() else analysis.wald.df.min()
    )
    clustering, (count, fixed) = problem.clustering, _without_degenerate(problem.moments)
    clusters, scale, inflation = errors.shrinkage(direction_of(problem, analysis.solution("2sls")))
    scaled = NullDistribution(count, "scaled_chi2", inflation, fixed)
    if per_instrument >= PLENTY_OF_CLUSTERS or not (wanted := _affordable_draws(problem, errors)):
        return scaled
    if clustering.is_two_way:
        method, sources = "gaussian_bootstrap", _components(problem)
    else:
        method, sources = "wild_bootstrap", [_signs(problem, clusters, scale)]
    draws = _bootstrap(problem, errors, sources, wanted)
    usable = np.isfinite(draws).all(axis=0)
    if usable.mean() <= 0.5:
        return scaled
    draws = draws[:, usable] if wanted >= FEWEST_DRAWS else _predicted(draws[:, usable])
    return NullDistribution(count, method, fixed=fixed, draws=draws)


def _affordable_draws(problem: Problem, errors: StandardErrors) -> int:
    moments, size = problem.moments, problem.cluster_sums.size
    if size * max(1, errors.span.width / COLUMNS_FOR_A_SUM) * FEWEST_DRAWS > MOST_WORK:
        return 0
    of_omega = 0 if moments.is_diagonal else (ITERATIONS + 1) * moments.work + moments.count * size / 6
    # Counting draws is better than predicting them, and is given up only to save half of the time or more.
    if of_omega * FEWEST_DRAWS > 2 * OMEGA_WORK:
        return max(int(OMEGA_WORK / of_omega), DRAWS_FOR_MOMENTS) * (of_omega * DRAWS_FOR_MOMENTS <= 2 * OMEGA_WORK)
    return int(np.clip(USUAL_WORK // size, FEWEST_DRAWS, MOST_DRAWS))


def _predicted(draws: Floats) -> Floats:
    """The quantiles of one more draw, from too few to count.

    Those few go with many instruments, where the statistics' cube roots are nearly normal (Wilson and Hilferty, 1931).
    Student's prediction interval then keeps the test's size, whatever the number of draws.
    """
    roots, count = np.cbrt(draws), draws.shape[1]
    quantiles = special.stdtrit(count - 1, np.arange(1, MOST_DRAWS + 1) / (MOST_DRAWS + 1)) * np.sqrt(1 + 1 / count)
    return np.asarray((roots.mean(axis=1, keepdims=True) + roots.std(axis=1, ddof=1, keepdims=True) * quantiles) ** 3)


def _without_degenerate(moments: Moments) -> tuple[int, float]:
    """How many instruments vary, and what the others add: a site without a variance adds the same at every β."""
    if not moments.is_diagonal:
        return moments.count, 0.0
    adds = moments.degenerate & (moments.curvature > 0)
    return int((~moments.degenerate).sum()), float(np.sum(moments.first_stage[adds] ** 2 / moments.curvature[adds]))


class Source(NamedTuple):
    """A part of a drawn error: in each cluster, the ``pattern`` times one of the ``multipliers``."""

    clusters: Groups
    pattern: Floats
    multipliers: Callable[[int], Floats]


def _signs(problem: Problem, clusters: Groups, scale: Floats) -> Source:
    """A sign for each cluster, and one for the whole of a matched pair or triple.

    A matched set's residuals sum to zero. Separate signs would often cancel them, and J would vary too
    little. Flipped whole, the set loses nothing to its fixed effect, and so needs no scaling.
    """
    is_matched = _is_matched(problem, clusters)
    residual = problem.cluster_sums.residual * clusters.spread(np.where(is_matched, 1.0, scale))
    if is_matched.any():
        cells = problem.design.absorber.cells
        clusters = Groups.of(np.where(clusters.spread(is_matched), cells.codes, cells.count + clusters.codes))
    signs = Multipliers(clusters.sums(residual * problem.design.fitted), problem.design.seed).signs
    return Source(clusters, residual, signs)


def _is_matched(problem: Problem, clusters: Groups) -> Mask:
    """Whether a cluster's cell holds few, between which the instruments vary, and is not all that an instrument has."""
    design, fitted, cells = problem.design, problem.design.fitted, problem.design.absorber.cells
    if not clusters.nests_in(cells):
        return np.zeros(clusters.count, dtype=bool)
    sets, root = Groups(clusters.pick(cells.codes), cells.count), design.absorber.rooted(np.ones(len(fitted)))
    between = sets.sums(clusters.sums(root * fitted) ** 2 / clusters.sums(root**2))
    is_small = (sets.sizes() <= LARGEST_MATCHED_SET) & (2 * between > cells.sums(fitted**2))
    sites = Groups.of(cells.pick(design.sites.groups.codes)) if design.sites else None
    per_instrument = sites.spread(sites.sizes()) if sites else cells.count / design.count
    return np.asarray(sets.spread(is_small & (per_instrument >= 2)), dtype=bool)


def _components(problem: Problem) -> list[Source]:
    """Normal shocks to each kind of cluster and to their intersections, with variances that fit the residuals.

    They match the sums of squared cluster totals, whose expectations a few draws of each shock give.
    """
    absorber, residual, sources = problem.design.absorber, problem.cluster_sums.residual, []
    for place, clusters in enumerate(problem.clustering.partitions):
        draws = Multipliers(clusters.sums(residual * problem.design.fitted), [problem.design.seed, place])
        pattern = absorber.rooted(clusters.spread(clusters.sizes() ** (-0.5 if place == 2 else 0.0)))
        sources.append(Source(clusters, pattern, draws.normals))

    def squares(values: Floats) -> Floats:
        return np.array([(one.clusters.sums(one.pattern * values) ** 2).sum() for one in sources])

    expected = []
    for clusters, pattern, multipliers in sources:
        shocks = [pattern * clusters.spread(one) for one in np.sign(multipliers(PROBES)).T]
        expected.append(np.mean([*map(squares, np.subtract(shocks, absorber.fitted(shocks)))], axis=0))
    observed = squares(residual)
    units = np.maximum(observed, 1e-6 * observed.max())
    variances = scipy.optimize.nnls((expected / units).T * observed.max(), observed / units)[0] * observed.max()
    return [one._replace(pattern=one.pattern * np.sqrt(v)) for one, v in zip(sources, variances, strict=True) if v]


def _bootstrap(problem: Problem, errors: StandardErrors, sources: list[Source], draws: int) -> Floats:
    """A draw's cluster sums are linear in the multipliers, so no draw needs the rows."""
    sums, direct, loadings = problem.cluster_sums, [], []
    for column, partition in sums.columns_by_partition():
        members = partition.matrix(column)
        direct.append([members @ clusters.matrix(pattern).T for clusters, pattern, _ in sources])
        loadings.append(errors.hat(partition).loadings(column))
    before_fit, (of_cells, of_span) = sparse.block_array(direct, format="csr"), _stacked(loadings)
    on_cells, on_span = _stacked([errors.hat(clusters).loadings(pattern) for clusters, pattern, _ in sources])
    results, chunks = [], np.array_split(np.arange(draws), min(draws, 1 + draws * sums.size // CHUNK_ENTRIES))
    for chunk in progress(chunks, "J test"):
        multipliers = np.vstack([source.multipliers(len(chunk)) for source in sources])
        drawn = before_fit @ multipliers - of_cells @ (on_cells.T @ multipliers)
        if of_span.size:
            drawn -= of_span @ (on_span.T @ multipliers)
        drawn = np.ascontiguousarray(drawn.T).reshape(-1, *sums.treatment_sums.shape)
        parts = np.array_split(drawn, min(len(drawn), 1 + len(drawn) * problem.moments.level.size // CHUNK_ENTRIES))
        results += [_statistics(problem, part) for part in parts]
    return np.hstack(results)


def _stacked(loadings: list[tuple[sparse.csr_array, Floats]]) -> tuple[sparse.csr_array, Floats]:
    on_cells, on_span = zip(*loadings, strict=True)
    return sparse.vstack(on_cells, format="csr"), np.vstack(on_span)


def _statistics(problem: Problem, drawn: Floats) -> Floats:
    """J, after a few steps of iterated GMM, and Anderson–Rubin at the true effect, which is zero here."""
    sums, moments = problem.cluster_sums, problem.moments
    mean, level, mixed = sums.totals(drawn), sums.cross_each(drawn, drawn), sums.cross_each(drawn, sums.treatment_sums)
    mixed = 2 * mixed if moments.is_diagonal else mixed + mixed.mT

    def weigh(beta: Floats) -> tuple[Floats, Floats, Floats]:
        gap = beta.reshape(-1, *[1] * (level.ndim - 1))
        omega, at_beta = level - gap * mixed + gap**2 * moments.curvature, mean - beta[:, None] * moments.first_stage
        if moments.is_diagonal:
            # An instrument without a positive variance says nothing in a draw.
            inverse = np.divide(1.0, omega, out=np.zeros_like(omega), where=~moments.degenerate & (omega > 0))
            return at_beta, inverse * moments.first_stage, inverse * at_beta
        weighted_first_stage, weighted_moments = solve_definite(omega, (moments.first_stage, at_beta), SINGULAR)
        return at_beta, weighted_first_stage, weighted_moments

    at_zero, _, weighted_moments = weigh(np.zeros(len(mean)))
    anderson_rubin = np.vecdot(at_zero, weighted_moments)
    beta = mean @ moments.fitted_slope / (moments.first_stage @ moments.fitted_slope)
    for _ in range(ITERATIONS):
        at_beta, weighted_first_stage, weighted_moments = weigh(beta)
        with np.errstate(invalid="ignore"):
            step = weighted_moments @ moments.first_stage / (weighted_first_stage @ moments.first_stage)
        beta = beta + step
    return np.array(
        [np.vecdot(at_beta, weighted_moments) - step * (weighted_moments @ moments.first_stage), anderson_rubin]
    )
