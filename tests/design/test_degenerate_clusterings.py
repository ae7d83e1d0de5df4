"""Clusters that are too few, or are the sites themselves, cost only the results that they cannot support."""

import numpy as np
import pandas as pd
import pytest
from design_samples import DATA
from numpy.testing import assert_allclose
from samples import FORMULA, SITE_FORMULA, DenseGmm, judges, trial, warning_about

import gmmlate


def assert_only_two_stage_and_rt(fit, reference, reason):
    table = fit.tidy()
    assert_allclose(table["estimate"], [reference.estimate("2sls"), np.nan, np.nan, np.nan])
    assert_allclose(fit.rt("equal").estimate, reference.wald.mean())
    assert table.loc["2sls", "std_error"] > 0
    warning_about(fit, "No estimate for TSGMM, EGMM, CUE", reason)


@pytest.mark.parametrize("count", [2, 3])
def test_no_more_clusters_than_instruments(count):
    data = DATA.assign(state=DATA["room"] % count)

    fit = gmmlate.fit(FORMULA, data, cluster="state")

    assert_only_two_stage_and_rt(fit, DenseGmm(data), f"{count} clusters are too few")
    with pytest.raises(gmmlate.GmmlateError, match="too few"):
        fit.influence("egmm")


def test_clusters_that_hold_only_singletons_leave_omega_singular():
    two_states = DATA.assign(state=DATA["room"] % 2)
    singletons = DATA.head(7).assign(cell=np.arange(100, 107), state=np.arange(10, 17))

    fit = gmmlate.fit(FORMULA, pd.concat([two_states, singletons]), cluster="state")

    assert_only_two_stage_and_rt(fit, DenseGmm(DATA), "singular")


def test_an_indefinite_omega_is_flagged():
    row = np.arange(64)
    data = judges(n=64, seed=3).assign(a=row % 4, b=row // 16)
    reference = DenseGmm(data, cluster=["a", "b"])
    two_stage = reference.estimate("2sls")
    assert np.linalg.eigvalsh(reference.omega(two_stage))[0] < 0

    fit = gmmlate.fit(FORMULA, data, cluster=["a", "b"])
    table = fit.tidy()

    assert_allclose(table["estimate"][["2sls", "egmm"]], [two_stage, np.nan])
    assert not (table["j_stat"] < 0).any()
    warning_about(fit, "EGMM", "not positive definite")


def test_clustering_by_the_sites_themselves_gives_no_wald_variance():
    fit = gmmlate.fit(SITE_FORMULA, trial(), cluster="site")

    assert fit.wald["std_error"].isna().all()
    warning_about(fit, "Degenerate variance for site=0, site=1, site=2, site=3")
    warning_about(fit, "No estimate for TSGMM, EGMM, CUE")


@pytest.mark.parametrize("formula", [SITE_FORMULA, "y ~ [d ~ by(z, site)] | site^grade + twin"])
def test_one_cluster_for_each_site_gives_no_f_and_not_an_infinite_one(formula):
    data = trial()
    data["twin"] = data["site"] // 2

    fit = gmmlate.fit(formula, data, cluster="site")
    with pytest.warns(gmmlate.GmmlateWarning, match="there is no F"):
        first_stage = fit.first_stage()

    assert fit.wald[["first_stage_se", "first_stage_f"]].isna().all(axis=None)
    assert np.isnan(first_stage.f_stat)
    assert np.isnan(first_stage.effective_f)
    assert np.isnan(first_stage.critical_value)
    assert first_stage.coefficients["std_error"].isna().all()
    warning_about(fit, "No first-stage F for site=0", "may be weak")
    warning_about(fit, "every instrument", "Cluster by the unit")


def test_full_compliance_in_one_site_is_told_from_too_few_clusters_in_another():
    data = trial()
    # Everyone complies in site 0, and site 1 is a single cluster.
    data["d"] = data["d"].where(data["site"] != 0, data["z"])
    data["room"] = data["room"].where(data["site"] != 1, -1)

    fit = gmmlate.fit(SITE_FORMULA, data, cluster="room")
    f_stats = fit.wald["first_stage_f"].to_numpy()

    assert np.isposinf(f_stats[0])
    assert np.isnan(f_stats[1])
    assert np.isfinite(f_stats[2:]).all()
