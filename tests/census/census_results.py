"""What a fit should report, put together from the reference's estimators and variances. Nothing comes from gmmlate.

The outcome y, the treatment d and the instruments Z are net of the fixed effects and controls. An estimate is written
as a′y, and a is its *direction*. Its *scores* are the cluster totals of its influence function. A *row* is a dict with
an ``estimate``, its ``std_error`` and ``df``, and the flags that ``ClusteredVariance.row`` describes.

A default interval inverts a test whose variance moves with the gap δ between the tested value and the estimate:

    V(δ) = std_error² + δ·(slope − 2·covariance) + δ²·weakness

``slope`` allows for skew. ``covariance`` and ``weakness`` allow for the first stage's error, as Anderson and Rubin's
(1949) test does. A table lacks those of the three columns that are zero for it.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from census_design import DenseDesign, net_of
from census_reference import (
    EFFICIENT,
    Moments,
    conventional_influence,
    direction_of,
    robust_influence,
    solve_all,
    ujive,
)
from census_variance import ClusteredVariance, Scores
from scipy import stats

# CR2 decomposes a block for each cluster, so it is computed only up to this many rows.
MOST_ROWS_FOR_CR2 = 1_000

# A cluster is lone when its residual keeps less than this share of its variance.
LONE_CLUSTER = 0.01

NO_ESTIMATE = {"estimate": np.nan, "std_error": np.nan, "df": np.nan, "j_stat": np.nan, "fell_back": False}


class Reference:
    """The right results for a ``Model``, under the options ``variance`` and ``correction`` of ``gmmlate.fit``."""

    def __init__(self, model, variance, correction):
        self.model = model
        self.variance = variance
        self.correction = correction
        self.design = DenseDesign(model)
        self.clustered = ClusteredVariance(self.design, correction)
        self.partitions = self.clustered.partitions

    @cached_property
    def moments(self):
        """The sample's moments, with each row counted once."""
        return Moments(self.design.columns, self.partitions, counts=np.ones(self.design.n))

    @cached_property
    def solutions(self):
        """Each estimator's solution by name, or None where it has no estimate."""
        return solve_all(self.moments, self.partitions)

    def influence(self, solution):
        """Return the solution's influence function, with a value for each row."""
        if self.variance == "conventional":
            return conventional_influence(self.design, solution)
        return robust_influence(self.design, self.partitions, solution)

    def _variance_slope(self, direction):
        """Return the ``slope`` of the estimate with this direction."""
        residual = self.design.residual(self.solutions["2sls"].estimate)
        return self.clustered.variance_slope(direction, residual)

    @cached_property
    def estimators(self):
        """A table with a row for each estimator but UJIVE."""
        rows = {name: self.estimator_row(name) for name in self.solutions}
        return pd.DataFrame.from_dict(rows, orient="index")

    def estimator_row(self, name):
        """Return an estimator's row, with its ``j_stat`` and its ``slope``."""
        solution = self.solutions[name]
        if solution is None:
            return NO_ESTIMATE

        influence = self.influence(solution)
        direction = direction_of(self.design, solution)
        scores = self.clustered.scores(influence, direction)
        if name in EFFICIENT and self.variance != "conventional":
            row = self.clustered.row_with_leverage_in_omega(solution, self.moments, influence, scores)
        else:
            row = self.clustered.row(solution.estimate, scores)
        return row | {"j_stat": solution.j_stat, "slope": self._variance_slope(direction)}

    @cached_property
    def ujive(self):
        """UJIVE's estimate and influence function, or None where too much of it rests on single clusters."""
        return ujive(self.design, self.partitions, self.variance)

    @property
    def ujive_row(self):
        """UJIVE's row, with nothing taken off its variance for what the scores count twice."""
        direction = self.ujive.direction
        scores = self.clustered.scores(self.ujive.influence, direction, regressor=direction)
        return self.clustered.row(self.ujive.estimate, scores)

    @cached_property
    def _wald_estimates(self):
        """Each instrument's Wald estimate, z′y / z′d."""
        return self.moments.zy / self.moments.zd

    @cached_property
    def _wald_scores(self):
        """Each Wald estimate's scores, from the influence function z_i·ε_i / z′d."""
        directions = (self.design.z / self.moments.zd).T
        scores = []
        for estimate, direction in zip(self._wald_estimates, directions, strict=True):
            influence = direction * self.design.residual(estimate)
            scores.append(self.clustered.scores(influence, direction))
        return scores

    @cached_property
    def wald(self):
        """A table with a row for each instrument's Wald estimate, beside its first stage."""
        rows = []
        for z, estimate, scores in zip(self.design.z.T, self._wald_estimates, self._wald_scores, strict=True):
            rows.append(self._wald_row(z, estimate, scores))
        return pd.DataFrame(rows, index=self.design.instrument_names)

    def _wald_row(self, z, estimate, scores):
        """Return the row of the Wald estimate on the instrument z, whose first stage is π = z′d / z′z."""
        d = self.design.d
        first_stage = z @ d / (z @ z)
        first_stage_direction = z / (z @ z)
        first_stage_influence = first_stage_direction * (d - first_stage * z)
        first_stage_scores = self.clustered.scores(first_stage_influence, first_stage_direction)
        first_stage_se = self.clustered.row(first_stage, first_stage_scores)["std_error"]

        row = self.clustered.row(estimate, scores)
        row["slope"] = self._variance_slope(z / (z @ d))
        row["first_stage"] = first_stage
        row["first_stage_se"] = first_stage_se
        if self.correction == "leverage":
            # Anderson and Rubin's variance at a gap δ is that of the estimate's scores less δ times those of log π.
            products = []
            for totals, first_stage_totals in zip(scores.totals, first_stage_scores.totals, strict=True):
                products.append(totals * (first_stage_totals / first_stage))
            row["covariance"] = self.clustered.signed_sum(products)
            row["weakness"] = (first_stage_se / first_stage) ** 2
        return row

    @cached_property
    def equal_weights(self):
        """The row of RT at equal weights: the mean of the Wald estimates, whose scores are the mean of theirs."""
        mean_totals = []
        for index in range(len(self.partitions)):
            totals_by_instrument = [scores.totals[index] for scores in self._wald_scores]
            mean_totals.append(np.mean(totals_by_instrument, axis=0))
        return self.clustered.row(np.mean(self._wald_estimates), Scores(mean_totals, df=np.nan))

    @cached_property
    def reduced_form(self):
        """A table of the regression of y on all the instruments, with two kinds of standard error.

        ``sandwich_se`` is from the residuals as they are, and ``cr2_se`` from CR2's. Each is NaN where a two-way
        variance is negative, and the second is also NaN in a large sample.
        """
        directions = np.linalg.pinv(self.design.z)
        estimates = directions @ self.design.y
        residual = self.design.y - self.design.z @ estimates

        def summed_squares(members, errors):
            return ((members @ (directions * errors).T) ** 2).sum(axis=0)

        sandwich_variance = np.zeros(len(estimates))
        for factor, members in self.partitions:
            sandwich_variance += factor * summed_squares(members, residual)

        cr2_variance = np.full(len(estimates), np.nan)
        if self.design.n <= MOST_ROWS_FOR_CR2:
            cr2_variance = np.zeros(len(estimates))
            for factor, members in self.partitions:
                cr2_residual = _cr2_residual(residual, self.design.first_stage_basis, members)
                cr2_variance += factor * summed_squares(members, cr2_residual)

        with np.errstate(invalid="ignore"):
            columns = {
                "estimate": estimates,
                "sandwich_se": np.sqrt(sandwich_variance),
                "cr2_se": np.sqrt(cr2_variance),
            }
        return pd.DataFrame(columns, index=self.design.instrument_names)

    def coefficients(self, estimator):
        """Return a table of the controls' coefficients, from the regression of y − βd on them.

        If a control's coefficient in a regression of any column v is r′v, then its estimate is r′y − β·r′d for the raw
        y and d. So its influence function is r_i·ε_i − (r′d)·ψ_i, which carries the influence ψ of β.
        """
        design = self.design
        controls = {}
        if not self.model.effects:
            controls["Intercept"] = design.root_weights
        for name in design.control_names:
            controls[name] = self.model.controls[name] * design.root_weights
        if not controls:
            return pd.DataFrame(columns=["estimate", "std_error", "df", "fell_back"], dtype=float)

        regressors = np.column_stack(list(controls.values()))
        if self.model.effects:
            regressors = net_of(regressors, design.effects_basis)
        orthonormal, triangular = np.linalg.qr(regressors)

        solution = self.solutions[estimator]
        residual = design.residual(solution.estimate)
        effect_influence = self.influence(solution)
        effect_direction = direction_of(design, solution)

        rows = []
        for r in np.linalg.solve(triangular, orthonormal.T):
            slope_of_y, slope_of_d = r @ design.raw[:, :2]
            influence = r * residual - slope_of_d * effect_influence
            direction = r - slope_of_d * effect_direction
            scores = self.clustered.scores(influence, direction)
            rows.append(self.clustered.row(slope_of_y - solution.estimate * slope_of_d, scores))
        return pd.DataFrame(rows, index=list(controls))

    @property
    def leverage_ratio(self):
        """2SLS's standard error under the leverage correction, over that under this fit's correction."""
        solution = self.solutions["2sls"]
        influence = self.influence(solution)
        direction = direction_of(self.design, solution)

        def std_error(clustered):
            return clustered.row(solution.estimate, clustered.scores(influence, direction))["std_error"]

        return std_error(ClusteredVariance(self.design, "leverage")) / std_error(self.clustered)

    @cached_property
    def effective_f_ratio(self):
        """The effective F over Montiel Olea and Pflueger's (2013) simplified critical value. Below one is weak.

        For orthonormal instruments, let π be the first stage's slopes and W their covariance, with no leverage
        correction. The effective F is π′π / tr W. The critical value is the 95% quantile of χ²(K, x·K) / K, where

            K = (1 + 2x)·(tr W)² / (tr(W²) + 2x·tr W·max eig W)

        and x = 10 stands for a bias of 10%.
        """
        basis = self.design.instruments_basis
        slopes = basis.T @ self.design.d
        row_moments = basis * (self.design.d - basis @ slopes)[:, None]
        covariance = 0
        for factor, members in self.partitions:
            totals = members @ row_moments
            covariance = covariance + factor * totals.T @ totals

        trace = np.trace(covariance)
        effective_f = slopes @ slopes / trace

        x = 10
        largest_eigenvalue = np.linalg.eigvalsh(covariance)[-1]
        df = (1 + 2 * x) * trace**2 / (np.sum(covariance**2) + 2 * x * trace * largest_eigenvalue)
        critical_value = stats.ncx2.ppf(0.95, df, x * df) / df
        return effective_f / critical_value

    @cached_property
    def lone_shares(self):
        """Each instrument's share of z′z that lies in lone clusters, in the partition where that is highest."""
        shares = []
        for z in self.design.z.T:
            shares.append(max(self._lone_share(z, members) for _, members in self.partitions))
        return pd.Series(shares, index=self.design.instrument_names)

    def _lone_share(self, z, members):
        """Return the share of z′z in clusters that the fixed effects, the controls and z itself fit almost exactly."""
        squares = members @ z**2
        loadings = members.multiply(z).tocsr() @ self.design.exogenous_basis
        residual_squares = squares - (loadings**2).sum(axis=1) - squares**2 / squares.sum()
        is_lone = residual_squares < LONE_CLUSTER * squares
        return squares[is_lone].sum() / squares.sum()


def _cr2_residual(residual, basis, members):
    """Return (I − H_gg)^(−1/2)·e_g in each cluster g, for the residual e and the hat matrix H = Q·Q′ of the basis Q.

    Where I − H_gg is singular, the root is that of its pseudo-inverse.
    """
    rescaled = residual.copy()
    for rows in np.split(members.indices, members.indptr[1:-1]):
        eigenvalues, eigenvectors = np.linalg.eigh(np.eye(len(rows)) - basis[rows] @ basis[rows].T)
        is_nonzero = eigenvalues > 1e-9
        column_space = eigenvectors[:, is_nonzero]
        rescaled[rows] = column_space @ (column_space.T @ residual[rows] / np.sqrt(eigenvalues[is_nonzero]))
    return rescaled
