"""What a study cites: the sources in its config, and those that its warnings name."""

import hashlib
import re

from gmmlate.exhibits import escape
from gmmlate.replication.frames import Settings
from gmmlate.replication.paper.wording import joined

# By a warning's code, the keys in references.bib of the works that it can name.
IN_WARNINGS = {
    "weighting_bias": "AltonjiSegal1996",
    "weak_instrument": "MikushevaSun2022,MontielOleaPflueger2013",
}


def _key(source: Settings) -> str:
    return "Own" + hashlib.sha256(repr(sorted(source.items())).encode()).hexdigest()[:12]


def bibliography(settings: Settings) -> str:
    """An entry on each line. BibTeX counts even the braces that are escaped, so a text keeps none."""

    def entry(source: Settings) -> str:
        author, title, place = (escape(re.sub(r"[{}]", "", source.get(key) or "")) for key in ("author", "title", "in"))
        fields = {"author": author, "title": f"{{{title}}}", "howpublished": place, "year": source["year"]}
        return (
            f"@misc{{{_key(source)}, {', '.join(f'{name} = {{{text}}}' for name, text in fields.items() if text)}}}\n"
        )

    return "".join(map(entry, settings["sources"]))


def credit(settings: Settings) -> str:
    cited = [rf"\citet{{{_key(source)}}}" for source in settings["sources"]]
    return f"The study draws on {joined(cited)}." if cited else ""


def cited_by(code: str) -> str:
    """Return what puts a warning's source among the references."""
    return rf"\nocite{{{IN_WARNINGS[code]}}}" if code in IN_WARNINGS else ""
