"""Tables and macros as the LaTeX files that the report reads."""

from collections.abc import Collection, Mapping

from gmmlate.exhibits import Table
from gmmlate.replication.frames import Facts

STAND_IN = "STAND-IN DATA: not the real file"


def files(tables: Mapping[str, Table], facts: Facts, marked: Collection[str]) -> dict[str, str]:
    """The ``marked`` tables say in a last row that they come from a stand-in."""
    texts = {f"{name}_tex": _marked(table) if name in marked else table.latex() for name, table in tables.items()}
    return texts | {"facts_tex": "".join(_macro(name, fact) for name, fact in facts.items())}


def _marked(table: Table) -> str:
    row = rf"\multicolumn{{{len(table.header)}}}{{l}}{{\textbf{{{STAND_IN}}}}} \\"
    return table.latex().replace("\\bottomrule", f"\\midrule\n{row}\n\\bottomrule")


def _macro(name: str, fact: str | bool) -> str:
    r"""Text is used as \Name{}. A truth value is used as \IfName{if true}{if false}, in LaTeX and in pandoc alike."""
    body = f"{{{fact}}}" if isinstance(fact, str) else f"[2]{{\\Chosen{{#{1 if fact else 2}}}}}"
    return f"\\newcommand{{\\{name}}}{body}\n"
