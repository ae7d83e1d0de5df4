"""A booktabs table from cells that are already LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass

Row = Sequence[str]


@dataclass(frozen=True)
class Table:
    """A booktabs table from cells that are already LaTeX.

    Args:
        header: The cells of the first row.
        panels: Lists of rows, with a rule between one list and the next. Short rows are padded.
        left: How many columns are set flush left. The others are set flush right.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.Table(["", "2SLS"], [[["Estimate", "1.93"]]]).header
        ['', '2SLS']
    """

    header: Row
    panels: Sequence[Sequence[Row]]
    left: int = 1

    def latex(self) -> str:
        r"""Write the table out.

        Returns:
            A ``tabular`` that needs the LaTeX package booktabs.

        Example:
            >>> from gmmlate import exhibits
            >>> print(exhibits.Table(["", "2SLS"], [[["Estimate", "1.93"]]]).latex())
            \begin{tabular}{lr}
            \toprule
             & 2SLS \\
            \midrule
            Estimate & 1.93 \\
            \bottomrule
            \end{tabular}
        """
        width = len(self.header)

        def line(row: Row) -> str:
            return " & ".join([*row, *[""] * (width - len(row))]) + r" \\"

        body = "\n\\midrule\n".join("\n".join(map(line, panel)) for panel in [[self.header], *self.panels] if panel)
        columns = "l" * self.left + "r" * (width - self.left)
        return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n\\end{{tabular}}\n"
