"""The specifications by which a study's conclusions are judged, and how the prose counts them.

A *sweep* estimates a study at every combination of some values of the config, and each combination is a specification.
The report says in how many of them each of Chow and Kasahara's (2026) conclusions holds.
"""

from collections.abc import Sequence

import pandas as pd

from gmmlate.replication.frames import Tables
from gmmlate.replication.paper.wording import part_of


def by_estimator(results: Tables, sweeps: Sequence[pd.DataFrame]) -> Tables:
    """Return a table for each estimator, with a row for each specification that has estimates.

    The rows are numbered from zero, so that the estimators' tables line up. Besides the estimate, its standard error
    and interval, and the J test, they have ``lowest_wald``, the smallest Wald estimate, and ``lowest_share``, the
    estimator's smallest weight on one.

    Args:
        results: The study's result tables. Without a sweep, the run's own specification is the only one.
        sweeps: The table of each of the study's sweeps, with a row for each specification and ``estimator``.
    """
    rows = pd.concat(sweeps) if sweeps else _run_as_specification(results)

    # A specification whose fit was refused has no estimator, so the grouping leaves it out.
    tables = {}
    for estimator, estimator_rows in rows.groupby("estimator"):
        tables[str(estimator)] = estimator_rows.reset_index(drop=True)
    return tables


def _run_as_specification(results: Tables) -> pd.DataFrame:
    """Return the run's own main table, with the two further columns that a sweep's table has."""
    estimators = results["estimators"]
    lowest_wald = results["wald"]["estimate"].min()
    # The shares are the weights on the Wald estimates, with a row for each instrument and a column for each estimator.
    lowest_shares = results["shares"].set_index("instrument").min()
    return estimators.assign(
        lowest_wald=lowest_wald,
        lowest_share=estimators["estimator"].map(lowest_shares),
    )


def how_many(holds: pd.Series) -> str:
    """Return in how many specifications a conclusion holds, as in "three of the eight specifications".

    ``holds`` has a truth value for each specification.
    """
    return part_of(holds.sum(), len(holds), "specification")
