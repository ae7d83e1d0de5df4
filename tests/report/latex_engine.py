"""Compile tables with latexmk, to see what a TeX engine makes of them."""

import subprocess


def compiled_text(preamble, tables, folder):
    """Return the text of the PDF without its whitespace. TeX's log is left in the folder as ``all.log``."""
    from pypdf import PdfReader

    document = "\n\n".join([preamble + r"\begin{document}", *tables, r"\end{document}"])
    (folder / "all.tex").write_text(document, "utf-8")

    command = ["latexmk", "-pdf", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout

    pages = PdfReader(folder / "all.pdf").pages
    text = "".join(page.extract_text() for page in pages)
    return "".join(text.split())
