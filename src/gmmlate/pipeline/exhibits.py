"""Tables and macros as the LaTeX files that the report reads."""

from collections.abc import Mapping

from gmmlate.report.table import Table
from gmmlate.studies.results import Facts

STAND_IN = "STAND-IN DATA: not the real file"


def latex_tables(tables: Mapping[str, Table], *, is_stand_in: bool = False) -> dict[str, str]:
    def marked(table: Table) -> str:
        row = rf"\multicolumn{{{len(table.header)}}}{{l}}{{\textbf{{{STAND_IN}}}}} \\"
        return table.latex().replace("\\bottomrule", f"\\midrule\n{row}\n\\bottomrule")

    return {name: marked(table) if is_stand_in else table.latex() for name, table in tables.items()}


def macros(facts: Facts) -> str:
    r"""Text is used as \Name{}. A truth value is used as \IfName{if true}{if false}, in LaTeX and in pandoc alike."""
    return "".join(
        f"\\newcommand{{\\{name}}}" + (f"{{{fact}}}\n" if isinstance(fact, str) else f"[2]{{#{1 if fact else 2}}}\n")
        for name, fact in facts.items()
    )
