"""The whole workflow with no data and no network, in a checkout with an awkward path.

Without its data file a study runs on a stand-in, and the run writes to folders that end in _stand_in.
"""

import copy
import json
import os
import re
import shutil
import signal
import time

import pandas as pd
import pytest
from checkouts import Checkout, read_until

pytestmark = pytest.mark.slow

RESULTS = "results/default_stand_in"
REPORT = f"{RESULTS}/paper.pdf"

# These rules rerun after any change.
FINISHING_RULES = {"paper", "record", "html_report"}

# These are a file's times of access and of modification, older than any result.
LONG_AGO = (0, 0)

FIVE_GROUPS = {"groups": 5}


@pytest.fixture(scope="module")
def built(root, tmp_path_factory):
    """Return a checkout after one whole run, beside made-up real results. Its ``output`` is what the run printed."""
    checkout = Checkout(root, tmp_path_factory.mktemp("stand_ins") / "the editor's copy")
    for folder in ("results", "figures"):
        (checkout.folder / folder / "default").mkdir(parents=True)
        (checkout.folder / folder / "default/real.csv").write_text("from the real data")
    checkout.output = checkout.run()
    return checkout


@pytest.fixture
def copied(built, tmp_path):
    """Return the built project as someone else gets it: in another place, and without Snakemake's own record."""
    checkout = copy.copy(built)
    checkout.folder = shutil.copytree(built.folder, tmp_path / "copy", symlinks=True)
    checkout.environment = built.environment | {"PYTHONPATH": str(checkout.folder / "src")}
    shutil.rmtree(checkout.folder / ".snakemake")
    return checkout


def assert_is_a_demonstration(checkout):
    pages = checkout.pages(REPORT)
    assert "This is a demonstration, and not a replication" in pages[0]
    assert pages[0].count("STAND-IN:") == 2

    claims_about_the_paper = re.findall("published|Findings|rejects|Corresponds to|Conclusion", " ".join(pages))
    assert claims_about_the_paper == []


def test_real_results_are_left_alone(built):
    for folder in ("results", "figures"):
        real_folder = built.folder / folder / "default"
        contents = {path.name: path.read_text() for path in real_folder.iterdir()}
        assert contents == {"real.csv": "from the real data"}


def test_it_ends_with_a_report_whose_stand_ins_are_marked(built):
    results = built.folder / RESULTS

    closing_lines = built.output.rpartition("Scoreboard")[2]
    assert built.output.rstrip().endswith(f"The report is {results / 'paper.pdf'}")
    assert closing_lines.count("STAND-IN") == 2
    assert_is_a_demonstration(built)

    scoreboard = pd.read_csv(results / "replication.csv")
    assert set(scoreboard["status"]) == {"not checked"}

    star_and_patent_tables = results.glob("tables/[sp][ta]*.tex")
    unmarked_tables = {path.stem for path in star_and_patent_tables if "STAND-IN" not in path.read_text()}
    assert unmarked_tables == {"star_facts", "patent_facts", "patent_coverage"}

    all_figures = built.folder.glob("figures/default_stand_in/*.pdf")
    figures_of_data = [path for path in all_figures if path.stem != "theory_types"]
    assert len(figures_of_data) == 12
    for figure in figures_of_data:
        assert "STAND-IN" in built.pages(figure)[0], figure.name

    assert "star_coverage.png" in (results / "report.html").read_text()


def test_the_run_is_recorded(built):
    record = json.loads((built.folder / RESULTS / "run.json").read_text())

    assert record["data"]["star"] == {"file": None, "sha256": None, "stand_in": True}
    assert record["seeds"]["star.simulation.seed"] == record["config"]["star"]["simulation"]["seed"]
    assert record["packages"]["pandas"] == pd.__version__


def test_a_second_run_does_nothing(built):
    assert "Nothing to be done" in built.run()


def test_snakemake_finds_nothing_to_lint(built):
    assert "in a good condition" in built.run("--lint")


def test_the_picture_of_the_rules_has_each_arrow(root, built):
    graph = built.run("--rulegraph")
    rule_in_graph = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = re.findall(r"(\d+) -> (\d+)", graph)
    arrows = {(rule_in_graph[start], rule_in_graph[end]) for start, end in edges}

    picture = (root / "docs/rules.svg").read_text(encoding="utf-8")
    rule_in_picture = dict(re.findall(r"<title>(\d+)</title>.*?<text.*?>(\w+)</text>", picture, re.DOTALL))
    drawn_edges = re.findall(r"<title>(\d+)&#45;&gt;(\d+)", picture)
    drawn_arrows = {(rule_in_picture[start], rule_in_picture[end]) for start, end in drawn_edges}

    assert drawn_arrows == arrows


def test_the_slow_experiments_run_by_name(built):
    stale = built.would_run("patent_coverage", "atlas")

    assert {"patent_simulate", "atlas_simulate"} <= stale


@pytest.mark.parametrize("study", ["star", "patent"])
def test_the_wald_gmm_and_rt_stages_read_the_residualised_columns(built, copied, study):
    # With Snakemake's record back in place, only what follows from the edited file reruns.
    shutil.copytree(built.folder / ".snakemake", copied.folder / ".snakemake")
    results = copied.folder / RESULTS
    tables = [results / study / f"{name}.csv" for name in ("wald", "gmm", "estimators")]
    estimates_before = {table: pd.read_csv(table)["estimate"] for table in tables}

    columns_file = results / f"data/{study}_residualised.parquet"
    columns = pd.read_parquet(columns_file)
    # Stata must accept every column's name.
    for name in columns:
        assert re.fullmatch(r"[a-z]\w{0,31}", name)

    columns.assign(outcome=2 * columns["outcome"]).to_parquet(columns_file)
    copied.run(f"{study}_wald", f"{study}_rt")

    for table in tables:
        estimates = pd.read_csv(table)["estimate"]
        assert list(estimates) == pytest.approx(list(2 * estimates_before[table]))


def test_a_setting_reruns_just_what_depends_on_it(built):
    after_draws = built.would_run(patent={"bounds": {"draws": 30}})
    assert after_draws - {"scoreboard"} == {"patent_bounds", "patent_exhibits"} | FINISHING_RULES

    after_groups = built.would_run(patent=FIVE_GROUPS)
    assert "patent_residualise" in after_groups
    assert "patent_clean" not in after_groups
    assert [rule for rule in after_groups if rule.startswith(("star", "theory"))] == []

    # The tiny config has the first two of these points already.
    longer_grid = {"patent_cuts": {"patent.groups": [4, 5, 7]}}
    dry_run = built.run("--dry-run", sweeps=longer_grid)
    assert re.search(r"(?m)^patent_sweep_point +1$", dry_run)


@pytest.mark.parametrize(
    ("section", "rerun"),
    [
        ("simulation", {"star_simulate", "star_coverage"}),
        ("audit", {"star_audit_simulate", "star_audit"}),
        ("compensatory", {"star_crossfit"}),
    ],
)
def test_a_seed_reruns_its_own_simulation_alone(built, section, rerun):
    stale = built.would_run(star={section: {"seed": 9}})

    assert stale == rerun | {"star_exhibits", "scoreboard"} | FINISHING_RULES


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
        ("paper/sections/method.tex", FINISHING_RULES, {"scoreboard"}),
    ],
)
def test_a_changed_file_is_seen_whatever_its_date(built, name, rerun, kept):
    with built.edited(name, "\n"):
        os.utime(built.folder / name, LONG_AGO)
        stale = built.would_run()

    assert rerun <= stale
    assert kept.isdisjoint(stale)


def test_a_script_whose_date_alone_has_changed_reruns_its_rule(built):
    with built.edited("workflow/scripts/star/crossfit.py", addition=""):
        stale = built.would_run()

    assert stale == {"star_crossfit", "star_exhibits"} | FINISHING_RULES


def test_a_data_file_that_appears_is_used_however_old(built):
    path = built.folder / "resources/raw/fhl.rda"
    path.parent.mkdir(parents=True)
    path.write_text("not really")
    os.utime(path, LONG_AGO)

    stale = built.would_run()
    path.unlink()

    assert {"patent_clean", "patent_bounds", "scoreboard"} <= stale
    assert "star_gmm" not in stale


def with_fake_conda(checkout, folder):
    """Return the checkout with a conda on PATH that only answers what Snakemake asks before it names environments."""
    answers = {"conda_prefix": str(folder), "platform": "linux-64", "get": {"channel_priority": "strict"}}
    script = f"#!/bin/sh\ntest \"$1\" = --version && echo conda 99.0.0 || echo '{json.dumps(answers)}'\n"
    (folder / "conda").write_text(script)
    (folder / "conda").chmod(0o755)

    with_conda = copy.copy(checkout)
    with_conda.environment = checkout.environment | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    return with_conda


def only_conda_environment(checkout):
    """Return the text of the one environment file that all jobs use, and the folder that Snakemake gives it."""
    listing = checkout.run("--list-conda-envs", "--software-deployment-method", "conda")
    environments = re.findall(r"(\.snakemake/environments/\w+\.yaml)\s.*(\.snakemake/conda/\w+)", listing)
    assert len(environments) == 1
    file, folder = environments[0]
    return (checkout.folder / file).read_text(), folder


def test_a_changed_pin_changes_the_conda_environment_of_every_job(built, tmp_path):
    checkout = with_fake_conda(built, tmp_path)

    pins, folder = only_conda_environment(checkout)
    with checkout.edited("requirements.txt", "made-up==1.0\n"):
        new_pins, new_folder = only_conda_environment(checkout)

    assert f"pandas=={pd.__version__}" in pins
    assert "made-up==1.0" in new_pins
    assert new_folder != folder


def test_a_copy_dated_in_the_future_is_refused_until_the_advice_is_taken(copied):
    # An archive from another time zone dates the results ahead of everything here.
    in_an_hour = time.time() + 3600
    for path in copied.folder.glob(f"{RESULTS}/**/*.*"):
        os.utime(path, (in_an_hour, in_an_hour))

    output = copied.run("patent_wald", fails=True, patent=FIVE_GROUPS)
    assert "Move or delete that folder" in output

    shutil.rmtree(copied.folder / RESULTS)
    assert "patent_clean" in copied.would_run("patent_wald", patent=FIVE_GROUPS)


def test_a_copy_serves_no_old_result(copied):
    results = copied.folder / RESULTS

    output = copied.run("patent_wald", patent=FIVE_GROUPS)

    # Five groups have four thresholds.
    assert len(pd.read_csv(results / "patent/wald.csv")) == 4
    assert "The report is" not in output
    assert not (results / "run.json").exists()

    stale = copied.would_run(patent=FIVE_GROUPS)
    assert {"patent_gmm", "patent_bounds", "theory_simulate", "paper"} <= stale
    assert "patent_wald" not in stale


def test_another_folder_can_take_the_results_and_the_library_need_not_be_installed(copied, tmp_path):
    # This stands for an environment without gmmlate: it is found before the installed one.
    (tmp_path / "absent").mkdir()
    (tmp_path / "absent/gmmlate.py").write_text("raise ImportError('not installed')")
    copied.environment = copied.environment | {"PYTHONPATH": str(tmp_path / "absent")}
    elsewhere = tmp_path / "there"

    output = copied.run("--directory", str(elsewhere), replicate=["theory"])

    assert output.rstrip().endswith(f"The report is {elsewhere / 'results/default/paper.pdf'}")
    assert (elsewhere / "results/default/report.html").is_file()


def test_one_study_can_run_alone_on_another_scale(copied):
    copied.run(replicate=["patent"], patent={"winsorise": 0.99})

    report = " ".join(copied.pages(REPORT))
    assert "thresholds of leniency" in report
    assert "Tennessee" not in report

    results = copied.folder / RESULTS / "patent"
    egmm = pd.read_csv(results / "estimators.csv", index_col=0).loc["egmm", "estimate"]
    egmm_by_scale = pd.read_csv(results / "tails.csv", index_col=0)["egmm"]
    winsorised = pytest.approx(egmm_by_scale["citations winsorised at 99%"])
    assert egmm == winsorised
    assert egmm_by_scale["citations"] != winsorised

    comparison = copied.run("compare")
    assert "patent egmm" in comparison
    assert "star egmm" not in comparison


def test_mistakes_are_named_without_a_traceback(built):
    output_by_message = {
        "Unknown key 'patent.group'": built.run(fails=True, patent={"group": 5}),
        "The nearest such key is 'patent.groups'": built.run(fails=True, sweeps={"a": {"patent.group": [5]}}),
        "needs the real data": built.run("verify", fails=True),
    }

    for message, output in output_by_message.items():
        assert message in output
        assert "Traceback" not in output


def test_a_killed_run_on_one_core_resumes_to_the_same_bytes(root, built, tmp_path):
    checkout = Checkout(root, tmp_path / "other")
    process = checkout.start(cores=1)
    # The progress bar shows that a job is under way.
    read_until(process, "star_simulate 1/2")

    # A paused run still holds its lock, which stops a second run but not a dry run.
    os.killpg(process.pid, signal.SIGSTOP)
    assert "Another run is writing" in checkout.run(fails=True)
    assert "paper" in checkout.would_run()

    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (checkout.folder / REPORT).exists()
    assert "star_clean" not in checkout.would_run()

    checkout.run(cores=1)
    assert checkout.products("default_stand_in") == built.products("default_stand_in")
    assert list(checkout.folder.rglob(".partial-*")) == []


def test_snakemakes_own_lock_would_block_the_run_after_a_killed_one(root, tmp_path):
    """This is the first reason for a lock of our own, and the next test has the second."""
    checkout = Checkout(root, tmp_path / "other")
    with_snakemakes_lock = ["--workflow-profile", "none", "--rerun-incomplete"]
    process = checkout.start(*with_snakemakes_lock, cores=1)
    read_until(process, "star_simulate ", "%")
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()

    output = checkout.run(*with_snakemakes_lock, fails=True)

    assert "cannot be locked" in output


def test_a_job_that_outlives_its_run_cannot_touch_the_next(root, tmp_path):
    checkout = Checkout(root, tmp_path / "other")
    target = f"{RESULTS}/chunks/star_coverage_0.parquet"
    first_run = checkout.start(target, star={"simulation": {"chunks": 1, "replications": 30}})
    read_until(first_run, "star_simulate 1/1")

    # The job is paused, and Snakemake alone is killed.
    os.killpg(first_run.pid, signal.SIGSTOP)
    first_run.kill()
    first_run.wait()
    checkout.run(target, star={"simulation": {"chunks": 1, "replications": 2}})

    # The first run's job goes on to its end, when it would write over the second run's result.
    os.killpg(first_run.pid, signal.SIGCONT)
    assert "30/30" in first_run.stdout.read()
    draws = pd.read_parquet(checkout.folder / target)
    assert draws["replication"].nunique() == 2


def test_latex_builds_it_too_and_exactly(built, require):
    require(shutil.which("latexmk"), "latexmk is not installed.")

    def build_with_latex():
        built.run("paper", "--force", paper={"engine": "latexmk"})
        return (built.folder / REPORT).read_bytes()

    first_build = build_with_latex()
    second_build = build_with_latex()

    assert first_build == second_build
    assert b"pdfTeX" in first_build
    assert_is_a_demonstration(built)
