"""Whether the Wald estimands differ, and by how much.

With γ the first stages, G the instruments' sums of squares and w = γ² / G, the Wald estimates' spread around β is

    T(β) = Σ w·(Wald − β)² = Σ ḡ(β)² / G

Each term stays finite however weak its instrument. Unlike J, T does not divide a moment by a variance that grows with
that moment, so one odd site can reject. Sampling error alone gives T the mean tr V(β), where V is the covariance of the
ḡ / √G.

- The test is at the β that minimises T / tr V, as LIML does, since many weak instruments would bias any average. With M
  the projection that removes β, T / tr(MV) is nearly F-distributed, with degrees of freedom that match two moments
  (Box, 1954; Brunner, Dette and Munk, 1997).
- A cluster's product with itself is in both T and tr V, and cancels. So its fourth moment is left out of the degrees of
  freedom, as in the jackknife J test of Chao, Hausman, Newey, Swanson and Woutersen (2014).
- T − tr V is unbiased for the estimands' own spread around β, so their mean is where it is least. There, T − tr(MV)
  gives their variance.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.matrices import diagonal, times
from gmmlate.errors import GmmlateError, WarningList, listing
from gmmlate.inference.analysis import Analysis
from gmmlate.inference.wald import InstrumentScores
from gmmlate.results import Heterogeneity


def heterogeneity(analysis: Analysis) -> tuple[Heterogeneity, WarningList]:
    analysis.problem.cluster_sums.require_room_for(analysis.design.count)
    moments, wald, warnings = analysis.moments, analysis.wald, WarningList()
    if (used := ~moments.degenerate & ~np.isnan(wald.first_stage_se)).sum() < 2:
        raise GmmlateError(
            "heterogeneity() needs two instruments whose Wald estimates have a variance."
            + " If the sites are the clusters, cluster by the unit that was assigned within them."
            * bool(analysis.design.sites)
        )
    if not used.all():
        text = f"The test leaves out {listing(analysis.names[~used])}, with too few clusters to give a variance."
        warnings.add("degenerate_variance", text)
    start, unit = moments.two_stage_estimate, moments.scale

    def products(own: InstrumentScores) -> list[Floats]:
        sides = own.slope_at(start), unit * own.first_stage
        return [own.sums.products(left, right).sum(axis=0) for left in sides for right in sides]

    # At β = start + unit·x, each of T and tr V is a quadratic form in (1, −x).
    sums = np.array([moments.moment_sums(start), unit * moments.first_stage])[:, used] / np.sqrt(wald.variation[used])
    spread, noise = sums @ sums.T, (np.array(wald.for_each(products)) @ (wald.variation * used)).reshape(2, 2)
    (_, cross), (_, strength) = spread - noise
    mean = sd = np.nan
    # Both divide by the first stages' strength, which means little while it is below its own noise.
    if strength > noise[1, 1]:
        mean = start + unit * cross / strength
        at_mean = _Spread.at(analysis, mean, used)
        sd = unit * np.sqrt(np.maximum(at_mean.total - at_mean.noise, 0.0) / strength)
    # The largest tr V / (T + tr V) is the least T / tr V, and needs no inverse of a noise that may be singular.
    shares, directions = linalg.eig(noise, spread + noise)
    level, slope = directions.real[:, np.nanargmax(shares.real)]
    total, of_noise, df, df_within = _Spread.at(analysis, start - unit * slope / level, used)
    statistic = total / of_noise if of_noise > 0 else np.nan
    p_value = special.chdtrc(df, df * statistic) if np.isinf(df_within) else special.fdtrc(df, df_within, statistic)
    return Heterogeneity(statistic, df, df_within, float(p_value), float(sd), float(mean)), warnings


class _Spread(NamedTuple):
    """T and tr(MV), with the degrees of freedom of each. M is I − uu′."""

    total: float
    noise: float
    df: float
    df_within: float

    @staticmethod
    def at(analysis: Analysis, effect: float, used: Mask) -> "_Spread":
        moments, wald, root = analysis.moments, analysis.wald, np.sqrt(analysis.wald.variation) * used
        u = moments.first_stage * root / wald.variation
        u, gaps = u / np.linalg.norm(u), moments.moment_sums(effect) * root / wald.variation
        covariance = wald.slope_covariance(effect)
        covariance = covariance * (root**2 if covariance.ndim == 1 else np.outer(root, root))
        pulled, parts = times(covariance, u), diagonal(covariance) * (1 - u**2)
        if not (noise := diagonal(covariance).sum() - u @ pulled) > 0:
            return _Spread(np.nan, np.nan, np.nan, np.nan)
        square = np.sum(covariance**2) - 2 * pulled @ pulled + (u @ pulled) ** 2
        by_cluster = (
            wald.scores(root**2, lambda own: own.slope_at(effect) ** 2)
            - wald.scores(u * root, lambda own: own.slope_at(effect)) ** 2
        )
        of_itself = (analysis.clustering.signs * np.abs(analysis.clustering.signs)) @ by_cluster**2
        with np.errstate(divide="ignore"):
            # Sites estimate their variances apart, and other instruments from the same clusters.
            shares = parts[used] / parts.sum()
            df_within = 1 / np.sum(shares ** (2 if analysis.design.sites else 1) / wald.df[used])
        df = max(noise**2 / (square - of_itself), 1.0) if square > of_itself else used.sum() - 1.0
        return _Spread(*map(float, (gaps @ gaps, noise, df, df_within)))
