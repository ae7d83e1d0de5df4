"""The shapes that both studies pass between stages: plain tables, by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmlate import Fit
from gmmlate.arrays import Floats

Tables = dict[str, pd.DataFrame]
# Keyword arguments of gmmlate.fit, or a section of the config.
Settings = Mapping[str, Any]
# For the report's prose: text becomes a macro, and a truth value a macro that chooses between two wordings.
Facts = dict[str, str | bool]

ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]
EFFICIENT = ESTIMATORS[1:]
NAMES = {"2sls": "2SLS", "tsgmm": "TSGMM", "egmm": "EGMM", "cue": "CUE", "cs_ate": "CS-ATE", "ew_ate": "EW-ATE"}


def fit_tables(fit: Fit, targets: Mapping[str, Any], counts: Mapping[str, float]) -> Tables:
    """A fit's estimators and RT targets, its Wald estimates with their shares, and its warnings."""
    estimates = {name: fit.rt(target) for name, target in targets.items()}
    rows = {name: [one.estimate, one.std_error, one.ci_low, one.ci_high] for name, one in estimates.items()}
    tidy = fit.tidy()
    estimators = pd.concat([tidy, pd.DataFrame.from_dict(rows, orient="index", columns=list(tidy.columns[:4]))])
    shares = fit.weights.assign(**{name: one.weights for name, one in estimates.items()})
    doubts = dict.fromkeys([*fit.warnings, *(doubt for one in estimates.values() for doubt in one.warnings)])
    return {
        "estimators": estimators.rename_axis("estimator").reset_index(),
        "wald": fit.wald.reset_index(),
        "shares": shares.reset_index(),
        "scalars": scalars({"rows": fit.n, **counts, "cue_remainder": fit.cue_remainder}),
        "warnings": pd.DataFrame({"warning": list(doubts)}),
    }


def scalars(values: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"name": list(values), "value": np.array(list(values.values()), dtype=float)})


def values_of(table: pd.DataFrame) -> dict[str, float]:
    return dict(zip(table["name"], table["value"], strict=True))


def by_row(table: pd.DataFrame, key: str) -> dict[Any, dict[Any, Any]]:
    """A table as nested dictionaries: row label, then column."""
    return table.set_index(key).to_dict("index")


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")


def proportion_error(share: Floats | pd.Series, count: Floats | pd.Series | int) -> Any:
    """The Monte Carlo standard error of a simulated share."""
    return np.sqrt(share * (1 - share) / count)


def chunk_of(replications: int, chunks: int, index: int) -> range:
    """The replication numbers of one chunk. Each replication seeds itself, so the cut changes no result."""
    return range(replications * index // chunks, replications * (index + 1) // chunks)
