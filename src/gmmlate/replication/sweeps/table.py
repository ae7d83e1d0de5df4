"""A sweep's table: a column for each key, and a row for each point and estimator."""

import json
from collections.abc import Mapping, Sequence

import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication.frames import Tables

COLUMNS = ["estimator", "estimate", "std_error", "ci_low", "ci_high", "j_stat", "j_pvalue"]


def gathered(name: str, points: Sequence[tuple[str, Mapping[str, object]]], estimates: Tables) -> pd.DataFrame:
    """Return the table, indexed by the keys. ``points`` has each point's id and values, and ``estimates`` is by id."""
    keys = list(points[0][1])
    parts = [estimates[point].assign(**{key: as_text(values[key]) for key in keys}) for point, values in points]
    table = pd.concat(parts).set_index(keys)
    if "estimator" not in table:
        raise GmmlateError(f"No point of sweeps.{name} has estimates. At the first: {table['refusal'].iloc[0]}")
    further = table.columns.difference([*COLUMNS, "refusal"], sort=False)
    return table.reindex(columns=[*COLUMNS, *further, "refusal"])


def as_text(value: object) -> str:
    """Return a config value as YAML writes it, but for null, which is an empty cell."""
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False).replace('"', "")
