"""The one builder of tables of estimates: ``table``, both ``to_latex`` calls and ``estimator_table`` end here."""

from collections.abc import Sequence
from typing import NamedTuple

from gmmlate.estimators.table import GMM
from gmmlate.fitted import FittedModel
from gmmlate.report import numbers
from gmmlate.report.journal.cells import Block, Cell, Rounding, Row, merged, number
from gmmlate.report.journal.controls import control_rows
from gmmlate.report.journal.notes import explain
from gmmlate.report.journal.rows import Column, Rows
from gmmlate.report.table import Table
from gmmlate.report.text import escape, labels, pretty
from gmmlate.results import Estimate, Target

# The shares on more instruments than this do not fit on a page.
MOST_SHARES = 15


class Panel(NamedTuple):
    heading: str
    columns: Sequence[Column]


def build(
    panels: Sequence[Panel], rows: Rows, equality: Sequence[Row] = (), own: Sequence[Row] = ()
) -> tuple[list[Block], list[str]]:
    """Return the blocks of rows, and the sentences of the notes. ``own`` are the user's rows."""
    first = panels[0].columns
    fits = [column.fit for column in first]
    controls, sentences = control_rows(fits, rows.labels) if "controls" in rows.statistics else ([], [])
    estimator = merged([rows.estimator(column) for column in first])

    blocks = []
    for place, (heading, columns) in enumerate(panels):
        estimates = rows.estimates(columns)
        beside = merged([rows.stages(column) for column in columns])
        beside += merged([rows.means(column) for column in columns])
        sample = merged([rows.sample(column) for column in columns])
        if len(panels) == 1:
            blocks += [
                Block([*estimates, *equality]),
                Block(beside),
                Block([*controls, *own]),
                Block(estimator + sample),
            ]
        else:
            sample = [row for row in sample if row.kind != "instruments"]
            blocks.append(Block(estimates + beside + sample, f"Panel {chr(ord('A') + place)}: {heading}"))
    if len(panels) > 1:
        blocks += [Block(equality), Block([*controls, *own, *estimator])]
    kinds = {row.kind for block in blocks for row in block.rows}
    return blocks, sentences + explain(rows, [panel.columns for panel in panels], kinds)


def bare(titles: Sequence[str], blocks: Sequence[Block]) -> Table:
    """Return the blocks as a plain ``tabular``, without notes."""
    panels = [[[escape(row.title), *(cell.latex for cell in row.cells)] for row in block.rows] for block in blocks]
    return Table(["", *map(escape, titles)], panels)


def side_by_side(titles: Sequence[str], columns: Sequence[Column], digits: int | None) -> Table:
    """Return a column for each fit, and rows for its estimates."""
    rows = Rows(Rounding(numbers.checked_digits(digits)), ["j", "sample"], "estimator")
    blocks, _ = build([Panel("", columns)], rows)
    return bare(titles, blocks)


def of_one_fit(fit: FittedModel, estimates: Sequence[Estimate], digits: int | None, *, shares: bool = False) -> Table:
    """Return a column for each estimate. With ``shares`` and few instruments, also what each of them averages."""
    rows = Rows(Rounding(numbers.checked_digits(digits)), ["j", "sample"], "nothing")
    blocks, _ = build([Panel("", [Column(fit, [estimate]) for estimate in estimates])], rows)
    if not (shares and fit.estimates.has_wald_estimates and 1 < fit.analysis.design.count <= MOST_SHARES):
        return bare(labels(estimates), blocks)
    # The Wald estimates need a column of their own.
    first, *rest = (Block([row._replace(cells=[Cell(), *row.cells]) for row in block.rows]) for block in blocks)
    return bare(["", *labels(estimates)], [first, _shares(fit, estimates, rows.rounding), *rest])


def _shares(fit: FittedModel, estimates: Sequence[Estimate], rounding: Rounding) -> Block:
    averages = [estimate if estimate.name in GMM or isinstance(estimate, Target) else None for estimate in estimates]
    rows = [Row("Instrument", [Cell("Wald (s.e.)"), *(Cell("Share" if average else "") for average in averages)])]
    for place, (name, wald, std_error) in enumerate(fit.analysis.wald_table()[["estimate", "std_error"]].itertuples()):
        show = rounding.like(std_error, wald)
        cells = [number(numbers.fixed(average.weights.iloc[place], 3) if average else "") for average in averages]
        rows.append(Row(pretty(name), [number(f"{show(wald)} ({show(std_error)})"), *cells]))
    return Block(rows)
