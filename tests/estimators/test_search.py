"""The searches for EGMM's fixed points and CUE's minimum, against a dense grid and near a variance of zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, SITE_FORMULA, DenseGmm, judges, trial, warning_about, with_site_instruments

import gmmlate

# These effects cover nearly the whole line, and are densest near zero.
DENSE_GRID = np.tan(np.linspace(-1.57, 1.57, 40_001))[::4]


def step_and_criterion(reference, effects):
    """Return EGMM's step and CUE's criterion at many effects. They are NaN where Ω is not positive definite."""
    # Ω is quadratic in the effect, so three of its values give all others.
    below = reference.omega(-1.0)
    at_zero = reference.omega(0.0)
    above = reference.omega(1.0)
    beta = effects[:, None, None]
    omega = at_zero + beta * (above - below) / 2 + beta**2 * ((above + below) / 2 - at_zero)

    first_stage = reference.first_stage
    moments = reference.reduced_form - effects[:, None] * first_stage
    right_sides = np.stack([moments, np.broadcast_to(first_stage, moments.shape)], axis=-1)
    solved = np.linalg.solve(omega, right_sides)
    least_eigenvalues = np.linalg.eigvalsh(omega)[:, 0]
    solved[least_eigenvalues <= 0] = np.nan

    weighted_moments = solved[..., 0]
    weighted_first_stage = solved[..., 1]
    step = weighted_moments @ first_stage / (weighted_first_stage @ first_stage)
    criterion = (weighted_moments * moments).sum(axis=1)
    return step, criterion


def trial_with_distant_effects(added_effects):
    """Return sites whose effects lie so far apart that each is a fixed point, and a local minimum, of its own."""
    data = trial(sites=len(added_effects), seed=0)
    added = np.array(added_effects)[data["site"]]
    return data.assign(y=data["y"] + data["d"] * added)


def trial_with_a_two_room_site(wald_estimate):
    """Return the trial with a site of two rooms, which has no variance at its own Wald estimate."""
    z = np.repeat([0, 1], 15)
    noise = np.tile(np.linspace(-1, 1, 15), 2)
    y = wald_estimate * z + noise
    site = pd.DataFrame({"y": y, "d": z, "z": z, "site": 9, "grade": 0, "room": 900 + z})
    return pd.concat([trial(), site], ignore_index=True)


@pytest.mark.parametrize("added_effects", [(0, 20, -35), (0, 0, 12, 300), (-8, 8), (0, 3, 6, 9, 40)])
def test_searches_against_a_dense_grid(added_effects):
    data = trial_with_distant_effects(added_effects)
    written_out, instruments = with_site_instruments(data)
    reference = DenseGmm(written_out, instruments, controls=[], cluster=["room"])
    near_wald_estimates = reference.wald[:, None] + np.linspace(-3, 3, 601)
    effects = np.sort(np.append(10 * DENSE_GRID, near_wald_estimates))
    step, criterion = step_and_criterion(reference, effects)
    inner = criterion[1:-1]
    is_local_minimum = (inner < criterion[:-2]) & (inner < criterion[2:])
    sign_changes = np.flatnonzero(np.diff(np.sign(step)))
    assert is_local_minimum.sum() > 1
    assert len(sign_changes) > 1

    fit = gmmlate.fit(SITE_FORMULA, data, cluster="room", correction="none")
    cue = fit.tidy().loc["cue"]
    fixed_points = fit.fixed_points

    assert cue["j_stat"] <= criterion.min() + 1e-9
    assert_allclose(cue["j_stat"], reference.criterion(cue["estimate"]), rtol=1e-9)

    assert len(fixed_points) == len(sign_changes)
    for beta, slope in zip(fixed_points["estimate"], fixed_points["slope"], strict=True):
        central_difference = (reference.update(beta + 1e-5) - reference.update(beta - 1e-5)) / 2e-5
        assert_allclose(reference.update(beta), beta, atol=1e-7)
        assert_allclose(slope, central_difference, rtol=1e-4, atol=1e-6)

    reached = fixed_points["estimate"][fixed_points["reached"]]
    assert_allclose(reached, [reference.estimate("egmm")], rtol=1e-8)
    warning_about(fit, "other fixed points")


@pytest.mark.parametrize("seed", range(8))
def test_cue_is_the_global_minimum_in_small_two_way_samples(seed):
    data = judges(n=96, seed=seed)
    cluster = ["room", "pupil"]
    reference = DenseGmm(data, cluster=cluster)
    _, criterion = step_and_criterion(reference, 3 * DENSE_GRID)

    fit = gmmlate.fit(FORMULA, data, cluster=cluster, correction="none")
    cue = fit.tidy().loc["cue"]

    assert 0 <= cue["j_stat"] <= np.nanmin(criterion) + 1e-9
    assert_allclose(cue["j_stat"], reference.criterion(cue["estimate"]), rtol=1e-7)


def test_a_degenerate_instrument_captures_egmm_and_is_named():
    without_site = gmmlate.fit(SITE_FORMULA, trial(), cluster="room")
    estimates_without_site = without_site.tidy()["estimate"]
    effect = estimates_without_site["2sls"] + 0.01

    fit = gmmlate.fit(SITE_FORMULA, trial_with_a_two_room_site(effect), cluster="room")
    table = fit.tidy()

    assert_allclose(table.loc["egmm", "estimate"], effect, rtol=1e-7)
    assert_allclose(fit.weights.loc["site=9", "egmm"], 1, rtol=1e-7)
    assert np.isnan(table.loc["egmm", "std_error"])
    assert np.isnan(fit.wald.loc["site=9", "std_error"])
    warning_about(fit, "EGMM is captured by site=9")

    # The two rooms' scores are equal, so the site's own term of J is 2 however near its Wald estimate β comes.
    j_of_other_sites = without_site.profile(effect)["criterion"].iloc[0]
    assert_allclose(fit.j_test(method="chi2").statistic, j_of_other_sites + 2, rtol=1e-6)
    assert_allclose(table.loc["cue", "estimate"], estimates_without_site["cue"], rtol=1e-7)

    # The other sites' weight shrinks with the square of the distance, so the update is flat.
    reached = fit.fixed_points.query("reached")
    assert_allclose(reached["slope"], [0], atol=1e-4)


def test_a_distant_degenerate_instrument_is_a_fixed_point_but_does_not_capture():
    data = trial_with_a_two_room_site(-4.0)

    fit = gmmlate.fit(SITE_FORMULA, data, cluster="room")
    fixed_points = fit.fixed_points

    assert fit.weights.loc["site=9", "egmm"] < 0.01
    assert_allclose(fixed_points["estimate"].iloc[0], -4, rtol=1e-7)
    assert list(fixed_points["attracting"]) == [True, False, True]
    warning_about(fit, "Degenerate variance for site=9")
    assert not any("captured" in text for text in fit.warnings)
