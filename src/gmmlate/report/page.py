"""Lay paragraphs and tables out as text for a console, and as HTML for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from gmmlate.report.text import columns_taken, one_line, shortened

WIDTH = 100
SHORTEST_NAME = 16


@dataclass(frozen=True)
class Grid:
    """A table of finished cells. The first column holds names, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        names, *others = zip(self.header, *self.rows, strict=True)
        room = WIDTH - 2 - sum(2 + max(map(len, column)) for column in others)
        columns = [shortened(names, max(room, SHORTEST_NAME)), *others]
        widths = [max(map(columns_taken, column)) for column in columns]

        def line(cells: Sequence[str]) -> str:
            gaps = [" " * (width - columns_taken(cell)) for cell, width in zip(cells, widths, strict=True)]
            numbers = [gap + cell for gap, cell in zip(gaps[1:], cells[1:], strict=True)]
            return "  ".join(["", cells[0] + gaps[0], *numbers]).rstrip()

        return "\n".join(map(line, zip(*columns, strict=True)))

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            name, *numbers = (html.escape(cell.strip()) for cell in cells)
            others = "".join(f'<{tag} style="text-align: right">{cell}</{tag}>' for cell in numbers)
            return f'<tr><th style="text-align: left">{name}</th>{others}</tr>'

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Summary:
    """A fit in plain words, from :meth:`Fit.summary`. ``str`` and ``print`` give text, and a notebook shows HTML.

    Example:
        >>> str(fit.summary()).splitlines()[0]
        'y ~ [d ~ z1 + z2]'
    """

    def __init__(self, sections: Sequence[Sequence[str | Grid]], warnings: Sequence[str]) -> None:
        self._sections, self._doubts = sections, list(dict.fromkeys(warnings))

    def __str__(self) -> str:
        sections = [*self._sections, [f"Warning: {warning}" for warning in self._doubts]]
        return "\n\n".join("\n".join(map(_text, blocks)) for blocks in sections if blocks)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        blocks = [block for section in self._sections for block in section]
        parts = [block.html() if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>" for block in blocks]
        parts += [f"<p><strong>Warning:</strong> {html.escape(warning)}</p>" for warning in self._doubts]
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(block: str | Grid) -> str:
    if isinstance(block, Grid):
        return block.text()
    return textwrap.fill(one_line(block), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
