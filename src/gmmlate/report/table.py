"""A bare LaTeX ``tabular``, without caption or notes, from cells that are already LaTeX.

``to_latex`` and the paper's exhibits end here. The table of ``gmmlate.table``, which has notes and several formats, is
in ``journal/``.
"""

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
        column_count = len(self.header)
        alignments = "l" * self.left + "r" * (column_count - self.left)

        lines = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule", latex_row(self.header)]
        for panel in self.panels:
            if panel:
                lines.append(r"\midrule")
            for row in panel:
                padding = [""] * (column_count - len(row))
                lines.append(latex_row([*row, *padding]))
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def latex_row(cells: Row) -> str:
    """Return one row of a ``tabular``, from cells that are already LaTeX."""
    return " & ".join(cells) + r" \\"
