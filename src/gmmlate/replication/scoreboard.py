"""Set each number that the paper prints beside ours, and give it a status.

The paper is Chow and Kasahara (2026). config/published.csv lists its printed numbers, each under an id such as
"star.se.egmm" whose first part is the study. A study's *standing* says whether this run of it can be compared with the
paper at all.
"""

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

# Each says how to compare one study. Its specification has the paper's choice for each dotted key of the study's
# config, and its our_values() picks our numbers by id from the study's result tables.
PUBLISHED = {"star": star.PUBLISHED, "patent": patent.PUBLISHED}

# Our number rounds to the printed one, or lies below a printed upper limit.
MATCHES = "matches"

# Two bootstrap p-values are within two standard errors of each other.
SIMULATION_ERROR = "within simulation error"

# The number was checked, and is neither of those.
DIFFERS = "differs"

# The run used a stand-in for the data, changed the paper's specification, or left the study out.
NOT_CHECKED = "not checked"

STATUSES = (MATCHES, SIMULATION_ERROR, DIFFERS, NOT_CHECKED)

# Rounding moves a number by up to half a unit in its last printed digit. The excess lets an exact tie pass.
HALF_A_UNIT = 0.5000001


@dataclass(frozen=True)
class Standing:
    """What decides whether a study's run can be compared with the paper.

    Attributes:
        is_stand_in: Whether a public extract or a simulation took the place of the real data.
        is_pinned: Whether the data file has the SHA-256 hash that the config gives for it.
        changed_keys: The keys of the config that differ from the paper's specification.
        draws: The number of draws behind our bootstrap p-values, where the study has any.
    """

    is_stand_in: bool
    is_pinned: bool
    changed_keys: list[str]
    draws: int = 0

    @property
    def is_comparable(self) -> bool:
        """Whether the run has the real data and the paper's specification."""
        return not self.is_stand_in and not self.changed_keys


@dataclass(frozen=True)
class Change:
    """A config key whose ``value`` in this run is not its ``reference``: the paper's choice, or our default."""

    key: str
    value: Any
    reference: Any


def printed_numbers(path: str) -> dict[str, str]:
    """Return the paper's numbers by id. They stay text, since the last digit sets the precision of the comparison."""
    table = pd.read_csv(path, dtype=str)
    return dict(table.to_numpy())


def changes(prefix: str, settings: Settings, usual: Mapping[str, object]) -> list[Change]:
    """Return the keys in which a section of the config differs from the ``usual`` values.

    ``usual`` goes by dotted keys within the section, such as "sample.grades". Each change's key starts with ``prefix``.
    """
    values = flattened(settings)
    differences = []
    for key, usual_value in usual.items():
        if _in_standard_order(key, values[key]) != _in_standard_order(key, usual_value):
            differences.append(Change(prefix + key, values[key], usual_value))
    return differences


def _in_standard_order(key: str, value: object) -> object:
    """Return a config value, sorted if it is a list whose order changes no result."""
    # The order of the outcomes matters, since the first is the main one.
    if isinstance(value, list) and key != "outcomes":
        return sorted(value)
    return value


def changed_keys(study: str, settings: Settings) -> list[str]:
    """Return the keys in which a study's section of the config differs from the paper's specification."""
    differences = changes(f"{study}.", settings, PUBLISHED[study].specification)
    return [change.key for change in differences]


def standing(study: str, settings: Settings, source: Settings) -> Standing:
    """Return a study's standing, from its section of the config and the record of its data's ``source``."""
    return Standing(
        is_stand_in=source["is_stand_in"],
        is_pinned=source["is_pinned"],
        changed_keys=changed_keys(study, settings),
        draws=flattened(settings).get(PUBLISHED[study].our_draws_key, 0),
    )


def scoreboard(
    printed: Mapping[str, str],
    results: Mapping[str, Tables],
    standings: Mapping[str, Standing],
) -> pd.DataFrame:
    """Return a row for each printed number, with our value, a status and a note.

    Args:
        printed: The paper's numbers by id, as text.
        results: Each study's result tables.
        standings: Each study's standing. A study that has none is switched off in this run.
    """
    our_values = {study: PUBLISHED[study].our_values(results[study]) for study in standings}
    rows = []
    for number_id, text in printed.items():
        study, _, id_in_study = number_id.partition(".")
        value = float(our_values.get(study, {}).get(id_in_study, math.nan))
        status, note = _status_and_note(number_id, text, value, standings.get(study), PUBLISHED[study])
        rows.append([number_id, text, value, status, note])
    return pd.DataFrame(rows, columns=["id", "published", "ours", "status", "note"])


def _status_and_note(
    number_id: str,
    printed: str,
    value: float,
    standing: Standing | None,
    published: Published,
) -> tuple[str, str]:
    """Return the status of our ``value`` against the ``printed`` one, and a note that may be empty.

    In ``published``, ``upper_limits`` are the ids that the paper prints only as "less than", and ``bootstrap_draws``
    has its number of draws for each bootstrap p-value. A note comes from ``caveats`` where the number matches, and from
    ``explanations`` where it differs.
    """
    if standing is None:
        return NOT_CHECKED, "This run leaves the study out."
    if standing.is_stand_in:
        return NOT_CHECKED, "This run used a stand-in for the real data."
    if standing.changed_keys:
        return NOT_CHECKED, f"This run changes the paper's specification: {', '.join(standing.changed_keys)}."

    printed_value = float(printed)
    gap = abs(value - printed_value)
    if number_id in published.upper_limits:
        if value < printed_value:
            return MATCHES, f"The paper prints <{printed}."
    elif number_id in published.bootstrap_draws:
        # The two p-values are independent binomial shares, whose common mean is estimated by their midpoint.
        midpoint = (value + printed_value) / 2
        papers_draws = published.bootstrap_draws[number_id]
        std_error = math.sqrt(midpoint * (1 - midpoint) * (1 / papers_draws + 1 / standing.draws))
        if gap <= 2 * std_error:
            note = f"Both are bootstrap p-values; their difference has a standard error of {std_error:.3f}."
            return SIMULATION_ERROR, note
    else:
        decimals = len(printed.partition(".")[2])
        if gap <= HALF_A_UNIT * 10.0**-decimals:
            return MATCHES, published.caveats.get(number_id, "")

    if number_id in published.explanations:
        return DIFFERS, published.explanations[number_id]
    if standing.is_pinned:
        return DIFFERS, "The cause is not known."
    return DIFFERS, "The data file is not the pinned copy."


def totals(board: pd.DataFrame) -> dict[str, int]:
    """Return how many of a scoreboard's rows have each status."""
    return {status: int((board["status"] == status).sum()) for status in STATUSES}
