r"""A study's tables and facts as the LaTeX files that the report reads.

A *fact* is a result that the prose states, and each becomes a macro. A text named ``StarEgmm`` is used as
``\StarEgmm{}``. A truth value named ``IfStarRejects`` is used as ``\IfStarRejects{if true}{if false}``, which works in
LaTeX and in pandoc alike. No result is typed into the prose, and a test fails if a digit is.
"""

from collections.abc import Collection, Mapping

from gmmlate.exhibits import Table
from gmmlate.replication.frames import Facts

# Tables and figures carry this where the study ran on a stand-in, which is a public extract or a simulation that takes
# the place of its missing data file.
STAND_IN_NOTICE = "STAND-IN DATA: not the real file"


def files(tables: Mapping[str, Table], facts: Facts, marked: Collection[str]) -> dict[str, str]:
    """Return the files' texts by the names of a rule's outputs: "<name>_tex" for each table, and "facts_tex".

    ``marked`` names the tables that come from stand-in data. They say so in a last row.
    """
    texts = {}
    for name, table in tables.items():
        if name in marked:
            texts[f"{name}_tex"] = _with_stand_in_notice(table)
        else:
            texts[f"{name}_tex"] = table.latex()

    definitions = [_macro_definition(name, fact) for name, fact in facts.items()]
    texts["facts_tex"] = "".join(definitions)
    return texts


def _with_stand_in_notice(table: Table) -> str:
    """Return a table's LaTeX with the notice as its last row, across all columns."""
    column_count = len(table.header)
    notice_row = rf"\multicolumn{{{column_count}}}{{l}}{{\textbf{{{STAND_IN_NOTICE}}}}} \\"
    # A table's LaTeX is a booktabs tabular, with one bottom rule.
    ending = f"\\midrule\n{notice_row}\n\\bottomrule"
    return table.latex().replace("\\bottomrule", ending)


def _macro_definition(name: str, fact: str | bool) -> str:
    """Return the line that defines a fact's macro."""
    command = rf"\newcommand{{\{name}}}"
    if isinstance(fact, str):
        return f"{command}{{{fact}}}\n"

    # The macro takes two wordings and keeps one. paper.tex defines \Chosen, which prints its argument.
    kept_argument = "#1" if fact else "#2"
    return f"{command}[2]{{\\Chosen{{{kept_argument}}}}}\n"
