"""LaTeX tables of one fit, or of several side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gmmlate.errors import GmmlateError
from gmmlate.estimators.gmm import LABELS
from gmmlate.estimators.inference import Estimate
from gmmlate.report.table import Table
from gmmlate.report.text import escape, number, p_value, scientific

if TYPE_CHECKING:
    from gmmlate.model import Fit


def label(estimate: Estimate) -> str:
    return LABELS.get(estimate.name) or f"RT ({estimate.name.replace('_', ' ')})"


def _formatter(fit: Fit, digits: int) -> Callable[[float], str]:
    """Powers of ten where fixed decimals would show the estimates as zero."""
    size = np.nanmax(fit.tidy()[["estimate", "std_error"]].abs().to_numpy())
    return lambda value: scientific(value) if size < 10.0 ** (1 - digits) and digits else number(value, digits)


def estimator_table(
    fit: Fit, targets: Sequence[Estimate], *, digits: int, target_labels: Sequence[str] | None = None
) -> Table:
    estimates, tidy, show = [*map(fit.gmm, LABELS), *targets], fit.tidy(), _formatter(fit, digits)
    header = ["", *LABELS.values(), *(target_labels or [escape(label(target)) for target in targets])]
    values = [
        ["Estimate", *(show(one.estimate) for one in estimates)],
        ["Standard error", *(f"({show(one.std_error)})" for one in estimates)],
    ]
    tests = [
        ["$J$ statistic", "", *(number(value, 2) for value in tidy["j_stat"][1:])],
        ["$p$-value", "", *(p_value(value) for value in tidy["j_pvalue"][1:])],
    ]
    counts = [["Observations", number(fit.n, 0)], ["Instruments", number(len(fit.wald), 0)]]
    counts += [[f"Clusters ({escape(name)})", number(count, 0)] for name, count in fit.clusters.items()]
    return Table(header, [values, tests if len(fit.wald) > 1 else [], counts])


def to_latex(fits: Sequence[Fit] | Mapping[str, Fit], *, targets: Sequence[Any] = (), digits: int = 3) -> str:
    """A booktabs table with one column for each fit, and rows for the estimators and for RT at any ``targets``."""
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise GmmlateError("to_latex takes a list of fits, or a dict of them by column title. One fit has .to_latex().")
    named = dict(fits) if isinstance(fits, Mapping) else {f"({place + 1})": fit for place, fit in enumerate(fits)}
    columns = [[*map(fit.gmm, LABELS), *map(fit._target, targets)] for fit in named.values()]
    formatters = [_formatter(fit, digits) for fit in named.values()]
    values = []
    for row in zip(*columns, strict=True):
        cells = list(zip(formatters, row, strict=True))
        values.append([escape(label(row[0])), *(show(one.estimate) for show, one in cells)])
        values.append(["", *(f"({show(one.std_error)})" for show, one in cells)])
    tests = [fit.tidy().loc["egmm"] for fit in named.values()]
    footer = [
        ["$J$ statistic (EGMM)", *(number(float(test["j_stat"]), 2) for test in tests)],
        ["$p$-value", *(p_value(float(test["j_pvalue"])) for test in tests)],
        ["Observations", *(number(fit.n, 0) for fit in named.values())],
        ["Instruments", *(number(len(fit.wald), 0) for fit in named.values())],
    ]
    return Table(["", *map(escape, named)], [values, footer]).latex()
