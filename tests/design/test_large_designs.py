"""Each way that only large data take, forced on small data, gives what the plain way gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import gmmlate
from gmmlate._numerics import batches, conjugate, matrices
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.overlaps import overlaps
from gmmlate.design import leave_out
from gmmlate.design.controls import basis, blocks, hat, span, sweep
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import Control
from gmmlate.design.instruments import storage
from gmmlate.estimators import search
from gmmlate.inference import null_distribution, standard_errors
from gmmlate.targets.complier_means import untreated_mean

SEEDED = settings(max_examples=8, derandomize=True, deadline=None, database=None)


def dockets(seed=0, n=600):
    """The last judge sits in one week only, and `rank` is constant within a judge."""
    rng = np.random.default_rng(seed)
    sizes = {"week": 9, "cell": 25, "shift": 6, "judge": 12, "person": n // 3, "kind": 4}
    data = pd.DataFrame({name: rng.integers(size, size=n) for name, size in sizes.items()})
    data.loc[data.index[:12], ["judge", "week"]] = 12, 0
    data.loc[data.index[12], "cell"] = 99
    age, noise = rng.integers(18, 70, n, dtype=np.int8), rng.normal(size=n)
    d = rng.random(n) + 0.2 * noise < 0.1 + data["judge"] / 15
    data = data.assign(age=age, year=2000 + rng.integers(20, size=n), rank=np.sin(data["judge"]), w=rng.random(n) + 0.2)
    return data.assign(x=rng.normal(size=n).astype(np.float32), d=d, y=d + noise + age / 50, z=data["judge"] > 5)


def all_of(fit):
    tables = [fit.tidy(["ols", "2sls", "egmm", "ujive"]), fit.coefficients(), fit.reduced_form()]
    tables.append(fit.check_controls().drop(columns="term"))
    return np.concatenate([*(one.to_numpy(float).ravel() for one in tables), [fit.first_stage().effective_f]])


@pytest.mark.parametrize("options", [{}, {"cluster": "week", "weights": "w"}, {"cluster": ["week", "person"]}], ids=str)
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + age + rank + C(kind) + [d ~ C(judge)] | cell + shift",
        "y ~ year + I(year**2) + I(year**3) + I(2 * x) + x + cell + C(kind):age + [d ~ z + rank] | cell",
    ],
)
def test_a_basis_that_is_not_stored_changes_no_result(formula, options, monkeypatch):
    monkeypatch.setattr(storage, "SPARSE_FROM", 0)
    stored = gmmlate.fit(formula, dockets(), warn=False, **options)
    expected = all_of(stored)
    for module, name, value in (basis, "MAX_STORED_ENTRIES", 0), (batches, "RUN_ROWS", 100), (hat, "MAX_KEPT_ROWS", 0):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(span, "BATCH_ENTRIES", 500)
    implied = gmmlate.fit(formula, dockets(), warn=False, **options)
    assert isinstance(implied._analysis.design.absorber.controls, basis.ImpliedBasis)
    assert implied.omitted == stored.omitted
    assert_allclose(all_of(implied), expected, rtol=1e-5, atol=1e-9)


def test_many_controls_are_made_orthogonal_by_their_products_and_then_stored(monkeypatch):
    formula = "y ~ year + I(year**2) + I(2 * x) + x + C(kind):age + [d ~ z + rank] | cell + shift"
    expected = all_of(gmmlate.fit(formula, dockets(), cluster="week", warn=False))
    monkeypatch.setattr(basis, "MAX_WORK_ON_ROWS", 0)
    assert_allclose(all_of(gmmlate.fit(formula, dockets(), cluster="week", warn=False)), expected, rtol=1e-6)


def test_light_clusters_stay_within_their_stated_error(monkeypatch):
    data = dockets(n=20_000)
    data["x"] = np.sin(data["person"])
    data["z"] = data["person"] % 2

    def std_error():
        return gmmlate.fit("y ~ x + age + [dose ~ z]", data.eval("dose = d + z"), cluster="person").estimate().std_error

    exact = std_error()
    monkeypatch.setattr(basis, "MAX_STORED_ENTRIES", 0)
    assert 0 < abs(std_error() / exact - 1) < span.LIGHT_CLUSTER / 2


def regression(data, is_weighted):
    """An absorber, and its residual maker from explicit dummies."""
    names, root = ["cell", "judge", "shift"], np.sqrt(data["w"].to_numpy()) ** is_weighted
    columns = np.column_stack([data["x"], *(pd.get_dummies(data[name]) for name in names)]) * root[:, None]
    effects = [Groups.of(data[name].to_numpy()) for name in names]
    absorber = Absorber(len(data), effects, root**2 if is_weighted else None, [Control("x", data["x"].to_numpy())])
    return absorber, np.eye(len(data)) - columns @ np.linalg.pinv(columns, rcond=1e-10)


@pytest.mark.parametrize("way", ["kept", "swept", "mixed", "without a factor"])
@SEEDED
@given(seed=st.integers(0, 10**6), is_weighted=st.booleans())
def test_a_clusters_block_is_that_of_explicit_dummies(way, seed, is_weighted):
    data, values = dockets(seed, 200), np.random.default_rng(seed).normal(size=200)
    (absorber, maker), clusters = regression(data, is_weighted), Groups.of(np.minimum(data["week"].to_numpy(), 5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "MAX_KEPT_ENTRIES", {"kept": 10**9, "mixed": 1_500}.get(way, 0))
        patch.setattr(sweep, "TABLE_ENTRIES", 100)
        exact = None if way == "without a factor" else span.Span(absorber, is_exact=True)
        found = blocks.ClusterBlocks(absorber, exact, clusters, 10**6)
    matrix, residual = maker * (clusters.codes[:, None] == clusters.codes), maker @ values
    assert_allclose(found.times(values), matrix @ values, atol=1e-8)
    assert_allclose(matrix @ found.inverse(residual), residual, atol=1e-6)
    assert_allclose(matrix @ found.unseen(values), 0, atol=1e-6)
    assert_allclose(found.inverse(matrix @ values) + found.unseen(values), values, atol=1e-5)
    assert np.linalg.norm(found.unseen(values)) > 0
    assert_allclose(
        clusters.sums(found.inverse_root(residual) ** 2),
        clusters.sums(residual * (np.linalg.pinv(matrix, rcond=1e-9, hermitian=True) @ residual)),
        rtol=1e-6,
    )


@pytest.mark.parametrize("cluster", ["week", ["week", "person"]], ids=str)
def test_sweeping_the_clusters_changes_no_result(cluster, monkeypatch):
    def results():
        formula = "y ~ x + [d ~ C(judge)] | cell + shift"
        fit = gmmlate.fit(formula, dockets(), cluster=cluster, weights="w", warn=False)
        return [fit.estimate("ujive").estimate, fit.first_stage().effective_f, fit.estimate("ujive").std_error]

    kept = results()
    monkeypatch.setattr(blocks, "MAX_KEPT_ENTRIES", 0)
    swept = results()
    assert_allclose(swept[:2], kept[:2], rtol=1e-7)
    assert swept[2] == pytest.approx(kept[2], rel=1e-4)


def test_an_iteration_that_does_not_converge_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_KEPT_ENTRIES", 0)
    monkeypatch.setattr(conjugate, "MAX_STEPS", 2)
    found = gmmlate.fit("y ~ [d ~ C(judge)] | cell", dockets(), cluster="week", warn=False).estimate("ujive")
    assert np.isnan(found.estimate) and "did not converge" in found.warnings[0]


@pytest.mark.parametrize("rows_of_basis", [0, np.inf])
def test_leverages_are_those_of_explicit_dummies_by_either_way(rows_of_basis, monkeypatch):
    absorber, maker = regression(dockets(), is_weighted=True)
    monkeypatch.setattr(span, "_table_work", lambda _: rows_of_basis)
    assert_allclose(span.Span(absorber, is_exact=True).leverages, 1 - np.diag(maker), atol=1e-10)


@SEEDED
@given(seed=st.integers(0, 10**6))
def test_overlaps_are_those_of_all_pairs_with_long_rows_and_long_columns(seed):
    rng = np.random.default_rng(seed)
    is_filled = rng.random((60, 40)) < 0.04
    is_filled[:2], is_filled[:, :2] = True, rng.random((60, 2)) < 0.3
    thin, dense, shared = is_filled * rng.normal(size=(60, 40)), rng.normal(size=(60, 2)), rng.normal(size=60)
    pairs = (rows := np.column_stack([thin, dense, shared])) @ rows.T
    found = overlaps(sparse.csr_array(thin), dense, shared, Groups.whole(60), np.ones(60))
    assert found[0] == pytest.approx((pairs**2).sum() - (np.diag(pairs) ** 2).sum())


def sites(count, size=12):
    rng, n = np.random.default_rng(0), count * size
    data = pd.DataFrame({"site": np.arange(n) // size, "z": np.arange(n) % 2, "g": rng.integers(n // 3, size=n)})
    return data.assign(d=data["z"] + 0.3 * rng.normal(size=n), y=data["z"] + rng.normal(size=n))


@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_set_of_an_average_of_sites_is_near_that_of_the_sum_of_separate_fits(cluster):
    data = sites(6, 40)
    target = gmmlate.fit("y ~ [d ~ by(z, site)]", data, cluster=cluster, warn=False).rt("equal")
    parts = [gmmlate.fit("y ~ [d ~ z]", rows, cluster=cluster).estimate() for _, rows in data.groupby("site")]
    assert_allclose(
        target.confidence_set().intervals, (sum(parts) / 6).confidence_set().intervals, atol=target.std_error / 10
    )


def test_faint_clusters_stay_within_their_stated_error(monkeypatch):
    data = sites(200, 40).assign(x=np.random.default_rng(1).normal(size=8_000))

    def wald():
        return gmmlate.fit("y ~ x + [d ~ by(z, site)]", data, cluster="g", warn=False).wald

    found = wald()
    monkeypatch.setattr(standard_errors, "FEW_PIECES", np.inf)
    assert 0 < (found["df"] / (exact := wald())["df"] - 1).abs().max() < standard_errors.FAINT_CLUSTERS
    assert found["std_error"].equals(exact["std_error"])


@pytest.mark.parametrize("options", [{"cluster": "g", "weights": "w"}, {"cluster": ["g", "week"]}, {}], ids=str)
def test_sparse_sites_beside_controls_give_each_outcome_what_dense_ones_do(options, monkeypatch):
    rng = np.random.default_rng(1)
    data = sites(10, 60).assign(x=rng.normal(size=600), w=rng.random(600) + 0.2, week=rng.integers(40, size=600))
    formula, data["other"] = "{} ~ x + [d ~ by(z, site)] | site + week", data["y"] ** 2
    dense = [gmmlate.fit(formula.format(name), data, warn=False, **options).wald for name in ("y", "other")]
    monkeypatch.setattr(storage, "SPARSE_FROM", 0)
    fit = gmmlate.fit(formula.format("y"), data, warn=False, **options)
    assert isinstance(fit._analysis.design.instruments, storage.DummyInstruments)
    assert_allclose([fit.wald, fit.refit(outcome="other").wald], dense, rtol=1e-6)


def test_what_would_not_fit_in_memory_is_refused_and_the_advice_works(monkeypatch):
    fit = gmmlate.fit("y ~ [d ~ by(z, site)]", sites(30), warn=False)
    monkeypatch.setattr(matrices, "MAX_FULL_ROWS", 29)
    for call in (lambda: fit.wald_covariance, fit.weighting_matrix):
        with pytest.raises(gmmlate.GmmlateError, match="30 instruments by instruments, and the limit is 29"):
            call()
    assert fit.wald["std_error"].notna().all() and fit.rt(np.arange(30)).confidence_set().is_bounded
    monkeypatch.setattr(storage, "MAX_DENSE_ENTRIES", 5_000)
    with pytest.raises(gmmlate.GmmlateError, match=r"a column for each of 30 instruments.*where="):
        fit.residualised()
    assert gmmlate.fit(fit.formula, sites(30), where="site < 10", warn=False).residualised().shape == (120, 12)


def test_a_thinner_grid_finds_the_same_solutions(monkeypatch):
    def table():
        fit = gmmlate.fit("y ~ [d ~ by(z, site)]", sites(30, 40), cluster="g", warn=False)
        return [*fit.tidy()["estimate"], *fit.fixed_points["estimate"], *np.ravel(fit.confidence_set().intervals)]

    whole = table()
    monkeypatch.setattr(search, "GRID_WORK", 0)
    assert_allclose(table(), whole, rtol=1e-7)


@pytest.mark.slow
def test_a_target_is_projected_on_dozens_of_like_thresholds():
    rng, n = np.random.default_rng(0), 500_000
    score, resistance, z = rng.random(n), rng.random(n), np.arange(n) % 2 == 0
    data = pd.DataFrame({"score": score, "d": resistance < 0.02 + 0.5 * score + 0.3 * z}).eval("y = d + score")
    weights = gmmlate.fit("y ~ [d ~ thresholds(score, 64)]", data, warn=False).rt("staircase").weights
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("controls", ["", "x + age +"])
def test_sparse_dummies_give_each_row_the_leverage_that_their_columns_give(controls, monkeypatch):
    def changes():
        fit = gmmlate.fit(f"y ~ {controls} [d ~ C(judge) + C(week)] | cell + shift", dockets(), weights="w", warn=False)
        return fit.influential(50)

    dense = changes()
    monkeypatch.setattr(storage, "SPARSE_FROM", 0)
    assert_allclose(changes(), dense, rtol=1e-6)


def test_a_few_draws_of_j_keep_the_size_of_its_test():
    draws = np.random.default_rng(0).chisquare(60, (4_000, 21))
    tests = (null_distribution.NullDistribution(61, draws=null_distribution._predicted(one[None, 1:])) for one in draws)
    p_values = np.array([test.p_value(one[0]) for test, one in zip(tests, draws, strict=True)])
    assert_allclose([np.mean(p_values <= size) for size in (0.05, 0.5)], [0.05, 0.5], rtol=0.2)


def test_j_takes_fewer_draws_and_then_none_as_they_get_costly(monkeypatch):
    def tested():
        fit = gmmlate.fit("y ~ [d ~ by(z, site)]", sites(60), cluster="g", warn=False)
        return fit.j_test(), fit._analysis.moments.work

    whole, work = tested()
    monkeypatch.setattr(null_distribution, "OMEGA_WORK", 600 * work)
    assert tested()[0] == whole
    monkeypatch.setattr(null_distribution, "OMEGA_WORK", 300 * work)
    few = tested()[0]
    assert few.method == whole.method == "wild_bootstrap" and 0 < abs(few.p_value - whole.p_value) < 0.15
    monkeypatch.setattr(null_distribution, "OMEGA_WORK", work)
    assert tested()[0].method == "scaled_chi2"


@pytest.mark.parametrize(("hard_work", "tolerance"), [(blocks.HARD_WORK, 1e-9), (0, 1e-4)], ids=["kept", "swept"])
def test_skewed_weights_and_judges_of_few_cases_do_not_spoil_the_iteration(hard_work, tolerance, monkeypatch):
    rng, data = np.random.default_rng(0), dockets(n=2_000)
    data = data.assign(judge=rng.integers(300, size=2_000), w=np.exp(2.5 * rng.normal(size=2_000)))

    def ujive():
        fit = gmmlate.fit("y ~ [d ~ C(judge)] | cell", data, cluster="week", weights="w", warn=False)
        return fit.tidy(["ujive"]).iloc[0, :2]

    monkeypatch.setattr(blocks, "LITTLE_WORK", np.inf)
    exact = ujive()
    for name, value in {"LITTLE_WORK": 0, "HARD_SWEEPS": 1, "HARD_WORK": hard_work}.items():
        monkeypatch.setattr(blocks, name, value)
    monkeypatch.setattr(leave_out, "SWEEPS", (1, 1))
    assert_allclose(ujive(), exact, rtol=tolerance)


@pytest.mark.parametrize(
    ("formula", "name"),
    [("y ~ x + [d ~ by(z, shift)]", "complier_share"), ("y ~ [d ~ C(judge)]", "ujive"), ("y ~ [d ~ z + rank]", "egmm")],
)
def test_the_summarys_untreated_mean_is_that_of_the_compliers_table(formula, name):
    fit = gmmlate.fit(formula, dockets(), cluster="person", weights="w", warn=False)
    is_target = name == "complier_share"
    table = fit.complier_means(target=name) if is_target else fit.complier_means(name)
    found = untreated_mean(fit._analysis, fit.rt(name) if is_target else fit.estimate(name))
    assert found == pytest.approx(table["estimate"]["untreated"], rel=1e-9)
