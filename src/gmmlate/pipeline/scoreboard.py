"""Set each number that the paper prints beside ours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gmmlate.studies.patent import published as patent
from gmmlate.studies.results import Tables
from gmmlate.studies.star import published as star

STATUSES = MATCHES, SIMULATION_ERROR, DIFFERS, NOT_CHECKED = (
    "matches",
    "within simulation error",
    "differs",
    "not checked",
)
SPECIFICATIONS: dict[str, Mapping[str, Any]] = {"star": star.SPECIFICATION, "patent": patent.SPECIFICATION}


@dataclass(frozen=True)
class Standing:
    """Whether a study's run can be held against the paper. ``changed`` lists the keys that differ from its choices."""

    is_stand_in: bool
    is_pinned: bool
    changed: list[str]

    @property
    def is_comparable(self) -> bool:
        return not self.is_stand_in and not self.changed


def printed_numbers(path: str) -> dict[str, str]:
    """As text, since the last digit sets the precision of the comparison."""
    return dict(pd.read_csv(path, dtype=str).to_numpy())


def changed_keys(study: str, flat_config: Mapping[str, Any]) -> list[str]:
    def normal(key: str, value: Any) -> Any:
        # The order of outcomes matters, since the first is the headline.
        return sorted(value) if isinstance(value, list) and not key.endswith("outcomes") else value

    return [key for key, value in SPECIFICATIONS[study].items() if normal(key, flat_config[key]) != value]


def scoreboard(
    published: Mapping[str, str], results: Mapping[str, Tables], standings: Mapping[str, Standing], check_draws: int
) -> pd.DataFrame:
    ours = star.ours(results["star"]) | patent.ours(results["patent"])
    rows = []
    for name, printed in published.items():
        value = ours.get(name, math.nan)
        rows.append((name, printed, value, *_verdict(name, printed, value, standings[name.split(".")[0]], check_draws)))
    return pd.DataFrame(rows, columns=["id", "published", "ours", "status", "note"])


def _verdict(name: str, printed: str, value: float, standing: Standing, check_draws: int) -> tuple[str, str]:
    if standing.is_stand_in:
        return NOT_CHECKED, "This run used a stand-in for the real data."
    if standing.changed:
        return NOT_CHECKED, f"This run changes the paper's specification: {', '.join(standing.changed)}."
    gap = abs(value - float(printed))
    if name in patent.RANDOM:
        middle = (value + float(printed)) / 2
        error = math.sqrt(middle * (1 - middle) * (1 / patent.PUBLISHED_DRAWS + 1 / check_draws))
        if gap <= 2 * error:
            return (
                SIMULATION_ERROR,
                f"Both are bootstrap p-values; their difference has a standard error of {error:.3f}.",
            )
    elif gap <= 0.5000001 * 10.0 ** -len(printed.partition(".")[2]):
        return MATCHES, (star.CAVEATS | patent.CAVEATS).get(name, "")
    unknown = "The cause is not known." if standing.is_pinned else "The data file is not the pinned copy."
    return DIFFERS, (star.EXPLANATIONS | patent.EXPLANATIONS).get(name, unknown)


def totals(board: pd.DataFrame) -> dict[str, int]:
    return {status: int((board["status"] == status).sum()) for status in STATUSES}
