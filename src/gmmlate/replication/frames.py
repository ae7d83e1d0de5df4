"""The types and the small helpers that all studies in the replication of Chow and Kasahara (2026) share.

The workflow's stages hand each other plain data frames by name, and each of those is stored as a file. The helpers
here turn such tables into dictionaries and back, and give each replication of a simulation its random numbers. A
study's *main table* has a row for each ``estimator``, with its estimate, standard error, interval and J test.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gmmlate import GmmlateError

Floats = NDArray[np.floating]
Codes = NDArray[np.integer]

# A row of a table maps the columns' names to values of mixed types.
Row = dict[str, Any]

# A stage's results go by name, which is also the stem of each table's file.
Tables = dict[str, pd.DataFrame]

# These are keyword arguments of gmmlate.fit, or a section of the config.
Settings = Mapping[str, Any]

# These feed the report's prose. Text becomes a macro, and a truth value a macro that chooses between two wordings.
Facts = dict[str, str | bool]

# Each replication of a simulation comes as its number and its own random generator.
Streams = Iterable[tuple[int, np.random.Generator]]

Share = TypeVar("Share", float, pd.Series)

# The paper's main tables show the GMM estimators in this order.
ESTIMATORS = ["2sls", "tsgmm", "egmm", "cue"]

# All but 2SLS use an efficient weighting matrix, and have a J test.
EFFICIENT = ESTIMATORS[1:]

# The paper prints these labels. TSGMM is two-step GMM, EGMM is iterated, and CUE is continuously updated. The last two
# average the Wald estimates, by their shares of the compliers and equally.
ESTIMATOR_LABELS = {
    "2sls": "2SLS",
    "tsgmm": "TSGMM",
    "egmm": "EGMM",
    "cue": "CUE",
    "cs_ate": "CS-ATE",
    "ew_ate": "EW-ATE",
}

# config/published.csv lists the numbers that the paper prints, each under an id. The ids have these short names for the
# columns of a main table.
MAIN_TABLE_COLUMNS = {
    "estimate": "estimate",
    "se": "std_error",
    "j": "j_stat",
    "p": "j_pvalue",
}


def scalars(values: Mapping[str, float]) -> pd.DataFrame:
    """Return named numbers as a table with the columns ``name`` and ``value``, so that a rule can store them."""
    numbers = np.array(list(values.values()), dtype=float)
    return pd.DataFrame({"name": list(values), "value": numbers})


def values_of(table: pd.DataFrame) -> dict[str, float]:
    """Return the named numbers in a table that ``scalars`` made."""
    return dict(zip(table["name"], table["value"], strict=True))


def records(table: pd.DataFrame) -> list[Row]:
    """Return a table's rows as dictionaries."""
    return cast(list[Row], table.to_dict("records"))


def by_row(table: pd.DataFrame, key: str) -> dict[str, Row]:
    """Return a table as nested dictionaries: first by the label in the column ``key``, and then by column."""
    rows = {}
    for row in records(table):
        label = row.pop(key)
        rows[label] = row
    return rows


def values_by_id(table: pd.DataFrame, prefix: str = "") -> dict[str, float]:
    """Return each value of a table under the id "<prefix><row>.<column>". The first column names the rows."""
    values = {}
    for label, row in by_row(table, table.columns[0]).items():
        for column, value in row.items():
            values[f"{prefix}{label}.{column}"] = value
    return values


def main_table_by_id(estimators: pd.DataFrame) -> dict[str, float]:
    """Return a study's main table under the ids of config/published.csv, such as "estimate.2sls" and "se.egmm"."""
    values = {}
    for short_name, column in MAIN_TABLE_COLUMNS.items():
        for row in records(estimators):
            values[f"{short_name}.{row['estimator']}"] = row[column]
    return values


def required_column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of a study's source file, or refuse the file if it has no such column."""
    if name not in data:
        raise GmmlateError(f"The data have no column '{name}'. docs/data.md says which files each study reads.")
    return data[name]


def chunk_of(replications: int, chunks: int, index: int) -> range:
    """Return the numbers of the replications in chunk ``index``, of ``chunks`` nearly equal ones that start at 0.

    A *chunk* is the part of a simulation's replications that one job runs.
    """
    start = replications * index // chunks
    stop = replications * (index + 1) // chunks
    return range(start, stop)


def seeded(numbers: Iterable[int], seed: int) -> Streams:
    """Pair each replication's number with a generator of its own, so that no result depends on the chunks."""
    return ((number, np.random.default_rng([seed, number])) for number in numbers)


def proportion_error(share: Share, count: int | pd.Series) -> Share:
    """Return the Monte Carlo standard error of a share that was simulated from ``count`` replications."""
    return cast(Share, np.sqrt(share * (1 - share) / count))
