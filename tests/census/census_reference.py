"""Textbook IV and GMM on explicit dummies, with dense matrices. Nothing here comes from gmmlate.

Every column is held as √w times itself, so that the algebra is unweighted. An estimator is a function from the moments
to a ``Root``; its standard errors follow from that alone. To add one, write that function and list it in ESTIMATORS.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import autograd.numpy as anp
import numpy as np
import pandas as pd
from autograd import grad, make_vjp
from autograd.extend import defvjp, primitive
from scipy import linalg, optimize, sparse, stats

# A column is spanned by others when they leave less than this share of its length.
SPANNED = 1e-9


@dataclass(frozen=True)
class Model:
    """Plain numbers, with no row missing. Controls and instruments go by name; effects and clusters are codes."""

    y: np.ndarray
    d: np.ndarray
    instruments: dict
    controls: dict
    effects: list
    clusters: list
    weights: np.ndarray


@primitive
def _times(matrix, values):
    return matrix @ values


defvjp(_times, None, lambda _, matrix, __: lambda slope: matrix.T @ slope)


def _members(codes):
    """Groups by rows, with a one where the group holds the row."""
    groups = pd.factorize(codes)[0]
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _span_of_dummies(effects, root):
    dummies = sparse.vstack([_members(codes) for codes in effects]).multiply(root).tocsr()
    dummies = sparse.diags_array(dummies.power(2).sum(axis=1) ** -0.5) @ dummies
    values, vectors = np.linalg.eigh((dummies @ dummies.T).toarray())
    return dummies.T @ (vectors[:, values > SPANNED] / np.sqrt(values[values > SPANNED]))


def _net(columns, basis):
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def _independent(columns, basis):
    """The names of the columns that add to the basis and to those before them, and a basis of what they add."""
    names, added = [], np.empty((len(basis), len(columns)), order="F")
    for name, column in columns.items():
        left = _net(_net(column, basis), added[:, : len(names)])
        if np.linalg.norm(left) > SPANNED * np.linalg.norm(column):
            added[:, len(names)] = left / np.linalg.norm(left)
            names.append(name)
    return names, added[:, : len(names)]


class Moments:
    """Sums over the rows of (y, d, Z) net of the controls. ``counts`` says how often each row is in the sample."""

    def __init__(self, columns, partitions, counts):
        y, d, z = columns[:, :1], columns[:, 1:2], columns[:, 2:]
        self.products = anp.dot(columns.T * counts, columns)
        self.zy, self.zd, self.zz = self.products[2:, 0], self.products[2:, 1], self.products[2:, 2:]
        # A cluster drawn twice adds its square twice, so a count enters a cluster's total by its root.
        rows = anp.concatenate([z * y, z * d], axis=1) * anp.sqrt(counts)[:, None]
        totals = [(factor, _times(members, rows)) for factor, members in partitions]
        second = sum(factor * anp.dot(total.T, total) for factor, total in totals)
        self.count = count = z.shape[1]
        self.yy, self.dd = second[:count, :count], second[count:, count:]
        self.yd = second[:count, count:] + second[count:, :count]

    def mean(self, beta):
        return self.zy - beta * self.zd

    def omega(self, beta):
        return self.yy - beta * self.yd + beta**2 * self.dd

    def j_stat(self, beta, weighted_at):
        return self.mean(beta) @ np.linalg.solve(self.omega(weighted_at), self.mean(beta))


@dataclass(frozen=True)
class Root:
    """An estimate, the ``condition(beta, moments)`` that it zeroes, and its instrument as a mix of (y, d, Z)."""

    estimate: float
    condition: Callable
    combination: np.ndarray
    j_stat: float = np.nan
    in_sandwich: np.ndarray | None = None
    sandwiched_at: float | None = None


def _is_definite(omega):
    values = np.linalg.eigvalsh(omega / np.sqrt(np.abs(np.einsum("...ii,...jj->...ij", omega, omega))))
    return values[..., 0] > 1e-11


def _gmm(m, inverse_weight):
    along = anp.linalg.solve(inverse_weight, m.zd)
    return anp.dot(along, m.zy) / anp.dot(along, m.zd)


def _on_instruments(along):
    return np.r_[0.0, 0.0, along]


def two_stage(m):
    along = _on_instruments(np.linalg.solve(m.zz, m.zd))
    return Root(_gmm(m, m.zz), lambda beta, m: beta - _gmm(m, m.zz), along)


def least_squares(m):
    def estimate(m):
        return m.products[0, 1] / m.products[1, 1]

    return Root(estimate(m), lambda beta, m: beta - estimate(m), np.eye(2 + m.count)[1])


def limited_information(m):
    def forms(m):
        return anp.dot(m.products[:2, 2:], anp.linalg.solve(m.zz, m.products[2:, :2])), m.products[:2, :2]

    def condition(beta, m):
        (explained, total), error = forms(m), anp.array([1.0, -beta])
        ratio = anp.dot(error, anp.dot(explained, error)) / anp.dot(error, anp.dot(total, error))
        return anp.dot((explained - ratio * total)[1], error)

    ratios, errors = linalg.eigh(*forms(m))
    combination = np.r_[0.0, -ratios[0], np.linalg.solve(m.zz, m.zd)]
    return Root(
        -errors[1, 0] / errors[0, 0],
        condition,
        combination,
        in_sandwich=np.r_[0.0, 0.0, combination[2:] * (1 - ratios[0])],
    )


def _efficient(m, beta, weighted_at, condition):
    along = _on_instruments(np.linalg.solve(m.omega(weighted_at), m.zd))
    return Root(beta, condition, along, m.j_stat(beta, weighted_at))


def statas_two_step(m):
    root = two_step(m, lambda m: _gmm(m, m.zz))
    return root and replace(root, sandwiched_at=_gmm(m, m.zz))


def two_step(m, first=lambda m: _gmm(m, np.eye(m.count))):
    if not _is_definite(m.omega(first(m))):
        return None
    return _efficient(m, _gmm(m, m.omega(first(m))), first(m), lambda beta, m: beta - _gmm(m, m.omega(first(m))))


def iterated(m):
    beta = _gmm(m, m.zz)
    for _ in range(5_000):
        if not _is_definite(m.omega(beta)):
            return None
        before, beta = beta, _gmm(m, m.omega(beta))
        if abs(beta - before) < 1e-12 * (abs(beta) + _unit(m)):
            return _efficient(m, beta, beta, lambda beta, m: beta - _gmm(m, m.omega(beta)))
    return None


def _unit(m):
    return np.sqrt(m.products[0, 0] / m.products[1, 1])


def _cue_slope(beta, m):
    weighted = anp.linalg.solve(m.omega(beta), m.mean(beta))
    return -2 * anp.dot(m.zd, weighted) - anp.dot(weighted, anp.dot(2 * beta * m.dd - m.yd, weighted))


def continuously_updated(m):
    """The lowest of the local minima on a fine grid over the whole line, wherever Ω is positive definite."""
    grid = _gmm(m, m.zz) + _unit(m) * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 1_002)[1:-1])
    omega, mean = m.omega(grid[:, None, None]), m.mean(grid[:, None])
    usable, criterion = _is_definite(omega), np.full(len(grid), np.nan)
    criterion[usable] = np.vecdot(mean[usable], np.linalg.solve(omega[usable], mean[usable, :, None])[..., 0])
    dips = np.flatnonzero((criterion[1:-1] < criterion[:-2]) & (criterion[1:-1] < criterion[2:]))
    minima = [optimize.brentq(_cue_slope, grid[dip], grid[dip + 2], (m,), xtol=1e-14 * _unit(m)) for dip in dips]
    if not minima:
        return None
    beta = min(minima, key=lambda beta: m.j_stat(beta, beta))
    return _efficient(m, beta, beta, _cue_slope)


EFFICIENT = {"tsgmm": two_step, "gmm2s": statas_two_step, "egmm": iterated, "cue": continuously_updated}
ESTIMATORS = {"ols": least_squares, "2sls": two_stage, "liml": limited_information} | EFFICIENT


class Reference:
    def __init__(self, model, variance, correction):
        self.model, self.variance, self.correction = model, variance, correction
        self.n = len(model.y)
        self.root = root = np.sqrt(model.weights / model.weights.mean())
        self.effects = model.effects or [np.zeros(self.n)]
        self.on_effects = _span_of_dummies(self.effects, root)
        self.controls, self.on_controls = _independent(self._rooted(model.controls), self.on_effects)
        self.basis = np.hstack([self.on_effects, self.on_controls])
        self.instruments, _ = _independent(self._rooted(model.instruments), self.basis)
        raw = np.column_stack([model.y, model.d, *(model.instruments[name] for name in self.instruments)])
        self.raw = raw * root[:, None]
        self.columns = _net(self.raw, self.basis)
        self.y, self.d, self.z = self.columns[:, 0], self.columns[:, 1], self.columns[:, 2:]

    def _rooted(self, columns):
        return {name: (column - column.mean()) * self.root for name, column in columns.items()}

    @property
    def is_identified(self):
        varies = np.linalg.norm(self.columns[:, :2], axis=0) > SPANNED * np.linalg.norm(self.raw[:, :2], axis=0)
        return bool(self.instruments) and varies.all()

    @property
    def is_saturated(self):
        """Whether the effects and controls fit a mean of its own to each combination of their values."""
        values = pd.DataFrame(dict(enumerate([*self.effects, *self.model.controls.values()])))
        return len(values.drop_duplicates()) == self.basis.shape[1]

    @cached_property
    def partitions(self):
        """Each partition's factor and members. Two ways are the first, plus the second, less their intersection."""
        ways = [pd.factorize(codes)[0] for codes in self.model.clusters] or [np.arange(self.n)]
        signed = [(1, codes) for codes in ways]
        if len(ways) == 2:
            both = pd.factorize(ways[0] * self.n + ways[1])[0]
            is_nested = both.max() == max(codes.max() for codes in ways)
            signed = [(1, min(ways, key=np.max))] if is_nested else [*signed, (-1, both)]
        return [
            (sign * ((codes.max() + 1) / codes.max() if self.correction == "cr1" else 1), _members(codes))
            for sign, codes in signed
        ]

    @cached_property
    def moments(self):
        return Moments(self.columns, self.partitions, np.ones(self.n))

    def _recounted(self, counts):
        """The moments with the rows counted anew and the controls refitted: exact to first order around one each."""
        refitted = self.columns - anp.dot(self.basis, anp.dot(self.basis.T, counts[:, None] * self.columns))
        return Moments(refitted, self.partitions, counts)

    @cached_property
    def roots(self):
        """By estimator; None where there is no estimate."""
        m = self.moments
        roots = {name: solve(m) for name, solve in ESTIMATORS.items() if name not in EFFICIENT}
        if m.count == 1:
            return roots | dict.fromkeys(EFFICIENT, roots["2sls"])
        has_clusters = min(members.shape[0] for _, members in self.partitions) > m.count
        return roots | {name: solve(m) if has_clusters else None for name, solve in EFFICIENT.items()}

    def update(self, beta):
        """One step of iterated GMM."""
        return _gmm(self.moments, self.moments.omega(beta))

    def direction(self, combination):
        """The a for which the estimate is a′y."""
        instrument = self.columns @ combination
        return instrument / (instrument @ self.d)

    def influence(self, root):
        """The derivative of an estimate in each row's count, or the textbook's part of it."""
        if self.variance == "conventional":
            filling = self.columns @ (root.combination if root.in_sandwich is None else root.in_sandwich)
            effect = root.estimate if root.sandwiched_at is None else root.sandwiched_at
            return filling * (self.y - effect * self.d) / (self.columns @ root.combination @ self.d)
        in_counts, _ = make_vjp(lambda counts: root.condition(root.estimate, self._recounted(counts)))(np.ones(self.n))
        return -in_counts(1.0) / grad(root.condition)(root.estimate, self.moments)

    @property
    def hat_basis(self):
        """An orthonormal basis of the leverage's hat matrix, short of the estimate's own direction."""
        return self.basis

    def _leverage(self, members, direction, own):
        """The factor on each cluster's score, Bell and McCaffrey's degrees of freedom, and the clusters that tell."""
        pieces = members.multiply(direction).tocsr()
        loadings = np.column_stack([pieces @ self.hat_basis, pieces @ own / np.linalg.norm(own)])
        whole, fitted = members @ direction**2, (loadings**2).sum(axis=1)
        # A cluster that is fitted perfectly, or that the estimate does not use, is left as it is.
        tells = (whole - fitted > 1e-9 * whole) & (whole > 1e-20 * whole.sum())
        scale = np.ones(len(whole))
        scale[tells] = np.sqrt(whole[tells] / (whole - fitted)[tells])
        # The scaled scores have the covariance diag(squares) − LL′ under errors of unit variance.
        squares, loadings = (scale**2 * whole)[tells], (scale[:, None] * loadings)[tells]
        if len(squares) <= 2_000:
            between = loadings @ loadings.T
            np.fill_diagonal(between, 0.0)
            of_pairs = (between**2).sum()
        else:
            of_pairs = ((loadings.T @ loadings) ** 2).sum() - ((loadings**2).sum(axis=1) ** 2).sum()
        of_square = whole[tells] @ whole[tells] + of_pairs
        # The clusters that tell stand in for those that do not.
        if whole[tells].sum() > 1e-9 * whole.sum():
            scale[tells] *= np.sqrt(whole.sum() / whole[tells].sum())
        return scale, whole[tells].sum() ** 2 / of_square, tells

    def scores(self, influence, direction, own=None):
        """The corrected cluster totals in each partition, and the degrees of freedom.

        The hat matrix adds the projection on ``own``, which is by default the direction net of the controls.
        """
        totals = [members @ influence for _, members in self.partitions]
        if self.correction != "leverage":
            return totals, np.inf
        own = _net(direction, self.hat_basis) if own is None else own
        scales, dfs, _ = zip(*(self._leverage(members, direction, own) for _, members in self.partitions), strict=True)
        scales = [scale * tie for scale, tie in zip(scales, self.ties(direction, own), strict=True)]
        return [total * scale for total, scale in zip(totals, scales, strict=True)], max(min(dfs[:2]), 1.0)

    def ties(self, direction, own):
        """Each partition's factor for the covariance that the fit hides through the other kind of cluster."""
        if len(self.partitions) == 1:
            return [1.0]
        hidden = []
        for _, members in self.partitions[:2]:
            shares = members @ direction**2 / (direction @ direction)
            scale, _, tells = self._leverage(members, direction, own)
            hidden.append(min(np.sum((scale * shares)[tells] ** 2), 1.0))
        return np.sqrt(1 + np.array([hidden[1], hidden[0], sum(hidden)]))

    def _row(self, estimate, totals, df):
        parts = [factor * total @ total for (factor, _), total in zip(self.partitions, totals, strict=True)]
        fell_back = sum(parts) <= 0
        std_error = np.sqrt(max(parts) if fell_back else sum(parts))
        skewness = abs(self._summed([total**3 for total in totals])) / max(sum(parts), 1e-200) ** 1.5
        is_skewed = self.correction == "leverage" and skewness > 0.9 * max(0.1, 3 * np.sqrt(6) / df)
        return {"estimate": estimate, "std_error": std_error, "df": df, "fell_back": fell_back, "is_skewed": is_skewed}

    def _summed(self, by_partition):
        return sum(factor * part.sum() for (factor, _), part in zip(self.partitions, by_partition, strict=True))

    @property
    def leverage_ratio(self):
        """2SLS's standard error under the leverage correction, over that under this one."""
        root, corrected = self.roots["2sls"], copy(self)
        corrected.correction = "leverage"
        corrected.partitions = [(np.sign(factor), members) for factor, members in self.partitions]
        parts = self.influence(root), self.direction(root.combination)
        above, below = (one._row(root.estimate, *one.scores(*parts))["std_error"] for one in (corrected, self))
        return above / below

    @cached_property
    def estimators(self):
        rows = {}
        for name, root in self.roots.items():
            if root is None:
                rows[name] = dict.fromkeys(["estimate", "std_error", "df", "j_stat"], np.nan) | {"fell_back": False}
            else:
                influence, direction = self.influence(root), self.direction(root.combination)
                row = self._row(root.estimate, *(scores := self.scores(influence, direction)))
                if name in EFFICIENT:
                    row = self._with_leverage_in_omega(row, name, influence, scores[0])
                rows[name] = row | {"j_stat": root.j_stat, "slope": self.variance_slope(direction)}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _with_leverage_in_omega(self, row, name, influence, corrected):
        """With 30 clusters for each instrument, no square counts less than 1 + h times, if that adds a tenth."""
        m, fewest = self.moments, min(members.shape[0] for _, members in self.partitions)
        if self.correction != "leverage" or self.variance == "conventional" or not 1 < m.count <= fewest / 30:
            return row
        beta, totals = {"tsgmm": _gmm(m, np.eye(m.count)), "gmm2s": _gmm(m, m.zz)}.get(name, row["estimate"]), []
        for (_, members), before in zip(self.partitions, corrected, strict=True):
            moments = members @ (self.z * (self.y - beta * self.d)[:, None])
            leverage = np.vecdot(moments, np.linalg.solve(m.omega(beta), moments.T).T).clip(0, 1)
            totals.append(np.sqrt(np.maximum(before**2, (members @ influence) ** 2 * (1 + leverage))))
        raised = self._row(row["estimate"], totals, row["df"])
        return raised if raised["std_error"] ** 2 > 1.1 * row["std_error"] ** 2 else row

    def variance_slope(self, direction):
        """The change in the variance of direction′y over that in its mean, as each row's odds of a high error move."""
        errors, weights = (self.y - self.roots["2sls"].estimate * self.d) / self.root, direction * self.root
        errors = errors[abs(errors) > SPANNED * errors.std()]
        errors, weights, unit = errors - errors.mean(), weights / np.linalg.norm(weights), np.linalg.norm(weights)
        if self.correction != "leverage" or abs(stats.skew(errors) * np.sum(weights**3)) <= 0.1:
            return 0.0

        def moments(tilt):
            is_high = errors > 0
            high = is_high.mean() * np.exp(tilt * weights)
            high /= high + 1 - is_high.mean()
            mean, square = (
                high * one[is_high].mean() + (1 - high) * one[~is_high].mean() for one in (errors, errors**2)
            )
            return np.array([weights @ mean, weights**2 @ (square - mean**2)])

        in_mean, in_variance = moments(1e-3) - moments(-1e-3)
        return unit * in_variance / in_mean

    @cached_property
    def jackknife(self):
        """UJIVE, with nothing taken off its variance. None where most of it rests on lone clusters."""
        both = np.hstack([self.basis, np.linalg.qr(self.z)[0]])
        kept = 1 - (both**2).sum(axis=1) > 1e-9
        controls, both = (linalg.orth(basis[kept], 1e-7) for basis in (self.basis, both))
        net, maker = (np.eye(kept.sum()) - basis @ basis.T for basis in (controls, both))
        (y, d), matrix = self.raw[kept, :2].T, 0.0
        for place, (sign, members) in enumerate(self.partitions):
            carried, alone = np.diag(np.diag(net) / np.diag(maker)), np.zeros_like(net)
            for rows in (np.flatnonzero(member) for member in members.toarray()[:, kept] if member.sum() > 1):
                block = np.ix_(rows, rows)
                values, vectors = np.linalg.eigh(maker[block])
                alone[block] = vectors[:, values < 1e-9] @ vectors[:, values < 1e-9].T
                carried[block] = (
                    net[block] @ (vectors[:, values > 1e-9] / values[values > 1e-9]) @ vectors[:, values > 1e-9].T
                )
            alone = net @ alone @ net if alone.any() else alone
            if place < 2 and d @ alone @ d >= 0.5 * d @ (net - maker) @ d:
                return None
            matrix = matrix + np.sign(sign) * (net - carried @ maker - alone)
        matrix = net @ matrix
        first_stage, unexplained = d @ matrix @ d, maker @ d
        estimate = y @ matrix @ d / first_stage
        (influence, direction), error = np.zeros((2, self.n)), y - estimate * d
        direction[kept], residual = matrix @ d / first_stage, net @ error
        influence[kept] = direction[kept] * residual
        if self.variance != "conventional":
            influence[kept] += (error @ matrix) * unexplained / first_stage
        row = self._row(estimate, *self.scores(influence, direction, own=direction))
        row["strength"] = first_stage / len(self.instruments) / np.mean(unexplained**2)
        row["quadratic_terms"] = np.zeros((self.n, self.n))
        row["quadratic_terms"][np.ix_(kept, kept)] = residual[:, None] * matrix * unexplained / first_stage
        return row

    @property
    def counted_twice(self):
        """Without two-way clusters: the variance of UJIVE's ε′Gν, and the standard error of one sign draw of it."""
        ((_, members),), terms = self.partitions, self.jackknife["quadratic_terms"]
        pairs = members @ (members @ (terms + terms.T)).T
        form = pairs @ pairs / 2
        return np.trace(form), np.sqrt(2 * np.sum((form - np.diag(np.diag(form))) ** 2))

    @cached_property
    def _wald_scores(self):
        estimates = self.moments.zy / self.moments.zd
        pairs = zip(estimates, (self.z / self.moments.zd).T, strict=True)
        return [(beta, *self.scores(direction * (self.y - beta * self.d), direction)) for beta, direction in pairs]

    @cached_property
    def wald(self):
        rows = []
        for z, scores in zip(self.z.T, self._wald_scores, strict=True):
            slope, direction = z @ self.d / (z @ z), z / (z @ z)
            first_scores = self.scores(direction * (self.d - slope * z), direction)
            first = self._row(slope, *first_scores)
            row = self._row(*scores) | {"slope": self.variance_slope(z / (z @ self.d))}
            row |= {"first_stage": slope, "first_stage_se": first["std_error"]}
            if self.correction == "leverage":
                # Anderson and Rubin's variance at a gap δ from the estimate is that of the scores less δ times these.
                of_log = [total / slope for total in first_scores[0]]
                between = self._summed([one * other for one, other in zip(scores[1], of_log, strict=True)])
                row |= {"between": between, "weakness": (first["std_error"] / slope) ** 2}
            rows.append(row)
        return pd.DataFrame(rows, self.instruments)

    @cached_property
    def strength(self):
        """The effective F over Montiel Olea and Pflueger's simplified critical value, with no leverage correction."""
        basis = np.linalg.qr(self.z)[0]
        slopes = basis.T @ self.d
        sums = [(factor, members @ (basis * (self.d - basis @ slopes)[:, None])) for factor, members in self.partitions]
        noise = sum(factor * one.T @ one for factor, one in sums)
        total = np.trace(noise)
        df = 21 * total**2 / (np.sum(noise**2) + 20 * total * np.linalg.eigvalsh(noise)[-1])
        return slopes @ slopes / total / (stats.ncx2.ppf(0.95, df, 10 * df) / df)

    @cached_property
    def lone_shares(self):
        """For each Wald estimate, the weight of the clusters whose residual keeps under 1% of their variance."""
        shares = np.zeros(len(self.instruments))
        for (_, members), (place, z) in product(self.partitions, enumerate(self.z.T)):
            whole, pieces = members @ z**2, members.multiply(z).tocsr()
            left = whole - ((pieces @ self.basis) ** 2).sum(axis=1) - whole**2 / whole.sum()
            shares[place] = max(shares[place], whole[left < 0.01 * whole].sum() / whole.sum())
        return pd.Series(shares, self.instruments)

    @cached_property
    def equal_weights(self):
        """The mean of the Wald estimates, whose scores are the mean of theirs."""
        estimates, totals, _ = zip(*self._wald_scores, strict=True)
        return self._row(np.mean(estimates), [np.mean(part, axis=0) for part in zip(*totals, strict=True)], np.nan)

    @cached_property
    def reduced_form(self):
        """The coefficients, and the standard errors with no correction and with CR2 on the whole hat matrix."""
        directions = np.linalg.pinv(self.z)
        residual, whole = self.y - self.z @ (directions @ self.y), np.hstack([self.basis, np.linalg.qr(self.z)[0]])
        plain, corrected = np.zeros((2, len(directions)))
        for factor, members in self.partitions:
            rescaled = residual.copy()
            for rows in np.split(members.indices, members.indptr[1:-1]) if self.n <= 1_000 else ():
                values, vectors = np.linalg.eigh(np.eye(len(rows)) - whole[rows] @ whole[rows].T)
                rescaled[rows] = vectors @ (
                    vectors.T @ residual[rows] * (values > 1e-9) / np.sqrt(abs(values) + 1e-300)
                )
            for total, errors in ((plain, residual), (corrected, rescaled)):
                total += factor * ((members @ (directions * errors).T) ** 2).sum(axis=0)
        with np.errstate(invalid="ignore"):
            columns = {"estimate": directions @ self.y, "plain": np.sqrt(plain), "cr2": np.sqrt(corrected)}
        return pd.DataFrame(columns, self.instruments)

    def coefficients(self, estimator):
        """The regression of y − βd on the controls, which carries the error in β."""
        root, model = self.roots[estimator], self.model
        columns = {name: model.controls[name] * self.root for name in self.controls}
        if not model.effects:
            columns = {"Intercept": self.root} | columns
        if not columns:
            return pd.DataFrame(columns=["estimate", "std_error", "df", "fell_back"], dtype=float)
        x = np.column_stack(list(columns.values()))
        q, r = np.linalg.qr(_net(x, self.on_effects) if model.effects else x)
        residual, of_beta = self.y - root.estimate * self.d, self.influence(root)
        rows = []
        for regression in np.linalg.solve(r, q.T):
            on_y, on_d = regression @ self.raw[:, :2]
            direction = regression - on_d * self.direction(root.combination)
            scores = self.scores(regression * residual - on_d * of_beta, direction)
            rows.append(self._row(on_y - root.estimate * on_d, *scores))
        return pd.DataFrame(rows, list(columns))
