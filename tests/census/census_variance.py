"""The reference's standard errors, from an influence function. Nothing here comes from gmmlate.

An estimate is written as a′y, and a is its *direction*. Its *scores* are the totals of its influence function in each
cluster. A *partition* is one division of the rows into clusters: there is one, or three under two-way clustering. Then

    variance = Σ_partitions factor × Σ_g score_g²

Under the leverage correction, with the hat matrix H, the score of cluster g is first multiplied by

    √(a_g′a_g / a_g′(I − H_gg)a_g)

and the degrees of freedom are Bell and McCaffrey's (2002). The allowances for two-way clusters, for leverage in Ω and
for skew are gmmlate's own rules, which are written out again here.
"""

from typing import NamedTuple

import numpy as np
from census_design import SPANNED, fewest_clusters, net_of, partitions_of
from scipy import stats

# Up to this many clusters, the matrix of their scores' covariances is formed outright.
MOST_CLUSTERS_FOR_A_MATRIX = 2_000

# Efficient GMM's variance allows for leverage in Ω only with at least this many clusters for each instrument.
PLENTY_OF_CLUSTERS = 30

# That allowance is made only where it multiplies the variance by more than this.
LEAST_RISE_IN_VARIANCE = 1.1

# An estimate with more skewness than this gets an interval that is longer on one side.
SKEWED_ESTIMATE = 0.1

# An estimate within this factor of the threshold for skew counts as skewed, so that no test hangs on a borderline case.
SKEW_MARGIN = 0.9


class Scores(NamedTuple):
    """An estimate's corrected scores, as an array for each partition, and the degrees of freedom of its variance."""

    totals: list
    df: float


class LeverageCorrection(NamedTuple):
    """The leverage correction in one partition.

    Attributes:
        scale: The factor on each cluster's score.
        df: Bell and McCaffrey's degrees of freedom.
        is_informative: Whether each cluster both counts in the estimate and is left with a residual.
    """

    scale: np.ndarray
    df: float
    is_informative: np.ndarray


class ClusteredVariance:
    """The variances of estimates on a ``DenseDesign``, under the correction "leverage", "cr1" or "none"."""

    def __init__(self, design, correction):
        self.design = design
        self.partitions = partitions_of(design.model, correction)
        self.has_leverage_correction = correction == "leverage"

    def scores(self, influence, direction, regressor=None):
        """Return the corrected scores of an influence function, which has a value for each row.

        The hat matrix projects on the fixed effects, the controls and ``regressor``. By default that is the direction
        net of the other two.
        """
        totals = [members @ influence for _, members in self.partitions]
        if not self.has_leverage_correction:
            return Scores(totals, df=np.inf)

        if regressor is None:
            regressor = net_of(direction, self.design.exogenous_basis)
        corrections = [self.leverage_correction(members, direction, regressor) for _, members in self.partitions]
        two_way_scales = self.two_way_scales(direction, regressor)

        corrected = []
        for total, correction, two_way_scale in zip(totals, corrections, two_way_scales, strict=True):
            corrected.append(total * (correction.scale * two_way_scale))
        # The third partition is the intersection of two-way clusters, which never sets the degrees of freedom.
        df = min(correction.df for correction in corrections[:2])
        return Scores(corrected, df=max(df, 1.0))

    def leverage_correction(self, members, direction, regressor):
        """Return the correction for the partition whose clusters-by-rows matrix is ``members``."""
        # Row g of the loadings is a_g′Q, for the basis Q of the hat matrix, so its squares sum to a_g′H_gg·a_g.
        direction_by_cluster = members.multiply(direction).tocsr()
        on_controls = direction_by_cluster @ self.design.exogenous_basis
        on_regressor = direction_by_cluster @ regressor / np.linalg.norm(regressor)
        loadings = np.column_stack([on_controls, on_regressor])

        squares = members @ direction**2
        residual_squares = squares - (loadings**2).sum(axis=1)

        # A cluster that is fitted perfectly, or that the estimate does not use, is left as it is.
        is_informative = (residual_squares > 1e-9 * squares) & (squares > 1e-20 * squares.sum())
        informative_squares = squares[is_informative]
        scale = np.ones(len(squares))
        scale[is_informative] = np.sqrt(informative_squares / residual_squares[is_informative])

        scaled_loadings = (scale[:, None] * loadings)[is_informative]
        df = _bell_mccaffrey_df(informative_squares, scaled_loadings)

        # The informative clusters stand in for the others.
        if informative_squares.sum() > 1e-9 * squares.sum():
            scale[is_informative] *= np.sqrt(squares.sum() / informative_squares.sum())
        return LeverageCorrection(scale, df, is_informative)

    def two_way_scales(self, direction, regressor):
        """Return a further factor on each partition's scores, which is one unless the clusters are two-way.

        Fitting the estimate hides a share of the covariance that runs through each kind of cluster:

            k = Σ_g (scale_g × a_g′a_g / a′a)²

        So the other kind's squared scores count 1 + k times, and the intersection's 1 + k₁ + k₂ times.
        """
        if len(self.partitions) == 1:
            return [1.0]

        hidden_shares = []
        for _, members in self.partitions[:2]:
            cluster_shares = members @ direction**2 / (direction @ direction)
            correction = self.leverage_correction(members, direction, regressor)
            scaled_shares = (correction.scale * cluster_shares)[correction.is_informative]
            hidden_shares.append(min(np.sum(scaled_shares**2), 1.0))
        first, second = hidden_shares
        return np.sqrt(1 + np.array([second, first, first + second]))

    def signed_sum(self, values_by_partition):
        """Return Σ factor × Σ_g value_g, given an array of the clusters' values for each partition."""
        total = 0
        for partition, values in zip(self.partitions, values_by_partition, strict=True):
            total += partition.factor * values.sum()
        return total

    def row(self, estimate, scores):
        """Return a table's row for an estimate, as a dict.

        Beside ``estimate``, ``std_error`` and ``df``, it has two flags. ``fell_back`` says that a two-way variance was
        not positive, so that the larger one-way variance stands in. ``is_skewed`` says that the scores may be skewed
        enough to lengthen the interval.
        """
        terms = []
        for partition, totals in zip(self.partitions, scores.totals, strict=True):
            terms.append(partition.factor * totals @ totals)
        variance = sum(terms)
        fell_back = variance <= 0

        third_moment = self.signed_sum([totals**3 for totals in scores.totals])
        skewness = abs(third_moment) / max(variance, 1e-200) ** 1.5
        # Normal scores have a skewness with a standard error of about √6 / df.
        threshold = max(SKEWED_ESTIMATE, 3 * np.sqrt(6) / scores.df)
        return {
            "estimate": estimate,
            "std_error": np.sqrt(max(terms) if fell_back else variance),
            "df": scores.df,
            "fell_back": fell_back,
            "is_skewed": self.has_leverage_correction and skewness > SKEW_MARGIN * threshold,
        }

    def row_with_leverage_in_omega(self, solution, moments, influence, scores):
        """Return the row of an efficient estimator, whose weights may rest on a few clusters.

        A cluster with the moments m_g has the leverage h = m_g′Ω⁻¹m_g in Ω. Its squared total then counts at least
        1 + h times, provided that there are plenty of clusters and that this raises the variance enough.
        """
        row = self.row(solution.estimate, scores)
        most_instruments = fewest_clusters(self.partitions) / PLENTY_OF_CLUSTERS
        if not self.has_leverage_correction or not 1 < moments.instrument_count <= most_instruments:
            return row

        omega = moments.omega(solution.weighted_at)
        row_moments = self.design.z * self.design.residual(solution.weighted_at)[:, None]
        raised_totals = []
        for (_, members), corrected_totals in zip(self.partitions, scores.totals, strict=True):
            cluster_moments = members @ row_moments
            leverage = np.vecdot(cluster_moments, np.linalg.solve(omega, cluster_moments.T).T).clip(0, 1)
            raised_squares = (members @ influence) ** 2 * (1 + leverage)
            raised_totals.append(np.sqrt(np.maximum(corrected_totals**2, raised_squares)))

        raised_row = self.row(solution.estimate, Scores(raised_totals, scores.df))
        if raised_row["std_error"] ** 2 > LEAST_RISE_IN_VARIANCE * row["std_error"] ** 2:
            return raised_row
        return row

    def variance_slope(self, direction, residual):
        """Return how fast the variance of a′y moves with its mean, or zero if the estimate is hardly skewed.

        The mean is moved by changing each row's odds of a positive error, in proportion to its weight in the estimate.
        The errors are pooled from ``residual``, which is that of 2SLS. The slope is a central difference.
        """
        if not self.has_leverage_correction:
            return 0.0

        # A row that is fitted exactly shows no error.
        errors = residual / self.design.root_weights
        errors = errors[abs(errors) > SPANNED * errors.std()]
        errors = errors - errors.mean()

        weights = direction * self.design.root_weights
        length = np.linalg.norm(weights)
        unit_weights = weights / length
        if abs(stats.skew(errors) * np.sum(unit_weights**3)) <= SKEWED_ESTIMATE:
            return 0.0

        mean_above, variance_above = _tilted_mean_and_variance(errors, unit_weights, tilt=1e-3)
        mean_below, variance_below = _tilted_mean_and_variance(errors, unit_weights, tilt=-1e-3)
        return length * (variance_above - variance_below) / (mean_above - mean_below)


def _bell_mccaffrey_df(squares, loadings):
    """Return (tr C)² / tr(C²), where C is the corrected scores' covariance under independent errors of unit variance.

    C has ``squares`` on its diagonal. Off the diagonal it is −L·L′, for the ``loadings`` L with a row for each cluster.
    """
    if len(squares) <= MOST_CLUSTERS_FOR_A_MATRIX:
        covariances = loadings @ loadings.T
        np.fill_diagonal(covariances, 0.0)
        off_diagonal_squares = (covariances**2).sum()
    else:
        # L′L is smaller than L·L′, and has the same sum of squares.
        all_squares = ((loadings.T @ loadings) ** 2).sum()
        diagonal = (loadings**2).sum(axis=1)
        off_diagonal_squares = all_squares - (diagonal**2).sum()
    return squares.sum() ** 2 / (squares @ squares + off_diagonal_squares)


def _tilted_mean_and_variance(errors, weights, tilt):
    """Return the mean and the variance of Σ w_i·e_i, where each e_i is an independent draw from the pooled errors.

    The odds that row i draws a positive error are multiplied by exp(tilt·w_i).
    """
    is_positive = errors > 0
    positive_share = is_positive.mean()
    tilted_share = positive_share * np.exp(tilt * weights)
    chance = tilted_share / (tilted_share + 1 - positive_share)

    def expected(values):
        return chance * values[is_positive].mean() + (1 - chance) * values[~is_positive].mean()

    means = expected(errors)
    variances = expected(errors**2) - means**2
    return weights @ means, weights**2 @ variances
