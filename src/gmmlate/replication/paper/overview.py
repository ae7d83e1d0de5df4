"""What the report and the console say about a run as a whole: its scoreboard, and how it differs from the usual run.

The *scoreboard*, or ``board``, has a row for each number that the paper, Chow and Kasahara (2026), prints, with its
``id``, the ``published`` value, ``ours`` and a ``status``. A study's *standing* says whether it can be held against the
paper at all. It cannot if it ran on a *stand-in* for a missing data file, or as a *variant*, whose ``changed_keys`` in
the config leave the paper's specification.

Throughout, ``settings`` holds the config's ``level`` and the section of each of the paper's studies in the run. A
*fact* is a text or a truth value that becomes a macro in the report's prose.

For STAR and the patents, ``PUBLISHED`` has the paper's ``specification`` and our ``defaults`` for the rest, both by
dotted config key. A ``Change`` is a ``key`` whose ``value`` in this run is not that ``reference``.
"""

from collections.abc import Iterable, Mapping

import pandas as pd

import gmmlate
from gmmlate.exhibits import Table, escape, number
from gmmlate.replication import scoreboard
from gmmlate.replication.frames import Facts, Settings, records
from gmmlate.replication.paper.comparison import as_printed
from gmmlate.replication.paper.number_names import described
from gmmlate.replication.paper.wording import FEWEST_DRAWS, as_code, exact_percent, in_words, joined, whole_number
from gmmlate.replication.running import sources
from gmmlate.replication.scoreboard import (
    DIFFERS,
    MATCHES,
    NOT_CHECKED,
    PUBLISHED,
    SIMULATION_ERROR,
    STATUSES,
    Change,
    Standing,
    totals,
)
from gmmlate.replication.study import STUDIES
from gmmlate.replication.sweeps.table import config_value_text

# The table of totals has a row for each of these parts of the paper. Each title has a pattern for its numbers' ids.
PARTS = {title: pattern for published in PUBLISHED.values() for title, pattern in published.parts.items()}

# STAR and the patents keep their defaults beside their published numbers. These are the rest.
OTHER_DEFAULTS = {
    "level": 0.95,
    "theory.replications": 500,
    "theory.rows": 5000,
    "theory.seed": 7,
}

STUDIES_IN_PROSE = {"star": "STAR", "patent": "the patents"}

# A table that did not fit its page would lose its last rows.
MOST_ROWS_IN_TABLE = 30

# The console's summary is to fit on a screen.
MOST_DIFFERENCES_ON_CONSOLE = 10


# The tables.


def tables(board: pd.DataFrame) -> dict[str, Table]:
    """Return the scoreboard's two tables, by the names of their files."""
    return {
        "totals": _totals_table(board),
        "others": _unmatched_table(board),
    }


def _totals_table(board: pd.DataFrame) -> Table:
    """Return the count of published numbers with each status, for each part of the paper and for all of it."""
    part_rows = []
    for title, id_pattern in PARTS.items():
        is_in_part = board["id"].str.match(id_pattern)
        part_rows.append(_totals_row(title, board[is_in_part]))

    header = ["", "Match", "Within simulation error", "Differ", "Not checked"]
    return Table(header, [part_rows, [_totals_row("All", board)]])


def _totals_row(title: str, board: pd.DataFrame) -> list[str]:
    """Return a row that counts these rows of the scoreboard by their status."""
    counts = totals(board)
    cells = [whole_number(counts[status]) for status in STATUSES]
    return [title, *cells]


def _unmatched_table(board: pd.DataFrame) -> Table:
    """Return the published numbers that were checked and do not match ours to the digit."""
    unmatched = board[board["status"].isin([DIFFERS, SIMULATION_ERROR])]

    rows = []
    for row in records(unmatched.head(MOST_ROWS_IN_TABLE)):
        published = as_printed(row["id"], row["published"])
        ours = number(row["ours"], 4)
        # described() puts an id in words, as in "STAR: standard error, TSGMM".
        rows.append([described(row["id"]), published, ours, row["status"]])

    left_out = len(unmatched) - MOST_ROWS_IN_TABLE
    if left_out > 0:
        rows.append([f"{left_out} more are in {as_code('replication.csv')}"])
    return Table(["Number", "Published", "Ours", "Status"], [rows])


# Changes to the config.


def specification_changes(settings: Settings) -> list[Change]:
    """Return the config keys in which the run leaves the paper's specification."""
    changes = []
    for study, published in PUBLISHED.items():
        if study in settings:
            changes.extend(scoreboard.changes(f"{study}.", settings[study], published.specification))
    return changes


def setting_changes(settings: Settings) -> list[Change]:
    """Return the config keys in which the run leaves our defaults for the simulations and for what the paper omits."""
    defaults = {}
    for study, published in PUBLISHED.items():
        for key, value in published.defaults.items():
            defaults[f"{study}.{key}"] = value
    defaults.update(OTHER_DEFAULTS)

    defaults_in_use = {key: value for key, value in defaults.items() if _is_in_use(key, settings)}
    return scoreboard.changes("", settings, defaults_in_use)


def _is_in_use(key: str, settings: Settings) -> bool:
    """Return whether a config key, such as "star.audit.seed", has any bearing on this run's report."""
    section = key.partition(".")[0]
    if section not in settings:
        return False
    if key.startswith("patent.coverage."):
        # Unless the coverage experiment is rerun, the report prints its stored result.
        return bool(settings["patent"]["coverage"]["rerun"])
    return True


def _changes_sentence(changes: Iterable[Change], contrast: str) -> str:
    """Return a sentence, without its full stop, that gives each changed key's value and then the usual one.

    ``contrast`` has the words that lead to the usual value, such as "in place of".
    """
    clauses = []
    for change in changes:
        value = escape(_as_yaml(change.value))
        usual_value = escape(_as_yaml(change.reference))
        clauses.append(f"{as_code(change.key)} to {value}, {contrast} {usual_value}")
    return "It sets " + "; ".join(clauses)


def _as_yaml(value: object) -> str:
    """Return a config value as the user would type it."""
    return config_value_text(value) or "null"


# The facts for the prose.


def facts(board: pd.DataFrame, standings: Mapping[str, Standing], settings: Settings, run: str) -> Facts:
    """Return the facts that belong to no single study. ``run`` is the run's name."""
    level = settings["level"]
    return {
        "RunName": as_code(run),
        "SoftwareVersion": gmmlate.__version__,
        "Level": exact_percent(level),
        "Size": exact_percent(1 - level),
        "IfReplicates": bool(standings),
        "IfLaboratory": "theory" in settings,
        **_stand_in_facts(standings),
        **_change_facts(standings, settings),
        **_scoreboard_facts(board),
    }


def _stand_in_facts(standings: Mapping[str, Standing]) -> Facts:
    """Return whether stand-in data make the report a demonstration, and a paragraph on each missing file."""
    paragraphs = []
    for study, standing in standings.items():
        if standing.is_stand_in:
            paragraphs.append(escape(sources.stand_in_notice(study)))
    return {
        "IfDemonstration": bool(paragraphs),
        "StandInNotice": "\n\n".join(paragraphs),
    }


def _change_facts(standings: Mapping[str, Standing], settings: Settings) -> Facts:
    """Return how the run leaves the paper's specification and our defaults, and whether a simulation is too small."""
    variants = [STUDIES_IN_PROSE[study] for study, standing in standings.items() if standing.changed_keys]
    changed_specification = specification_changes(settings)
    changed_defaults = setting_changes(settings)

    # Every default is large enough for a verdict, so only a changed size can be too small. Below FEWEST_DRAWS, the
    # report prints a simulation's numbers and draws no conclusion.
    simulation_sizes = []
    for change in changed_defaults:
        if change.key.endswith((".replications", ".draws")):
            simulation_sizes.append(change.value)

    return {
        "IfVariant": bool(variants),
        "ChangedStudies": joined(variants),
        "SpecificationChanges": _changes_sentence(changed_specification, "where the paper has"),
        "IfSettingsChanged": bool(changed_defaults),
        "SettingChanges": _changes_sentence(changed_defaults, "in place of"),
        "IfRoughRun": any(size < FEWEST_DRAWS for size in simulation_sizes),
        "FewestDraws": whole_number(FEWEST_DRAWS),
    }


def _scoreboard_facts(board: pd.DataFrame) -> Facts:
    """Return how many of the published numbers have each status."""
    counts = totals(board)
    checked = len(board) - counts[NOT_CHECKED]
    unmatched = counts[DIFFERS] + counts[SIMULATION_ERROR]
    return {
        "BoardTotal": whole_number(len(board)),
        "IfBoardChecked": checked > 0,
        "BoardChecked": whole_number(checked),
        "IfBoardUnchecked": counts[NOT_CHECKED] > 0,
        "BoardMatches": whole_number(counts[MATCHES]),
        "IfBoardSimulated": counts[SIMULATION_ERROR] > 0,
        "BoardSimulated": in_words(counts[SIMULATION_ERROR]),
        "IfBoardDiffers": counts[DIFFERS] > 0,
        "BoardDiffers": in_words(counts[DIFFERS]),
        "IfBoardOthers": unmatched > 0,
    }


def peer_facts(checks: pd.DataFrame | None) -> Facts:
    """Return how many numbers were checked against the package linearmodels, and the largest gap to it.

    ``checks`` has a row for each such number, with its ``gap``, which is in standard errors for an estimate and
    relative otherwise. ``checks`` is None if the run has neither STAR nor the patents.
    """
    check_count = 0
    largest_gap = 0.0
    if checks is not None:
        check_count = len(checks)
        largest_gap = checks["gap"].max()

    leading_digit, exponent = f"{largest_gap:.0e}".split("e")
    return {
        "PeerCount": whole_number(check_count),
        "PeerGap": rf"${leading_digit} \times 10^{{{int(exponent)}}}$",
    }


# The console.


def closing_lines(board: pd.DataFrame, standings: Mapping[str, Standing], settings: Settings) -> str:
    """Return the plain text that ends a run on the console. It is empty if the run has neither STAR nor the patents."""
    if not standings:
        return ""

    counts = totals(board)
    tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES)
    lines = [f"Scoreboard of {len(board)} published numbers: {tally}."]

    differing = board[board["status"] == DIFFERS]
    for row in records(differing.head(MOST_DIFFERENCES_ON_CONSOLE)):
        lines.append(f"  differs: {row['id']} is {row['ours']:.4g} here and {row['published']} in the paper")

    for change in specification_changes(settings):
        value = _as_yaml(change.value)
        papers_value = _as_yaml(change.reference)
        lines.append(f"Not the paper's specification: {change.key} is {value}, and not {papers_value}.")

    stand_ins = [study for study in STUDIES if study in standings and standings[study].is_stand_in]
    for study in stand_ins:
        lines.append(sources.stand_in_notice(study))
    if stand_ins:
        lines.append("So the report is a demonstration, and not a replication.")
    return "\n".join(lines) + "\n"
