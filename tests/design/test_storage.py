"""How instruments and their cluster sums are stored changes no result. The tests force each way on small samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import CLUSTERINGS, FORMULA, SITE_FORMULA, assert_same, judges, trial

import gmmlate
from gmmlate.design.instruments import cluster_sums, storage
from gmmlate.design.instruments.dummies import DummyInstruments

DATA = judges()


def as_small_and_large(monkeypatch, formula, data, **options):
    small = gmmlate.fit(formula, data, **options)
    monkeypatch.setattr(storage, "SPARSE_FROM", 0)
    monkeypatch.setattr(storage, "SPARSE_WIDTH", 0)
    monkeypatch.setattr(cluster_sums, "WHOLE_ENTRIES", 0)
    monkeypatch.setattr(cluster_sums, "RUN_ENTRIES", 100)
    large = gmmlate.fit(formula, data, **options)
    assert_same(large, small, rtol=1e-8)
    assert large.warnings == small.warnings
    return small, large


def is_sparse(fit):
    return isinstance(fit._analysis.design.instruments, DummyInstruments)


@pytest.mark.parametrize("cluster", [None, "room"])
def test_sorting_the_rows_by_cell_changes_no_result(cluster, monkeypatch):
    rows = np.arange(len(DATA))
    data = DATA.assign(y=DATA["y"].where(rows % 31 > 0), age=DATA["x"].abs().where(rows % 7 > 0), town=rows % 3)
    data = data.astype({"town": str, "cell": "category"}).sample(frac=1, random_state=0)

    def results():
        fit = gmmlate.fit(f"{FORMULA} + town", data, cluster=cluster, weights="w")
        traits = [fit.balance(["age"]), fit.compliers(["age", "town"]), fit.influential()]
        return [fit.tidy(["2sls", "egmm", "ujive"]), fit.wald, fit.influence("egmm").to_frame(), *traits]

    plain = results()
    monkeypatch.setattr("gmmlate.formula.numeric.CACHED_CELLS", 0)
    for table, expected in zip(results(), plain, strict=True):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-7)


def test_boolean_columns_are_their_numbers():
    rng = np.random.default_rng(0)
    flags = {f"flag{place}": rng.random(len(DATA)) < 0.3 + 0.4 * DATA["d"] for place in range(11)}
    data = DATA.assign(**flags, y=DATA["y"].where(np.arange(len(DATA)) > 2)).sample(frac=1, random_state=0)
    formula = f"y ~ [d ~ {' + '.join(flags)}] | cell"
    assert_same(gmmlate.fit(formula, data), gmmlate.fit(formula, data.astype(dict.fromkeys(flags, float))), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dtype", ["int64", "uint64", "float64", "Int64", "int64[pyarrow]", "category", "str", "object"]
)
@pytest.mark.parametrize("cluster", ["room", "cell", ["cell", "room"]], ids=str)
def test_a_fit_leaves_the_data_frame_alone(cluster, dtype, monkeypatch):
    data = DATA.sample(frac=1, random_state=0).astype({"cell": dtype, "room": dtype})
    before = data.copy(deep=True)
    as_small_and_large(monkeypatch, FORMULA, data, cluster=cluster)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", CLUSTERINGS)
@pytest.mark.parametrize(
    ("formula", "data"), [(FORMULA, DATA), (FORMULA + " + year", DATA), (SITE_FORMULA, trial())], ids=range(3)
)
def test_taking_the_clusters_in_runs_changes_nothing(formula, data, cluster, weights, monkeypatch):
    data = pd.concat([data, data.head(3).assign(y=np.nan)]).sample(frac=1, random_state=0)
    data = data.assign(room=data["room"] * 10**9)
    whole, in_runs = as_small_and_large(monkeypatch, formula, data, cluster=cluster, weights=weights)
    for name in ("cue", whole.wald.index[0]):
        pd.testing.assert_series_equal(in_runs.influence(name), whole.influence(name), rtol=0, atol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", CLUSTERINGS)
@pytest.mark.parametrize("effect", ["", "| cell", "| cell^year"])
def test_sparse_instruments_give_what_the_matrix_gives(effect, cluster, weights, monkeypatch):
    def results(fit):
        sets = [end for one in fit.anderson_rubin().values() for interval in one.intervals for end in interval]
        estimates = [fit.rt("complier_share"), fit.gmm(lambda _, covariance: np.diag(1 / np.diag(covariance)))]
        numbers = [number for one in estimates for number in (one.estimate, one.ci_low)]
        return [*sets, *numbers, fit.first_stage().effective_f, *fit.influence("tsgmm"), *fit.influence("z2")]

    formula = f"y ~ [d ~ z1 + z2] {effect}"
    small, large = as_small_and_large(monkeypatch, formula, DATA, cluster=cluster, weights=weights)
    assert is_sparse(large)
    assert not is_sparse(small)
    assert_allclose(results(large), results(small), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effect", ["", "| cell"])
def test_sparse_storage_drops_constant_absorbed_and_collinear_instruments(effect, weights, monkeypatch):
    data = DATA.assign(always=1, never=0, even=DATA["cell"] % 2, opposite=1 - DATA["z1"])
    formula = f"y ~ [d ~ always + z1 + never + opposite + even + z2] {effect}"
    _, large = as_small_and_large(monkeypatch, formula, data, weights=weights)
    assert is_sparse(large)
    assert list(large.wald.index) == (["z1", "z2"] if effect else ["z1", "even", "z2"])


@pytest.mark.parametrize(
    ("instruments", "sparse"),
    [("thresholds(x, 17)", True), ("z1:C(year)", True), ("z1 + z2 + x + z3", False), ("x:C(year)", False)],
)
def test_only_binary_instruments_are_sparse(instruments, sparse, monkeypatch):
    _, large = as_small_and_large(monkeypatch, f"y ~ [d ~ {instruments}] | cell", DATA)
    assert is_sparse(large) == sparse
