"""Turn the report's LaTeX into a PDF.

There are three *engines*. "latexmk" and "tectonic" run TeX, and must be installed apart. "typst" has pandoc translate
the LaTeX for typst, and both of those come with the Python environment. "auto" takes the first of the three that is
installed and works.

TeX prints Latin and Greek letters. Under "auto", a user's text that it cannot print therefore sends the report to
typst, which has Cyrillic too, and leaves other scripts blank. With any engine, an undefined macro, reference or
citation is an error, and never a gap in the PDF.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running.sources import is_offline

MAIN_FILE = "paper.tex"

# These variables fix the date in the PDF, so that a rerun gives the same bytes.
FIXED_DATE = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1"}

# "auto" tries the engines in this order.
TEX_COMMANDS = {
    "latexmk": ["latexmk", "-pdf", "-norc", "-interaction=nonstopmode", "-halt-on-error", MAIN_FILE],
    "tectonic": ["tectonic", "--keep-logs", MAIN_FILE],
}

# An error quotes this many lines of a failed program's output. The rule's log has all of it.
QUOTED_LINES = 3


def typeset(files: Mapping[str, Path], engine: str, say: Callable[[str], None]) -> bytes:
    """Return the report as a PDF.

    Args:
        files: Each file of the report, by the name that the LaTeX uses for it. They are copied, and never changed.
        engine: The config's ``paper.engine``, which is "auto", "latexmk", "tectonic" or "typst".
        say: Tells the user why an engine failed, when "auto" goes on to the next.
    """
    if engine in TEX_COMMANDS and not shutil.which(engine):
        raise GmmlateError(f"paper.engine is {engine}, which is not installed. Install it, or set the key to auto.")
    if engine != "auto":
        return _build(files, engine)

    for tex_engine in TEX_COMMANDS:
        if not shutil.which(tex_engine):
            continue
        try:
            return _build(files, tex_engine)
        except GmmlateError as error:
            say(f"{error}\nTrying the next engine.")
    return _build(files, "typst")


def _build(files: Mapping[str, Path], engine: str) -> bytes:
    """Return the PDF that one engine builds from copies of the files in a scratch folder."""
    with tempfile.TemporaryDirectory(prefix="gmmlate-") as scratch:
        folder = Path(scratch)
        for name, path in files.items():
            copy = folder / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)

        print(f"Typesetting with {engine}.")
        if engine == "typst":
            return _build_with_typst(folder)
        return _build_with_tex(folder, engine)


def _build_with_tex(folder: Path, engine: str) -> bytes:
    """Return the PDF that latexmk or tectonic builds in this folder."""
    command = TEX_COMMANDS[engine]
    if engine == "tectonic" and is_offline():
        # tectonic would otherwise download each of TeX's packages that it has not used before.
        command = [*command, "--only-cached"]
    _run(engine, command, folder)

    # TeX only warns of an undefined reference or citation, and prints a question mark in its place.
    main_file = folder / MAIN_FILE
    log = main_file.with_suffix(".log").read_text(errors="replace")
    undefined = re.findall(r"(?:Reference|Citation) `.*?'", log)
    if undefined:
        raise GmmlateError(f"The report has an undefined {undefined[0]}. Fix it in paper/.")
    return main_file.with_suffix(".pdf").read_bytes()


def _build_with_typst(folder: Path) -> bytes:
    """Return the PDF that pandoc and typst build in this folder, whose .tex files are rewritten for them."""
    import typst

    _refuse_undefined_macros(folder)
    for path in folder.rglob("*.tex"):
        latex = path.read_text(encoding="utf-8")
        path.write_text(_with_plain_tabulars(latex), encoding="utf-8")

    # The filter and the template come from paper/, among the report's files. The filter numbers the tables, figures
    # and sections as TeX does, and the template sets the page.
    command = [
        _pandoc_path(),
        MAIN_FILE,
        "--fail-if-warnings",
        "--lua-filter=typst.lua",
        "--template=template.typ",
        "--citeproc",
        "--bibliography=references.bib",
        "--output=paper.typ",
    ]
    _run("pandoc", command, folder)

    try:
        pdf = typst.compile(str(folder / "paper.typ"), ignore_system_fonts=True)
    except RuntimeError as error:
        raise GmmlateError(f"typst could not build the report: {error}") from error
    return bytes(pdf)


def _refuse_undefined_macros(folder: Path) -> None:
    """Raise an error if the LaTeX in this folder uses a macro of ours that none of its files defines.

    pandoc drops a command that it does not know, so an undefined result would leave a silent gap.
    """
    paths = sorted(folder.rglob("*.tex"))
    latex = "".join(path.read_text(encoding="utf-8") for path in paths)
    without_comments = re.sub(r"(?<!\\)%.*", "", latex)

    # Our macros are told from LaTeX's by their two or more capitalised words, as in \StarEgmm.
    used = set(re.findall(r"\\([A-Z][a-z]+[A-Z]\w*)", without_comments))
    defined = set(re.findall(r"\\newcommand\{\\(\w+)\}", without_comments))
    undefined = used - defined
    if undefined:
        raise GmmlateError(f"The report uses the undefined macro \\{min(undefined)}. Fix it in paper/.")


def _with_plain_tabulars(latex: str) -> str:
    """Return the LaTeX without the commands that fit a table to the page, since pandoc cannot read such a table.

    They are those of ``gmmlate.table``, which makes the main table of a user's study.
    """
    # A table that is wider than the line no longer switches to smaller type.
    latex = re.sub(r"\\ifdim [\d.]+em>\\linewidth\\\w+?\\fi", "", latex)

    # A cell that wraps in a box keeps only its text.
    latex = re.sub(r"\\parbox\[b\]\{[\d.]+em\}\{\\\w+ (.*?)\\strut\}", r"\1", latex)

    # A table that is stretched to the line takes its natural width.
    latex = latex.replace(r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}", r"\begin{tabular}{@{}")
    latex = latex.replace(r"\end{tabular*}", r"\end{tabular}")

    # A panel's heading gets a plain column type.
    return latex.replace(r"{@{}l}{\emph", r"{l}{\emph")


def _pandoc_path() -> str:
    """Return the path of the pandoc that comes with the pinned package, unless ``PYPANDOC_PANDOC`` names another.

    Left to itself, pypandoc takes the newest pandoc that it finds on the system. It is asked only where that variable
    is set, or where the package has no pandoc.
    """
    import pypandoc

    bundled_folder = Path(pypandoc.__file__).with_name("files")
    bundled = shutil.which("pandoc", path=bundled_folder)
    if bundled and not os.environ.get("PYPANDOC_PANDOC"):
        return bundled
    return str(pypandoc.get_pandoc_path())


def _run(program: str, command: list[str], folder: Path) -> None:
    """Run a command in this folder, and print its output for the rule's log. If it fails, raise an error with why."""
    process = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | FIXED_DATE,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    output = (process.stdout + process.stderr).decode(errors="replace")
    print(output)
    if process.returncode == 0:
        return

    # TeX begins each error with an exclamation mark. For other programs the last lines are the best guess.
    tex_errors = re.findall(r"^!.*", output, re.MULTILINE)
    last_lines = output.strip().splitlines()[-QUOTED_LINES:]
    cause = " ".join(tex_errors[:QUOTED_LINES] or last_lines)
    raise GmmlateError(f"{program} could not build the report: {cause} The rule's log has the rest.")
