"""A table of results in HTML. Every text is escaped, and none is read as markup."""

from collections.abc import Sequence
from html import escape
from itertools import groupby

from gmmlate.report.journal.cells import Block
from gmmlate.report.text import one_line

RULE = "border-top: 1px solid"


def table(heads: Sequence[Sequence[str]], blocks: Sequence[Block], notes: str, caption: str | None) -> str:
    width = 1 + len(heads[0])
    parts = [f"<caption>{escape(caption)}</caption>"] if caption else []
    lines = []
    for titles in heads:
        cells = [_cell("th", title, "center", len(list(same))) for title, same in groupby(titles)]
        lines.append(f"<tr><td></td>{''.join(cells)}</tr>")
    parts.append(f'<thead style="{RULE}">{"".join(lines)}</thead>')
    for block in blocks:
        lines = [f"<tr>{_cell('th', block.heading, 'left', width)}</tr>"] if block.heading else []
        for row in block.rows:
            cells = [_cell("td", cell.typeset + cell.stars, "center") for cell in row.cells]
            lines.append(f"<tr>{_cell('td', row.title, 'left')}{''.join(cells)}</tr>")
        parts.append(f'<tbody style="{RULE}">{"".join(lines)}</tbody>')
    parts.append(f'<tfoot style="{RULE}; font-size: smaller"><tr>{_cell("td", notes, "left", width)}</tr></tfoot>')
    body = "\n".join(parts)
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table style="border-collapse: collapse">\n{body}\n</table></div>'
    )


def _cell(tag: str, text: str, alignment: str, span: int = 1) -> str:
    return (
        f'<{tag} colspan="{span}" style="text-align: {alignment}; padding: 2px 10px">{escape(one_line(text))}</{tag}>'
    )
