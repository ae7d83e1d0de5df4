"""The whole workflow with no data and no network, in a checkout with an awkward path."""

import copy
import json
import os
import re
import shutil
import signal
import time

import pandas as pd
import pytest
from checkouts import Checkout

pytestmark = pytest.mark.slow
REPORT = "results/default_stand_in/paper.pdf"
FINISHING = {"paper", "record", "html_report"}


@pytest.fixture(scope="module")
def built(root, tmp_path_factory):
    checkout = Checkout(root, tmp_path_factory.mktemp("stand_ins") / "the editor's copy")
    for folder in ("results", "figures"):
        (checkout.folder / folder / "default").mkdir(parents=True)
        (checkout.folder / folder / "default/real.csv").write_text("from the real data")
    checkout.output = checkout.run()
    return checkout


def assert_is_a_demonstration(checkout):
    pages = checkout.pages(REPORT)
    assert "This is a demonstration, and not a replication" in pages[0] and pages[0].count("STAND-IN:") == 2
    text = " ".join(pages)
    assert re.findall("published|Findings|rejects|Corresponds to|Conclusion", text) == []


def test_real_results_are_left_alone(built):
    for folder in ("results", "figures"):
        kept = {path.name: path.read_text() for path in (built.folder / folder / "default").iterdir()}
        assert kept == {"real.csv": "from the real data"}


def test_it_ends_with_a_report_whose_stand_ins_are_marked(built):
    results = built.folder / "results/default_stand_in"
    assert built.output.rstrip().endswith(f"The report is {results / 'paper.pdf'}")
    assert built.output.rpartition("Scoreboard")[2].count("STAND-IN") == 2
    assert_is_a_demonstration(built)
    assert set(pd.read_csv(results / "replication.csv")["status"]) == {"not checked"}
    tables = {path.stem for path in results.glob("tables/[sp][ta]*.tex") if "STAND-IN" not in path.read_text()}
    assert tables == {"star_facts", "patent_facts", "patent_coverage"}
    figures = [path for path in built.folder.glob("figures/default_stand_in/*.pdf") if path.stem != "theory_types"]
    assert len(figures) == 12 and all("STAND-IN" in built.pages(path)[0] for path in figures)
    assert "star_coverage.png" in (results / "report.html").read_text()


def test_the_run_is_recorded(built):
    record = json.loads((built.folder / "results/default_stand_in/run.json").read_text())
    assert record["data"]["star"] == {"file": None, "sha256": None, "stand_in": True}
    assert record["seeds"]["star.simulation.seed"] == record["config"]["star"]["simulation"]["seed"]
    assert record["packages"]["pandas"] == pd.__version__


def test_a_second_run_does_nothing(built):
    assert "Nothing to be done" in built.run()


def test_snakemake_finds_nothing_to_lint(built):
    assert "in a good condition" in built.run("--lint")


def test_the_picture_of_the_rules_has_each_arrow(root, built):
    graph = built.run("--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    arrows = {(names[start], names[end]) for start, end in re.findall(r"(\d+) -> (\d+)", graph)}
    picture = (root / "docs/rules.svg").read_text(encoding="utf-8")
    drawn = dict(re.findall(r"<title>(\d+)</title>.*?<text.*?>(\w+)</text>", picture, re.DOTALL))
    assert {(drawn[start], drawn[end]) for start, end in re.findall(r"<title>(\d+)&#45;&gt;(\d+)", picture)} == arrows


def test_the_slow_experiments_run_by_name(built):
    assert {"patent_simulate", "atlas_simulate"} <= built.would_run("patent_coverage", "atlas")


@pytest.mark.parametrize("study", ["star", "patent"])
def test_the_wald_gmm_and_rt_stages_read_the_residualised_columns(built, copied, study):
    shutil.copytree(built.folder / ".snakemake", copied.folder / ".snakemake")
    results = copied.folder / "results/default_stand_in"
    before = {name: pd.read_csv(results / f"{study}/{name}.csv")["estimate"] for name in ("wald", "gmm", "estimators")}
    columns = pd.read_parquet(results / f"data/{study}_residualised.parquet")
    assert all(re.fullmatch(r"[a-z]\w{0,31}", name) for name in columns)
    columns.assign(outcome=2 * columns["outcome"]).to_parquet(results / f"data/{study}_residualised.parquet")
    copied.run(f"{study}_wald", f"{study}_rt")
    for name, estimates in before.items():
        assert list(pd.read_csv(results / f"{study}/{name}.csv")["estimate"]) == pytest.approx(list(2 * estimates))


def test_a_setting_reruns_just_what_depends_on_it(built):
    assert (
        built.would_run(patent={"bounds": {"draws": 30}}) - {"scoreboard"}
        == {"patent_bounds", "patent_exhibits"} | FINISHING
    )
    after_groups = built.would_run(patent={"groups": 5})
    assert "patent_residualise" in after_groups and "patent_clean" not in after_groups
    assert not [name for name in after_groups if name.startswith(("star", "theory"))]
    longer_grid = {"patent_cuts": {"patent.groups": [4, 5, 7]}}
    assert re.search(r"(?m)^patent_sweep_point +1$", built.run("--dry-run", sweeps=longer_grid))


@pytest.mark.parametrize(
    ("section", "rerun"),
    [
        ("simulation", {"star_simulate", "star_coverage"}),
        ("audit", {"star_audit_simulate", "star_audit"}),
        ("compensatory", {"star_crossfit"}),
    ],
)
def test_a_seed_reruns_its_own_simulation_alone(built, section, rerun):
    assert built.would_run(star={section: {"seed": 9}}) == rerun | {"star_exhibits", "scoreboard"} | FINISHING


@pytest.mark.parametrize(
    ("name", "rerun", "kept"),
    [
        ("src/gmmlate/replication/paper/star/tables.py", {"star_exhibits", "sweep"}, {"star_simulate", "star_rt"}),
        ("src/gmmlate/compliance/tables.py", {"patent_rt", "patent_bounds"}, set()),
        ("workflow/rules/patent.smk", {"patent_rt"}, set()),
        ("src/gmmlate/model.py", {"star_gmm", "star_simulate", "patent_bounds", "theory_simulate"}, set()),
        ("workflow/scripts/wald.py", {"star_wald"}, set()),
        ("config/published.csv", {"patent_clean", "scoreboard"}, set()),
        ("results/expected/patent/coverage.csv", {"patent_exhibits"}, {"patent_bounds"}),
        ("paper/sections/method.tex", FINISHING, {"scoreboard"}),
    ],
)
def test_a_changed_file_is_seen_whatever_its_date(built, name, rerun, kept):
    with built.edited(name, "\n"):
        os.utime(built.folder / name, (0, 0))
        stale = built.would_run()
    assert rerun <= stale and not kept & stale


def test_a_data_file_that_appears_is_used_however_old(built):
    path = built.folder / "resources/raw/fhl.rda"
    path.parent.mkdir(parents=True)
    path.write_text("not really")
    os.utime(path, (0, 0))
    stale = built.would_run()
    path.unlink()
    assert {"patent_clean", "patent_bounds", "scoreboard"} <= stale and "star_gmm" not in stale


def test_a_changed_pin_changes_the_conda_environment_of_every_job(built, tmp_path):
    """This conda only answers what Snakemake asks before it names the environments."""
    answers = {"conda_prefix": str(tmp_path), "platform": "linux-64", "get": {"channel_priority": "strict"}}
    script = f"#!/bin/sh\ntest \"$1\" = --version && echo conda 99.0.0 || echo '{json.dumps(answers)}'\n"
    (tmp_path / "conda").write_text(script)
    (tmp_path / "conda").chmod(0o755)
    with_conda = copy.copy(built)
    with_conda.environment = built.environment | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}

    def environment():
        listed = with_conda.run("--list-conda-envs", "--software-deployment-method", "conda")
        ((file, folder),) = re.findall(r"(\.snakemake/environments/\w+\.yaml)\s.*(\.snakemake/conda/\w+)", listed)
        return (built.folder / file).read_text(), folder

    pins, folder = environment()
    with built.edited("requirements.txt", "made-up==1.0\n"):
        new_pins, new_folder = environment()
    assert f"pandas=={pd.__version__}" in pins and "made-up==1.0" in new_pins and new_folder != folder


@pytest.fixture
def copied(built, tmp_path):
    """The project as someone else gets it: in another place, and without Snakemake's own record."""
    other = copy.copy(built)
    other.folder = shutil.copytree(built.folder, tmp_path / "copy", symlinks=True)
    other.environment = built.environment | {"PYTHONPATH": str(other.folder / "src")}
    shutil.rmtree(other.folder / ".snakemake")
    return other


def test_a_copy_dated_in_the_future_is_refused_until_the_advice_is_taken(copied):
    # An archive from another time zone dates the results ahead of everything here.
    for path in copied.folder.glob("results/default_stand_in/**/*.*"):
        os.utime(path, (time.time() + 3600,) * 2)
    assert "Move or delete that folder" in copied.run("patent_wald", fails=True, patent={"groups": 5})
    shutil.rmtree(copied.folder / "results/default_stand_in")
    assert "patent_clean" in copied.would_run("patent_wald", patent={"groups": 5})


def test_a_copy_serves_no_old_result(copied):
    output = copied.run("patent_wald", patent={"groups": 5})
    assert len(pd.read_csv(copied.folder / "results/default_stand_in/patent/wald.csv")) == 4
    assert "The report is" not in output and not (copied.folder / "results/default_stand_in/run.json").exists()
    stale = copied.would_run(patent={"groups": 5})
    assert {"patent_gmm", "patent_bounds", "theory_simulate", "paper"} <= stale and "patent_wald" not in stale


def test_another_folder_can_take_the_results_and_the_library_need_not_be_installed(copied, tmp_path):
    # This stands for an environment without gmmlate: it is found before the installed one.
    (tmp_path / "absent").mkdir()
    (tmp_path / "absent/gmmlate.py").write_text("raise ImportError('not installed')")
    copied.environment = copied.environment | {"PYTHONPATH": str(tmp_path / "absent")}
    output = copied.run("--directory", str(tmp_path / "there"), replicate=["theory"])
    assert output.rstrip().endswith(f"The report is {tmp_path / 'there/results/default/paper.pdf'}")
    assert (tmp_path / "there/results/default/report.html").is_file()


def test_one_study_can_run_alone_on_another_scale(copied):
    copied.run(replicate=["patent"], patent={"winsorise": 0.99})
    text, results = " ".join(copied.pages(REPORT)), copied.folder / "results/default_stand_in/patent"
    assert "thresholds of leniency" in text and "Tennessee" not in text
    tails, estimators = (pd.read_csv(results / f"{name}.csv", index_col=0) for name in ("tails", "estimators"))
    winsorised = pytest.approx(tails["egmm"]["citations winsorised at 99%"])
    assert estimators["estimate"]["egmm"] == winsorised != tails["egmm"]["citations"]
    assert "patent egmm" in (table := copied.run("compare")) and "star egmm" not in table


def test_mistakes_are_named_without_a_traceback(built):
    for output, message in [
        (built.run(fails=True, patent={"group": 5}), "Unknown key 'patent.group'"),
        (built.run(fails=True, sweeps={"a": {"patent.group": [5]}}), "The nearest such key is 'patent.groups'"),
        (built.run("verify", fails=True), "needs the real data"),
    ]:
        assert message in output and "Traceback" not in output


def test_a_killed_run_on_one_core_resumes_to_the_same_bytes(root, built, tmp_path):
    other = Checkout(root, tmp_path / "other")
    process = other.start(cores=1)
    # The progress bar shows that a job is under way.
    next(line for line in process.stdout if "star_simulate 1/2" in line)
    os.killpg(process.pid, signal.SIGSTOP)
    assert "Another run is writing" in other.run(fails=True)
    assert "paper" in other.would_run()
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (other.folder / "results/default_stand_in/paper.pdf").exists()
    assert "star_clean" not in other.would_run()
    other.run(cores=1)
    assert other.products("default_stand_in") == built.products("default_stand_in")
    assert not list(other.folder.rglob(".partial-*"))


def test_snakemakes_own_lock_would_block_the_run_after_a_killed_one(root, tmp_path):
    """This is the first reason for a lock of our own, and the next test has the second."""
    other = Checkout(root, tmp_path / "other")
    process = other.start("--workflow-profile", "none", "--rerun-incomplete", cores=1)
    next(line for line in process.stdout if "star_simulate " in line and "%" in line)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert "cannot be locked" in other.run("--workflow-profile", "none", "--rerun-incomplete", fails=True)


def test_a_job_that_outlives_its_run_cannot_touch_the_next(root, tmp_path):
    other = Checkout(root, tmp_path / "other")
    target, one_chunk = "results/default_stand_in/chunks/star_coverage_0.parquet", {"chunks": 1}
    process = other.start(target, star={"simulation": one_chunk | {"replications": 30}})
    next(line for line in process.stdout if "star_simulate 1/1" in line)
    os.killpg(process.pid, signal.SIGSTOP)
    process.kill()
    process.wait()
    other.run(target, star={"simulation": one_chunk | {"replications": 2}})
    os.killpg(process.pid, signal.SIGCONT)
    assert "30/30" in process.stdout.read()
    assert pd.read_parquet(other.folder / target)["replication"].nunique() == 2


def test_latex_builds_it_too_and_exactly(built, require):
    require(shutil.which("latexmk"), "latexmk is not installed.")
    builds = []
    for _ in range(2):
        built.run("paper", "--force", paper={"engine": "latexmk"})
        builds.append((built.folder / "results/default_stand_in/paper.pdf").read_bytes())
    assert builds[0] == builds[1] and b"pdfTeX" in builds[0]
    assert_is_a_demonstration(built)
