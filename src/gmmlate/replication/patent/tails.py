"""How much of the patent result lies in the outcome's upper tail."""

import math

import pandas as pd

from gmmlate.replication import scales
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables, scalars
from gmmlate.replication.patent import cleaning, estimates, labels


def tails(
    as_given: pd.DataFrame,
    outcome: str,
    groups: int,
    inference: Settings,
    top: float,
    winsorise: list[float],
    transform: list[str],
) -> Tables:
    """The first row is the outcome as the data give it, whatever the run's own scale."""
    rows = []
    for scale in dict.fromkeys(
        [(None, "none"), *((at, "none") for at in winsorise), *((None, to) for to in transform)]
    ):
        tidy = estimates.fit(cleaning.rescaled(as_given, *scale), outcome, groups, inference).tidy(ESTIMATORS)
        row: dict[str, object] = {"outcome": scales.described(labels.OUTCOMES[outcome].lower(), *scale)}
        for name in ("2sls", "egmm"):
            row |= {name: tidy["estimate"][name], f"{name}_se": tidy["std_error"][name]}
        rows.append(row | {name: tidy[name]["egmm"] for name in ("j_stat", "j_pvalue")})
    values = as_given[outcome]
    largest = values.nlargest(math.ceil(top * len(values)))
    concentration = {"rows": len(largest), "share": largest.sum() / values.sum()}
    return {"tails": pd.DataFrame(rows), "concentration": scalars(concentration)}
