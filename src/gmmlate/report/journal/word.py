"""A table of estimates as a Word document. The package maketables makes it, and we then fit it to the page.

The table's *heads* are the rows of titles above its columns, and a *block* is the rows between two rules. Both
maketables and python-docx are imported only when a document is made, since they are slow to load.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from gmmlate.report.journal.cells import TableContent, title_spans
from gmmlate.report.journal.widths import GAP_EMS, PAGE_EMS, column_widths
from gmmlate.report.text import one_line

# A table that is just as wide as an ordinary page fills it at this size of type.
POINTS_AT_PAGE_WIDTH = 10.5

# A narrow table has type of this size, and no larger.
MOST_POINTS = 11

# A wide table has type of this size, and no smaller.
FEWEST_POINTS = 7


def word_document(content: TableContent) -> Any:
    """Return a document of python-docx that holds the table, as wide as the text."""
    # The widths are in ems, of which a page has ``PAGE_EMS``. The stub is the first column, with the rows' titles.
    widths = column_widths(content)
    ems_with_gaps = [width + GAP_EMS for width in (widths.stub, *widths.columns)]

    points_to_fit = POINTS_AT_PAGE_WIDTH * PAGE_EMS / sum(ems_with_gaps)
    points = int(min(MOST_POINTS, max(FEWEST_POINTS, points_to_fit)))
    style = {
        "font_size_pt": points,
        "notes_font_size_pt": points - 1,
        # These are in twentieths of a point.
        "cell_margins_dxa": {"left": 20, "right": 20, "top": 15, "bottom": 15},
    }
    document = _in_maketables(content).make("docx", docx_style=style)

    (table,) = document.tables
    (page,) = document.sections
    _fill_page_width(table, page, ems_with_gaps)

    # maketables took the panels' headings as ordinary rows, so they are found again by their text.
    headings = {one_line(block.heading) for block in content.blocks if block.heading}
    for row in table.rows:
        if row.cells[0].text in headings:
            _set_as_panel_heading(row)
    return document


def _in_maketables(content: TableContent) -> Any:
    """Return the table as an ``MTable``, with a rule above each block. A panel's heading is an ordinary row there."""
    from maketables import MTable

    index = []
    cells = []
    for number, block in enumerate(content.blocks, start=1):
        # maketables draws a rule between groups of rows, so each block is a group. Its name must differ from the others
        # and is not to be seen, so the first is one blank, the second two, and so on.
        group = " " * number
        if block.heading:
            index.append((group, one_line(block.heading)))
            cells.append([""] * content.column_count)
        for row in block.rows:
            index.append((group, one_line(row.title)))
            # The typeset text has true minus signs, and the sign for infinity.
            cells.append([cell.typeset + cell.stars for cell in row.cells])

    heads = [_with_distinct_runs(titles) for titles in content.heads]
    frame = pd.DataFrame(cells, index=pd.MultiIndex.from_tuples(index), columns=pd.MultiIndex.from_arrays(heads))
    return MTable(frame, notes=content.notes, caption=content.caption, rgroup_sep="t", rgroup_display=False)


def _with_distinct_runs(titles: Sequence[str]) -> list[str]:
    """Return the columns' titles, with a trailing blank for each earlier run of the same title.

    Without that, maketables would move all columns of one title together.
    """
    distinct = []
    earlier_runs: Counter[str] = Counter()
    for title, span in title_spans(titles):
        padded = title + " " * earlier_runs[title]
        distinct += [padded] * span
        earlier_runs[title] += 1
    return distinct


def _fill_page_width(table: Any, page: Any, ems: Sequence[float]) -> None:
    """Set the page's side margins to its top one, and share the width between them in proportion to ``ems``."""
    from docx.shared import Emu

    page.left_margin = page.top_margin
    page.right_margin = page.top_margin
    length_of_em = (page.page_width - 2 * page.top_margin) / sum(ems)

    table.autofit = False
    for column, column_ems in zip(table.columns, ems, strict=True):
        column.width = Emu(round(length_of_em * column_ems))
        # Word goes by the cells' own widths. The last row is the notes, which span the table.
        for cell in column.cells[:-1]:
            cell.width = Emu(column.width * cell.grid_span)


def _set_as_panel_heading(row: Any) -> None:
    """Merge a row's cells into one, and set its text in italics."""
    first, *others = row.cells
    # A blank cell still holds an empty run of text, which the merge would add to the heading as a further line.
    for cell in others:
        for paragraph in cell.paragraphs:
            paragraph.clear()
    heading = first.merge(others[-1])
    for run in heading.paragraphs[0].runs:
        run.italic = True
