"""Sets that hold under weak instruments, against a brute-force inversion of their tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, SITE_FORMULA, Plain, judges, notes_of, trial
from scipy import optimize, stats

import gmmlate


def coins(seed, strengths, n=400):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(2, size=(2, n)), rng.random(n)
    d = 1 * (u < 0.2 + np.array(strengths) @ z)
    return pd.DataFrame({"y": d + 3 * u + 0.3 * rng.normal(size=n) + 0.4 * z[1], "d": d, "z1": z[0], "z2": z[1]})


def profiled(data, weights, average):
    """The least joint statistic over the Wald vectors with this average."""
    y, d, *z = (data[name].to_numpy() - data[name].mean() for name in ("y", "d", "z1", "z2"))
    slopes = np.array([[one @ column / (one @ one) for column in (y, d)] for one in z])
    scores = np.array(
        [[one * (column - one * (one @ column) / (one @ one)) / (one @ one) for column in (y, d)] for one in z]
    )
    second = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 40_001)[1:-1])
    contrasts = np.stack(
        [np.ones((2, len(second))), -np.array([(average - weights[1] * second) / weights[0], second])], axis=1
    )
    gaps = np.einsum("lk,lkg->gl", slopes, contrasts)
    variances = np.einsum("lkg,lkmj,mjg->glm", contrasts, np.einsum("lki,mji->lkmj", scores, scores), contrasts)
    return np.vecdot(gaps, np.linalg.solve(variances, gaps[..., None])[..., 0]).min()


@pytest.mark.parametrize(("seed", "strengths", "pieces"), [(0, (0.4, 0.3), 1), (1, (0.4, 0.2), 1), (2, (0.5, 0.0), 2)])
def test_the_ends_of_an_rt_set_are_near_where_the_profiled_statistic_is_critical(seed, strengths, pieces):
    data, weights = coins(seed, strengths), np.array([0.7, 0.3])
    found = gmmlate.fit("y ~ [d ~ z1 + z2]", data, correction="none").rt(weights).confidence_set()
    ends = [end for interval in found.intervals for end in interval if np.isfinite(end)]
    assert (len(found.intervals), len(ends)) == (pieces, 2)
    # The rule for sums expands that statistic, so it is not exact.
    assert_allclose([profiled(data, weights, end) ** 0.5 for end in ends], stats.norm.ppf(0.975), rtol=0.12)


@pytest.mark.parametrize("seed", range(6))
def test_all_weight_on_one_instrument_gives_its_anderson_rubin_set(seed):
    fit = gmmlate.fit("y ~ [d ~ z1 + z2]", coins(seed, (0.4, 0.06)))
    assert_allclose(fit.rt([0, 1]).confidence_set().intervals, fit.anderson_rubin()["z2"].intervals, rtol=1e-5)


@pytest.mark.parametrize("target", ["equal", "complier_share", "equal_types"])
def test_with_strong_instruments_the_set_is_the_interval(target):
    found = gmmlate.fit("y ~ [d ~ z1 + z2]", coins(0, (0.4, 0.3), n=200_000)).rt(target)
    assert_allclose(found.confidence_set().intervals, [(found.ci_low, found.ci_high)], atol=0.05 * found.std_error)


@pytest.mark.parametrize("cluster", [[], ["room"]])
def test_the_joint_set_inverts_the_cue_criterion(cluster):
    data = judges().eval("y = d + x + w")
    ((low, high),) = gmmlate.fit(FORMULA, data, cluster=cluster, correction="none").confidence_set().intervals
    assert_allclose([Plain(data, cluster=cluster).criterion(end) for end in (low, high)], stats.chi2.ppf(0.95, 3))


def test_the_joint_set_is_empty_when_no_effect_fits_and_unbounded_when_any_does():
    assert gmmlate.fit("y ~ [d ~ z1 + z2]", coins(0, (0.4, 0.3), n=20_000)).confidence_set().intervals == ()
    assert not gmmlate.fit("y ~ [d ~ z1 + z2]", coins(0, (0.0, 0.0))).confidence_set().is_bounded


def lotteries():
    data = trial(sites=6, rooms=6, size=10)
    return data.assign(
        d=np.select(
            [data["site"] == 0, data["site"] == 1], [0, data["d"].shift(12, fill_value=0) * (1 - data["z"])], data["d"]
        )
    )


def test_the_complier_share_is_a_ratio_of_pooled_sums_whatever_a_sites_first_stage():
    data = lotteries()

    def ratio(tilt):
        arms = data[["y", "d"]].mul(tilt, axis=0).assign(n=tilt).groupby([data["site"], data["z"]]).sum()
        gaps = (
            arms.div(arms["n"], axis=0)
            .groupby(level=0)
            .diff()
            .dropna()
            .mul(arms["n"].groupby(level=0).sum().to_numpy(), axis=0)
        )
        return gaps["y"].sum() / tilt.sum(), gaps["d"].sum() / tilt.sum()

    fit = gmmlate.fit("y ~ [d ~ by(z, site)]", data, cluster="room", correction="none")
    found, steps = fit.rt("complier_share"), [1e-6 * (data["room"] == room) for room in data["room"].unique()]
    (top, bottom), slopes = (
        ratio(1.0 + 0 * data["y"]),
        np.array([np.subtract(ratio(1 + h), ratio(1 - h)) / 2e-6 for h in steps]),
    )
    assert (found.estimate, found.std_error) == pytest.approx(
        (top / bottom, np.linalg.norm(slopes @ [1, -top / bottom]) / bottom), rel=1e-6
    )
    assert found.weights["site=0"] == 0 > found.weights["site=1"] and "site=1" in notes_of(found)

    def excess(effect):
        return abs(top - effect * bottom) / np.linalg.norm(slopes @ [1, -effect]) - stats.norm.ppf(0.975)

    ends = [optimize.brentq(excess, found.estimate, found.estimate + reach) for reach in (-9, 9)]
    assert_allclose(found.confidence_set().intervals, [ends], rtol=1e-6)


def test_nobody_is_told_to_drop_a_site_for_its_first_stage():
    fit = gmmlate.fit(SITE_FORMULA, lotteries())
    with pytest.raises(gmmlate.GmmlateError, match="Use the target 'complier_share'"):
        fit.rt("equal")
    assert not [one for one in fit.warnings if "Drop it" in one or "1 − z" in one]


def test_star_with_assignment_as_the_instrument_for_attendance(real_data):
    data = real_data("STAR_Students.RData").rename(columns=str.lower).dropna(subset=["gkclasstype", "g1classtype"])
    data = data.assign(assigned=data["gkclasstype"] == "SMALL CLASS", attends=data["g1classtype"] == "SMALL CLASS")
    for grade, kind in (("1", "g1classtype"), ("3", "g3classtype")):
        own = data.dropna(subset=[kind, f"g{grade}tmathss"]).assign(
            attends=lambda x, kind=kind: x[kind] == "SMALL CLASS"
        )
        fit = gmmlate.fit(f"g{grade}tmathss ~ [attends ~ by(assigned, gkschid)]", own)
        arms = own.groupby(["gkschid", "assigned"], observed=True)[[f"g{grade}tmathss", "attends"]].mean().astype(float)
        gaps = (
            (arms.xs(True, level=1) - arms.xs(False, level=1)).dropna().mul(own["gkschid"].value_counts(), axis=0).sum()
        )
        assert fit.rt("complier_share").estimate == pytest.approx(gaps.iloc[0] / gaps.iloc[1])
    assert (fit.wald["first_stage"] <= 0).any()
