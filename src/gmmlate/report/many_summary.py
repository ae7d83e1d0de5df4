"""What the summary of several fits says: each estimate, and the differences between subgroups."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from gmmlate.fitted import FittedModel
from gmmlate.report import numbers
from gmmlate.report.listing import cell
from gmmlate.report.page import Grid
from gmmlate.report.text import WITH_FLEXIBLE, label
from gmmlate.results import Estimate


def sections_of(
    fit: FittedModel,
    estimate: Estimate,
    table: pd.DataFrame,
    differences: pd.DataFrame | None,
    titles: Mapping[Hashable, object],
    outcome_sds: Sequence[float],
) -> list[Sequence[str | Grid]]:
    """``fit`` and ``estimate`` are the first ones, and the tables those of ``Fits``."""
    treatment, header = (
        fit.analysis.design.formula.treatment,
        ["estimate", "s.e.", f"{fit.level * 100:g}% interval", "p", "adjusted"],
    )
    names = [key if differences is None else f"{key[0]}, {titles.get(key[1], key[1])}" for key in table.index]
    rows = [
        [
            name,
            *_cells(row),
            numbers.like_mean(row["std_error"], outcome_sd)(row["outcome_mean"]),
            f"{row['n']:,}",
        ]
        for name, (_, row), outcome_sd in zip(names, table.iterrows(), outcome_sds, strict=True)
    ]
    intro = f"The effects of {treatment}, by {label(estimate).removesuffix(WITH_FLEXIBLE)}. "
    titled = ["", *header, "mean", "rows"]
    if table.index.get_level_values("outcome").nunique() > 1:
        intro += "The adjusted p-values are Romano and Wolf's, over the outcomes."
    else:
        for row in [*rows, titled]:
            del row[len(header)]
    sections: list[Sequence[str | Grid]] = [[intro.rstrip(), Grid(titled, rows)]]
    if differences is not None:
        rows = [
            [
                f"{outcome}, {titles[group]} less {titles[against]}",
                *_cells(row),
                *[numbers.p_value(row["p_joint"])] * (len(titles) > 2),
            ]
            for (outcome, group, against), (_, row) in zip(differences.index, differences.iterrows(), strict=True)
        ]
        intro = "The differences between the subgroups. Their p-values are adjusted over all of them."
        sections.append([intro, Grid(["", *header, *["all equal"] * (len(titles) > 2)], rows)])
    return sections


def _cells(row: pd.Series) -> list[str]:
    record = {str(column): value for column, value in row.items()}
    return [cell(record, column) for column in ("estimate", "std_error", "interval", "p_value", "p_adjusted")]
