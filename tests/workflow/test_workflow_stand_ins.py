"""The whole workflow with no data and no network, in a checkout with an awkward path."""

import copy
import json
import os
import re
import shutil
import signal
import time
import unicodedata

import pandas as pd
import pytest
from checkouts import Checkout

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
    source += "".join(
        f"/{study}_facts " for study in ("star", "patent", "theory")
    )  # The workflow lists these, in parts/macros.tex.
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


def test_every_target_of_the_earlier_releases_is_one_still(built):
    both = ["records", "clean", "estimate", "appendix", "coverage", "tables", "figures"]
    steps = {
        "star": [*both, "compensatory", "calibrate", "audit"],
        "patent": [*both, "examiners", "tails", "project", "bounds", "steps", "weighting_check", "hull_coverage"],
        "theory": ["simulate", "exhibits"],
    }
    targets = [f"{study}_{step}" for study, names in steps.items() for step in names]
    output = built.run(*targets, "scoreboard", "paper", "record", "html_report", "atlas", "--dry-run")
    assert "patent_simulate" in output and "atlas_simulate" in output


def test_the_wald_and_gmm_stages_read_the_residualised_columns(built, copied):
    shutil.copytree(built.folder / ".snakemake", copied.folder / ".snakemake")
    results = copied.folder / "results/default"
    before = [pd.read_csv(results / f"patent/{name}.csv")["estimate"] for name in ("wald", "gmm")]
    columns = pd.read_parquet(results / "data/patent_residualised.parquet")
    assert all(re.fullmatch(r"[a-z]\w{0,31}", name) for name in columns)
    columns.assign(outcome=2 * columns["outcome"]).to_parquet(results / "data/patent_residualised.parquet")
    copied.run("patent_wald", "patent_gmm")
    for name, estimates in zip(("wald", "gmm"), before, strict=True):
        assert list(pd.read_csv(results / f"patent/{name}.csv")["estimate"]) == pytest.approx(list(2 * estimates))


def test_a_setting_reruns_just_what_depends_on_it(built):
    assert (
        built.would_run(patent={"bounds": {"draws": 30}}) - {"scoreboard"}
        == {"patent_bounds", "patent_exhibits"} | FINISHING
    )
    after_groups = built.would_run(patent={"groups": 5})
    assert "patent_residualise" in after_groups and "patent_clean" not in after_groups
    assert not [name for name in after_groups if name.startswith(("star", "theory"))]
    after_seed = {"star_simulate", "star_coverage", "star_exhibits", "scoreboard"}
    assert built.would_run(star={"simulation": {"seed": 9}}) == after_seed | FINISHING


@pytest.mark.parametrize(
    ("name", "rerun", "kept"),
    [
        ("src/gmmlate/report/style.py", {"star_exhibits", "patent_exhibits", "theory_exhibits"}, {"star_simulate"}),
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


@pytest.fixture
def copied(built, tmp_path):
    """The project as someone else gets it: in another place, and without Snakemake's own record."""
    other = copy.copy(built)
    other.folder = shutil.copytree(built.folder, tmp_path / "copy", symlinks=True)
    other.environment = built.environment | {"PYTHONPATH": str(other.folder / "src")}
    shutil.rmtree(other.folder / ".snakemake")
    return other


def test_a_copy_serves_no_old_result(copied):
    # An archive from another time zone dates the results ahead of everything here.
    for path in [*copied.folder.glob("results/default/**/*.*"), *copied.folder.glob("paper/**/*.*")]:
        os.utime(path, (time.time() + 3600,) * 2)
    output = copied.run("patent_wald", patent={"groups": 5})
    assert len(pd.read_csv(copied.folder / "results/default/patent/wald.csv")) == 4
    assert "The report is" not in output and not (copied.folder / "results/default/run.json").exists()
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
    text, results = " ".join(copied.pages()), copied.folder / "results/default/patent"
    assert "the outcome is citations winsorised at 99%" in text and "Tennessee" not in text
    tails, estimators = (pd.read_csv(results / f"{name}.csv", index_col=0) for name in ("tails", "estimators"))
    winsorised = pytest.approx(tails["egmm"]["citations winsorised at 99%"])
    assert estimators["estimate"]["egmm"] == winsorised != tails["egmm"]["citations"]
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
    assert "star_clean" not in other.would_run()
    other.run(cores=1)
    assert other.products() == built.products()
    assert not list(other.folder.rglob(".partial-*"))


def test_a_job_that_outlives_its_run_cannot_touch_the_next(root, tmp_path):
    other = Checkout(root, tmp_path / "other")
    target, one_chunk = "results/default/chunks/star_coverage_0.parquet", {"chunks": 1}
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
        builds.append((built.folder / "results/default/paper.pdf").read_bytes())
    assert builds[0] == builds[1] and b"pdfTeX" in builds[0]
    assert built.pages()[0].count("STAND-IN:") == 2
    assert_reads_well(built)
