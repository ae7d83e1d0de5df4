"""A table of results in each format.

maketables makes the Word document. Its LaTeX needs three more packages than booktabs, and its HTML reads some labels
as markup, so those two are our own.
"""

import io
import os
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from gmmlate.errors import GmmlateError
from gmmlate.report import spreadsheet
from gmmlate.report.journal import html
from gmmlate.report.journal.cells import Block, Cell
from gmmlate.report.page import WIDTH, Grid
from gmmlate.report.text import escape, one_line
from gmmlate.saving import write_together

SUFFIXES = (".tex", ".html", ".docx", ".csv", ".txt")
# In ems: the width of an ordinary page of text, that of a digit or a wide letter, and the gap between columns.
PAGE, DIGIT, LETTER, GAP = 42.0, 0.5, 0.57, 0.7
# The rows' titles take up this many characters if there is room, and the second number if not.
LONGEST_STUB, SHORTEST_STUB = 36, 24


class ResultsTable:
    """A table for a paper, from :func:`table`. It prints as text, and a notebook shows it as HTML.

    Names, labels and notes are plain text, and each format escapes them.

    Example:
        >>> gmmlate.table(fit).save("effects.docx")
    """

    def __init__(
        self, heads: Sequence[Sequence[str]], blocks: Sequence[Block], notes: str, caption: str | None
    ) -> None:
        self._heads = [[*map(one_line, row)] for row in heads]
        self._blocks = [block for block in blocks if block.rows]
        self._notes, self._caption = one_line(notes), caption and one_line(caption)

    def __str__(self) -> str:
        rows = [["", *row] for row in self._heads[1:]]
        for block in self._blocks:
            rows += [[title, *[""] * len(self._heads[0])] for title in ["", *filter(None, [block.heading])]]
            rows += [[row.title, *(cell.text + cell.stars for cell in row.cells)] for row in block.rows]
        parts = (
            self._caption,
            Grid(["", *self._heads[0]], rows, is_whole=True).text(),
            textwrap.fill(self._notes, WIDTH),
        )
        return "\n\n".join(filter(None, parts))

    __repr__ = __str__

    def to_frame(self) -> pd.DataFrame:
        """Give the cells as text. For the numbers themselves, use ``tidy()`` on the fits.

        Returns:
            A data frame with the table's headings as its columns. The row of a standard error has an empty title. With
            a panel for each subgroup, that is the index's first level.

        Example:
            >>> gmmlate.table(fit).to_frame().iloc[:2, 0].tolist()
            ['1.955', '(0.062)']
        """
        panels, heading = [], ""
        for block in self._blocks:
            panels += [(heading := block.heading or heading)] * len(block.rows)
        rows = [row for block in self._blocks for row in block.rows]
        titles = [row.title for row in rows]
        index = pd.MultiIndex.from_arrays([panels, titles]) if any(panels) else pd.Index(titles)
        cells = [[cell.text + cell.stars for cell in row.cells] for row in rows]
        return pd.DataFrame(cells, index, pd.MultiIndex.from_arrays(self._heads))

    def to_latex(self, label: str | None = None) -> str:
        r"""Write the table in LaTeX, as wide as the text. It needs only the package booktabs.

        Args:
            label: A key for ``\ref``. It needs the table to have a caption.

        Returns:
            A ``table`` float if there is a caption, and otherwise the ``tabular*`` with its notes.

        Example:
            >>> "d & 1.955" in gmmlate.table(fit, caption="The effect of d").to_latex("tab:main")
            True
        """
        if label is not None and not self._caption:
            raise GmmlateError(
                "A label needs a caption to give it a number. Add one, as in table(fits, caption='Effects')."
            )
        (stub, *widths), count, rule = self._widths(), len(self._heads[0]), r"\midrule"

        def wrapped(text: str, room: float, how: str = "centering") -> str:
            if DIGIT * len(text) <= room:
                return escape(text)
            return rf"\parbox[b]{{{room:.1f}em}}{{\{how} {escape(text)}\strut}}"

        def as_latex(cell: Cell, room: float) -> str:
            return cell.latex if cell.is_number else wrapped(cell.typeset, room)

        lines = [r"\toprule"]
        for row in self._heads:
            spans = [
                (title, [room for _, room in same])
                for title, same in groupby(zip(row, widths, strict=True), itemgetter(0))
            ]
            texts = [(wrapped(title, sum(rooms)), len(rooms)) for title, rooms in spans]
            lines.append(
                _line(["", *(rf"\multicolumn{{{span}}}{{c}}{{{text}}}" if span > 1 else text for text, span in texts)])
            )
        for block in self._blocks:
            lines.append(rule)
            if block.heading:
                lines.append(_line([rf"\multicolumn{{{count + 1}}}{{@{{}}l}}{{\emph{{{escape(block.heading)}}}}}"]))
            lines += [
                _line([wrapped(row.title, stub, "raggedright"), *map(as_latex, row.cells, widths)])
                for row in block.rows
            ]
        # Only TeX knows how wide the page is.
        whole = stub + sum(widths) + GAP * count
        shrink = "".join(
            rf"\ifdim {whole:.1f}em>\linewidth\{size}\fi" for size in ("small", "footnotesize", "scriptsize")
        )
        columns = rf"@{{\extracolsep{{\fill}}}}l{'c' * count}@{{}}"
        lines = [
            r"\begingroup\setlength{\tabcolsep}{0.3em}",
            shrink,
            rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{columns}}}",
            *lines,
        ]
        lines += [r"\bottomrule", r"\end{tabular*}\par\endgroup"]
        if self._notes:
            lines.append(rf"\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {escape(self._notes)}}}")
        if self._caption:
            key = "" if label is None else rf"\label{{{label}}}"
            lines = [
                r"\begin{table}[htbp]",
                rf"\caption{{{escape(self._caption)}}}{key}\smallskip",
                *lines,
                r"\end{table}",
            ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        """Write the table in HTML, with its style.

        Returns:
            A ``div`` to put in a page.

        Example:
            >>> "<table" in gmmlate.table(fit).to_html()
            True
        """
        return html.table(self._heads, self._blocks, self._notes, self._caption)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_docx(self) -> Any:
        """Make the table in Word's format.

        Returns:
            A document of python-docx, whose ``save`` writes it.

        Example:
            >>> gmmlate.table(fit).to_docx().tables[0].cell(2, 1).text
            '1.955'
        """
        from docx.shared import Emu

        widths = [width + GAP for width in self._widths()]
        points = int(min(11, max(7, 10.5 * PAGE / sum(widths))))
        margins = {"left": 20, "right": 20, "top": 15, "bottom": 15}
        style = {"font_size_pt": points, "notes_font_size_pt": points - 1, "cell_margins_dxa": margins}
        document = self._in_maketables().make("docx", docx_style=style)
        (table,), (page,) = document.tables, document.sections
        page.left_margin = page.right_margin = page.top_margin
        unit, table.autofit = (page.page_width - 2 * page.top_margin) / sum(widths), False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Emu(round(unit * width))
            for cell in column.cells[:-1]:
                cell.width = Emu(column.width * cell.grid_span)
        headings = {one_line(block.heading) for block in self._blocks if block.heading}
        for row in (row for row in table.rows if row.cells[0].text in headings):
            heading = row.cells[0].merge(row.cells[-1])
            for paragraph in heading.paragraphs[1:]:
                heading._element.remove(paragraph._element)
            for run in heading.paragraphs[0].runs:
                run.italic = True
        return document

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file, in the format that its name ends in.

        Args:
            path: It ends in ``.tex``, ``.html``, ``.docx``, ``.csv`` or ``.txt``. A file of that name is replaced.

        Example:
            >>> gmmlate.table(fit).save("effects.tex")
        """
        file = Path(path).expanduser()
        content = file_content(self, file.suffix)
        write_together({file: content})

    def _widths(self) -> list[float]:
        """In ems, of the titles and of each column. No number or word is broken, and headings share what is left."""
        rows, heads = [row for block in self._blocks for row in block.rows], [*zip(*self._heads, strict=True)]
        needed = [
            max(*(_width(row.cells[place]) for row in rows), *(_width(Cell(title)) for title in titles))
            for place, titles in enumerate(heads)
        ]
        room = PAGE - sum(needed) - GAP * len(heads)
        longest = min(max(len(row.title) for row in rows), LONGEST_STUB)
        stub = min(DIGIT * longest, max(room, DIGIT * SHORTEST_STUB))
        spare = max(room - stub, 0) / len(heads)
        return [
            stub,
            *(
                min(own + spare, max(own, LETTER * max(map(len, titles))))
                for own, titles in zip(needed, heads, strict=True)
            ),
        ]

    def _in_maketables(self) -> Any:
        from maketables import MTable

        keys, cells = zip(*self._keyed_rows(), strict=True)
        heads = [_apart(row) for row in self._heads]
        frame = pd.DataFrame(cells, pd.MultiIndex.from_tuples(keys), pd.MultiIndex.from_arrays(heads))
        return MTable(frame, notes=self._notes, caption=self._caption, rgroup_sep="t", rgroup_display=False)

    def _keyed_rows(self) -> Iterator[tuple[tuple[str, str], list[str]]]:
        """maketables draws a rule between groups of rows. Their names are not shown, so each is some blanks."""
        for place, block in enumerate(self._blocks, 1):
            if block.heading:
                yield (" " * place, one_line(block.heading)), [""] * len(self._heads[0])
            for row in block.rows:
                yield (" " * place, one_line(row.title)), [cell.typeset + cell.stars for cell in row.cells]


def file_content(table: ResultsTable, suffix: str) -> bytes:
    """Return the table as the bytes of a file whose name has this ending, such as ".tex"."""
    if (suffix := suffix.lower()) not in SUFFIXES:
        raise GmmlateError(f"A table cannot be saved as '{suffix}'. End its name with one of {', '.join(SUFFIXES)}.")
    if suffix == ".docx":
        table.to_docx().save(file := io.BytesIO())
        return file.getvalue()
    if suffix == ".csv":
        return spreadsheet.cells_to_csv(table.to_frame())
    if suffix == ".html":
        return f'<!DOCTYPE html>\n<meta charset="utf-8">\n{table.to_html()}\n'.encode()
    return (table.to_latex() if suffix == ".tex" else f"{table}\n").encode()


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _width(cell: Cell) -> float:
    """Words can be set on several lines, and numbers cannot."""
    if cell.is_number:
        return DIGIT * (len(cell.text) + len(cell.stars))
    return LETTER * max(map(len, cell.text.split()), default=0)


def _apart(titles: Sequence[str]) -> list[str]:
    """maketables would move the columns of one title together. A title that returns gets a trailing blank."""
    runs = [(title, len([*same])) for title, same in groupby(titles)]
    earlier = [[title for title, _ in runs[:place]].count(title) for place, (title, _) in enumerate(runs)]
    return [title + " " * times for (title, span), times in zip(runs, earlier, strict=True) for _ in range(span)]
