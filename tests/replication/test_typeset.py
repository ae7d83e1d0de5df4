import io
import os
import shutil

import pytest
from pypdf import PdfReader

from gmmlate import GmmlateError, exhibits
from gmmlate.replication.paper.typeset import typeset


@pytest.fixture
def files(root, tmp_path):
    def with_body(body):
        (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
        support = {name: root / "paper" / name for name in ("typst.lua", "template.typ", "references.bib")}
        return support | {"paper.tex": tmp_path / "paper.tex"}

    return with_body


@pytest.fixture
def only_engine(tmp_path, monkeypatch):
    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", os.fspath(tmp_path))

    return install


def test_a_broken_tex_gives_way_to_typst_and_says_so(files, only_engine):
    only_engine("latexmk", "echo '! File lmodern.sty not found.'; exit 1")
    said = []
    assert typeset(files("Hello."), "auto", said.append).startswith(b"%PDF")
    assert "lmodern.sty not found" in said[0]
    with pytest.raises(GmmlateError, match="lmodern"):
        typeset(files("Hello."), "latexmk", said.append)
    with pytest.raises(GmmlateError, match="tectonic, which is not installed"):
        typeset(files("Hello."), "tectonic", said.append)


@pytest.mark.parametrize(("offline", "flag"), [("0", b""), ("1", b" --only-cached")])
def test_tectonic_is_used_where_it_is_the_only_tex(files, only_engine, monkeypatch, offline, flag):
    monkeypatch.setenv("GMMLATE_OFFLINE", offline)
    only_engine("tectonic", 'echo "$@" > paper.pdf; : > paper.log')
    assert typeset(files("Hello."), "auto", print) == b"--keep-logs paper.tex" + flag + b"\n"


@pytest.mark.parametrize(("body", "cause"), [(r"\StarUnknown{}", "StarUnknown"), (r"\ref{nowhere}", "pandoc")])
def test_a_gap_in_the_report_is_an_error(files, body, cause):
    with pytest.raises(GmmlateError, match=cause):
        typeset(files(body), "typst", print)


def test_a_newer_pandoc_on_the_system_is_used_only_on_request(files, only_engine, tmp_path, monkeypatch):
    only_engine("pandoc", 'test "$1" = --version && echo "pandoc 99.0" && exit; echo "the system\'s"; exit 1')
    monkeypatch.setattr("pypandoc.__pandoc_path", None)  # It remembers its first search.
    monkeypatch.delenv("PYPANDOC_PANDOC", raising=False)
    assert typeset(files("Hello."), "typst", print).startswith(b"%PDF")
    monkeypatch.setenv("PYPANDOC_PANDOC", str(tmp_path / "pandoc"))
    with pytest.raises(GmmlateError, match="the system's"):
        typeset(files("Hello."), "typst", print)


@pytest.mark.parametrize("engine", ["typst", "latexmk"])
def test_a_users_text_stays_text(files, engine, require):
    require(engine == "typst" or shutil.which(engine), "latexmk is not installed.")
    names = ["= Total", "+ plus", "/ term: x", "- less", "1. Yes", "{{a}}", "`code`", "// not a comment", "@me"]
    table = exhibits.Table(["", "Value"], [[[exhibits.escape(name), "1"] for name in names]]).latex()
    body = table.replace("toprule", "hline").replace("midrule", "hline").replace("bottomrule", "hline")
    paths = files(body)
    source = (
        paths["paper.tex"].read_text().replace(r"\begin{d", r"\usepackage[T1]{fontenc}\usepackage{lmodern}\begin{d")
    )
    paths["paper.tex"].write_text(source)
    text = "".join(page.extract_text() for page in PdfReader(io.BytesIO(typeset(paths, engine, print))).pages)
    printed = "".join(text.replace("\u2060", "").split())
    assert [name for name in names if name.replace(" ", "") not in printed] == []
