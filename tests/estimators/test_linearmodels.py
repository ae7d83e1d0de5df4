"""The GMM family against linearmodels, which shares no code with it."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE
from numpy.testing import assert_allclose
from samples import INSTRUMENTS, judges, partial_out, regressors, trial, with_site_instruments

import gmmlate

DATA = judges()

# Each formula comes with the fixed effects and the controls that linearmodels needs written out.
SPECIFICATIONS = [
    ("y ~ [d ~ z1 + z2 + z3]", [], []),
    ("y ~ x + [d ~ z1 + z2 + z3] | cell", ["cell"], ["x"]),
    ("y ~ x + [d ~ z1 + z2 + z3] | cell + year", ["cell", "year"], ["x"]),
    ("y ~ C(year) + [d ~ z1 + z2 + z3] | cell", ["cell", "year"], []),
    ("y ~ [d ~ z1 + z2 + z3] | cell + year + room", ["cell", "year", "room"], []),
]

# Under these options our standard errors are the textbook's, as linearmodels' are.
TEXTBOOK = {"correction": "none", "variance": "conventional"}


def covariance_options(data, cluster):
    if cluster is None:
        return {"cov_type": "robust"}
    return {"cov_type": "clustered", "clusters": data[cluster].to_numpy()}


def family_by_linearmodels(data, instruments, exogenous, cluster, weights):
    """Return linearmodels' result for each of the four estimators, after partialling out the exogenous columns."""
    row_weights = data[weights].to_numpy() if weights else None
    columns = data[["y", "d", *instruments]].to_numpy(dtype=float)
    residuals = partial_out(exogenous, columns, row_weights)
    model = {
        "dependent": residuals[:, 0],
        "exog": None,
        "endog": residuals[:, 1],
        "instruments": residuals[:, 2:],
        "weights": row_weights,
    }

    # The weighting matrix is uncentred, and is clustered as the covariance is.
    covariance = covariance_options(data, cluster)
    weighting = covariance | {"center": False}
    weighting["weight_type"] = weighting.pop("cov_type")
    identity = np.eye(len(instruments))

    two_stage = IV2SLS(**model).fit(**covariance)
    two_step = IVGMM(**model, **weighting).fit(iter_limit=2, initial_weight=identity, **covariance)
    iterated = IVGMM(**model, **weighting).fit(iter_limit=500, tol=1e-22, initial_weight=identity, **covariance)
    continuous = IVGMMCUE(**model, **weighting).fit(
        starting=iterated.params.to_numpy(),
        opt_options={"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-13}},
        **covariance,
    )
    return {"2sls": two_stage, "tsgmm": two_step, "egmm": iterated, "cue": continuous}


def assert_family_agrees(fit, references):
    table = fit.tidy()
    for name, reference in references.items():
        row = table.loc[name]
        assert_allclose(row["estimate"], reference.params.iloc[0], rtol=1e-6)
        assert_allclose(row["std_error"], reference.std_errors.iloc[0], rtol=1e-6)
        if name != "2sls":
            assert_allclose(row["j_stat"], reference.j_stat.stat, rtol=1e-6)
            assert_allclose(row["j_pvalue"], reference.j_stat.pval, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "room"])
@pytest.mark.parametrize(("formula", "effects", "controls"), SPECIFICATIONS)
def test_estimates_errors_and_j(formula, effects, controls, cluster, weights):
    exogenous = regressors(DATA, effects, controls)
    references = family_by_linearmodels(DATA, INSTRUMENTS, exogenous, cluster, weights)

    fit = gmmlate.fit(formula, DATA, cluster=cluster, weights=weights, **TEXTBOOK)

    assert_family_agrees(fit, references)


@pytest.mark.parametrize("weights", [None, "w"])
def test_site_design(weights):
    data, instruments = with_site_instruments(trial())
    exogenous = regressors(data, ["cell"])
    references = family_by_linearmodels(data, instruments, exogenous, "room", weights)

    fit = gmmlate.fit("y ~ [d ~ by(z, site)] | cell", data, cluster="room", weights=weights, **TEXTBOOK)

    assert_family_agrees(fit, references)


@pytest.mark.parametrize("cluster", [None, "room", ["room", "pupil"]])
def test_two_stage_and_wald_against_explicit_dummies(cluster):
    formula = "y ~ x + [d ~ z1 + z2 + z3] | cell + year"
    exogenous = regressors(DATA, ["cell", "year"], ["x"])

    def by_linearmodels(instruments):
        model = IV2SLS(DATA["y"], exogenous, DATA["d"], DATA[instruments], weights=DATA["w"])
        result = model.fit(**covariance_options(DATA, cluster))
        low, high = result.conf_int().loc["d"]
        return [result.params["d"], result.std_errors["d"], low, high]

    fit = gmmlate.fit(formula, DATA, cluster=cluster, weights="w", **TEXTBOOK)

    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    assert_allclose(fit.tidy().loc["2sls", columns], by_linearmodels(INSTRUMENTS), rtol=1e-6)
    for instrument in INSTRUMENTS:
        assert_allclose(fit.wald.loc[instrument, columns], by_linearmodels(instrument), rtol=1e-6)


def test_cr1_scales_variances_and_j_by_the_number_of_clusters():
    formula = "y ~ x + [d ~ z1 + z2 + z3] | cell"
    cluster_count = DATA["room"].nunique()
    factor = cluster_count / (cluster_count - 1)

    unscaled = gmmlate.fit(formula, DATA, cluster="room", correction="none").tidy()
    scaled = gmmlate.fit(formula, DATA, cluster="room", correction="cr1").tidy()

    assert_allclose(scaled["estimate"], unscaled["estimate"], rtol=1e-9)
    assert_allclose(scaled["std_error"] ** 2, unscaled["std_error"] ** 2 * factor, rtol=1e-9)
    assert_allclose(scaled["j_stat"], unscaled["j_stat"] / factor, rtol=1e-9)
