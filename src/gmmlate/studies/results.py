"""The shapes that both studies pass between stages: plain tables, by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]
# Keyword arguments of gmmlate.fit, or a section of the config.
Settings = Mapping[str, Any]
# For the report's prose: text becomes a macro, and a truth value a macro that chooses between two wordings.
Facts = dict[str, str | bool]

ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]
EFFICIENT = ESTIMATORS[1:]
NAMES = {"2sls": "2SLS", "tsgmm": "TSGMM", "egmm": "EGMM", "cue": "CUE", "cs_ate": "CS-ATE", "ew_ate": "EW-ATE"}


def scalars(values: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"name": list(values), "value": np.array(list(values.values()), dtype=float)})


def values_of(table: pd.DataFrame) -> dict[str, float]:
    return dict(zip(table["name"], table["value"], strict=True))


def by_row(table: pd.DataFrame, key: str) -> dict[Any, dict[Any, Any]]:
    """A table as nested dictionaries: row label, then column."""
    return table.set_index(key).to_dict("index")


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")


def proportion_error(share: float | pd.Series, count: int | pd.Series) -> Any:
    """The Monte Carlo standard error of a simulated share."""
    return np.sqrt(share * (1 - share) / count)


def chunk_of(replications: int, chunks: int, index: int) -> range:
    """The replication numbers of one chunk. Each replication seeds itself, so the cut changes no result."""
    return range(replications * index // chunks, replications * (index + 1) // chunks)
