"""Put the prose of a run's studies together. paper.tex reads one list of files for each part of the report."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from gmmlate.replication.running.storage import load, save

# The files that a study may have in paper/studies/<study>/. The first four are on the report's first page.
PARTS = ("returned", "missed", "added", "summary", "main", "audit", "appendix")
LETTERS = str.maketrans("0123456789", "ABCDEFGHIJ")


def assemble(files: Mapping[str, Path], studies: Sequence[str], scratch: Path) -> dict[str, Path]:
    """``files`` maps each name that the LaTeX uses to the file. The other studies' prose is left out."""
    texts: dict[str, str] = {}
    for place, study in enumerate(studies):
        folder = "own" if study.startswith("studies_") else study
        names = {f"studies/{folder}/{part}.tex": f"studies/{study}/{part}.tex" for part in PARTS}
        names[f"tables/{study}_facts.tex"] = f"studies/{study}/macros.tex"
        for source in names.keys() & files.keys():
            text = load(files[source])
            texts[names[source]] = _for_own(text, study, place) if folder == "own" else text
    for part in ("macros", *PARTS):
        present = [study for study in studies if f"studies/{study}/{part}.tex" in texts]
        texts[f"parts/{part}.tex"] = "".join(f"\\input{{studies/{study}/{part}}}\n" for study in present)
    # Two studies may name one source.
    entries = (line for name in files if name.endswith("_sources.bib") for line in load(files[name]).splitlines(True))
    texts["references.bib"] = load(files["references.bib"]) + "".join(dict.fromkeys(entries))
    for name, text in texts.items():
        save(text, scratch / name)
    shared = {name: path for name, path in files.items() if not name.startswith("studies/")}
    return shared | {name: scratch / name for name in texts}


def _for_own(text: str, study: str, place: int) -> str:
    """The user's studies share their prose, so each copy gets its own macros, files and labels."""
    letters = str(place).translate(LETTERS)
    text = re.sub(r"(\\(?:If)?Own)(?=[A-Z])", rf"\g<1>{letters}", text)
    text = re.sub(r"(\\(?:label|ref)\{\w+:own)", rf"\g<1>{place}", text)
    return re.sub(r"(\{(?:tables|figures)/)own_", rf"\g<1>{study}_", text)
