"""The workflow on the real data, with small simulations: the paper's specification, variants of it, and sweeps."""

import os
import re
import shutil

import pandas as pd
import pytest
from checkouts import Checkout

pytestmark = pytest.mark.slow
# With six leniency groups the policy has no bounds, and with reading scores one school captures EGMM.
VARIANT = {"name": "six", "patent": {"groups": 6}, "star": {"outcome": "reading"}}
RAW_NAMES = r"star\.se|lenience|\bQ\d|n/a|\bnan\b|Increasing too|Reach\b|Stable set|\?\?"


@pytest.fixture(scope="module")
def built(root, real_files, tmp_path_factory):
    checkout = Checkout(root, tmp_path_factory.mktemp("real") / "checkout")
    (checkout.folder / "resources/raw").mkdir(parents=True)
    for path in real_files.values():
        shutil.copy(path, checkout.folder / "resources/raw")
    checkout.run(**VARIANT)
    checkout.run()
    return checkout


def report(checkout, name):
    text = " ".join(checkout.pages(f"results/{name}/paper.pdf"))
    assert re.findall(RAW_NAMES, text) == [] and "STAND-IN" not in text
    return text


def test_the_report_uses_every_generated_file_and_macro(built):
    source = "".join(path.read_text() for path in built.folder.glob("paper/**/*.tex"))
    generated = [*built.folder.glob("results/default/tables/*"), *built.folder.glob("figures/default/*.pdf")]
    # The workflow itself lists the macros and the sweeps.
    named = [path for path in generated if not re.search("^sweeps_|_facts$", path.stem)]
    assert [path.name for path in named if f"/{path.stem}" not in source] == []
    macros = re.findall(r"newcommand\{(\\\w+)", "".join(p.read_text() for p in generated if p.suffix == ".tex"))
    assert [name for name in macros if not re.search(re.escape(name) + r"\b", source)] == []


def test_small_simulations_give_numbers_and_no_verdict(built):
    text = report(built, "default")
    assert "star.audit.replications to 3, in place of 300" in text and "too small to support a verdict" in text
    assert not re.search("is not established|schools still differ|not shown to differ|region lies above", text)
    assert "With errors of the published size" in text and "This run is a variant" not in text


def test_latex_builds_the_report_without_a_line_in_the_margin(built, require):
    require(shutil.which("latexmk"), "latexmk is not installed.")
    built.run("paper", paper={"engine": "latexmk"})
    assert "Which conclusions hold" in report(built, "default")
    overruns = re.findall(
        r"Overfull \\hbox \(([\d.]+)pt", (built.folder / "results/default/logs/paper.log").read_text()
    )
    assert [points for points in overruns if float(points) > 2] == []


def test_the_report_is_true_to_six_groups_and_reading_scores(built):
    text = report(built, "six")
    assert "patent.groups to 6, where the paper has 7" in text and "star.outcome to reading" in text
    assert "the policy cannot be evaluated" in text and "pool the first stage" not in text
    assert "use the 79 schools whose variance cannot vanish" in text and "With errors of the published" not in text
    assert set(pd.read_csv(built.folder / "results/six/replication.csv")["status"]) == {"not checked"}


def test_the_report_is_true_to_kindergarten_and_another_step(built):
    patent = {"groups": 5, "bounds": {"step": 0.25}}
    built.run(name="other", replicate=["star", "patent"], star={"sample": {"grades": [0]}}, patent=patent)
    text = report(built, "other")
    assert "the variance vanishes for 30 schools" in text and "published values match" not in text
    assert (
        "patent.bounds.step to 0.25, in place of 0.45" in text and "which is not the value that this run uses" in text
    )


def test_the_report_claims_nothing_of_the_papers_formula_under_other_clusters(built):
    built.run(name="student", replicate=["star"], star={"inference": {"cluster": ["student"]}})
    text = report(built, "student")
    assert "does not cluster by classroom" in text and "our reading of the" not in text


def test_a_sweeps_rows_are_those_of_the_variant_runs(built):
    grids = {"star_samples": {"star.outcome": ["math", "reading"]}, "patent_cuts": {"patent.groups": [6, 7]}}
    built.run(*(f"results/grid/sweeps/{name}.csv" for name in grids), name="grid", sweeps=grids)
    assert not (built.folder / "results/grid/star/estimators.csv").exists()
    points = [("star_samples", "reading", "six/star"), ("star_samples", "math", "default/star")]
    for sweep, value, run in [*points, ("patent_cuts", 6, "six/patent"), ("patent_cuts", 7, "default/patent")]:
        rows = pd.read_csv(built.folder / f"results/grid/sweeps/{sweep}.csv", index_col=0).loc[value]
        variant = pd.read_csv(built.folder / f"results/{run}/estimators.csv")
        pd.testing.assert_frame_equal(rows[variant.columns].reset_index(drop=True), variant, rtol=1e-12)


def test_the_data_files_are_inputs(built):
    graph = built.run("--filegraph")
    assert "resources/raw/fhl.rda" in graph and "resources/raw/STAR_Students.RData" in graph


def test_the_same_bytes_in_another_folder_rerun_nothing(built, tmp_path, monkeypatch):
    elsewhere = shutil.copytree(built.folder / "resources/raw", tmp_path / "data", copy_function=shutil.copyfile)
    monkeypatch.setitem(built.environment, "GMMLATE_DATA", str(elsewhere))
    assert str(elsewhere) in built.run("--filegraph", **VARIANT)
    assert "Nothing to be done" in built.run(**VARIANT)


def test_a_data_file_that_is_saved_during_a_run_leaves_no_result(built):
    process = built.start("patent_clean", name="saved")
    # Snakemake has hashed the file by now, and the job has yet to start.
    next(line for line in process.stdout if "Building DAG" in line)
    with built.edited("resources/raw/fhl.rda", "\0"):
        output = process.communicate()[0]
    assert "fhl.rda was saved during the run" in output and not list(built.folder.glob("results/saved/data/*"))
    built.run("patent_clean", name="saved")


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
    other = shutil.copytree(built.folder / "results/six", built.folder / "results/eight")
    (other / "run.json").write_text((other / "run.json").read_text().replace('"groups": 6', '"groups": 8'))
    assert "patent egmm estimate" in built.run("compare")
    table = pd.read_csv(built.folder / "results/comparison.csv", index_col=0)
    assert table.loc["config patent.groups", ["default", "eight", "six"]].tolist() == ["7", "8", "6"]
