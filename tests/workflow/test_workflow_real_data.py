"""The workflow on the real data, with small simulations: the paper's specification, variants of it, and sweeps."""

import os
import re
import shutil

import pandas as pd
import pytest
from checkouts import Checkout, read_until

pytestmark = pytest.mark.slow

# With six leniency groups the policy has no bounds, and with reading scores one school captures EGMM.
VARIANT = {"name": "six", "patent": {"groups": 6}, "star": {"outcome": "reading"}}

# No report may print these: names from the code, missing values, and LaTeX's mark for a broken reference.
UNFIT_FOR_PRINT = r"star\.se|lenience|\bQ\d|n/a|\bnan\b|Increasing too|Reach\b|Stable set|\?\?"


@pytest.fixture(scope="module")
def built(root, real_files, tmp_path_factory):
    """Return a checkout with the real data, after a run of the variant and one of the paper's specification."""
    checkout = Checkout(root, tmp_path_factory.mktemp("real") / "checkout")
    raw_folder = checkout.folder / "resources/raw"
    raw_folder.mkdir(parents=True)
    for path in real_files.values():
        shutil.copy(path, raw_folder)
    checkout.run(**VARIANT)
    checkout.run()
    return checkout


def checked_report(checkout, run_name):
    """Return the text of a run's report, which must be fit for print and rest on no stand-in."""
    text = " ".join(checkout.pages(f"results/{run_name}/paper.pdf"))
    assert re.findall(UNFIT_FOR_PRINT, text) == []
    assert "STAND-IN" not in text
    return text


def test_the_report_uses_every_generated_file_and_macro(built):
    prose = "".join(path.read_text() for path in built.folder.glob("paper/**/*.tex"))
    generated = [*built.folder.glob("results/default/tables/*"), *built.folder.glob("figures/default/*.pdf")]

    # The workflow itself lists the files of macros and the sweeps, so the prose need not name those.
    exhibits = [path for path in generated if not re.search("^sweeps_|_facts$", path.stem)]
    unused_exhibits = [path.name for path in exhibits if f"/{path.stem}" not in prose]
    assert unused_exhibits == []

    generated_latex = "".join(path.read_text() for path in generated if path.suffix == ".tex")
    macros = re.findall(r"newcommand\{(\\\w+)", generated_latex)
    unused_macros = [macro for macro in macros if not re.search(re.escape(macro) + r"\b", prose)]
    assert unused_macros == []


def test_small_simulations_give_numbers_and_no_verdict(built):
    text = checked_report(built, "default")

    assert "star.audit.replications to 3, in place of 300" in text
    assert "too small to support a verdict" in text
    assert not re.search("is not established|schools still differ|not shown to differ|region lies above", text)
    assert "With errors of the published size" in text
    assert "This run is a variant" not in text


def test_latex_builds_the_report_without_a_line_in_the_margin(built, require):
    require(shutil.which("latexmk"), "latexmk is not installed.")

    built.run("paper", paper={"engine": "latexmk"})

    assert "Which conclusions hold" in checked_report(built, "default")
    log = (built.folder / "results/default/logs/paper.log").read_text()
    overruns_in_points = re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)
    assert [points for points in overruns_in_points if float(points) > 2] == []


def test_the_report_is_true_to_six_groups_and_reading_scores(built):
    text = checked_report(built, "six")

    assert "patent.groups to 6, where the paper has 7" in text
    assert "star.outcome to reading" in text
    assert "the policy cannot be evaluated" in text
    assert "pool the first stage" not in text
    assert "use the 79 schools whose variance cannot vanish" in text
    assert "With errors of the published" not in text

    scoreboard = pd.read_csv(built.folder / "results/six/replication.csv")
    assert set(scoreboard["status"]) == {"not checked"}


def test_the_report_is_true_to_kindergarten_and_another_step(built):
    built.run(
        name="other",
        replicate=["star", "patent"],
        star={"sample": {"grades": [0]}},
        patent={"groups": 5, "bounds": {"step": 0.25}},
    )

    text = checked_report(built, "other")
    assert "the variance vanishes for 30 schools" in text
    assert "published values match" not in text
    assert "patent.bounds.step to 0.25, in place of 0.45" in text
    assert "which is not the value that this run uses" in text


def test_the_report_claims_nothing_of_the_papers_formula_under_other_clusters(built):
    built.run(name="student", replicate=["star"], star={"inference": {"cluster": ["student"]}})

    text = checked_report(built, "student")
    assert "does not cluster by classroom" in text
    assert "our reading of the" not in text


def test_a_sweeps_rows_are_those_of_the_variant_runs(built):
    results = built.folder / "results"
    sweeps = {
        "star_samples": {"star.outcome": ["math", "reading"]},
        "patent_cuts": {"patent.groups": [6, 7]},
    }
    targets = [f"results/grid/sweeps/{name}.csv" for name in sweeps]

    built.run(*targets, name="grid", sweeps=sweeps)

    assert not (results / "grid/star/estimators.csv").exists()
    whole_run_at_point = {
        ("star_samples", "reading"): "six/star",
        ("star_samples", "math"): "default/star",
        ("patent_cuts", 6): "six/patent",
        ("patent_cuts", 7): "default/patent",
    }
    for (sweep, value), whole_run in whole_run_at_point.items():
        expected = pd.read_csv(results / whole_run / "estimators.csv")
        sweep_table = pd.read_csv(results / f"grid/sweeps/{sweep}.csv", index_col=0)
        at_point = sweep_table.loc[value, expected.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(at_point, expected, rtol=1e-12)


def test_the_data_files_are_inputs(built):
    graph = built.run("--filegraph")

    assert "resources/raw/fhl.rda" in graph
    assert "resources/raw/STAR_Students.RData" in graph


def test_the_same_bytes_in_another_folder_rerun_nothing(built, tmp_path, monkeypatch):
    # Unlike the default way of copying, this one gives the files new dates.
    elsewhere = shutil.copytree(built.folder / "resources/raw", tmp_path / "data", copy_function=shutil.copyfile)
    monkeypatch.setitem(built.environment, "GMMLATE_DATA", str(elsewhere))

    assert str(elsewhere) in built.run("--filegraph", **VARIANT)
    assert "Nothing to be done" in built.run(**VARIANT)


def test_a_data_file_that_is_saved_during_a_run_leaves_no_result(built):
    process = built.start("patent_clean", name="saved")
    # Snakemake has hashed the file by now, and the job has yet to start.
    read_until(process, "Building DAG")
    with built.edited("resources/raw/fhl.rda", "\0"):
        output, _ = process.communicate()

    assert "fhl.rda was saved during the run" in output
    assert list(built.folder.glob("results/saved/data/*")) == []
    # With the file left alone, the same run succeeds.
    built.run("patent_clean", name="saved")


def test_a_changed_data_file_reruns_its_study_even_with_an_old_date(built):
    with built.edited("resources/raw/fhl.rda"):
        os.utime(built.folder / "resources/raw/fhl.rda", (0, 0))
        stale = built.would_run(**VARIANT)

    assert {"patent_clean", "patent_gmm", "paper"} <= stale
    assert "star_gmm" not in stale


def test_verify_passes_on_its_snapshot_and_fails_on_a_planted_error(built):
    built.run("snapshot", **VARIANT)
    assert "Verified" in built.run("verify", **VARIANT)

    stored_file = built.folder / "results/expected/patent/estimators.csv"
    stored = pd.read_csv(stored_file)
    stored["estimate"] *= 1.0001
    stored.to_csv(stored_file, index=False)

    output = built.run("verify", fails=True, **VARIANT)
    assert "patent/estimators.csv: estimate differs" in output


def test_compare_sets_runs_side_by_side(built):
    # A copy with an edited record stands for a third run.
    third_run = shutil.copytree(built.folder / "results/six", built.folder / "results/eight")
    record = third_run / "run.json"
    record.write_text(record.read_text().replace('"groups": 6', '"groups": 8'))

    output = built.run("compare")

    assert "patent egmm estimate" in output
    comparison = pd.read_csv(built.folder / "results/comparison.csv", index_col=0)
    groups = comparison.loc["config patent.groups", ["default", "eight", "six"]]
    assert groups.tolist() == ["7", "8", "6"]
