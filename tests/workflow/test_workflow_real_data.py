"""A variant on the real data: six leniency groups, where the policy has no bounds, and reading scores."""

import os
import shutil

import pandas as pd
import pytest
from checkouts import Checkout

pytestmark = pytest.mark.slow
VARIANT = {"name": "six", "patent": {"groups": 6}, "star": {"outcome": "reading"}}


@pytest.fixture(scope="module")
def built(root, real_files, tmp_path_factory):
    checkout = Checkout(root, tmp_path_factory.mktemp("real") / "checkout")
    (checkout.folder / "resources/raw").mkdir(parents=True)
    for path in real_files.values():
        shutil.copy(path, checkout.folder / "resources/raw")
    checkout.run(**VARIANT)
    return checkout


def test_the_report_is_true_to_the_variant(built):
    text = " ".join(built.pages("results/six/paper.pdf"))
    assert "This run is a variant" in text and "STAND-IN" not in text
    assert "the policy cannot be evaluated" in text and "the PRTE is at least" not in text
    assert "The outcome is the reading score" in text
    assert "gain is not positive" in built.pages("figures/six/patent_bounds.pdf")[0]
    assert set(pd.read_csv(built.folder / "results/six/replication.csv")["status"]) == {"not checked"}
    assert "the largest gap is" in text
    assert not (built.folder / "results/default").exists()


def test_a_changed_data_file_reruns_its_study_even_with_an_old_date(built):
    with built.edited("resources/raw/fhl.rda"):
        os.utime(built.folder / "resources/raw/fhl.rda", (0, 0))
        stale = built.would_run(**VARIANT)
    assert {"patent_clean", "patent_gmm", "paper"} <= stale and "star_gmm" not in stale


def test_verify_passes_on_its_snapshot_and_fails_on_a_planted_error(built):
    built.run("snapshot", **VARIANT)
    assert "Verified" in built.run("verify", **VARIANT)
    path = built.folder / "results/expected/patent/estimators.csv"
    path.write_text(pd.read_csv(path).eval("estimate = estimate * 1.0001").to_csv(index=False))
    assert "patent/estimators.csv: estimate differs" in built.run("verify", fails=True, **VARIANT)


def test_compare_sets_runs_side_by_side(built):
    other = shutil.copytree(built.folder / "results/six", built.folder / "results/other")
    (other / "run.json").write_text((other / "run.json").read_text().replace('"groups": 6', '"groups": 8'))
    assert "patent egmm estimate" in built.run("compare")
    table = pd.read_csv(built.folder / "results/comparison.csv", index_col=0)
    assert table.filter(like="config", axis=0).to_dict("index") == {"config patent.groups": {"other": "8", "six": "6"}}
