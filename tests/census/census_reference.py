"""Every estimator as a textbook writes it, with dense matrices. Nothing here comes from gmmlate.

The outcome y, the treatment d and the L instruments Z are net of the fixed effects and controls, and are multiplied by
the root of the row weights. Moments are sums, not means. With the residual ε = y − βd, and its rows ε_g in cluster g,

    ḡ(β) = Z′ε,    γ = Z′d,    Ω(β) = Σ_g (Z_g′ε_g)(Z_g′ε_g)′

An estimator is a function from the ``Moments`` to a ``Solution``, which holds the estimate and the estimating equation
that it solves. Its influence function follows from that equation by automatic differentiation, so no derivative is
written by hand. To add an estimator, write that function and list it in ``ESTIMATORS``. Whatever an estimating equation
calls must use ``anp``, autograd's numpy.

UJIVE is no function of the moments, so it stands apart at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import grad, make_vjp
from autograd.extend import defvjp, primitive
from census_design import fewest_clusters
from scipy import linalg, optimize

# Ω counts as positive definite when every eigenvalue of its correlation matrix is above this.
LEAST_EIGENVALUE = 1e-11

# Iterated GMM has no estimate if it has not converged after this many steps.
MOST_ITERATIONS = 5_000

# CUE looks for its minima on a grid of this many points.
CUE_GRID_POINTS = 1_000

# An eigenvalue or a diagonal entry of a residual maker counts as zero below this.
NO_RESIDUAL = 1e-9


# The moments


@primitive
def _cluster_totals(members, rows):
    """Return members @ rows. autograd knows no sparse matrices, so the derivative in ``rows`` is declared below."""
    return members @ rows


def _cluster_totals_derivative(_totals, members, _rows):
    """Return the function that takes a gradient in the totals to the gradient in the rows."""
    return lambda gradient: members.T @ gradient


defvjp(_cluster_totals, None, _cluster_totals_derivative)


class Moments:
    """The sums over the rows on which every estimator but UJIVE rests.

    Args:
        columns: (y, d, Z), as n by 2 + L.
        partitions: The factor and the clusters-by-rows matrix of each term in a clustered variance.
        counts: How often each row is in the sample. They are all one, and are here to be differentiated in.

    Attributes:
        products: The matrix (y, d, Z)′(y, d, Z), of which ``zy``, ``zd`` and ``zz`` are Z′y, Z′d and Z′Z.
    """

    def __init__(self, columns, partitions, counts):
        y = columns[:, :1]
        d = columns[:, 1:2]
        z = columns[:, 2:]
        self.instrument_count = z.shape[1]

        self.products = anp.dot(columns.T * counts, columns)
        self.zy = self.products[2:, 0]
        self.zd = self.products[2:, 1]
        self.zz = self.products[2:, 2:]

        # A cluster drawn twice adds its square twice, so a count enters a cluster's total by its root.
        row_moments = anp.concatenate([z * y, z * d], axis=1) * anp.sqrt(counts)[:, None]
        second_moment = 0
        for factor, members in partitions:
            totals = _cluster_totals(members, row_moments)
            second_moment = second_moment + factor * anp.dot(totals.T, totals)

        of_y = slice(None, self.instrument_count)
        of_d = slice(self.instrument_count, None)
        self.omega_yy = second_moment[of_y, of_y]
        self.omega_yd = second_moment[of_y, of_d] + second_moment[of_d, of_y]
        self.omega_dd = second_moment[of_d, of_d]

    def g(self, beta):
        """Return ḡ(β) = Z′y − β·Z′d."""
        return self.zy - beta * self.zd

    def omega(self, beta):
        """Return Ω(β) = Ω_yy − β·Ω_yd + β²·Ω_dd."""
        return self.omega_yy - beta * self.omega_yd + beta**2 * self.omega_dd

    def j_stat(self, beta, weighted_at):
        """Return J = ḡ(β)′·Ω(b)⁻¹·ḡ(β), where b is ``weighted_at``."""
        return self.g(beta) @ np.linalg.solve(self.omega(weighted_at), self.g(beta))

    @property
    def unit_of_effect(self):
        """‖y‖ / ‖d‖, which gives tolerances and grids the units of β."""
        return np.sqrt(self.products[0, 0] / self.products[1, 1])


@dataclass(frozen=True)
class Solution:
    """An estimate, and what its standard error needs. Each estimator is IV on a single instrument x: β = x′y / x′d.

    Attributes:
        estimate: The estimate of β. CUE alone differs from x′y / x′d, by a remainder.
        equation: A function of (β, moments) that is zero at the estimate.
        instrument: The 2 + L coefficients that make x out of the columns (y, d, Z).
        j_stat: J, for an efficient estimator.
        weighted_at: The β at which an efficient estimator takes its Ω.
        sandwich_instrument: The coefficients for the middle of the conventional sandwich, if they are not x's.
        sandwich_beta: The β of the conventional sandwich's residuals, if it is not the estimate.
    """

    estimate: float
    equation: Callable
    instrument: np.ndarray
    j_stat: float = np.nan
    weighted_at: float | None = None
    sandwich_instrument: np.ndarray | None = None
    sandwich_beta: float | None = None


def _mix_of_columns(*, on_z, on_d=0.0):
    """Return the coefficients on (y, d, Z) of the instrument d·on_d + Z·on_z."""
    return np.concatenate([[0.0, on_d], on_z])


# OLS, 2SLS and LIML


def least_squares(moments):
    """Return OLS, whose instrument is d itself:

    β = d′y / d′d
    """

    def slope(moments):
        return moments.products[0, 1] / moments.products[1, 1]

    def equation(beta, moments):
        return beta - slope(moments)

    instrument = _mix_of_columns(on_d=1.0, on_z=np.zeros(moments.instrument_count))
    return Solution(slope(moments), equation, instrument)


def gmm_estimate(moments, inverse_weight):
    """Return GMM's estimate under the weighting matrix W, given W⁻¹:

    β(W) = γ′W·Z′y / γ′W·γ
    """
    weighted_first_stage = anp.linalg.solve(inverse_weight, moments.zd)
    return anp.dot(weighted_first_stage, moments.zy) / anp.dot(weighted_first_stage, moments.zd)


def _two_stage_estimate(moments):
    """Return β(W) for W = (Z′Z)⁻¹."""
    return gmm_estimate(moments, moments.zz)


def two_stage(moments):
    """Return 2SLS, whose instrument is the fitted treatment Hd, for the projection H = Z(Z′Z)⁻¹Z′:

    β = d′Hy / d′Hd
    """

    def equation(beta, moments):
        return beta - _two_stage_estimate(moments)

    first_stage_slopes = np.linalg.solve(moments.zz, moments.zd)
    return Solution(_two_stage_estimate(moments), equation, _mix_of_columns(on_z=first_stage_slopes))


def limited_information(moments):
    """Return LIML, whose instrument is Hd − ρd, for the projection H on the instruments:

        β minimises ρ = ε′Hε / ε′ε,    so that    d′Hε − ρ·d′ε = 0

    Write Y = (y, d), so that ε = Y·(1, −β). Then the least ρ is the least eigenvalue of Y′HY relative to Y′Y, and
    (1, −β) is its eigenvector.
    """

    def explained_and_total(moments):
        """Return the 2 by 2 matrices Y′HY and Y′Y."""
        slopes = anp.linalg.solve(moments.zz, moments.products[2:, :2])
        return anp.dot(moments.products[:2, 2:], slopes), moments.products[:2, :2]

    def equation(beta, moments):
        explained, total = explained_and_total(moments)
        contrast = anp.array([1.0, -beta])
        rho = anp.dot(contrast, anp.dot(explained, contrast)) / anp.dot(contrast, anp.dot(total, contrast))
        return anp.dot((explained - rho * total)[1], contrast)

    eigenvalues, eigenvectors = linalg.eigh(*explained_and_total(moments))
    rho = eigenvalues[0]
    contrast = eigenvectors[:, 0]
    first_stage_slopes = np.linalg.solve(moments.zz, moments.zd)
    return Solution(
        estimate=-contrast[1] / contrast[0],
        equation=equation,
        instrument=_mix_of_columns(on_d=-rho, on_z=first_stage_slopes),
        # The conventional sandwich has the instrument's projection on Z in its middle, which is (1 − ρ)·Hd.
        sandwich_instrument=_mix_of_columns(on_z=first_stage_slopes * (1 - rho)),
    )


# Efficient GMM. Each of these estimators returns None where it has no estimate.


def efficient_update(moments, beta):
    """Return T(β), which is GMM's estimate under the weighting matrix Ω(β)⁻¹."""
    return gmm_estimate(moments, moments.omega(beta))


def _is_positive_definite(omega):
    """Return whether Ω is positive definite, whatever the instruments' units. A stack of matrices gives an array."""
    variance_products = np.einsum("...ii,...jj->...ij", omega, omega)
    correlations = omega / np.sqrt(np.abs(variance_products))
    return np.linalg.eigvalsh(correlations)[..., 0] > LEAST_EIGENVALUE


def _efficient_solution(moments, estimate, equation, *, weighted_at):
    """Return the solution whose instrument is Z·Ω⁻¹γ, with its J. Both take Ω at ``weighted_at``."""
    weighted_first_stage = np.linalg.solve(moments.omega(weighted_at), moments.zd)
    return Solution(
        estimate=estimate,
        equation=equation,
        instrument=_mix_of_columns(on_z=weighted_first_stage),
        j_stat=moments.j_stat(estimate, weighted_at),
        weighted_at=weighted_at,
    )


def _two_step_from(moments, first_step):
    """Return two-step GMM, β = T(β₁), where the function ``first_step`` gives β₁ from the moments."""
    first_estimate = first_step(moments)
    if not _is_positive_definite(moments.omega(first_estimate)):
        return None

    def equation(beta, moments):
        # The first step is taken again, so that the derivative includes its sampling error.
        return beta - efficient_update(moments, first_step(moments))

    estimate = efficient_update(moments, first_estimate)
    return _efficient_solution(moments, estimate, equation, weighted_at=first_estimate)


def two_step(moments):
    """Return two-step GMM as Chow and Kasahara (2026) define it, with the identity matrix in the first step:

    β = T(β₁),    β₁ = γ′Z′y / γ′γ
    """

    def first_step(moments):
        return gmm_estimate(moments, np.eye(moments.instrument_count))

    return _two_step_from(moments, first_step)


def statas_two_step(moments):
    """Return two-step GMM as Stata defines it. Its conventional sandwich keeps the first step's residuals.

    β = T(β₁),    β₁ = 2SLS
    """
    solution = _two_step_from(moments, _two_stage_estimate)
    if solution is None:
        return None
    return replace(solution, sandwich_beta=_two_stage_estimate(moments))


def iterated(moments):
    """Return iterated GMM, the fixed point that the updates reach from 2SLS:

    β = T(β)
    """

    def equation(beta, moments):
        return beta - efficient_update(moments, beta)

    beta = _two_stage_estimate(moments)
    for _ in range(MOST_ITERATIONS):
        if not _is_positive_definite(moments.omega(beta)):
            return None
        previous = beta
        beta = efficient_update(moments, previous)
        if abs(beta - previous) < 1e-12 * (abs(beta) + moments.unit_of_effect):
            return _efficient_solution(moments, beta, equation, weighted_at=beta)
    return None


def continuously_updated(moments):
    """Return CUE, the lowest local minimum on the whole line, wherever Ω is positive definite, of

    Q(β) = ḡ(β)′·Ω(β)⁻¹·ḡ(β)
    """
    # The tangent spreads a grid over the whole line, most finely near 2SLS.
    angles = np.linspace(-np.pi / 2, np.pi / 2, CUE_GRID_POINTS + 2)[1:-1]
    grid = _two_stage_estimate(moments) + moments.unit_of_effect * np.tan(angles)
    criterion = _cue_criterion(moments, grid)

    is_below_neighbours = (criterion[1:-1] < criterion[:-2]) & (criterion[1:-1] < criterion[2:])
    tolerance = 1e-14 * moments.unit_of_effect
    minima = []
    for index in 1 + np.flatnonzero(is_below_neighbours):
        minimum = optimize.brentq(_cue_derivative, grid[index - 1], grid[index + 1], args=(moments,), xtol=tolerance)
        minima.append(minimum)
    if not minima:
        return None

    estimate = min(minima, key=lambda beta: moments.j_stat(beta, weighted_at=beta))
    return _efficient_solution(moments, estimate, _cue_derivative, weighted_at=estimate)


def _cue_criterion(moments, grid):
    """Return Q(β) at each point of the grid, with NaN where Ω is not positive definite."""
    omega = moments.omega(grid[:, None, None])
    g = moments.g(grid[:, None])
    is_usable = _is_positive_definite(omega)

    weighted_moments = np.linalg.solve(omega[is_usable], g[is_usable, :, None])[..., 0]
    criterion = np.full(len(grid), np.nan)
    criterion[is_usable] = np.vecdot(g[is_usable], weighted_moments)
    return criterion


def _cue_derivative(beta, moments):
    """Return CUE's estimating equation. With u = Ω(β)⁻¹ḡ(β), it is

    dQ/dβ = −2·γ′u − u′(dΩ/dβ)·u
    """
    u = anp.linalg.solve(moments.omega(beta), moments.g(beta))
    omega_derivative = 2 * beta * moments.omega_dd - moments.omega_yd
    return -2 * anp.dot(moments.zd, u) - anp.dot(u, anp.dot(omega_derivative, u))


EFFICIENT = {"tsgmm": two_step, "gmm2s": statas_two_step, "egmm": iterated, "cue": continuously_updated}
ESTIMATORS = {"ols": least_squares, "2sls": two_stage, "liml": limited_information} | EFFICIENT


def solve_all(moments, partitions):
    """Return each estimator's solution by name, with None where it has no estimate."""
    solutions = {}
    for name, estimator in ESTIMATORS.items():
        if name not in EFFICIENT:
            solutions[name] = estimator(moments)
        elif moments.instrument_count == 1:
            # With one instrument, the weighting matrix cancels.
            solutions[name] = solutions["2sls"]
        elif fewest_clusters(partitions) > moments.instrument_count:
            solutions[name] = estimator(moments)
        else:
            # Efficient weights need more clusters than instruments.
            solutions[name] = None
    return solutions


# Influence functions. ``design`` is a ``DenseDesign``, which holds y, d and Z, and their matrix ``columns``.


def direction_of(design, solution):
    """Return the vector a = x / x′d, for the solution's instrument x. It writes the estimate as a′y."""
    instrument = design.columns @ solution.instrument
    return instrument / (instrument @ design.d)


def conventional_influence(design, solution):
    """Return each row's term in the textbook's sandwich, which takes the instrument x as fixed:

    ψ_i = x_i·ε_i / x′d
    """
    middle = solution.instrument if solution.sandwich_instrument is None else solution.sandwich_instrument
    beta = solution.estimate if solution.sandwich_beta is None else solution.sandwich_beta
    first_stage = design.columns @ solution.instrument @ design.d
    return (design.columns @ middle) * design.residual(beta) / first_stage


def robust_influence(design, partitions, solution):
    """Return the estimate's derivative in each row's count c_i. For the estimating equation F(β, c) = 0, it is

    ψ_i = −(∂F/∂c_i) / (∂F/∂β)
    """
    basis = design.exogenous_basis
    once_each = np.ones(design.n)

    def equation_at(counts):
        # New counts move the fit of the controls. One more projection follows that exactly, to first order.
        refitted = design.columns - anp.dot(basis, anp.dot(basis.T, counts[:, None] * design.columns))
        return solution.equation(solution.estimate, Moments(refitted, partitions, counts))

    gradient_times, _ = make_vjp(equation_at)(once_each)
    derivative_in_counts = gradient_times(1.0)
    derivative_in_beta = grad(solution.equation)(solution.estimate, Moments(design.columns, partitions, once_each))
    return -derivative_in_counts / derivative_in_beta


# UJIVE


class Ujive(NamedTuple):
    """UJIVE's estimate, and the parts of its variance. Rows that it drops have zeros in the arrays.

    Attributes:
        direction: The vector a that writes the estimate as a′y.
        influence: Each row's ψ.
        first_stage_f: The jackknife's F statistic, d′Gd / L over the mean of (Md)².
        pair_terms: The n by n terms (Nε)_i·G_ij·(Md)_j / d′Gd, in which one row's error meets another's.
    """

    estimate: float
    direction: np.ndarray
    influence: np.ndarray
    first_stage_f: float
    pair_terms: np.ndarray


def ujive(design, partitions, variance):
    """Return UJIVE (Kolesár, 2013), or None where at least half of the first stage shows in single clusters only.

    Here y and d are the raw columns. N is the residual maker of the fixed effects and controls, M that of those and
    the instruments together, and G the jackknife matrix of ``_jackknife_matrix``. Then

        β = y′Gd / d′Gd,    ψ = (Gd · Nε + G′ε · Md) / d′Gd

    The second term of ψ is the error in the instrument Gd, which the conventional variance leaves out.
    """
    # No other row can predict one with leverage one, so it is dropped.
    is_kept = 1 - design.first_stage_leverages > NO_RESIDUAL
    y, d = design.raw[is_kept, :2].T
    controls_maker = _residual_maker(design.exogenous_basis[is_kept])
    first_stage_maker = _residual_maker(design.first_stage_basis[is_kept])

    jackknife = _jackknife_matrix(controls_maker, first_stage_maker, partitions, is_kept, d)
    if jackknife is None:
        return None
    denominator = d @ jackknife @ d
    estimate = y @ jackknife @ d / denominator

    error = y - estimate * d
    net_error = controls_maker @ error
    first_stage_error = first_stage_maker @ d

    direction = np.zeros(design.n)
    direction[is_kept] = jackknife @ d / denominator
    influence = np.zeros(design.n)
    influence[is_kept] = direction[is_kept] * net_error
    if variance != "conventional":
        influence[is_kept] += (error @ jackknife) * first_stage_error / denominator

    pair_terms = np.zeros((design.n, design.n))
    pair_terms[np.ix_(is_kept, is_kept)] = net_error[:, None] * jackknife * first_stage_error / denominator
    first_stage_f = denominator / len(design.instrument_names) / np.mean(first_stage_error**2)
    return Ujive(estimate, direction, influence, first_stage_f, pair_terms)


def _residual_maker(columns):
    """Return I − Q·Q′, for an orthonormal basis Q of the columns."""
    basis = linalg.orth(columns, rcond=1e-7)
    return np.eye(len(basis)) - basis @ basis.T


def _jackknife_matrix(controls_maker, first_stage_maker, partitions, is_kept, d):
    """Return the matrix G that fits each cluster's treatment from the other clusters, or None if too little is left.

    With the residual makers N and M, and with B and P from ``_cluster_blocks``,

        G = N·(N − B·M − N·P·N)

    The leading N makes Gd orthogonal to the controls. Under two-way clustering the partitions' matrices are added and
    subtracted as their variances are. Those two rules are gmmlate's own.
    """
    explained_squares = d @ (controls_maker - first_stage_maker) @ d
    matrix = 0.0
    for factor, members in partitions:
        memberships = members.toarray()[:, is_kept]
        ratios, unpredictable = _cluster_blocks(controls_maker, first_stage_maker, memberships)
        if unpredictable.any():
            unpredictable = controls_maker @ unpredictable @ controls_maker

        is_intersection = factor < 0
        if not is_intersection and d @ unpredictable @ d >= 0.5 * explained_squares:
            return None
        matrix = matrix + np.sign(factor) * (controls_maker - ratios @ first_stage_maker - unpredictable)
    return controls_maker @ matrix


def _cluster_blocks(controls_maker, first_stage_maker, memberships):
    """Return the block-diagonal matrices B and P, which have a block for each cluster g.

    B's block is N_gg·M_gg⁺, with the pseudo-inverse. P's projects on the null space of M_gg, which is the part of the
    first stage that only this cluster shows. ``memberships`` is dense, clusters by rows.
    """
    # The blocks of single rows need no decomposition.
    ratios = np.diag(np.diag(controls_maker) / np.diag(first_stage_maker))
    unpredictable = np.zeros_like(controls_maker)

    for membership in memberships:
        rows = np.flatnonzero(membership)
        if len(rows) <= 1:
            continue
        block = np.ix_(rows, rows)
        eigenvalues, eigenvectors = np.linalg.eigh(first_stage_maker[block])

        null_space = eigenvectors[:, eigenvalues < NO_RESIDUAL]
        unpredictable[block] = null_space @ null_space.T

        is_nonzero = eigenvalues > NO_RESIDUAL
        column_space = eigenvectors[:, is_nonzero]
        ratios[block] = controls_maker[block] @ (column_space / eigenvalues[is_nonzero]) @ column_space.T
    return ratios, unpredictable


def variance_counted_twice(pair_terms, members):
    """Return the part of UJIVE's variance that its squared scores count twice, and the error of one estimate of it.

    A pair of clusters g and h adds C_gh to the estimate's error, which is the sum of the ``pair_terms`` between them in
    both orders. It shows in the scores of both, so they count this once too often:

        ½·Σ_gh C_gh² = tr F,    for F = C²/2

    gmmlate estimates that trace by s′Fs, for random signs s. One such draw has the variance 2·Σ_(g≠h) F_gh².
    ``members`` is the clusters-by-rows matrix of a one-way clustering.
    """
    pair_totals = members @ (members @ (pair_terms + pair_terms.T)).T
    form = pair_totals @ pair_totals / 2
    off_diagonal = form - np.diag(np.diag(form))
    return np.trace(form), np.sqrt(2 * np.sum(off_diagonal**2))
