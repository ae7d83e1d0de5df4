"""Set each number that the paper prints beside ours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gmmlate.replication.frames import Settings, Tables
from gmmlate.replication.patent import published as patent
from gmmlate.replication.running.config import flattened
from gmmlate.replication.star import published as star
from gmmlate.replication.study import Published

PUBLISHED = {"star": star.PUBLISHED, "patent": patent.PUBLISHED}
STATUSES = MATCHES, SIMULATION_ERROR, DIFFERS, NOT_CHECKED = (
    "matches",
    "within simulation error",
    "differs",
    "not checked",
)


@dataclass(frozen=True)
class Standing:
    """Whether a study's run can be held against the paper. ``changed`` lists the keys that differ from its choices.

    ``draws`` is the number behind our bootstrap p-values, where the study has any.
    """

    is_stand_in: bool
    is_pinned: bool
    changed: list[str]
    draws: int = 0

    @property
    def is_comparable(self) -> bool:
        return not self.is_stand_in and not self.changed


def printed_numbers(path: str) -> dict[str, str]:
    """As text, since the last digit sets the precision of the comparison."""
    return dict(pd.read_csv(path, dtype=str).to_numpy())


@dataclass(frozen=True)
class Change:
    """A config key whose ``value`` in this run is not the ``usual`` one."""

    key: str
    value: Any
    usual: Any


def changes(prefix: str, settings: Settings, usual: Mapping[str, object]) -> list[Change]:
    """Return the keys in which a section of the config differs from the ``usual`` values."""

    def normal(key: str, value: object) -> object:
        # The order of outcomes matters, since the first is the headline.
        return sorted(value) if isinstance(value, list) and key != "outcomes" else value

    flat = flattened(settings)
    differing = [key for key, value in usual.items() if normal(key, flat[key]) != normal(key, value)]
    return [Change(prefix + key, flat[key], usual[key]) for key in differing]


def changed_keys(study: str, settings: Settings) -> list[str]:
    """The keys in which the study's section of the config leaves the paper's specification."""
    return [change.key for change in changes(f"{study}.", settings, PUBLISHED[study].specification)]


def standing(study: str, settings: Settings, source: Settings) -> Standing:
    draws = flattened(settings).get(PUBLISHED[study].our_draws, 0)
    return Standing(source["is_stand_in"], source["is_pinned"], changed_keys(study, settings), draws)


def scoreboard(
    printed: Mapping[str, str], results: Mapping[str, Tables], standings: Mapping[str, Standing]
) -> pd.DataFrame:
    """A study without a standing is switched off."""
    ours = {study: PUBLISHED[study].ours(results[study]) for study in standings}
    rows = []
    for name, text in printed.items():
        study, _, key = name.partition(".")
        value = float(ours.get(study, {}).get(key, math.nan))
        rows.append((name, text, value, *_verdict(name, text, value, standings.get(study), PUBLISHED[study])))
    return pd.DataFrame(rows, columns=["id", "published", "ours", "status", "note"])


def _verdict(name: str, printed: str, value: float, standing: Standing | None, published: Published) -> tuple[str, str]:
    if standing is None:
        return NOT_CHECKED, "This run leaves the study out."
    if standing.is_stand_in:
        return NOT_CHECKED, "This run used a stand-in for the real data."
    if standing.changed:
        return NOT_CHECKED, f"This run changes the paper's specification: {', '.join(standing.changed)}."
    gap = abs(value - float(printed))
    if name in published.upper_limits:
        if value < float(printed):
            return MATCHES, f"The paper prints <{printed}."
    elif name in published.random:
        middle = (value + float(printed)) / 2
        error = math.sqrt(middle * (1 - middle) * (1 / published.random[name] + 1 / standing.draws))
        if gap <= 2 * error:
            return (
                SIMULATION_ERROR,
                f"Both are bootstrap p-values; their difference has a standard error of {error:.3f}.",
            )
    elif gap <= 0.5000001 * 10.0 ** -len(printed.partition(".")[2]):
        return MATCHES, published.caveats.get(name, "")
    unknown = "The cause is not known." if standing.is_pinned else "The data file is not the pinned copy."
    return DIFFERS, published.explanations.get(name, unknown)


def totals(board: pd.DataFrame) -> dict[str, int]:
    return {status: int((board["status"] == status).sum()) for status in STATUSES}
