"""Lay paragraphs and tables out as text for a console, and as HTML for a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from gmmlate.errors import WarningText
from gmmlate.report.listing import cell
from gmmlate.report.text import columns_taken, one_line, shortened

WIDTH = 100
SHORTEST_NAME = 16


@dataclass(frozen=True)
class Grid:
    """A table of finished cells. The first column holds names, and the others numbers.

    Long names are cut to fit the console, unless the table ``is_whole``.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_whole: bool = False

    def text(self) -> str:
        names, *others = zip(self.header, *self.rows, strict=True)
        room = WIDTH - 2 - sum(2 + max(map(len, column)) for column in others)
        columns = [shortened(names, WIDTH if self.is_whole else max(room, SHORTEST_NAME)), *others]
        widths = [max(map(columns_taken, column)) for column in columns]

        def line(cells: Sequence[str]) -> str:
            gaps = [" " * (width - columns_taken(text)) for text, width in zip(cells, widths, strict=True)]
            numbers = [gap + text for gap, text in zip(gaps[1:], cells[1:], strict=True)]
            return "  ".join(["", cells[0] + gaps[0], *numbers]).rstrip()

        return "\n".join(map(line, zip(*columns, strict=True)))

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            name, *numbers = (html.escape(text.strip()) for text in cells)
            others = "".join(f'<{tag} style="text-align: right">{text}</{tag}>' for text in numbers)
            return f'<tr><th style="text-align: left">{name}</th>{others}</tr>'

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Summary:
    """A fit in plain words, from :meth:`Fit.summary`. ``str`` and ``print`` give text, and a notebook shows HTML.

    Example:
        >>> str(fit.summary()).splitlines()[0]
        'y ~ [d ~ z1 + z2]'
    """

    def __init__(
        self,
        sections: Sequence[Sequence[str | Grid]],
        warnings: Sequence[WarningText],
        asides: Mapping[WarningText, str] | None = None,
    ) -> None:
        """``asides`` are the warnings that do not concern the leading estimate, each with words that say so."""
        self._sections, self._asides = sections, asides or {}
        by_kind = sorted(dict.fromkeys(warnings), key=lambda text: (text.is_note, text in self._asides))
        self._remarks = [("Note:" if one.is_note else f"Warning{self._asides.get(one, '')}:", one) for one in by_kind]

    def __str__(self) -> str:
        sections = [*self._sections, [f"{kind} {text}" for kind, text in self._remarks]]
        return "\n\n".join("\n".join(map(_text, blocks)) for blocks in sections if blocks)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        blocks = [block for section in self._sections for block in section]
        parts = [block.html() if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>" for block in blocks]
        parts += [f"<p><strong>{kind}</strong> {html.escape(text)}</p>" for kind, text in self._remarks]
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def table_sections(tables: Mapping[str, pd.DataFrame]) -> list[Sequence[str | Grid]]:
    """Return a section of a summary for each table, under its name."""
    return [[f"{name}:", grid_of(table)] for name, table in tables.items()]


def grid_of(table: pd.DataFrame) -> Grid:
    """Return any table of results, rounded."""
    table = table.rename(columns=str)
    rows = []
    for key, record in zip(table.index, table.to_dict("records"), strict=True):
        name = ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
        row = {str(column): value for column, value in record.items()}
        rows.append([name, *(cell(row, column) for column in row)])
    return Grid(["", *table.columns], rows)


def _text(block: str | Grid) -> str:
    if isinstance(block, Grid):
        return block.text()
    return textwrap.fill(one_line(block), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
