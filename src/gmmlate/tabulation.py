"""``table`` and ``to_latex``: several fits side by side."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import count
from numbers import Integral, Real

from gmmlate.errors import GmmlateError, WarningText, issue, once_each, require_choice
from gmmlate.inference.step_down import romano_wolf
from gmmlate.many import Fits
from gmmlate.model import Fit
from gmmlate.report import fit_tables
from gmmlate.report.by_name import estimate_by_name
from gmmlate.report.journal import cells
from gmmlate.report.journal.cells import Block, Cell, Numbers, Row, merged
from gmmlate.report.journal.formats import ResultsTable
from gmmlate.report.journal.notes import explain
from gmmlate.report.journal.rows import STATISTICS, Column, Rows
from gmmlate.report.text import label, plain
from gmmlate.results import Estimate, Target
from gmmlate.targets.dispatch import TargetSpec
from gmmlate.targets.estimates import POOLED, as_list

USUAL = [name for name in STATISTICS if name not in ("interval", "treated_mean")]
# With a panel for each subgroup, these would make the table too long for a page.
NOT_IN_PANELS = ("reduced_form", "first_stage", "untreated_mean")
STARS = (0.1, 0.05, 0.01)


def table(
    fits: Fit | Fits | Sequence[Fit] | Mapping[str, Fit],
    *,
    estimators: Sequence[str] | None = None,
    targets: Sequence[TargetSpec] = (),
    statistics: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    stars: bool | Sequence[float] = False,
    digits: int | None = None,
    rows: Mapping[str, Sequence[object]] | None = None,
    notes: str = "",
    caption: str | None = None,
) -> ResultsTable:
    """Set fits out as a journal does, with outcomes or specifications across and estimates down.

    Args:
        fits: A fit, a list of fits, a dict of them by column title, or the result of :func:`fit_many`. Its subgroups
            get a panel each, or with one outcome a column each, and a test of their equality.
        estimators: Estimators, or ``"late"``, ``"ate"``, ``"att"`` or ``"atu"``. The default is each fit's headline.
        targets: Targets as for :meth:`Fit.rt`, in further rows.
        statistics: The rows to show with the estimates, of ``"p_value"``, ``"p_adjusted"``, ``"interval"``,
            ``"reduced_form"``, ``"first_stage"``, ``"f"``, ``"j"``, ``"mean"``, ``"untreated_mean"``,
            ``"treated_mean"``, ``"controls"`` and ``"sample"``. :doc:`/tables` gives the default.
        labels: Text for the names of columns, terms, instruments, estimators and subgroups. They outrank the labels of
            the data's file. Controls with the same label count as one.
        stars: ``True`` for stars at 10%, 5% and 1%, or the levels themselves. They follow the unadjusted p-values.
        digits: The number of decimals. By default it follows each standard error.
        rows: Rows of your own: for each title, a value for each column.
        notes: Text to add to the notes.
        caption: The table's title.

    Returns:
        A :class:`ResultsTable`, which gives LaTeX, HTML, Word or a data frame.

    Example:
        >>> fits = gmmlate.fit_many("y + I(y > 0) ~ [d ~ z1]", data)
        >>> labels = {"y": "Pay", "I(y > 0)": "Any pay", "d": "Trained"}
        >>> gmmlate.table(fits, labels=labels, statistics=["f", "sample"], stars=True).to_frame()
                            Pay   Any pay
                            (1)       (2)
        Trained        1.923***  0.450***
                        (0.064)   (0.024)
        First-stage F   2,184.8   2,184.8
        Estimator          2SLS      2SLS
        Observations      4,000     4,000
        Instruments           1         1
    """
    panels, titles = _panels(fits)
    if not isinstance(labels, Mapping | None) or not isinstance(notes, str) or not isinstance(caption, str | None):
        raise GmmlateError("labels is a dict of text by name, as in {'pay': 'Earnings'}. notes and caption are text.")
    named = {
        name: text
        for own in panels.values()
        for fit in own
        for name, text in fit._analysis.design.sample.frame.labels().items()
    }
    named |= {str(name): str(text) for name, text in (labels or {}).items()}
    chosen = [statistics] if isinstance(statistics, str) else statistics
    for name in chosen or ():
        require_choice("A statistic", name, STATISTICS)
    usual = [name for name in USUAL if len(panels) == 1 or name not in NOT_IN_PANELS]
    is_named = estimators is not None or len(as_list(targets)) > 0
    numbers = Numbers(digits if digits is None else fit_tables.checked_digits(digits), _levels(stars))
    maker = Rows(numbers, named, usual if chosen is None else chosen, is_named, chosen is not None)
    columns, found = _estimated(fits, panels, estimators, targets, is_adjusted="p_adjusted" in maker.statistics)

    blocks, first = list[Block](), next(iter(panels.values()))
    specification, sentences = maker.specification(first)
    equality, own = _equality(fits, columns, maker), _own_rows(rows, len(first))
    for letter, (heading, panel) in zip(count(ord("A")), columns.items()):
        parts = [
            maker.estimates(panel),
            *(merged([*map(make, panel)]) for make in (maker.stages, maker.means, maker.sample)),
        ]
        if len(panels) == 1:
            blocks += map(Block, [parts[0] + equality, parts[1] + parts[2], specification + own, parts[3]])
        else:
            lines = [row for part in parts for row in part if row.title not in ("Estimator", "Instruments")]
            blocks.append(Block(lines, f"Panel {chr(letter)}: {_subgroup(heading, maker)}"))
    if len(panels) > 1:
        shared = [Row("Estimator", [Cell(label(column.lead)) for column in panel])] * (not is_named)
        blocks += [Block(equality), Block(specification + own + shared)]
    said = explain(maker, first, [row.title for block in blocks for row in block.rows])
    heads = [[maker.name(fit._analysis.outcome.name) for fit in first]]
    heads += [[_subgroup(title, maker) for title in titles]] if titles else []
    heads += [[f"({place + 1})" for place in range(len(first))]]
    issue(found)
    return ResultsTable(heads, blocks, " ".join(filter(None, [notes, *sentences, *said])), caption)


def _panels(fits: object) -> tuple[dict[str, list[Fit]], list[str]]:
    """Each panel's fits, and the columns' own titles if they have any."""
    if isinstance(fits, Fits):
        titled = {fits._titles.get(group, "All"): [*own.values()] for group, own in fits._by_group.items()}
        if fits.split is not None and len(fits.outcomes) == 1:
            return {"": [own for (own,) in titled.values()]}, [*titled]
        return titled, []
    if isinstance(fits, Mapping):
        listed, titles = [*fits.values()], [*map(str, fits)]
    else:
        listed, titles = [*fits] if isinstance(fits, list | tuple) else [fits], []
    if not listed or not all(isinstance(one, Fit) for one in listed):
        raise GmmlateError(
            "table takes a fit, a list of fits, a dict of them by column title, or the result of fit_many. For other "
            "packages' fits beside ours, use maketables.ETable."
        )
    return {"": listed}, titles


def _subgroup(title: str, maker: Rows) -> str:
    name, sign, value = title.partition(" = ")
    return maker.labels.get(title) or maker.labels.get(f"{name}={value}") or maker.labels.get(name, name) + sign + value


def _estimated(
    fits: object,
    panels: dict[str, list[Fit]],
    estimators: Sequence[str] | None,
    targets: Sequence[TargetSpec],
    *,
    is_adjusted: bool,
) -> tuple[dict[str, list[Column]], list[WarningText]]:
    """With the warnings that the user has not yet had."""
    _require_unestimated(targets, sum(map(len, panels.values())))
    names = [estimators] if isinstance(estimators, str) else estimators
    if names is not None and not (isinstance(names, list | tuple) and (names or len(as_list(targets)))):
        raise GmmlateError("estimators is a list of names, such as ['ols', '2sls']. Leave it out for the headline.")
    columns, found = {}, {}
    for heading, panel in panels.items():
        by_fit: list[list[Estimate]] = []
        for place, fit in enumerate(panel):
            headline = fits._headline if isinstance(fits, Fits) else fit._estimates.headline
            results = [estimate_by_name(fit, name) for name in ([headline] if names is None else names)]
            of_targets, unraised = fit._estimates.targets(targets)
            # A target that is the headline itself needs no second row.
            results = [
                one for one in results if names is not None or one[0].name not in (two.name for two in of_targets)
            ]
            by_fit.append([*(one for one, _ in results), *of_targets])
            title = f"column ({place + 1})" + f" of {heading}" * (len(panels) > 1)
            found[title] = [*(text for _, texts in results for text in texts), *unraised]
        adjusted: Sequence[Sequence[float]] = [()] * len(panel)
        if is_adjusted and isinstance(fits, Fits) and len(fits.outcomes) > 1:
            adjusted = [*zip(*(romano_wolf(row, fits._seed) for row in zip(*by_fit, strict=True)), strict=True)]
        columns[heading] = [*map(Column, panel, by_fit, adjusted)]
    return columns, once_each(found)


def _equality(fits: object, columns: dict[str, list[Column]], maker: Rows) -> list[Row]:
    """For each estimator, the test that the subgroups have one effect."""
    if not isinstance(fits, Fits) or fits.split is None:
        return []
    stacked, width, rows = [column for panel in columns.values() for column in panel], len(fits.outcomes), []
    for place, first in enumerate(stacked[0].estimates):
        estimates = [column.estimates[place] for column in stacked]
        by_group: dict[Hashable, list[Estimate]] = {
            group: estimates[width * rank : width * (rank + 1)] for rank, group in enumerate(fits._by_group)
        }
        tests = fits._differences(by_group).groupby(level="outcome", sort=False).first()
        kinds = {"Equal effects: p-value": "p_joint"}
        if width > 1 and len(fits.groups) == 2 and "p_adjusted" in maker.statistics:
            kinds["Adjusted p-value"] = "p_adjusted"
        for title, kind in kinds.items():
            title += f", {label(first)}" * (maker.is_named and kind == "p_joint")
            found = [cells.p_value(value) for value in tests[kind]]
            rows.append(Row(title, found if width > 1 else [*[Cell()] * len(fits.groups), *found]))
    return rows


def _own_rows(rows: Mapping[str, Sequence[object]] | None, width: int) -> list[Row]:
    def cell(value: object) -> Cell:
        if isinstance(value, bool):
            return Cell("Yes" if value else "No")
        if isinstance(value, Real):
            return cells.number(f"{value:,}" if isinstance(value, Integral) else plain(float(value)))
        return Cell("" if value is None else str(value))

    found = []
    for title, values in rows.items() if isinstance(rows, Mapping) else [("", None)] * (rows is not None):
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or len(values) != width:  # type: ignore[arg-type]
            raise GmmlateError(f"rows is a dict with a list of {width} values for each title, one for each column.")
        found.append(Row(str(title), [*map(cell, values)]))  # type: ignore[arg-type]
    return found


def _levels(stars: bool | Sequence[float]) -> Sequence[float]:
    if isinstance(stars, bool):
        return STARS * stars
    if not isinstance(stars, list | tuple) or not all(isinstance(level, float) and 0 < level < 1 for level in stars):
        raise GmmlateError(f"stars is True, False or a list of levels such as [0.05, 0.01], not {stars!r}.")
    return sorted(set(stars), reverse=True)


def _require_unestimated(targets: Sequence[TargetSpec], fits: int) -> None:
    if fits > 1 and any(isinstance(target, Target) for target in as_list(targets)):
        raise GmmlateError("The result of rt() belongs to one fit. Pass what you passed to rt(), such as 'equal'.")


def to_latex(
    fits: Sequence[Fit] | Mapping[str, Fit],
    *,
    targets: Sequence[TargetSpec] = (),
    digits: int = 3,
    estimators: Sequence[str] | None = None,
) -> str:
    r"""Set several fits side by side in a bare LaTeX table. For a paper, see :func:`table`.

    Args:
        fits: A list of fits, or a dict of them by column title.
        targets: Targets as for :meth:`Fit.rt`. Each is estimated on each fit.
        digits: The number of decimals.
        estimators: The estimators to show. See :class:`Fit` for their names. The default suits the designs.

    Returns:
        A booktabs ``tabular`` with a column for each fit, and rows for the estimators and the targets.

    Example:
        >>> fits = {"Both": fit, "First": gmmlate.fit("y ~ [d ~ z1]", data)}
        >>> print(gmmlate.to_latex(fits, estimators=["2sls"], digits=2))
        \begin{tabular}{lrr}
        \toprule
         & Both & First \\
        \midrule
        2SLS & 1.95 & 1.92 \\
         & (0.06) & (0.06) \\
        \midrule
        Observations & 4,000 & 4,000 \\
        Instruments & 2 & 1 \\
        \bottomrule
        \end{tabular}
    """
    if isinstance(fits, list | tuple):
        fits = {f"({place + 1})": one for place, one in enumerate(fits)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(one, Fit) for one in fits.values()):
        raise GmmlateError("to_latex takes a list of fits, or a dict of them by column title. One fit has .to_latex().")
    _require_unestimated(targets, len(fits))
    shown = [one._estimates.shown(estimators, ())[0] for one in fits.values()]
    names = list(dict.fromkeys(one.name for own in shown for one in own))
    # Only a site design has the complier share as one ratio, and it needs one row only.
    if not all(one._analysis.design.sites for one in fits.values()) or any(
        isinstance(one, str) and one == POOLED for one in as_list(targets)
    ):
        names = [name for name in names if name != POOLED]
    columns, found = [], {}
    for title, fit in fits.items():
        of_targets, unraised = fit._estimates.targets(targets)
        columns.append([*map(fit._estimates.plain, names), *of_targets])
        found[str(title)] = [*fit._estimates.to_raise(names), *unraised]
    issue(once_each(found))
    return fit_tables.side_by_side(fits, columns, digits).latex()
