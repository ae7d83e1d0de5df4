"""The whole workflow with no data and no network, in a checkout with an awkward path."""

import copy
import inspect
import json
import os
import re
import shutil
import signal
import time
import unicodedata
from pathlib import Path

import pandas as pd
import pytest
from checkouts import Checkout
from gmmlate.replication.dependencies import PACKAGE

import gmmlate
from gmmlate.replication.study import STUDIES

pytestmark = pytest.mark.slow
FINISHING = {"paper", "record", "html_report"}


@pytest.fixture(scope="module")
def built(root, tmp_path_factory):
    checkout = Checkout(root, tmp_path_factory.mktemp("stand_ins") / "the editor's copy")
    checkout.output = checkout.run()
    return checkout


def test_it_ends_with_a_report_whose_stand_ins_are_marked(built):
    results = built.folder / "results/default"
    assert built.output.rstrip().endswith(f"The report is {results / 'paper.pdf'}")
    assert built.output.rpartition("Scoreboard")[2].count("STAND-IN") == built.pages()[0].count("STAND-IN:") == 2
    assert set(pd.read_csv(results / "replication.csv")["status"]) == {"not checked"}
    tables = {path.stem for path in results.glob("tables/[sp][ta]*.tex") if "STAND-IN" not in path.read_text()}
    assert tables == {"star_facts", "patent_facts", "patent_coverage"}
    figures = [path for path in built.folder.glob("figures/default/*.pdf") if path.stem != "theory_types"]
    assert len(figures) == 10 and all("STAND-IN" in built.pages(path)[0] for path in figures)
    assert "star_coverage.png" in (results / "report.html").read_text()


def test_the_report_uses_every_generated_file_and_macro(built):
    source = "".join(path.read_text() for path in built.folder.glob("paper/**/*.tex"))
    source += "".join(f"/{study}_facts " for study in STUDIES)  # The workflow lists these, in parts/macros.tex.
    generated = [*built.folder.glob("results/default/tables/*"), *built.folder.glob("figures/default/*.pdf")]
    assert [path.name for path in generated if f"/{path.stem}" not in source] == []
    macros = re.findall(r"newcommand\{(\\\w+)", "".join(p.read_text() for p in generated if p.suffix == ".tex"))
    assert [name for name in macros if not re.search(re.escape(name) + r"\b", source)] == []


def assert_reads_well(checkout):
    """The findings come first, counts read as words, and each table and figure is inside its section."""

    def letters(text):
        return re.sub(r"[^a-z]", "", unicodedata.normalize("NFKC", text).lower())

    pages = checkout.pages()
    assert all(heading in pages[0] for heading in ("What came back", "What did not", "What our audits add"))
    assert re.findall(r"(?<![\d.,])\d (?:times|of the \d\b|classrooms|groups)", " ".join(pages)) == []
    order = ["star/main", "patent/main", "star/audit", "patent/audit", "theory/audit", "../sections/scoreboard"]
    sources = [(checkout.folder / f"paper/studies/{name}.tex").read_text() for name in order]
    text = letters("".join(pages))
    starts = [text.index(letters(re.search(r"section\{(.*?)\}", source)[1])) for source in sources]
    for source, start, end in zip(sources, starts, [*starts[1:], text.index("furthertables")], strict=True):
        floats = len(re.findall(r"\\begin\{(?:table|figure)\}", source))
        captions = re.findall(r"\\caption\{(?:\\\w+Mark\{\})?([^\\$]*?)[\\$}]", source)
        found = [caption for caption in captions if letters(caption) in text[start:end]]
        assert len(captions) == floats
        assert set(captions) - set(found) <= {"The published numbers that do not match to the digit."}


def test_the_report_reads_well_under_typst(built):
    assert_reads_well(built)


def test_the_run_is_recorded(built):
    record = json.loads((built.folder / "results/default/run.json").read_text())
    assert record["data"]["star"] == {"file": None, "sha256": None, "stand_in": True}
    assert record["seeds"]["star.simulation.seed"] == record["config"]["star"]["simulation"]["seed"]
    assert record["packages"]["pandas"] == pd.__version__


def test_a_second_run_does_nothing_and_still_says_where_the_report_is(built):
    output = built.run()
    assert "Nothing to be done" in output and "The report is" in output


def test_a_setting_reruns_just_what_depends_on_it(built):
    after_draws = {"patent_bounds", "patent_tables", "patent_figures"}
    assert built.would_run(patent={"bounds": {"draws": 30}}) == after_draws | FINISHING
    after_groups = built.would_run(patent={"groups": 5})
    assert "patent_estimate" in after_groups and "patent_clean" not in after_groups
    assert not [name for name in after_groups if name.startswith(("star", "theory"))]
    after_seed = {"star_simulate", "star_coverage", "star_tables", "star_figures"}
    assert built.would_run(star={"simulation": {"seed": 9}}) == after_seed | FINISHING


def test_a_module_reruns_just_what_depends_on_it(built):
    with built.edited("src/gmmlate/report/style.py"):
        exhibits = {"star_figures", "star_tables", "patent_figures", "patent_tables", "theory_exhibits", "scoreboard"}
        assert built.would_run() == exhibits | FINISHING
    with built.edited(Path(inspect.getfile(gmmlate.Compensatory)).relative_to(PACKAGE.parents[1])):
        stale = built.would_run()
        assert {"star_estimate", "star_simulate", "patent_bounds", "theory_simulate"} <= stale
        assert not {"star_records", "star_clean"} & stale
    with built.edited("src/gmmlate/replication/patent/policy.py"):
        assert not [name for name in built.would_run() if name.startswith("star")]
    with built.edited("paper/sections/method.tex"):
        assert built.would_run() == FINISHING


def test_a_data_file_that_appears_is_used_however_old(built):
    path = built.folder / "resources/raw/fhl.rda"
    path.parent.mkdir(parents=True)
    path.write_text("not really")
    os.utime(path, (0, 0))
    stale = built.would_run()
    path.unlink()
    assert {"patent_records", "patent_bounds", "scoreboard"} <= stale and "star_estimate" not in stale


@pytest.fixture
def copied(built, tmp_path):
    """The project as someone else gets it: in another place, and without Snakemake's own record."""
    other = copy.copy(built)
    other.folder = shutil.copytree(built.folder, tmp_path / "copy", symlinks=True)
    other.environment = built.environment | {"PYTHONPATH": str(other.folder / "src")}
    shutil.rmtree(other.folder / ".snakemake")
    return other


def test_a_copy_knows_what_is_current_and_what_is_not(copied):
    output = copied.run()
    assert "Nothing to be done" in output and "provenance" not in output
    # An archive from another time zone dates the results ahead of everything here.
    for path in [*copied.folder.glob("results/default/**/*.*"), *copied.folder.glob("paper/**/*.*")]:
        os.utime(path, (time.time() + 3600,) * 2)
    wald = copied.folder / "results/default/patent/wald.csv"
    output = copied.run(str(wald.relative_to(copied.folder)), patent={"groups": 5})
    assert len(pd.read_csv(wald)) == 4
    assert "The report is" not in output and not (copied.folder / "results/default/run.json").exists()
    stale = copied.would_run(patent={"groups": 5})
    assert {"patent_bounds", "scoreboard", "paper"} <= stale and not {"patent_estimate", "star_estimate"} & stale


@pytest.mark.parametrize(
    "name", ["src/gmmlate/replication/patent/appendix.py", "results/default/patent/groups.csv", "config/published.csv"]
)
def test_a_change_is_seen_whatever_its_date(copied, name):
    with copied.edited(name, "\n"):
        os.utime(copied.folder / name, (0, 0))
        assert "patent_appendix" in copied.would_run()


def test_results_without_recipes_are_made_again(copied):
    shutil.rmtree(copied.folder / "results/default/recipes")
    assert {"star_records", "patent_records", "theory_simulate"} <= copied.would_run()


def test_one_study_can_run_alone_on_another_scale(copied):
    copied.run(replicate=["patent"], patent={"winsorise": 0.99})
    text, results = " ".join(copied.pages()), copied.folder / "results/default/patent"
    assert "the outcome is citations winsorised at 99%" in text and "Tennessee" not in text
    tails, estimators = (pd.read_csv(results / f"{name}.csv", index_col=0) for name in ("tails", "estimators"))
    assert estimators["estimate"]["egmm"] == tails["egmm"]["citations winsorised at 99%"] != tails["egmm"]["citations"]
    assert "patent egmm" in (table := copied.run("compare")) and "star egmm" not in table


def test_mistakes_are_named_without_a_traceback(built):
    for output, message in [
        (built.run(fails=True, patent={"group": 5}), "Unknown key 'patent.group'"),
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
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (other.folder / "results/default/paper.pdf").exists()
    assert "star_records" not in other.would_run()
    other.run(cores=1)
    assert other.products() == built.products()
    assert not list(other.folder.rglob(".partial-*"))


def test_latex_builds_it_too_and_exactly(built, require):
    require(shutil.which("latexmk"), "latexmk is not installed.")
    builds = []
    for _ in range(2):
        built.run("paper", "--force", paper={"engine": "latexmk"})
        builds.append((built.folder / "results/default/paper.pdf").read_bytes())
    assert builds[0] == builds[1] and b"pdfTeX" in builds[0]
    assert built.pages()[0].count("STAND-IN:") == 2
    assert_reads_well(built)
