"""The shapes that the studies pass between stages: plain tables, by name."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmmlate import GmmlateError

Floats = NDArray[np.floating]
Codes = NDArray[np.integer]
# A table's row by column; its cells are of mixed types.
Row = dict[str, Any]
Tables = dict[str, pd.DataFrame]
# Keyword arguments of gmmlate.fit, or a section of the config.
Settings = Mapping[str, Any]
# For the report's prose: text becomes a macro, and a truth value a macro that chooses between two wordings.
Facts = dict[str, str | bool]
# Replications, each as its number and its own random numbers.
Streams = Iterable[tuple[int, np.random.Generator]]
Share = TypeVar("Share", float, pd.Series)

ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]
EFFICIENT = ESTIMATORS[1:]
NAMES = {"2sls": "2SLS", "tsgmm": "TSGMM", "egmm": "EGMM", "cue": "CUE", "cs_ate": "CS-ATE", "ew_ate": "EW-ATE"}


def scalars(values: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"name": list(values), "value": np.array(list(values.values()), dtype=float)})


def values_of(table: pd.DataFrame) -> dict[str, float]:
    return dict(zip(table["name"], table["value"], strict=True))


def records(table: pd.DataFrame) -> list[Row]:
    return cast(list[Row], table.to_dict("records"))


def by_row(table: pd.DataFrame, key: str) -> dict[str, Row]:
    """A table as nested dictionaries: row label, then column."""
    return {row.pop(key): row for row in records(table)}


def cells(table: pd.DataFrame, prefix: str = "") -> dict[str, float]:
    """Each value under the id "row.column", where the first column names the rows."""
    rows = by_row(table, table.columns[0])
    return {f"{prefix}{name}.{column}": value for name, row in rows.items() for column, value in row.items()}


def headline_cells(estimators: pd.DataFrame) -> dict[str, float]:
    """A study's main table under the ids of config/published.csv."""
    columns = {"estimate": "estimate", "se": "std_error", "j": "j_stat", "p": "j_pvalue"}
    return {f"{short}.{row['estimator']}": row[name] for short, name in columns.items() for row in records(estimators)}


def column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data:
        raise GmmlateError(f"The data have no column '{name}'. docs/data.md says which files each study reads.")
    return data[name]


def chunk_of(replications: int, chunks: int, index: int) -> range:
    return range(replications * index // chunks, replications * (index + 1) // chunks)


def seeded(numbers: Iterable[int], seed: int) -> Streams:
    return ((number, np.random.default_rng([seed, number])) for number in numbers)


def proportion_error(share: Share, count: int | pd.Series) -> Share:
    """The Monte Carlo standard error of a simulated share."""
    return cast(Share, np.sqrt(share * (1 - share) / count))
