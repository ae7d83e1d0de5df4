"""Turn the report's LaTeX into a PDF: with TeX where it is installed, and otherwise with pandoc and typst."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running.sources import is_offline

MAIN = "paper.tex"
# A fixed date, so that a rerun gives the same bytes.
NO_CLOCK = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1"}
TEX_COMMANDS = {
    "latexmk": ["latexmk", "-pdf", "-norc", "-interaction=nonstopmode", "-halt-on-error", MAIN],
    "tectonic": ["tectonic", "--keep-logs", MAIN],
}


def typeset(files: Mapping[str, Path], engine: str, say: Callable[[str], None]) -> bytes:
    """``files`` maps each name that the LaTeX uses to the file. The build runs in a scratch folder."""
    if engine in TEX_COMMANDS and not shutil.which(engine):
        raise GmmlateError(f"paper.engine is {engine}, which is not installed. Install it, or set the key to auto.")
    *earlier, last = [*filter(shutil.which, TEX_COMMANDS), "typst"] if engine == "auto" else [engine]
    for name in earlier:
        try:
            return _build(files, name)
        except GmmlateError as error:
            say(f"{error}\nTrying the next engine.")
    return _build(files, last)


def _build(files: Mapping[str, Path], engine: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="gmmlate-") as scratch:
        folder = Path(scratch)
        for name, path in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
        print(f"Typesetting with {engine}.")
        return _with_typst(folder) if engine == "typst" else _with_tex(folder, engine)


def _with_tex(folder: Path, engine: str) -> bytes:
    # tectonic fetches each package of TeX's that it has not used before.
    _run(engine, TEX_COMMANDS[engine] + ["--only-cached"] * (engine == "tectonic" and is_offline()), folder)
    log = (folder / MAIN).with_suffix(".log").read_text(errors="replace")
    if undefined := re.findall(r"(?:Reference|Citation) `.*?'", log):
        raise GmmlateError(f"The report has an undefined {undefined[0]}. Fix it in paper/.")
    return (folder / MAIN).with_suffix(".pdf").read_bytes()


def _with_typst(folder: Path) -> bytes:
    import typst

    # pandoc drops commands that it does not know, so an undefined result would leave a silent gap.
    text = "".join(path.read_text(encoding="utf-8") for path in sorted(folder.rglob("*.tex")))
    text = re.sub(r"(?<!\\)%.*", "", text)
    defined = set(re.findall(r"\\newcommand\{\\(\w+)\}", text))
    if undefined := set(re.findall(r"\\([A-Z][a-z]+[A-Z]\w*)", text)) - defined:
        raise GmmlateError(f"The report uses the undefined macro \\{min(undefined)}. Fix it in paper/.")
    for path in folder.rglob("*.tex"):
        path.write_text(_plain_tabulars(path.read_text(encoding="utf-8")), encoding="utf-8")
    options = ["--lua-filter=typst.lua", "--template=template.typ", "--citeproc", "--bibliography=references.bib"]
    _run("pandoc", [_pandoc(), MAIN, "--fail-if-warnings", *options, "--output=paper.typ"], folder)
    try:
        return bytes(typst.compile(str(folder / "paper.typ"), ignore_system_fonts=True))
    except RuntimeError as error:
        raise GmmlateError(f"typst could not build the report: {error}") from error


def _plain_tabulars(text: str) -> str:
    """pandoc reads no table that is stretched or shrunk to the page."""
    text = re.sub(r"\\ifdim [\d.]+em>\\linewidth\\\w+?\\fi", "", text)
    text = re.sub(r"\\parbox\[b\]\{[\d.]+em\}\{\\\w+ (.*?)\\strut\}", r"\1", text)
    text = text.replace(r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}", r"\begin{tabular}{@{}")
    return text.replace(r"\end{tabular*}", r"\end{tabular}").replace(r"{@{}l}{\emph", r"{l}{\emph")


def _pandoc() -> str:
    """The one in the pinned package. Left to itself, pypandoc takes the newest that it finds on the system."""
    import pypandoc

    pinned = shutil.which("pandoc", path=Path(pypandoc.__file__).with_name("files"))
    return pinned if pinned and not os.environ.get("PYPANDOC_PANDOC") else str(pypandoc.get_pandoc_path())


def _run(name: str, command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, env=os.environ | NO_CLOCK, capture_output=True, stdin=subprocess.DEVNULL)
    output = (done.stdout + done.stderr).decode(errors="replace")
    print(output)
    if done.returncode:
        causes = re.findall(r"^!.*", output, re.MULTILINE) or output.strip().splitlines()[-3:]
        raise GmmlateError(f"{name} could not build the report: {' '.join(causes[:3])} The rule's log has the rest.")
