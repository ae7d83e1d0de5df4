"""Samples with something wrong: each gets the right numbers and a warning, or an error that names the cause."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import (
    ESTIMATORS,
    FORMULA,
    GMM_FOUR,
    INSTRUMENTS,
    SITE_FORMULA,
    Plain,
    assert_same,
    judges,
    trial,
    warning_about,
)
from scipy import stats

import gmmlate
from gmmlate import GmmlateError, fit
from gmmlate._numerics import levels
from gmmlate.estimators import iterated

DATA = judges()
OPTIONS = {"cluster": ["room", "pupil"], "weights": "w"}
CLEAN = fit(FORMULA, DATA, **OPTIONS)
USED = ["y", "d", "z2", "x", "cell", "room", "pupil", "w"]


def test_a_sound_sample_earns_no_warning():
    assert fit("y ~ [d ~ z1 + z2 + z3] | cell", DATA, cluster="room").warnings == ()


def test_doubts_are_raised_as_well_as_kept():
    with pytest.warns(gmmlate.GmmlateWarning, match="Dropped .* of") as caught:
        result = fit(FORMULA, DATA.assign(y=DATA["y"].mask(DATA.index % 5 < 3)))
    assert [str(one.message) for one in caught] == [warning_about(result, "Dropped")]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "blank",
    [
        lambda column, rows: column.mask(rows),
        lambda column, rows: column.convert_dtypes().mask(rows),
        lambda column, rows: column.astype(object).mask(rows, None),
        lambda column, rows: column.astype(object).mask(rows, " "),
        lambda column, rows: pd.arrays.ArrowExtensionArray(pa.array(np.where(rows, np.nan, column))),
    ],
    ids=["nan", "nullable", "none", "blank text", "nan inside arrow"],
)
def test_missing_values_are_dropped_once_and_counted_by_cause(blank):
    data = pd.concat([DATA.head(len(USED)), DATA], ignore_index=True).assign(unused=np.nan)
    # The first row lacks everything, and counts only under the outcome.
    data = data.assign(**{name: blank(data[name], data.index.isin([0, row])) for row, name in enumerate(USED)})
    result = fit(FORMULA, data, **OPTIONS)
    assert_same(result, CLEAN)
    assert (result.n, result.dropped) == (len(DATA), {f"missing {name}": 1 for name in USED})
    warning_about(result, "Dropped 8 of 608 rows", "1 with missing pupil")


def test_thresholds_are_cut_on_the_rows_that_stay():
    data, formula = DATA.assign(q=DATA["z1"] + DATA["w"]), "y ~ [d ~ thresholds(q, 3)]"
    assert_same(fit(formula, pd.concat([data, data.head(200).assign(y=np.nan, q=np.inf)])), fit(formula, data))


def test_rows_without_weight_are_dropped():
    result = fit(FORMULA, pd.concat([DATA, DATA.head(9).assign(w=0, cell=99)]), **OPTIONS)
    assert_same(result, CLEAN)
    assert result.dropped == {"zero weight in w": 9}


@pytest.mark.parametrize("name", USED)
def test_infinite_values_name_their_column(name):
    with pytest.raises(GmmlateError, match=f"'{name}' holds 1 infinite"):
        fit(FORMULA, DATA.assign(**{name: DATA[name].astype(float).mask(DATA.index == 4, -np.inf)}), **OPTIONS)


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        (FORMULA, DATA.assign(x=np.nan), {}, "No rows are left.*600 with missing x"),
        (FORMULA, DATA.head(0), {}, "the data are empty"),
        (FORMULA, DATA.head(1), {}, "Every row is alone in its cell"),
        (FORMULA, DATA.assign(w=0), {"weights": "w"}, "600 with zero weight in w"),
        (FORMULA, DATA.to_dict(), {}, "must be a pandas DataFrame"),
        (FORMULA, pd.concat([DATA, DATA["x"]], axis=1), {}, "2 columns named 'x'"),
        ("y ~ [d ~ z1] | Cel", DATA, {}, "no column 'Cel'. Did you mean 'cell'"),
        (FORMULA, DATA, {"cluster": "rooms"}, "Did you mean 'room'"),
        (FORMULA, DATA, {"cluster": ["room", "pupil", "year"]}, "at most two"),
        (FORMULA, DATA.assign(room=1), {"cluster": "room"}, "'room' has one cluster"),
        (FORMULA, DATA, {"weights": "x"}, "cannot be negative, but 'x'"),
        (FORMULA, DATA.assign(w=np.where(DATA["d"], "a", "b")), {"weights": "w"}, "weights must be numbers"),
        (FORMULA, DATA.assign(y=0.1), {}, "outcome 'y' does not vary"),
        (FORMULA, DATA.assign(y=2 * DATA["d"] + DATA["x"]), {}, "explains the outcome 'y' exactly"),
        (FORMULA, DATA.assign(y=0.3 * DATA["d"] + 1e5 * DATA["x"]), {}, "explains the outcome 'y' exactly"),
        ("y ~ d + [d ~ z1]", DATA, {}, "treatment 'd' does not vary"),
        ("y ~ [d ~ cell] | cell", DATA, {}, "No instrument is left: cell"),
        ("y ~ [d ~ by(cell, cell)]", DATA, {}, "No instrument is left: cell=0"),
    ],
)
def test_refusals_name_the_cause(formula, data, options, message):
    with pytest.raises(GmmlateError, match=message):
        fit(formula, data, **options)


IDLE = {
    "copy": DATA["z1"],
    "complement": 1 - DATA["z2"],
    "combination": DATA["z1"] - 0.1 * DATA["z2"] + DATA["x"],
    "constant": 1,
    "absorbed": DATA["cell"] % 2,
    "constant but for rounding": (DATA["w"] + 0.1) - DATA["w"] + 1,
}


@pytest.mark.parametrize("extra", IDLE.values(), ids=IDLE)
def test_an_instrument_that_adds_nothing_is_dropped_by_name(extra):
    result = fit("y ~ x + [d ~ z1 + z2 + extra + z3] | cell", DATA.assign(extra=extra), **OPTIONS)
    assert_same(result, CLEAN)
    assert_allclose(result.j_test(method="chi2").p_value, stats.chi2.sf(result.j_test().statistic, 2))
    warning_about(result, "Dropped instrument(s) extra")
    assert not any("Not binary" in text for text in result.warnings)


def test_a_site_with_one_arm_is_dropped_by_name():
    data = trial(sites=5)
    result = fit(SITE_FORMULA, data.assign(z=data["z"].mask(data["site"] == 0, 1)), cluster="room")
    assert_same(result, fit(SITE_FORMULA, data[data["site"] > 0], cluster="room"))
    warning_about(result, "Dropped instrument(s) site=0")


@pytest.mark.parametrize("extra", [1e9 + np.sqrt(DATA["cell"]), 3 * DATA["x"], 0, IDLE["constant but for rounding"]])
def test_a_control_that_adds_nothing_changes_nothing(extra):
    assert_same(fit("y ~ x + extra + [d ~ z1 + z2 + z3] | cell", DATA.assign(extra=extra), **OPTIONS), CLEAN)


def test_a_control_absorbed_by_two_effects_together_changes_nothing():
    data = DATA.assign(age=DATA["year"] - DATA["cell"])
    with_it, without = (fit(f"y ~ {age} [d ~ z1 + z2] | cell + year", data, **OPTIONS) for age in ("age +", ""))
    assert_same(with_it, without)


def test_singletons_are_counted_and_add_nothing():
    alone = DATA.head(7).assign(cell=np.arange(100, 107), room=np.arange(900, 907), y=1e3)
    result = fit(FORMULA, pd.concat([DATA, alone]), **OPTIONS)
    assert_same(result, CLEAN)
    assert (result.n, result.singletons) == (len(DATA) + 7, 7)


def test_a_weak_first_stage_is_named():
    data = DATA.assign(coin=np.random.default_rng(1).integers(0, 2, len(DATA)))
    warning_about(fit("y ~ [d ~ z1 + coin]", data), "Weak first stage (F below 16.38) for coin:", "weight")


def test_a_negative_first_stage_is_named():
    result = fit(FORMULA, DATA.assign(z2=1 - DATA["z2"]), **OPTIONS)
    assert_allclose(result.wald["estimate"], CLEAN.wald["estimate"])
    warning_about(result, "Negative first stage for z2:", "weights")


def test_a_zero_first_stage_has_no_wald_estimate_and_no_share():
    data = pd.concat([DATA.assign(idle=0), DATA.assign(idle=1, y=DATA["y"] + DATA["w"])], ignore_index=True)
    result, plain = fit("y ~ x + [d ~ z1 + idle + z2] | cell", data), Plain(data, ["z1", "idle", "z2"])
    assert_allclose(result.tidy()["estimate"][:3], [plain.estimate(name) for name in ESTIMATORS[:3]], rtol=1e-8)
    assert plain.criterion(result.gmm("cue").estimate) <= min(map(plain.criterion, np.linspace(-5, 5, 41)))
    assert np.isnan(result.wald.loc["idle", "estimate"])
    assert_allclose(result.weights.loc["idle"], 0, atol=1e-12)
    warning_about(result, "Zero first stage for idle:", "share is zero")
    with pytest.raises(GmmlateError, match="'idle' has a zero first stage"):
        result.influence("idle")
    with pytest.raises(GmmlateError, match="first stage of idle is zero"):
        fit("y ~ [d ~ idle]", data)


@pytest.mark.parametrize("cluster", [None, "room", ["room", "pupil"]])
def test_with_one_instrument_every_estimator_is_its_wald_estimate(cluster):
    result, means = fit("y ~ [d ~ z1]", DATA, cluster=cluster), DATA.groupby("z1").mean().diff().iloc[1]
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    assert_allclose(result.tidy(GMM_FOUR)["estimate"], means["y"] / means["d"])
    assert_allclose(result.tidy(GMM_FOUR)[columns], np.tile(result.wald[columns], (4, 1)))
    assert result.tidy(GMM_FOUR)[["j_stat", "j_pvalue"]].isna().all(axis=None)


@pytest.mark.parametrize("name", ["d", "z2"])
def test_a_column_that_is_not_binary_runs_with_a_note(name):
    data = DATA.assign(**{name: DATA[name] * DATA["w"]})
    result = fit(FORMULA, data)
    assert_allclose(result.tidy()["estimate"], [Plain(data).estimate(one) for one in ESTIMATORS], rtol=1e-8)
    assert warning_about(result, "Not binary (0 or 1):", f" {name}.", "averages").is_note


def assert_only_two_stage_and_rt(result, plain, *words):
    assert_allclose(result.tidy()["estimate"], [plain.estimate("2sls"), np.nan, np.nan, np.nan])
    assert_allclose(result.rt("equal").estimate, plain.wald.mean())
    assert result.tidy().loc["2sls", "std_error"] > 0
    warning_about(result, "No estimate for TSGMM, EGMM, CUE", *words)


@pytest.mark.parametrize("count", [2, 3])
def test_no_more_clusters_than_instruments(count):
    data = DATA.assign(state=DATA["room"] % count)
    result = fit(FORMULA, data, cluster="state")
    assert_only_two_stage_and_rt(result, Plain(data), f"{count} clusters are too few")
    with pytest.raises(GmmlateError, match="too few"):
        result.influence("egmm")


def test_clusters_that_hold_only_singletons_leave_omega_singular():
    alone = DATA.head(7).assign(cell=np.arange(100, 107), state=np.arange(10, 17))
    result = fit(FORMULA, pd.concat([DATA.assign(state=DATA["room"] % 2), alone]), cluster="state")
    assert_only_two_stage_and_rt(result, Plain(DATA), "singular")


def test_an_indefinite_omega_is_flagged():
    data, cluster = judges(n=64, seed=3).assign(a=np.arange(64) % 4, b=np.arange(64) // 16), ["a", "b"]
    result, plain = fit(FORMULA, data, cluster=cluster), Plain(data, cluster=cluster)
    assert np.linalg.eigvalsh(plain.omega(plain.estimate("2sls")))[0] < 0
    assert_allclose(result.tidy()["estimate"][["2sls", "egmm"]], [plain.estimate("2sls"), np.nan])
    assert not (result.tidy()["j_stat"] < 0).any()
    warning_about(result, "EGMM", "not positive definite")


def test_clustering_by_the_sites_themselves_gives_no_wald_variance():
    result = fit(SITE_FORMULA, trial(), cluster="site")
    assert result.wald["std_error"].isna().all()
    warning_about(result, "Degenerate variance for site=0, site=1, site=2, site=3")
    warning_about(result, "No estimate for TSGMM, EGMM, CUE")


def test_an_iteration_cut_short_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(iterated, "MAX_ITERATIONS", 2)
    result = fit(FORMULA, DATA, **OPTIONS)
    assert result.tidy().loc["egmm"].isna().all()
    assert_allclose(result.tidy().drop("egmm"), CLEAN.tidy().drop("egmm"), rtol=1e-9)
    warning_about(result, "No estimate for EGMM", "did not converge")


def chained(links):
    """Each worker is seen at two neighbouring firms, which is the slowest way to connect two effects."""
    data = judges(n=6 * links)
    return data.assign(worker=data.index // 6, firm=(data.index + 3) // 6)


@pytest.mark.parametrize("weights", [None, "w"])
def test_barely_connected_effects_are_absorbed_exactly(weights):
    data = chained(150)
    plain = Plain(data, INSTRUMENTS, ["worker", "firm"], weights=weights)
    result = fit("y ~ x + [d ~ z1 + z2 + z3] | worker + firm", data, weights=weights)
    assert_allclose(result.wald["estimate"], plain.wald, rtol=1e-9)


def test_an_absorption_cut_short_is_an_error(monkeypatch):
    monkeypatch.setattr(levels, "FEW_LEVELS", 0)
    monkeypatch.setattr(levels, "MAX_STEPS", 3)
    with pytest.raises(GmmlateError, match="did not converge"):
        fit("y ~ [d ~ z1] | worker + firm", chained(40))


@pytest.mark.parametrize(
    ("formula", "cluster", "message"),
    [
        ("y ~ [d ~ thresholds(x, 999999999)]", None, "limit is 1,000 instruments"),
        ("y ~ x + [d ~ by(z, pair)]", None, "limit is 1,000 instruments"),
        ("y ~ [d ~ thresholds(x, 1000)]", None, "200,000,000 entries"),
        ("y ~ [d ~ by(z, pair)]", None, "limit is 100,000"),
        ("y ~ [d ~ by(z, block)]", "stripe", "limit for that is 2,000"),
        ("y ~ C(pair) + [d ~ z]", None, "limit is 500 "),
    ],
)
def test_stated_limits(formula, cluster, message):
    row = np.arange(210_000)
    data = pd.DataFrame({"y": np.sin(row), "x": np.cos(row), "d": row % 2, "z": row % 2})
    with pytest.raises(GmmlateError, match=message):
        fit(formula, data.assign(pair=row // 2, block=row // 70, stripe=row % 7), cluster=cluster)


@pytest.mark.parametrize("formula", [SITE_FORMULA, "y ~ [d ~ by(z, site)] | site^grade + twin"])
def test_one_cluster_for_each_site_gives_no_f_and_not_an_infinite_one(formula):
    data = trial()
    result = fit(formula, data.assign(twin=data["site"] // 2), cluster="site")
    assert result.wald[["first_stage_se", "first_stage_f"]].isna().all(axis=None)
    with pytest.warns(gmmlate.GmmlateWarning, match="there is no F"):
        joint = result.first_stage()
    assert np.isnan([joint.f_stat, joint.effective_f, joint.critical_value, *joint.coefficients["std_error"]]).all()
    warning_about(result, "No first-stage F for site=0", "may be weak")
    warning_about(result, "every instrument", "Cluster by the unit")


def test_full_compliance_in_one_site_is_told_from_too_few_clusters_in_another():
    data = trial()
    data = data.assign(d=data["d"].where(data["site"] != 0, data["z"]), room=data["room"].where(data["site"] != 1, -1))
    f_stats = fit(SITE_FORMULA, data, cluster="room").wald["first_stage_f"].to_numpy()
    assert np.isposinf(f_stats[0])
    assert np.isnan(f_stats[1])
    assert np.isfinite(f_stats[2:]).all()


def test_a_target_serves_only_a_fit_of_the_same_data_and_options():
    target = pickle.loads(pickle.dumps(fit(FORMULA, DATA).rt()))
    assert f"{target.estimate:.3f}" in fit(FORMULA, DATA).to_latex(targets=[target])
    for other in (fit(FORMULA, DATA.head(400)), fit(FORMULA, DATA, cluster="room"), fit(FORMULA, DATA, level=0.9)):
        with pytest.raises(GmmlateError, match="other data or options"):
            other.summary(target)


def test_likely_slips_name_their_mend():
    with pytest.raises(AttributeError, match="use ci_low and ci_high"):
        fit(FORMULA, DATA).rt().bounds()
    with pytest.raises(GmmlateError, match="not joined by commas"):
        fit(FORMULA, DATA, cluster="room, pupil")
    with pytest.raises(GmmlateError, match=r"Write C\(room\)"):
        fit("y ~ [d ~ factor(room)]", DATA)
    with pytest.raises(GmmlateError, match=r"Write thresholds\(x, 5\)"):
        fit("y ~ [d ~ thresholds(x)]", DATA)
    with pytest.warns(gmmlate.GmmlateWarning, match="both ends unbounded"):
        fit("y ~ [d ~ z1 + z1:z2] | cell", DATA).rt("complier_share").bounds(gmmlate.Restriction(), draws=0)


def test_a_collinearity_that_elimination_misses_costs_one_instrument():
    """Kahan's triangular matrix is singular to working precision, although none of its pivots is small."""
    rng, count = np.random.default_rng(0), 70
    triangle = 0.96 ** np.arange(count)[:, None] * (np.eye(count) - 0.28 * np.triu(np.ones((count, count)), 1))
    noise = rng.normal(size=(3_000, count))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0]
    data = pd.DataFrame(basis @ triangle).add_prefix("z")
    formula = f"y ~ [d ~ {' + '.join(data)}]"
    data["d"] = 30 * basis.sum(axis=1) + rng.normal(size=3_000)
    fit = gmmlate.fit(formula, data.assign(y=data["d"] + rng.normal(size=3_000)), warn=False)
    assert len(fit.omitted["instruments"]) == 1 and fit.estimate("gmm2s").estimate == pytest.approx(1, abs=0.02)
