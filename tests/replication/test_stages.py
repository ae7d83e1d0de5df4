"""The stages that start from the residualised columns, against fits of the raw rows and against linearmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.peer_check import peer_check
from gmmlate.replication.running import run_folder, storage
from gmmlate.replication.star import cleaning, estimates, records

INFERENCE = {"cluster": ["room"], "correction": "cr1", "variance": "robust"}


@pytest.fixture(scope="module")
def columns(pupils):
    return stages.residualise("y ~ [d ~ z1 + z2] | town", pupils, cell=["town"], groups=["room", "year"])


@pytest.mark.parametrize("weights", [None, "w"])
def test_residualised_columns_are_the_residuals_on_explicit_dummies(pupils, weights):
    rows = pupils.assign(y=pupils["y"].mask(pupils.index == 3)).set_axis(pupils.index[::-1])
    found = gmmlate.fit("y ~ coin + [d ~ z1 + z2] | town", rows, weights=weights).residualised()
    rows = rows.dropna()
    controls, raw = pd.get_dummies(rows[["coin", "town"]]).to_numpy(float), rows[["y", "d", "z1", "z2"]].to_numpy()
    root = np.sqrt(rows[["w"]].to_numpy()) if weights else 1.0
    assert_allclose(found, raw - controls @ np.linalg.lstsq(controls * root, raw * root)[0], atol=1e-12)
    assert found.index.equals(rows.index) and list(found) == ["outcome", "treatment", "z1", "z2"]


@pytest.mark.parametrize(("correction", "variance"), [("none", "fixed_residuals"), ("leverage", "robust")])
def test_the_columns_give_what_the_raw_rows_give_on_star(real_data, config, tmp_path, correction, variance):
    sample = cleaning.sample(records.from_dataverse(real_data("STAR_Students.RData")), "math", config["star"]["sample"])
    storage.save(estimates.residualise(sample), tmp_path / "columns.parquet")
    inference = {"cluster": ["classroom", "student"], "correction": correction, "variance": variance}
    staged, whole = stages.fit(storage.load(tmp_path / "columns.parquet"), inference), estimates.fit(sample, inference)
    assert_frame_equal(staged.tidy(staged.shown), whole.tidy(staged.shown), rtol=1e-6)
    assert_frame_equal(staged.wald, whole.wald, rtol=1e-6)
    for target in estimates.TARGETS.values():
        ends = [(one.ci_low, one.ci_high) for one in (staged.rt(target), whole.rt(target))]
        assert_allclose(*ends, rtol=1e-6)


@pytest.mark.parametrize("cluster", [[], ["room"], ["room", "year"]])
def test_linearmodels_agrees(columns, cluster):
    inference = INFERENCE | {"cluster": cluster}
    table = peer_check(columns, stages.gmm(stages.fit(columns, inference))["gmm"], inference)
    assert len(table) == 8 and table["gap"].max() < 1e-4 and set(table["cluster"]) == {"".join(cluster[:1])}


@pytest.mark.parametrize("name", ["2sls", "tsgmm", "egmm", "cue"])
def test_an_estimate_that_is_a_hundredth_of_a_standard_error_off_fails_the_check(columns, name):
    table = stages.gmm(stages.fit(columns, INFERENCE))["gmm"]
    table["estimate"] += (table["estimator"] == name) * table["std_error"] / 100
    with pytest.raises(gmmlate.GmmlateError, match=rf"disagrees(?s:.*){name} +estimate"):
        peer_check(columns, table, INFERENCE)


def test_a_folder_that_cannot_be_written_and_a_full_disk_are_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(gmmlate.GmmlateError, match="--directory"):
        run_folder.claim(tmp_path / "file/results", tmp_path / "figures")
    monkeypatch.setenv(storage.RUN_TOKEN, "")
    monkeypatch.setattr(run_folder, "LEAST_FREE_MEGABYTES", 2**40)
    with pytest.raises(gmmlate.GmmlateError, match="is full"):
        run_folder.claim(tmp_path / "results", tmp_path / "figures")
