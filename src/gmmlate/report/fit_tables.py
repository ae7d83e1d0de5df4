"""LaTeX tables of one fit, or of several side by side."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gmmlate.checks.j_test import j_test
from gmmlate.errors import GmmlateError
from gmmlate.estimators.table import EFFICIENT, FAMILY, GMM, LABELS
from gmmlate.report.fitted import Fitted
from gmmlate.report.samples import used_by
from gmmlate.report.table import Table
from gmmlate.report.text import escape, label, labels, number, p_value, pretty, scientific
from gmmlate.results import Estimate

Show = Callable[[float], str]

MOST_DIGITS = 15
MOST_LISTED = 15


def checked_digits(digits: int) -> int:
    if not isinstance(digits, int | np.integer) or not 0 <= digits <= MOST_DIGITS:
        raise GmmlateError(f"digits is a whole number from 0 to {MOST_DIGITS}, not {digits!r}.")
    return digits


def _formatter(estimates: Sequence[Estimate], digits: int) -> Show:
    """Powers of ten where fixed decimals would show the estimates as zero."""
    checked_digits(digits)
    size = np.nan_to_num([[abs(one.estimate), one.std_error] for one in estimates if one.name in LABELS] or 1).max()
    return lambda value: scientific(value) if size < 10.0 ** (1 - max(digits, 3)) else number(value, digits)


def estimator_table(
    fit: Fitted,
    targets: Sequence[Estimate],
    *,
    digits: int,
    target_labels: Sequence[str] | None = None,
    estimators: Sequence[str] = tuple(FAMILY),
) -> Table:
    """Make the table of one fit, with a column for each estimator and target.

    Args:
        fit: A fit.
        targets: Results of its ``rt``.
        digits: The number of decimals.
        target_labels: The targets' column titles, in LaTeX.
        estimators: The estimators to show.

    Returns:
        A :class:`Table` with panels for the estimates, the J tests and the counts.

    Example:
        >>> from gmmlate import exhibits
        >>> exhibits.estimator_table(fit, [fit.rt("equal")], digits=2).header
        ['', '2SLS', 'TSGMM', 'EGMM', 'CUE', 'RT (equal)']
    """
    estimates = [*map(fit._analysis.estimate_of, estimators), *targets]
    titles = [*(LABELS[name] for name in estimators), *target_labels] if target_labels else None
    return _across(fit, estimates, digits, titles)


def _across(fit: Fitted, estimates: Sequence[Estimate], digits: int, titles: Sequence[str] | None = None) -> Table:
    show, header = _formatter(estimates, digits), ["", *(titles or map(escape, labels(estimates)))]
    values = [
        ["Estimate", *(show(one.estimate) for one in estimates)],
        ["Standard error", *(f"({show(one.std_error)})" for one in estimates)],
    ]
    values += _intervals([(show, one) for one in estimates])
    j_tests = [j_test(fit._analysis, one.name) if one.name in EFFICIENT else None for one in estimates]
    tests = [
        ["$J$ statistic", *(number(test.statistic, 2) if test else "" for test in j_tests)],
        ["$p$-value", *(p_value(test.p_value) if test else "" for test in j_tests)],
    ]
    used = [_counts(fit, one) for one in estimates]
    counts = [[title, *(own[title] for own in used)] for title in used[0]]
    return Table(header, [values, tests if fit._analysis.design.count > 1 and any(j_tests) else [], counts])


def _intervals(cells: list[tuple[Show, Estimate]]) -> list[list[str]]:
    """A row of them where one is longer on one side, since a reader would take the standard error to give it."""
    row = [
        f"{cells[0][1]._level * 100:g}\\% interval",
        *(f"[{show(one.ci_low)}, {show(one.ci_high)}]" for show, one in cells),
    ]
    return [row] * any(one._scores.slope for _, one in cells)


def _counts(fit: Fitted, estimate: Estimate) -> dict[str, str]:
    used = used_by(fit._analysis, estimate)
    clusters = {f"Clusters ({escape(name)})": count for name, count in used.clusters.items()}
    counts = {"Observations": used.rows, "Instruments": used.instruments, **clusters}
    return {title: number(count, 0) for title, count in counts.items()}


def one_fit(fit: Fitted, estimates: Sequence[Estimate], digits: int, *, shares: bool) -> Table:
    """The estimators; with ``shares`` and few instruments, also what each of them averages."""
    table = _across(fit, estimates, digits)
    if not (
        shares and fit._estimates.has_wald_estimates and 1 < len(wald := fit._analysis.wald_table()) <= MOST_LISTED
    ):
        return table
    show, has_shares = _formatter(estimates, digits), [one.name in GMM or one.name not in LABELS for one in estimates]
    rows = []
    for place, (name, estimate, std_error) in enumerate(wald[["estimate", "std_error"]].itertuples()):
        cells = (number(one.weights.iloc[place]) * has for one, has in zip(estimates, has_shares, strict=True))
        rows.append([escape(pretty(name)), f"{show(estimate)} ({show(std_error)})", *cells])
    header, *panels = ([[row[0], "", *row[1:]] for row in panel] for panel in [[table.header], *table.panels])
    title = ["Instrument", "Wald (s.e.)", *("Share" * has for has in has_shares)]
    return Table(header[0], [panels[0], [title, *rows], *panels[1:]])


def side_by_side(fits: Mapping[str, Fitted], columns: Sequence[Sequence[Estimate]], digits: int) -> Table:
    """One column for each fit, with its estimates by the same estimators and targets."""
    formatters, names = [_formatter(column, digits) for column in columns], [one.name for one in columns[0]]
    rows = list(zip(*columns, strict=True))
    # A row is called a surrogate if it is one in any column.
    titles = labels([max(row, key=lambda one: len(label(one))) for row in rows])
    values = []
    for title, row in zip(titles, rows, strict=True):
        cells = list(zip(formatters, row, strict=True))
        values.append([escape(title), *(show(one.estimate) for show, one in cells)])
        values.append(["", *(f"({show(one.std_error)})" for show, one in cells)])
        values += _intervals(cells)
    j_tests = [j_test(fit._analysis, "egmm") for fit in fits.values() if "egmm" in names]
    tests = [
        ["$J$ statistic (EGMM)", *(number(test.statistic, 2) for test in j_tests)],
        ["$p$-value", *(p_value(test.p_value) for test in j_tests)],
    ]
    counts = [_counts(fit, column[0]) for fit, column in zip(fits.values(), columns, strict=True)]
    for own, fit, (_, *others) in zip(counts, fits.values(), columns, strict=True):
        of_first = set(own.items())
        for one in others:
            differing = _counts(fit, one).items() - of_first
            own |= {f"{title}, {escape(label(one))}": count for title, count in sorted(differing, reverse=True)}
    kinds = dict.fromkeys(title for own in counts for title in own)
    footer = [[title, *(own.get(title, "") for own in counts)] for title in kinds]
    has_j = not all(math.isnan(test.statistic) for test in j_tests)
    return Table(["", *map(escape, fits)], [values, tests if has_j else [], footer])
