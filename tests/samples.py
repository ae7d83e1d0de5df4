"""Seeded samples, the GMM estimators written out with dense matrices, and assertions that many tests share.

In every sample, y is the outcome and d the treatment. Where they occur, x is a control and w a row weight.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import gmmlate

ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]

# These are the instruments and the formula for ``judges()``.
INSTRUMENTS = ["z1", "z2", "z3"]
FORMULA = "y ~ x + [d ~ z1 + z2 + z3] | cell"

# This is the formula for ``trial()``.
SITE_FORMULA = "y ~ [d ~ by(z, site)] | site^grade"

# Both of those samples can have no clusters, one kind or two.
CLUSTERINGS = [[], ["room"], ["room", "pupil"]]


# Samples


def judges(n=600, seed=0):
    """Return a sample with three correlated instruments, whose compliers have the effects 1, 2 and 3.

    So the moments are misspecified. cell and year are fixed effects, and room and pupil are crossed clusters.
    """
    rng = np.random.default_rng(seed)
    cell = rng.integers(0, 8, n)
    year = rng.integers(0, 5, n)
    room = rng.integers(0, n // 8, n)
    pupil = rng.integers(0, n // 3, n)
    x = rng.normal(size=n)
    shared_by_instruments = rng.normal(size=n)

    # Nine in ten people follow the one instrument that their kind heeds, and the rest toss a coin.
    kind = rng.integers(0, 3, n)
    z = (0.5 * shared_by_instruments + 0.05 * cell + rng.normal(size=(3, n)) > 0.2).astype(int)
    is_complier = rng.random(n) < 0.9
    d = np.where(is_complier, z[kind, np.arange(n)], rng.integers(0, 2, n))

    room_shock = 0.5 * rng.normal(size=n)[room]
    pupil_shock = 0.5 * rng.normal(size=n)[pupil]
    row_shock = rng.normal(size=n) * (0.5 + z[0])
    error = room_shock + pupil_shock + row_shock
    y = d * (1 + kind) + 0.5 * x + 0.3 * cell - 0.2 * year + error

    data = pd.DataFrame({"y": y, "d": d, "x": x, "cell": cell, "year": year, "room": room, "pupil": pupil})
    return data.assign(z1=z[0], z2=z[1], z3=z[2], w=rng.uniform(0.3, 3, n))


def trial(sites=4, rooms=16, size=6, seed=0):
    """Return a trial that assigns whole rooms to z within site and grade. The effect rises with the site's number.

    Each site has ``rooms`` rooms of about ``size`` rows. A pupil stays in one site, while districts cross the sites.
    """
    rng = np.random.default_rng(seed)
    room_count = sites * rooms
    room_sizes = rng.integers(size - 2, size + 3, room_count)
    room = np.repeat(np.arange(room_count), room_sizes)
    n = len(room)
    site = room // rooms
    grade = room // 2 % 2
    z = room % 2

    is_complier = rng.random(n) < 0.85
    d = np.where(is_complier, z, 0)
    room_shock = 0.4 * rng.normal(size=room_count)[room]
    y = d * (0.5 + 0.3 * site) + site + room_shock + rng.normal(size=n)

    data = pd.DataFrame({"y": y, "d": d, "z": z, "site": site, "grade": grade, "room": room})
    return data.assign(
        x=rng.normal(size=n),
        pupil=1000 * site + rng.integers(0, rooms * size // 2, n),
        district=rng.integers(0, 40, n),
        w=rng.uniform(0.3, 3, n),
    )


def with_site_instruments(data):
    """Return a trial with each site's instrument as a column, and the columns' names. ``cell`` is site by grade."""
    sites = sorted(set(data["site"]))
    instruments = {f"z{site}": data["z"] * (data["site"] == site) for site in sites}
    cell = 2 * data["site"] + data["grade"]
    return data.assign(**instruments, cell=cell), list(instruments)


def courts(judges=20, cases=60, cells=30, seed=0):
    """Return ``cases`` rows for each of some judges who differ in strictness. The effect is one for everyone.

    Weeks cross the cells, and shifts cross both.
    """
    rng = np.random.default_rng(seed)
    n = judges * cases
    judge = np.repeat(np.arange(judges), cases)
    strictness = np.repeat(rng.normal(0, 0.5, judges), cases)
    cell = rng.integers(cells, size=n)
    week = rng.integers(40, size=n)
    shift = rng.integers(2, size=n)

    x, resistance = rng.normal(size=(2, n))
    d = (resistance < strictness + 0.3 * np.sin(cell)).astype(int)
    y = d + 0.8 * resistance + 0.3 * x + 0.5 * np.cos(cell) + 0.6 * rng.normal(size=n)

    data = pd.DataFrame({"y": y, "d": d, "x": x, "judge": judge, "strictness": strictness})
    return data.assign(cell=cell, week=week, shift=shift, w=rng.uniform(0.5, 2, n))


def offer(n=2000, seed=0):
    """Return a sample with a random offer z, an effect of one and the confounder u; and its generator, to draw more."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    u = rng.normal(size=n)
    z = rng.integers(0, 2, n)
    d = (1.5 * z + 0.5 * x + u > 0.75).astype(int)
    y = d + x + u + rng.normal(size=n)
    return pd.DataFrame({"y": y, "d": d, "z": z, "x": x, "u": u}), rng


def through_stata(frame, titles=None, **value_labels):
    """Return the frame as gmmlate reads it from a Stata file. ``titles`` are the variable labels, by column."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.dta")
        frame.to_stata(path, write_index=False, version=118, variable_labels=titles, value_labels=value_labels)
        return gmmlate.read(path)


# Dense algebra, with no code from gmmlate


def regressors(data, effects=(), controls=()):
    """Return the matrix of an intercept, the controls, and dummies for all but one level of each fixed effect."""
    dummies = [pd.get_dummies(data[name], drop_first=True) for name in effects]
    return np.column_stack([np.ones(len(data)), data[list(controls)], *dummies]).astype(float)


def partial_out(exogenous, values, weights=None):
    """Return the residuals of each column of ``values`` from its weighted regression on ``exogenous``."""
    root_weights = np.ones((len(values), 1)) if weights is None else np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(root_weights * exogenous, root_weights * values, rcond=None)[0]
    return values - exogenous @ coefficients


def kernel(data, cluster):
    """Return the matrix of rows by rows with a one on the diagonal, and wherever two rows share any kind of cluster."""
    is_shared = np.eye(len(data), dtype=bool)
    for name in cluster:
        codes = data[name].to_numpy()
        is_shared |= codes[:, None] == codes
    return is_shared.astype(float)


def two_stage_by_dummies(data, instruments, *controls):
    """Return 2SLS of the data's y on its d. The instruments and controls are arrays, which may be collinear."""
    exogenous = np.column_stack([np.ones(len(data)), *controls]).astype(float)
    raw = np.column_stack([data["y"], data["d"], instruments]).astype(float)
    y, d, z = _outcome_treatment_instruments(partial_out(exogenous, raw))
    fitted = z @ np.linalg.lstsq(z, d, rcond=1e-11)[0]
    return fitted @ y / (fitted @ d)


def _outcome_treatment_instruments(columns):
    """Return the parts y, d and Z of the matrix (y, d, Z)."""
    return columns[:, 0], columns[:, 1], columns[:, 2:]


class DenseGmm:
    """The GMM estimators with dense matrices. The defaults are those of ``FORMULA`` on ``judges()``.

    Here y, d and Z are net of the fixed effects and controls. With the row weights w and the matrix K of ``kernel()``,

        m_i(β) = w_i·Z_i·(y_i − βd_i),    ḡ(β) = Σ m_i(β),    Ω(β) = Σ K_ij·m_i(β)·m_j(β)′

    Args:
        weights: The name of the column of row weights.
        tilt: How often each row counts, which is once by default. An estimate's derivative in it is its influence.
        fixed_residuals: Whether Ω keeps the residualised columns of the sample without the tilt.

    Attributes:
        reduced_form: Z′y, weighted and tilted. So are ``first_stage``, Z′d, and ``gram``, Z′Z.
        wald: Each instrument's Wald estimate.
    """

    def __init__(
        self,
        data,
        instruments=INSTRUMENTS,
        effects=("cell",),
        controls=("x",),
        cluster=(),
        weights=None,
        tilt=None,
        fixed_residuals=False,
    ):
        self.weights = np.ones(len(data)) if weights is None else data[weights].to_numpy()
        if tilt is None:
            tilt = np.ones(len(data))

        exogenous = regressors(data, effects, controls)
        raw = data[["y", "d", *instruments]].to_numpy(dtype=float)
        residuals = partial_out(exogenous, raw, self.weights * tilt)
        self.y, self.d, self.z = _outcome_treatment_instruments(residuals)
        self.in_omega = partial_out(exogenous, raw, self.weights) if fixed_residuals else residuals

        weighted_instruments = self.z.T * self.weights * tilt
        self.reduced_form = weighted_instruments @ self.y
        self.first_stage = weighted_instruments @ self.d
        self.gram = weighted_instruments @ self.z
        self.wald = self.reduced_form / self.first_stage

        # A cluster that counts twice adds its square twice, so a pair of rows counts by the mean of their tilts.
        self.kernel = kernel(data, cluster) * (tilt[:, None] + tilt) / 2

    def rows(self, beta):
        """Return the m_i(β) that enter Ω, as rows by instruments."""
        y, d, z = _outcome_treatment_instruments(self.in_omega)
        return z * (self.weights * (y - beta * d))[:, None]

    def omega(self, beta):
        """Return Ω(β)."""
        rows = self.rows(beta)
        return rows.T @ (self.kernel @ rows)

    def mean(self, beta):
        """Return ḡ(β), which is a sum over the rows."""
        return self.reduced_form - beta * self.first_stage

    def gmm(self, matrix):
        """Return the β that minimises ḡ(β)′·W·ḡ(β), for the weighting matrix W."""
        return self.first_stage @ matrix @ self.reduced_form / (self.first_stage @ matrix @ self.first_stage)

    def update(self, beta):
        """Return GMM's estimate under the weighting matrix Ω(β)⁻¹."""
        return self.gmm(np.linalg.inv(self.omega(beta)))

    def criterion(self, beta):
        """Return CUE's criterion, ḡ(β)′·Ω(β)⁻¹·ḡ(β)."""
        return self.mean(beta) @ np.linalg.solve(self.omega(beta), self.mean(beta))

    def estimate(self, name):
        """Return the estimate of "2sls", "tsgmm", "egmm" or "cue"."""
        two_stage = self.gmm(np.linalg.inv(self.gram))
        if name == "2sls":
            return two_stage
        if name == "tsgmm":
            first_step = self.gmm(np.eye(len(self.gram)))
            return self.update(first_step)

        iterated = float(optimize.fixed_point(self.update, two_stage, xtol=1e-13, method="iteration"))
        if name == "egmm":
            return iterated
        # A root of the slope can be found more sharply than a minimum.
        return optimize.newton(self._criterion_slope, iterated, tol=1e-12)

    def _criterion_slope(self, beta):
        """Return the derivative of CUE's criterion. A complex step gives it to full precision."""
        return self.criterion(beta + 1e-30j).imag * 1e30


# Reading and comparing fits


def effect_of(fit):
    """Return the fit's 2SLS estimate as a number."""
    return fit.estimate("2sls").estimate


def numbers_of(fit):
    """Return, as one flat array, the numbers that two equivalent fits must share."""
    # A bootstrap's p-value is held to its own invariances elsewhere.
    tables = [
        fit.tidy(ESTIMATORS).drop(columns=["p_value", "j_pvalue"]),
        fit.wald[["estimate", "std_error", "df", "first_stage", "first_stage_se"]],
        fit.weights,
    ]
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def assert_same(fit, other, rtol=1e-7):
    """Assert that two fits have the same numbers, and that those are not merely NaN in both."""
    assert np.isfinite(fit.tidy()["std_error"]["2sls"])
    np.testing.assert_allclose(numbers_of(fit), numbers_of(other), rtol=rtol, atol=1e-12)


def assert_marks(term, data, rows):
    """Assert that a formula's term is 1 where the mask ``rows`` is true and 0 elsewhere, and return the fit used.

    The term is made the treatment, so that its values show in the residualised columns.
    """
    expected = np.asarray(rows, dtype=float)
    assert 0 < expected.sum() < len(expected)
    marked = data.assign(wanted=expected, noise=np.sin(np.arange(len(expected))))

    fit = gmmlate.fit(f"noise ~ [{term} ~ wanted]", marked, warn=False)

    np.testing.assert_allclose(fit.residualised()["treatment"], expected - expected.mean(), atol=1e-12)
    return fit


def warning_about(fit, *words):
    """Return the fit's warning that holds all the words, and assert that there is just one."""
    matches = [warning for warning in fit.warnings if all(word in warning for word in words)]
    assert len(matches) == 1, fit.warnings
    return matches[0]


def codes_of(result):
    """Return the codes of a fit's or an estimate's warnings, in order."""
    return [warning.code for warning in result.warnings]


def notes_of(result):
    """Return those of a fit's or an estimate's warnings that are notes, joined into one text."""
    return " ".join(warning for warning in result.warnings if warning.is_note)


def dockets(seed=0, n=600):
    """Return cases in which the last judge sits in one week only, and one case is alone in its cell.

    The column `rank` is constant within a judge.
    """
    rng = np.random.default_rng(seed)
    level_counts = {"week": 9, "cell": 25, "shift": 6, "judge": 12, "person": n // 3, "kind": 4}
    data = pd.DataFrame({name: rng.integers(count, size=n) for name, count in level_counts.items()})
    data.loc[data.index[:12], "judge"] = 12
    data.loc[data.index[:12], "week"] = 0
    data.loc[data.index[12], "cell"] = 99

    age = rng.integers(18, 70, n, dtype=np.int8)
    noise = rng.normal(size=n)
    treatment = rng.random(n) + 0.2 * noise < 0.1 + data["judge"] / 15
    return data.assign(
        age=age,
        year=2000 + rng.integers(20, size=n),
        rank=np.sin(data["judge"]),
        w=rng.random(n) + 0.2,
        x=rng.normal(size=n).astype(np.float32),
        d=treatment,
        y=treatment + noise + age / 50,
        z=data["judge"] > 5,
    )
