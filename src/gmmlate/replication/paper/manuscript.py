"""Put the prose of a run's studies together. paper.tex reads one list of files for each part of the report."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gmmlate.replication.running.storage import load, save

# The report has a list of files for each part. A part gathers these files of paper/studies/<study>/, study by study.
PARTS = {
    "macros": ["macros"],
    "abstract": ["abstract"],
    "missed": ["missed"],
    "added": ["added"],
    "summary": ["summary"],
    "data": ["data"],
    "main": ["main", "audit", "sweeps", "verdicts"],
    "conclusion": ["conclusion"],
    "appendix": ["appendix"],
    "demonstration": ["demonstration"],
}
OWN_PREFIX = "studies_"
LETTERS = str.maketrans("0123456789", "ABCDEFGHIJ")


def assemble(
    files: Mapping[str, Path], studies: Sequence[str], sweeps: Mapping[str, str], scratch: Path
) -> dict[str, Path]:
    """Return the report's files by the names that the LaTeX uses, without the prose of studies that the run lacks.

    ``files`` has the sources and the exhibits by those names, and ``sweeps`` has each sweep's study.
    """
    texts: dict[str, str] = {}
    for place, study in enumerate(studies):
        prose = _prose(files, study, place)
        prose["sweeps"] = _inputs(f"tables/sweeps_{name}_curve" for name in sweeps if sweeps[name] == study)
        texts |= {f"studies/{study}/{name}.tex": text for name, text in prose.items()}

    def listing(chosen: Iterable[str], names: Sequence[str]) -> str:
        stems = (f"studies/{study}/{name}" for study in chosen for name in names)
        return _inputs(stem for stem in stems if texts.get(f"{stem}.tex"))

    for part, names in PARTS.items():
        texts[f"parts/{part}.tex"] = listing(studies, names)
    # A demonstration has the user's own studies in full, since their data are real.
    texts["parts/own.tex"] = listing((study for study in studies if study.startswith(OWN_PREFIX)), PARTS["main"])
    # Two studies may name one source.
    entries = (line for name in files if name.endswith("_sources.bib") for line in load(files[name]).splitlines(True))
    texts["references.bib"] = load(files["references.bib"]) + "".join(dict.fromkeys(entries))
    for name, text in texts.items():
        save(text, scratch / name)
    shared = {name: path for name, path in files.items() if not name.startswith("studies/")}
    return shared | {name: scratch / name for name in texts}


def _inputs(stems: Iterable[str]) -> str:
    return "".join(f"\\input{{{stem}}}\n" for stem in stems)


def _prose(files: Mapping[str, Path], study: str, place: int) -> dict[str, str]:
    """Return a study's LaTeX by file name, with its generated macros as "macros"."""
    is_own = study.startswith(OWN_PREFIX)
    folder = "studies/own/" if is_own else f"studies/{study}/"
    prose = {Path(name).stem: load(path) for name, path in files.items() if name.startswith(folder)}
    prose["macros"] = load(files[f"tables/{study}_facts.tex"])
    return {name: _for_own(text, study, place) for name, text in prose.items()} if is_own else prose


def _for_own(text: str, study: str, place: int) -> str:
    """The user's studies share their prose, so each copy gets its own macros, files and labels."""
    letters = str(place).translate(LETTERS)
    text = re.sub(r"(\\(?:If)?Own)(?=[A-Z])", rf"\g<1>{letters}", text)
    text = re.sub(r"(\\(?:label|ref)\{\w+:own)", rf"\g<1>{place}", text)
    return re.sub(r"(\{(?:tables|figures)/)own_", rf"\g<1>{study}_", text)
