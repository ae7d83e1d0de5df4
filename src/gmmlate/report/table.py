"""A booktabs table from cells that are already LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass

Row = Sequence[str]


@dataclass(frozen=True)
class Table:
    """A rule separates the ``panels``. Short rows are padded, and the first ``left`` columns are set flush left."""

    header: Row
    panels: Sequence[Sequence[Row]]
    left: int = 1

    def latex(self) -> str:
        width = len(self.header)

        def line(row: Row) -> str:
            return " & ".join([*row, *[""] * (width - len(row))]) + r" \\"

        body = "\n\\midrule\n".join("\n".join(map(line, panel)) for panel in [[self.header], *self.panels] if panel)
        columns = "l" * self.left + "r" * (width - self.left)
        return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n\\end{{tabular}}\n"
