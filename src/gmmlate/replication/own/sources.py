"""What a user's study cites: the ``sources`` in its entry in the config, and the works that its warnings name.

A source has an ``author`` ("Last, First and Last, First"), a ``year`` and a ``title``. It may also say where it
appeared, under ``in``. Throughout, ``settings`` is the study's entry in the config.
"""

import hashlib
import re

from gmmlate.exhibits import escape
from gmmlate.replication.frames import Settings
from gmmlate.replication.paper.wording import joined

# A warning with one of these codes can name these works, which go by their keys in paper/references.bib.
WORKS_IN_WARNINGS = {
    "weighting_bias": "AltonjiSegal1996",
    "weak_instrument": "MikushevaSun2022,MontielOleaPflueger2013",
}

# So many hexadecimal digits of a hash are ample to tell a report's sources apart.
KEY_DIGITS = 12


def bibliography(settings: Settings) -> str:
    """Return a BibTeX entry for each of the study's sources.

    Each takes one line, so that the report can drop those that another study repeats.
    """
    return "".join(_bibtex_entry(source) for source in settings["sources"])


def credit_sentence(settings: Settings) -> str:
    """Return a sentence in LaTeX that cites the study's sources, or no text if it has none."""
    citations = [rf"\citet{{{_bibtex_key(source)}}}" for source in settings["sources"]]
    if not citations:
        return ""
    return f"The study draws on {joined(citations)}."


def nocite_for_warning(code: str) -> str:
    """Return the LaTeX that lists a warning's works among the references, or no text if it names none."""
    if code not in WORKS_IN_WARNINGS:
        return ""
    return rf"\nocite{{{WORKS_IN_WARNINGS[code]}}}"


def _bibtex_key(source: Settings) -> str:
    """Return a key that depends only on the source's fields, so that a source has the same one in every study."""
    fields = repr(sorted(source.items()))
    digest = hashlib.sha256(fields.encode()).hexdigest()
    return "Own" + digest[:KEY_DIGITS]


def _bibtex_entry(source: Settings) -> str:
    """Return the line of BibTeX for one source, without its empty fields."""
    title = _bibtex_text(source.get("title"))
    fields = {
        "author": _bibtex_text(source.get("author")),
        # The further braces keep the title's capitals.
        "title": f"{{{title}}}",
        "howpublished": _bibtex_text(source.get("in")),
        "year": source["year"],
    }
    assignments = [f"{field} = {{{text}}}" for field, text in fields.items() if text]
    return f"@misc{{{_bibtex_key(source)}, {', '.join(assignments)}}}\n"


def _bibtex_text(text: str | None) -> str:
    """Return the user's text as the value of a BibTeX field."""
    # BibTeX counts even the braces that are escaped, so the text keeps none.
    without_braces = re.sub(r"[{}]", "", text or "")
    return escape(without_braces)
