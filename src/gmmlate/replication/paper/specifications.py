"""The specifications by which a study's conclusions are judged, and how the prose counts them."""

from collections.abc import Sequence

import pandas as pd

from gmmlate.replication.frames import Tables
from gmmlate.replication.paper.wording import part_of


def by_estimator(results: Tables, sweeps: Sequence[pd.DataFrame]) -> Tables:
    """Return a table for each estimator, with a row for each point of the study's sweeps that has estimates.

    Without a sweep, the run's own specification is the only point.
    """
    if sweeps:
        rows = pd.concat(sweeps)
    else:
        lowest_shares = results["shares"].set_index("instrument").min()
        rows = results["estimators"].assign(lowest_wald=results["wald"]["estimate"].min())
        rows["lowest_share"] = rows["estimator"].map(lowest_shares)
    return {str(name): table.reset_index(drop=True) for name, table in rows.groupby("estimator")}


def how_many(holds: pd.Series) -> str:
    """Return words to follow "in", such as "three of the eight specifications"."""
    return part_of(holds.sum(), len(holds), "specification")
