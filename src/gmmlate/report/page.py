"""The layout of a summary, as text for a console and as HTML for a notebook.

A summary is a list of *sections*, with a blank line between them. A section is a list of paragraphs and tables, which
are strings and ``Grid`` objects. The warnings and notes come last. Both are strings of the class ``WarningText``, and a
*note* is one that only says what was done.
"""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from gmmlate.errors import WarningText
from gmmlate.report.listing import cell_text, records_of
from gmmlate.report.text import console_width, one_line, shortened

# Text is laid out for a console of this many columns.
PAGE_WIDTH = 100

# However wide a table's numbers are, its names keep this many characters.
SHORTEST_NAME = 16

# This stands before each column of a table, the first included.
COLUMN_GAP = "  "


@dataclass(frozen=True)
class Grid:
    """A table of finished cells. The first column holds names and is set left, and the others are set right.

    Attributes:
        header: The cells of the first row.
        rows: The other rows, each as long as the header.
        keeps_names: Whether a name is cut only if it is wider than the page. If not, it is cut to make the table fit.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    keeps_names: bool = False

    def text(self) -> str:
        """Return the table as lines of text, with its columns aligned."""
        names, *number_columns = zip(self.header, *self.rows, strict=True)
        # A long name loses its middle.
        short_names = shortened(names, self._room_for_names(number_columns))

        columns = [_padded(short_names, flush_left=True)]
        columns += [_padded(column, flush_left=False) for column in number_columns]
        lines = [COLUMN_GAP + COLUMN_GAP.join(cells) for cells in zip(*columns, strict=True)]
        return "\n".join(line.rstrip() for line in lines)

    def _room_for_names(self, number_columns: Sequence[Sequence[str]]) -> int:
        """Return the number of characters that a name may have beside these columns."""
        if self.keeps_names:
            return PAGE_WIDTH
        room = PAGE_WIDTH - len(COLUMN_GAP)
        for column in number_columns:
            room -= len(COLUMN_GAP) + max(len(text) for text in column)
        return max(room, SHORTEST_NAME)

    def html(self) -> str:
        """Return the table in HTML, with its names whole."""
        head = _html_row(self.header, tag="th")
        body = "".join(_html_row(row, tag="td") for row in self.rows)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


Section = Sequence[str | Grid]


def _padded(column: Sequence[str], *, flush_left: bool) -> list[str]:
    """Return a column's cells, filled with spaces to one width on a console."""
    # A text's width on a console is not its length: a Chinese sign takes two columns, and an accent none.
    width = max(console_width(text) for text in column)
    cells = []
    for text in column:
        padding = " " * (width - console_width(text))
        cells.append(text + padding if flush_left else padding + text)
    return cells


def _html_row(cells: Sequence[str], tag: str) -> str:
    """Return a table's row in HTML. Its name is a heading, and its other cells have this tag."""
    name, *values = [html.escape(text.strip()) for text in cells]
    value_cells = "".join(f'<{tag} style="text-align: right">{text}</{tag}>' for text in values)
    return f'<tr><th style="text-align: left">{name}</th>{value_cells}</tr>'


class Summary:
    """A fit in plain words, from :meth:`Fit.summary`. ``str`` and ``print`` give text, and a notebook shows HTML.

    Example:
        >>> str(fit.summary()).splitlines()[0]
        'y ~ [d ~ z1 + z2]'
    """

    def __init__(
        self,
        sections: Sequence[Section],
        warnings: Sequence[WarningText],
        asides: Mapping[WarningText, str] | None = None,
    ) -> None:
        """Keep the sections, and the warnings and notes that follow them.

        ``asides`` has the warnings that do not concern the leading estimate, each with the words that say so, such as
        " (not for 2SLS)".
        """
        self._sections = sections
        self._remarks = _titled_remarks(warnings, asides or {})

    def __str__(self) -> str:
        """Return the summary as text for a console."""
        remarks = [f"{title} {text}" for title, text in self._remarks]
        sections = [*self._sections, remarks]
        return "\n\n".join(_section_text(section) for section in sections if section)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        """Return the same words as HTML, which a notebook shows."""
        parts = []
        for section in self._sections:
            for block in section:
                parts.append(block.html() if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>")
        for title, text in self._remarks:
            parts.append(f"<p><strong>{title}</strong> {html.escape(text)}</p>")
        return without_mathematics("".join(parts))


def _titled_remarks(warnings: Sequence[WarningText], asides: Mapping[WarningText, str]) -> list[tuple[str, str]]:
    """Return each warning once, after its title. Warnings come before notes, and within each the ``asides`` last."""
    distinct = dict.fromkeys(warnings)
    in_order = sorted(distinct, key=lambda warning: (warning.is_note, warning in asides))
    remarks: list[tuple[str, str]] = []
    for warning in in_order:
        title = "Note:" if warning.is_note else f"Warning{asides.get(warning, '')}:"
        remarks.append((title, warning))
    return remarks


def _section_text(section: Section) -> str:
    """Return a section as text. A paragraph is wrapped, and its later lines are indented."""
    blocks = []
    for block in section:
        if isinstance(block, Grid):
            blocks.append(block.text())
        else:
            paragraph = one_line(block)
            blocks.append(textwrap.fill(paragraph, PAGE_WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(blocks)


def without_mathematics(content: str) -> str:
    """Return HTML inside a ``div`` whose classes keep a notebook from reading dollar signs in names as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def table_sections(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """Return a section of a summary for each table, under its name."""
    return [[f"{name}:", _rounded_grid(table)] for name, table in tables.items()]


def _rounded_grid(table: pd.DataFrame) -> Grid:
    """Return any table of results with all its columns, rounded. Several levels of an index make one name."""
    table = table.rename(columns=str)
    rows = []
    for key, record in zip(table.index, records_of(table), strict=True):
        levels = key if isinstance(key, tuple) else (key,)
        name = ", ".join(str(level) for level in levels)
        # A record is a row as a dict, and each number is rounded as its column's name calls for.
        cells = [cell_text(record, column) for column in record]
        rows.append([name, *cells])
    return Grid(["", *table.columns], rows)
