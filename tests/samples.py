"""Seeded samples, and the estimators written out with dense matrices and no code from the library."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import gmmlate

GMM_FOUR = ["2sls", "tsgmm", "egmm", "cue"]

ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]
INSTRUMENTS = ["z1", "z2", "z3"]
FORMULA = "y ~ x + [d ~ z1 + z2 + z3] | cell"
SITE_FORMULA = "y ~ [d ~ by(z, site)] | site^grade"
CLUSTERINGS = [[], ["room"], ["room", "pupil"]]


def judges(n=600, seed=0):
    """Three correlated instruments that move people with different effects, so that the moments are misspecified."""
    rng = np.random.default_rng(seed)
    cell, year, room, pupil = (rng.integers(0, count, n) for count in (8, 5, n // 8, n // 3))
    x, taste, kind = rng.normal(size=n), rng.normal(size=n), rng.integers(0, 3, n)
    z = (0.5 * taste + 0.05 * cell + rng.normal(size=(3, n)) > 0.2).astype(int)
    d = np.where(rng.random(n) < 0.9, z[kind, np.arange(n)], rng.integers(0, 2, n))
    shocks = 0.5 * rng.normal(size=n)[room] + 0.5 * rng.normal(size=n)[pupil] + rng.normal(size=n) * (0.5 + z[0])
    y = d * (1 + kind) + 0.5 * x + 0.3 * cell - 0.2 * year + shocks
    columns = {"y": y, "d": d, "x": x, "cell": cell, "year": year, "room": room, "pupil": pupil}
    return pd.DataFrame(columns | dict(zip(INSTRUMENTS, z, strict=True)) | {"w": rng.uniform(0.3, 3, n)})


def trial(sites=4, rooms=16, size=6, seed=0):
    """Rooms assigned whole within site and grade. Pupils stay in one site; districts cross the sites."""
    rng = np.random.default_rng(seed)
    room = np.repeat(np.arange(sites * rooms), rng.integers(size - 2, size + 3, sites * rooms))
    n, site, z = len(room), room // rooms, room % 2
    d = np.where(rng.random(n) < 0.85, z, 0)
    y = d * (0.5 + 0.3 * site) + site + 0.4 * rng.normal(size=sites * rooms)[room] + rng.normal(size=n)
    columns = {"y": y, "d": d, "z": z, "site": site, "grade": room // 2 % 2, "room": room, "x": rng.normal(size=n)}
    others = {"pupil": 1000 * site + rng.integers(0, rooms * size // 2, n), "district": rng.integers(0, 40, n)}
    return pd.DataFrame(columns | others | {"w": rng.uniform(0.3, 3, n)})


def with_site_instruments(data):
    """The data with one explicit column for each site's instrument, and those columns' names."""
    columns = {f"z{site}": data["z"] * (data["site"] == site) for site in sorted(set(data["site"]))}
    return data.assign(**columns, cell=2 * data["site"] + data["grade"]), list(columns)


def regressors(data, effects=(), controls=()):
    """An intercept, the controls, and dummies for all but one level of each effect."""
    dummies = [pd.get_dummies(data[name], drop_first=True) for name in effects]
    return np.column_stack([np.ones(len(data)), data[list(controls)], *dummies]).astype(float)


def partial_out(exogenous, values, weights=None):
    root = np.ones((len(values), 1)) if weights is None else np.sqrt(weights)[:, None]
    return values - exogenous @ np.linalg.lstsq(root * exogenous, root * values, rcond=None)[0]


def kernel(data, cluster):
    """One where two rows share any cluster."""
    shared = np.eye(len(data), dtype=bool)
    for name in cluster:
        codes = data[name].to_numpy()
        shared |= codes[:, None] == codes
    return shared.astype(float)


class Plain:
    """``tilt`` reweights the rows. With ``fixed_residuals``, Ω keeps the residuals of the sample as it is."""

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
        tilt = np.ones(len(data)) if tilt is None else tilt
        exogenous, raw = regressors(data, effects, controls), data[["y", "d", *instruments]].to_numpy(dtype=float)
        residuals = partial_out(exogenous, raw, self.weights * tilt)
        self.in_omega = partial_out(exogenous, raw, self.weights) if fixed_residuals else residuals
        self.y, self.d, self.z = residuals[:, 0], residuals[:, 1], residuals[:, 2:]
        weighted = self.z.T * self.weights * tilt
        self.reduced_form, self.first_stage, self.gram = weighted @ self.y, weighted @ self.d, weighted @ self.z
        self.kernel = kernel(data, cluster) * (tilt[:, None] + tilt) / 2
        self.wald = self.reduced_form / self.first_stage

    def rows(self, beta):
        y, d, z = self.in_omega[:, 0], self.in_omega[:, 1], self.in_omega[:, 2:]
        return z * (self.weights * (y - beta * d))[:, None]

    def omega(self, beta):
        rows = self.rows(beta)
        return rows.T @ (self.kernel @ rows)

    def mean(self, beta):
        return self.reduced_form - beta * self.first_stage

    def gmm(self, matrix):
        return self.first_stage @ matrix @ self.reduced_form / (self.first_stage @ matrix @ self.first_stage)

    def update(self, beta):
        return self.gmm(np.linalg.inv(self.omega(beta)))

    def criterion(self, beta):
        return self.mean(beta) @ np.linalg.solve(self.omega(beta), self.mean(beta))

    def estimate(self, name):
        two_stage = self.gmm(np.linalg.inv(self.gram))
        if name == "2sls":
            return two_stage
        if name == "tsgmm":
            return self.update(self.gmm(np.eye(len(self.gram))))
        iterated = float(optimize.fixed_point(self.update, two_stage, xtol=1e-13, method="iteration"))
        if name == "egmm":
            return iterated
        # A complex step gives the criterion's slope to full precision, and a root is sharper than a minimum.
        return optimize.newton(lambda beta: self.criterion(beta + 1e-30j).imag * 1e30, iterated, tol=1e-12)


def through_stata(frame, titles=None, **value_labels):
    """The frame as gmmlate reads it from a Stata file with these labels."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.dta")
        frame.to_stata(path, write_index=False, version=118, variable_labels=titles, value_labels=value_labels)
        return gmmlate.read(path)


def numbers_of(fit):
    """Everything that two equivalent fits must share."""
    # A bootstrap's p-value is held to its own invariances elsewhere.
    tables = [
        fit.tidy(GMM_FOUR).drop(columns=["p_value", "j_pvalue"]),
        fit.wald[["estimate", "std_error", "df", "first_stage", "first_stage_se"]],
        fit.weights,
    ]
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def assert_same(fit, other, rtol=1e-7):
    assert np.isfinite(fit.tidy()["std_error"]["2sls"])
    np.testing.assert_allclose(numbers_of(fit), numbers_of(other), rtol=rtol, atol=1e-12)


def warning_about(fit, *words):
    """The fit's one warning that holds all the words."""
    matches = [text for text in fit.warnings if all(word in text for word in words)]
    assert len(matches) == 1, fit.warnings
    return matches[0]


def two_stage_by_dummies(data, instruments, *controls):
    exogenous = np.column_stack([np.ones(len(data)), *controls]).astype(float)
    columns = partial_out(exogenous, np.column_stack([data["y"], data["d"], instruments]).astype(float))
    fitted = columns[:, 2:] @ np.linalg.lstsq(columns[:, 2:], columns[:, 1], rcond=1e-11)[0]
    return fitted @ columns[:, 0] / (fitted @ columns[:, 1])


def courts(judges=20, cases=60, cells=30, seed=0):
    """Judges who differ in strictness, and an effect of one. Weeks cross the cells, and shifts cross both."""
    rng, n = np.random.default_rng(seed), judges * cases
    judge, strictness = np.repeat(np.arange(judges), cases), np.repeat(rng.normal(0, 0.5, judges), cases)
    cell, week, shift = (rng.integers(count, size=n) for count in (cells, 40, 2))
    x, resistance = rng.normal(size=(2, n))
    d = 1 * (resistance < strictness + 0.3 * np.sin(cell))
    y = d + 0.8 * resistance + 0.3 * x + 0.5 * np.cos(cell) + 0.6 * rng.normal(size=n)
    columns = {"y": y, "d": d, "x": x, "judge": judge, "strictness": strictness, "cell": cell, "week": week}
    return pd.DataFrame(columns | {"shift": shift, "w": rng.uniform(0.5, 2, n)})


def codes_of(result):
    return [doubt.code for doubt in result.warnings]


def notes_of(result):
    return " ".join(text for text in result.warnings if text.is_note)


def offer(n=2000, seed=0):
    """An offer z, a treatment d with effect 1, a control x and the confounder u; and the generator, to add more."""
    rng = np.random.default_rng(seed)
    x, u, z = rng.normal(size=n), rng.normal(size=n), rng.integers(0, 2, n)
    d = (1.5 * z + 0.5 * x + u > 0.75).astype(int)
    return pd.DataFrame({"y": d + x + u + rng.normal(size=n), "d": d, "z": z, "x": x, "u": u}), rng


def effect_of(fit):
    return fit.estimate("2sls").estimate


def assert_marks(term, data, rows):
    """That a term is 1 in these rows and 0 in the others. As the treatment, it shows in the residualised columns."""
    rows = np.asarray(rows, dtype=float)
    assert 0 < rows.sum() < len(rows)
    marked = data.assign(wanted=rows, noise=np.sin(np.arange(len(rows))))
    fit = gmmlate.fit(f"noise ~ [{term} ~ wanted]", marked, warn=False)
    np.testing.assert_allclose(fit.residualised()["treatment"], rows - rows.mean(), atol=1e-12)
    return fit
