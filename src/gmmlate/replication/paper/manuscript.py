r"""Put the prose of a run's studies together, so that the report holds just the studies that were run.

A study's prose is in ``paper/studies/<study>/``, and all of the user's own studies share ``paper/studies/own/``. The
report prints one *part* of every study in the run, and then the next part. For each part this module writes a list of
``\input`` lines, ``parts/<part>.tex``, which paper.tex or one of its sections reads. A study need not have every file.

=====================  ================================================================================
A study's file         Where it goes in the report
=====================  ================================================================================
``abstract.tex``       Its sentences in the abstract.
``missed.tex``         Among the findings: the published numbers that did not come back.
``added.tex``          Among the findings: what the audit adds, as items of a list.
``summary.tex``        Among the findings: a paragraph for a study of the user's own.
``data.tex``           The data statement.
``main.tex``           The start of the study's section.
``audit.tex``          The section's middle. The specification curves of the study's sweeps follow it.
``verdicts.tex``       The section's end, after the sweeps: which of the paper's conclusions hold.
``conclusion.tex``     Its sentences in the conclusion.
``appendix.tex``       The last section.
``demonstration.tex``  All that is printed of a replicated study if the run used any stand-in data.
=====================  ================================================================================

Two more files are generated for each study. ``macros.tex`` goes in the preamble, and defines the macros that put the
study's results into its prose. ``sweeps.tex`` lists its specification curves, one for each *sweep* over some values of
the config.

A *stand-in* is a public extract or a simulation that takes the place of a missing data file. A run that uses one gives
a *demonstration* of the workflow, and no replication.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gmmlate.replication.running.storage import load, save

# Each part of the report gathers these files of a study, in this order, before it turns to the next study.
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

# A study of the user's own goes by its name in the config, with this in front.
OWN_PREFIX = "studies_"

# The name of a LaTeX macro can hold no digits.
DIGITS_TO_LETTERS = str.maketrans("0123456789", "ABCDEFGHIJ")


def assemble(
    files: Mapping[str, Path], studies: Sequence[str], sweeps: Mapping[str, str], scratch: Path
) -> dict[str, Path]:
    """Return the report's files by the names that the LaTeX uses, without the prose of studies that the run lacks.

    Args:
        files: The files of ``paper/`` and the run's exhibits, by those names, such as "tables/star_facts.tex".
        studies: The run's studies in the report's order, such as "star" or "studies_college".
        sweeps: The study of each sweep, by the sweep's name.
        scratch: The folder in which to write the files that are generated here.
    """
    texts = {}
    for position, study in enumerate(studies):
        prose = _prose_of_study(files, study, position)
        curves = [f"tables/sweeps_{sweep}_curve" for sweep in sweeps if sweeps[sweep] == study]
        prose["sweeps"] = _input_lines(curves)
        for stem, text in prose.items():
            texts[f"studies/{study}/{stem}.tex"] = text

    for part, stems in PARTS.items():
        texts[f"parts/{part}.tex"] = _part_list(texts, studies, stems)

    # A demonstration has the user's own studies in full, since their data are real.
    own_studies = [study for study in studies if study.startswith(OWN_PREFIX)]
    texts["parts/own.tex"] = _part_list(texts, own_studies, PARTS["main"])

    texts["references.bib"] = _bibliography(files)

    report_files = {name: path for name, path in files.items() if not name.startswith("studies/")}
    for name, text in texts.items():
        save(text, scratch / name)
        report_files[name] = scratch / name
    return report_files


def _prose_of_study(files: Mapping[str, Path], study: str, position: int) -> dict[str, str]:
    """Return a study's LaTeX by the stem of each file, with its generated macros under "macros"."""
    is_own_study = study.startswith(OWN_PREFIX)
    folder = "studies/own/" if is_own_study else f"studies/{study}/"

    prose = {}
    for name, path in files.items():
        if name.startswith(folder):
            prose[Path(name).stem] = load(path)
    prose["macros"] = load(files[f"tables/{study}_facts.tex"])

    if not is_own_study:
        return prose
    return {stem: _with_unique_names(text, study, position) for stem, text in prose.items()}


def _with_unique_names(text: str, study: str, position: int) -> str:
    """Return the prose that the user's studies share, with macros, labels and files that belong to this study alone.

    ``position`` is the study's place in the report, from zero. The comments below take "studies_college" at position 2.
    """
    # \OwnTitle becomes \OwnCTitle, and \IfOwnMany becomes \IfOwnCMany.
    letters = str(position).translate(DIGITS_TO_LETTERS)
    text = re.sub(r"(\\(?:If)?Own)(?=[A-Z])", rf"\g<1>{letters}", text)

    # \label{tab:own-results} becomes \label{tab:own2-results}, and so does a \ref to it.
    text = re.sub(r"(\\(?:label|ref)\{\w+:own)", rf"\g<1>{position}", text)

    # {tables/own_wald} becomes {tables/studies_college_wald}, and likewise for figures.
    return re.sub(r"(\{(?:tables|figures)/)own_", rf"\g<1>{study}_", text)


def _part_list(texts: Mapping[str, str], studies: Sequence[str], stems: Sequence[str]) -> str:
    """Return the LaTeX that reads these files of each study, but for those that are missing from ``texts`` or empty."""
    names = []
    for study in studies:
        for stem in stems:
            name = f"studies/{study}/{stem}"
            if texts.get(f"{name}.tex"):
                names.append(name)
    return _input_lines(names)


def _input_lines(names: Iterable[str]) -> str:
    r"""Return a line with ``\input`` for each of these files, which are named without their ending."""
    return "".join(f"\\input{{{name}}}\n" for name in names)


def _bibliography(files: Mapping[str, Path]) -> str:
    """Return the report's own BibTeX entries, followed by those of the user's studies, which take one line each."""
    entries = []
    for name, path in files.items():
        if name.endswith("_sources.bib"):
            entries.extend(load(path).splitlines(keepends=True))

    # Two studies may name the same source, and BibTeX refuses a repeated entry.
    distinct_entries = dict.fromkeys(entries)
    standard_entries: str = load(files["references.bib"])
    return standard_entries + "".join(distinct_entries)
