"""A table of estimates in HTML, with its style inline. Every text is escaped, and none is read as markup.

The table's *heads* are the rows of titles above its columns, and a *block* is the rows between two rules.
"""

from collections.abc import Sequence
from html import escape

from gmmlate.report.journal.cells import Block, TableContent, title_spans
from gmmlate.report.page import without_mathematics
from gmmlate.report.text import one_line

# This style draws the rule above the heads, each block and the notes.
RULE = "border-top: 1px solid"


def html_table(content: TableContent) -> str:
    """Return the table as a ``div`` to put in a page."""
    # The rows' titles take a column too.
    full_span = 1 + content.column_count

    parts = []
    if content.caption:
        parts.append(f"<caption>{escape(content.caption)}</caption>")
    head_rows = "".join(_head_row(titles) for titles in content.heads)
    parts.append(f'<thead style="{RULE}">{head_rows}</thead>')
    parts += [_block(block, full_span) for block in content.blocks]
    notes = _cell("td", content.notes, "left", span=full_span)
    parts.append(f'<tfoot style="{RULE}; font-size: smaller"><tr>{notes}</tr></tfoot>')

    body = "\n".join(parts)
    # This wraps the table in a ``div`` that keeps a notebook from reading dollar signs as mathematics.
    return without_mathematics(f'<table style="border-collapse: collapse">\n{body}\n</table>')


def _head_row(titles: Sequence[str]) -> str:
    """Return a row of the columns' titles, in which equal neighbours are set once across their columns."""
    cells = "".join(_cell("th", title, "center", span) for title, span in title_spans(titles))
    return f"<tr><td></td>{cells}</tr>"


def _block(block: Block, full_span: int) -> str:
    """Return the rows between two rules, after a heading across ``full_span`` columns if they start a panel."""
    rows = []
    if block.heading:
        heading = _cell("th", block.heading, "left", span=full_span)
        rows.append(f"<tr>{heading}</tr>")
    for row in block.rows:
        title = _cell("td", row.title, "left")
        # The typeset text has true minus signs, and the sign for infinity.
        cells = "".join(_cell("td", cell.typeset + cell.stars, "center") for cell in row.cells)
        rows.append(f"<tr>{title}{cells}</tr>")
    return f'<tbody style="{RULE}">{"".join(rows)}</tbody>'


def _cell(tag: str, text: str, alignment: str, span: int = 1) -> str:
    """Return a ``td`` or ``th`` element that holds this text, escaped, across ``span`` columns."""
    style = f"text-align: {alignment}; padding: 2px 10px"
    return f'<{tag} colspan="{span}" style="{style}">{escape(one_line(text))}</{tag}>'
