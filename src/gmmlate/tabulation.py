"""``table`` and ``to_latex``: several fits side by side."""

from collections.abc import Hashable, Mapping, Sequence, Sized
from dataclasses import replace
from numbers import Real

from gmmlate.errors import GmmlateError, WarningText, issue, once_each, require_choice
from gmmlate.headline.estimates import FLEXIBLE, as_list
from gmmlate.inference.step_down import romano_wolf
from gmmlate.many import Fits
from gmmlate.model import Fit
from gmmlate.report import numbers
from gmmlate.report.by_name import estimate_by_name
from gmmlate.report.journal import cells
from gmmlate.report.journal.build import Panel, build, side_by_side
from gmmlate.report.journal.cells import Cell, Rounding, Row
from gmmlate.report.journal.formats import ResultsTable
from gmmlate.report.journal.names import Names
from gmmlate.report.journal.rows import J_ESTIMATOR, STATISTICS, Column, Rows
from gmmlate.report.text import label
from gmmlate.results import Estimate, Target
from gmmlate.targets.dispatch import TargetSpec
from gmmlate.targets.pooled import POOLED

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
            Add ``"_extrapolated"`` to the last three for ``mte(extrapolate=True)``.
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
    result, warnings = journal_table(
        fits,
        estimators=estimators,
        targets=targets,
        statistics=statistics,
        labels=labels,
        stars=stars,
        digits=digits,
        own_rows=rows,
        notes=notes,
        caption=caption,
    )
    issue(warnings)
    return result


def journal_table(
    fits: Fit | Fits | Sequence[Fit] | Mapping[str, Fit],
    *,
    estimators: Sequence[str] | None,
    targets: Sequence[TargetSpec],
    labels: Mapping[str, str] | None,
    stars: bool | Sequence[float],
    statistics: Sequence[str] | None = None,
    digits: int | None = None,
    own_rows: Mapping[str, Sequence[object]] | None = None,
    notes: str = "",
    caption: str | None = None,
) -> tuple[ResultsTable, list[WarningText]]:
    """Do the work of ``table``. Return the warnings that the user has not yet had."""
    if not isinstance(labels, Mapping | None) or not isinstance(notes, str) or not isinstance(caption, str | None):
        raise GmmlateError("labels is a dict of text by name, as in {'pay': 'Earnings'}. notes and caption are text.")
    labels = {str(name): str(text) for name, text in (labels or {}).items()}
    fits_by_panel, titles = _panels(fits, labels)
    chosen = [statistics] if isinstance(statistics, str) else statistics
    for name in chosen or ():
        require_choice("A statistic", name, STATISTICS)
    usual = [name for name in USUAL if len(fits_by_panel) == 1 or name not in NOT_IN_PANELS]
    rows = Rows(
        Rounding(numbers.checked_digits(digits), _levels(stars)),
        usual if chosen is None else chosen,
        "treatment" if estimators is None and len(as_list(targets)) == 0 else "estimator",
        labels,
        is_chosen=chosen is not None,
    )

    panels, warnings = _estimated(fits, fits_by_panel, estimators, targets, rows)
    first = [column.fit for column in panels[0].columns]
    blocks, sentences = build(panels, rows, _equality(fits, panels, rows), _own_rows(own_rows, len(first)))
    outcomes = [rows.names(fit).of(fit._analysis.outcome.name) for fit in first]
    places = [f"({place + 1})" for place in range(len(first))]
    heads = [outcomes, titles, places] if titles else [outcomes, places]
    return ResultsTable(heads, blocks, " ".join(filter(None, [notes, *sentences])), caption), warnings


def _panels(fits: object, labels: Mapping[str, str]) -> tuple[list[tuple[str, list[Fit]]], list[str]]:
    """Return each panel's heading and fits, and the columns' own titles if they have any."""
    if isinstance(fits, Fits):
        names = Names(fits[fits.outcomes[0]], labels)
        panels = [
            (names.of_subgroup(fits._titles.get(group)), list(by_outcome.values()))
            for group, by_outcome in fits._by_group.items()
        ]
        if fits.split is not None and len(fits.outcomes) == 1:
            return [("", [fit for _, (fit,) in panels])], [heading for heading, _ in panels]
        return panels, []
    if isinstance(fits, Mapping):
        listed, titles = [*fits.values()], [labels.get(str(title), str(title)) for title in fits]
    else:
        listed, titles = [*fits] if isinstance(fits, list | tuple) else [fits], []
    if not listed or not all(isinstance(one, Fit) for one in listed):
        raise GmmlateError(
            "table takes a fit, a list of fits, a dict of them by column title, or the result of fit_many. For other "
            "packages' fits beside ours, use maketables.ETable."
        )
    return [("", listed)], titles


def _estimated(
    fits: object,
    fits_by_panel: list[tuple[str, list[Fit]]],
    estimators: Sequence[str] | None,
    targets: Sequence[TargetSpec],
    rows: Rows,
) -> tuple[list[Panel], list[WarningText]]:
    """Return the panels with their estimates, and the warnings that the user has not yet had."""
    _require_unestimated(targets, sum(len(own) for _, own in fits_by_panel))
    names = [estimators] if isinstance(estimators, str) else estimators
    if names is not None and not (isinstance(names, list | tuple) and (names or len(as_list(targets)))):
        raise GmmlateError("estimators is a list of names, such as ['ols', '2sls']. Leave it out for the headline.")
    panels, warnings = [], {}
    for heading, own in fits_by_panel:
        columns = []
        for place, fit in enumerate(own):
            headline = fits._headline(fit) if isinstance(fits, Fits) else fit._estimates.headline
            column, unraised = _column(fit, [headline] if names is None else names, targets)
            if rows.adds_j(column):
                unraised += column.model.to_raise([J_ESTIMATOR])
            columns.append(column)
            title = f"column ({place + 1})" if len(fits_by_panel) == 1 else f"column ({place + 1}) of {heading}"
            warnings[title] = unraised
        if "p_adjusted" in rows.statistics and isinstance(fits, Fits) and len(fits.outcomes) > 1:
            by_row = zip(*(column.estimates for column in columns), strict=True)
            adjusted = zip(*(romano_wolf(row, fits._seed) for row in by_row), strict=True)
            columns = [replace(column, adjusted=values) for column, values in zip(columns, adjusted, strict=True)]
        panels.append(Panel(heading, columns))
    return panels, once_each(warnings)


def _column(
    fit: Fit, names: Sequence[str], targets: Sequence[TargetSpec], *, is_named: bool = True
) -> tuple[Column, list[WarningText]]:
    of_targets, warnings = fit._estimates.targets(targets)
    estimates = []
    # An estimate that is also among the targets needs no second row.
    for name in names:
        if all(name != target.name for target in of_targets):
            estimate, unraised = estimate_by_name(fit, name, is_named=is_named)
            estimates.append(estimate)
            warnings += unraised
    return Column(fit, [*estimates, *of_targets]), warnings


def _equality(fits: object, panels: list[Panel], rows: Rows) -> list[Row]:
    """Return, for each estimator, the test that the subgroups have one effect."""
    if not isinstance(fits, Fits) or fits.split is None:
        return []
    stacked = [column for panel in panels for column in panel.columns]
    width = len(fits.outcomes)
    lines = []
    for place, first in enumerate(stacked[0].estimates):
        estimates = [column.estimates[place] for column in stacked]
        by_group: dict[Hashable, list[Estimate]] = {
            group: estimates[width * rank : width * (rank + 1)] for rank, group in enumerate(fits._by_group)
        }
        tests = fits._differences(by_group).groupby(level="outcome", sort=False).first()
        titles = {"p_joint": "Equal effects: p-value"}
        if rows.titled_by == "estimator":
            titles["p_joint"] += f", {label(first)}"
        if width > 1 and len(fits.groups) == 2 and "p_adjusted" in rows.statistics:
            titles["p_adjusted"] = "Adjusted p-value"
        # With one outcome the subgroups are the columns, and the test stands under the last.
        blanks = [] if width > 1 else [Cell()] * len(fits.groups)
        lines += [Row(title, [*blanks, *map(cells.p_value, tests[kind])], kind) for kind, title in titles.items()]
    return lines


def _own_rows(rows: Mapping[str, Sequence[object]] | None, width: int) -> list[Row]:
    def cell(value: object) -> Cell:
        if isinstance(value, bool):
            return Cell("Yes" if value else "No")
        if isinstance(value, Real):
            return cells.number(numbers.as_given(float(value)))
        return Cell("" if value is None else str(value))

    def is_row(values: object) -> bool:
        return isinstance(values, Sized) and not isinstance(values, str | Mapping) and len(values) == width

    if rows is None:
        return []
    if not isinstance(rows, Mapping) or not all(map(is_row, rows.values())):
        raise GmmlateError(f"rows is a dict with a list of {width} values for each title, one for each column.")
    return [Row(str(title), [cell(value) for value in values]) for title, values in rows.items()]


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
    digits: int | None = None,
    estimators: Sequence[str] | None = None,
) -> str:
    r"""Set several fits side by side in a bare LaTeX table. For a paper, see :func:`table`.

    Args:
        fits: A list of fits, or a dict of them by column title.
        targets: Targets as for :meth:`Fit.rt`. Each is estimated on each fit.
        digits: The number of decimals. By default it follows each standard error.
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
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit._estimates.names(estimators)))
    columns, warnings = [], {}
    for title, fit in fits.items():
        # Only a site design has the complier share as one ratio.
        own = [name for name in names if name != POOLED or fit._analysis.design.sites]
        # And only a fit whose controls are too stiff has a flexible model.
        own = [name for name in own if not name.endswith(FLEXIBLE) or name == fit._estimates.headline]
        column, warnings[str(title)] = _column(fit, own, targets, is_named=estimators is not None)
        columns.append(column)
    issue(once_each(warnings))
    return side_by_side([str(title) for title in fits], columns, digits).latex()
