"""The scoreboard and the run's standing, as the report and the console give them."""

from collections.abc import Iterable, Mapping

import pandas as pd

import gmmlate
from gmmlate.exhibits import Table, escape, number
from gmmlate.replication import scoreboard
from gmmlate.replication.frames import Facts, Settings, records
from gmmlate.replication.paper.comparison import as_printed
from gmmlate.replication.paper.number_names import described
from gmmlate.replication.paper.wording import FEWEST_DRAWS, code, count, joined, level_text, words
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
from gmmlate.replication.sweeps.table import as_text

PARTS = {title: ids for published in PUBLISHED.values() for title, ids in published.parts.items()}
# The studies with published numbers have their defaults beside those numbers.
OTHER_DEFAULTS = {"level": 0.95, "theory.replications": 500, "theory.rows": 5000, "theory.seed": 7}
STUDY_NAMES = {"star": "STAR", "patent": "the patents"}
# A table that did not fit its page would lose its last rows.
MOST_LISTED = 30


def tables(board: pd.DataFrame) -> dict[str, Table]:
    parts = [[title, *map(count, totals(board[board["id"].str.match(ids)]).values())] for title, ids in PARTS.items()]
    header = ["", "Match", "Within simulation error", "Differ", "Not checked"]
    unmatched = board[board["status"].isin([DIFFERS, SIMULATION_ERROR])]
    others = [
        [described(row["id"]), as_printed(row["id"], row["published"]), number(row["ours"], 4), row["status"]]
        for row in records(unmatched.head(MOST_LISTED))
    ]
    if len(unmatched) > MOST_LISTED:
        others.append([f"{len(unmatched) - MOST_LISTED} more are in {code('replication.csv')}"])
    return {
        "totals": Table(header, [parts, [["All", *map(count, totals(board).values())]]]),
        "others": Table(["Number", "Published", "Ours", "Status"], [others]),
    }


def specification_changes(settings: Settings) -> list[Change]:
    """Return where the run leaves the paper's specification. ``settings`` has the config's sections of its studies."""
    studies = [study for study in PUBLISHED if study in settings]
    by_study = (scoreboard.changes(f"{study}.", settings[study], PUBLISHED[study].specification) for study in studies)
    return [change for changes in by_study for change in changes]


def setting_changes(settings: Settings) -> list[Change]:
    """Return where the run leaves our defaults for the simulations, and for what the paper leaves open."""
    defaults = {f"{study}.{key}": value for study in PUBLISHED for key, value in PUBLISHED[study].defaults.items()}
    in_use = {key: value for key, value in (defaults | OTHER_DEFAULTS).items() if key.partition(".")[0] in settings}
    if "patent" in settings and not settings["patent"]["coverage"]["rerun"]:
        in_use = {key: value for key, value in in_use.items() if not key.startswith("patent.coverage.")}
    return scoreboard.changes("", settings, in_use)


def facts(board: pd.DataFrame, standings: Mapping[str, Standing], settings: Settings, run: str) -> Facts:
    counts = totals(board)
    stand_ins = [sources.stand_in_notice(study) for study, standing in standings.items() if standing.is_stand_in]
    variants = [STUDY_NAMES[study] for study, standing in standings.items() if standing.changed]
    changed = setting_changes(settings)
    sizes = [change.value for change in changed if change.key.endswith((".replications", ".draws"))]
    return {
        "RunName": code(run),
        "SoftwareVersion": gmmlate.__version__,
        "Level": level_text(settings["level"]),
        "Size": level_text(1 - settings["level"]),
        "IfReplicates": bool(standings),
        "IfLaboratory": "theory" in settings,
        "IfDemonstration": bool(stand_ins),
        "StandInNotice": "\n\n".join(map(escape, stand_ins)),
        "IfVariant": bool(variants),
        "ChangedStudies": joined(variants),
        "SpecificationChanges": _listed(specification_changes(settings), "where the paper has"),
        "IfSettingsChanged": bool(changed),
        "SettingChanges": _listed(changed, "in place of"),
        "IfRoughRun": any(size < FEWEST_DRAWS for size in sizes),
        "FewestDraws": count(FEWEST_DRAWS),
        "BoardTotal": count(len(board)),
        "IfBoardChecked": counts[NOT_CHECKED] < len(board),
        "BoardChecked": count(len(board) - counts[NOT_CHECKED]),
        "IfBoardUnchecked": counts[NOT_CHECKED] > 0,
        "BoardMatches": count(counts[MATCHES]),
        "IfBoardSimulated": counts[SIMULATION_ERROR] > 0,
        "BoardSimulated": words(counts[SIMULATION_ERROR]),
        "IfBoardDiffers": counts[DIFFERS] > 0,
        "BoardDiffers": words(counts[DIFFERS]),
        "IfBoardOthers": counts[DIFFERS] + counts[SIMULATION_ERROR] > 0,
    }


def _listed(changes: Iterable[Change], contrast: str) -> str:
    """Return a sentence, without its full stop, that gives each changed key's value beside the usual one."""
    clauses = [
        f"{code(one.key)} to {escape(_value(one.value))}, {contrast} {escape(_value(one.usual))}" for one in changes
    ]
    return "It sets " + "; ".join(clauses)


def _value(value: object) -> str:
    return as_text(value) or "null"


def peer_facts(checks: pd.DataFrame | None) -> Facts:
    """The largest gap to linearmodels, over the studies' peer checks."""
    digits, power = f"{0.0 if checks is None else checks['gap'].max():.0e}".split("e")
    return {
        "PeerCount": count(0 if checks is None else len(checks)),
        "PeerGap": rf"${digits} \times 10^{{{int(power)}}}$",
    }


def closing_lines(board: pd.DataFrame, standings: Mapping[str, Standing], settings: Settings) -> str:
    if not standings:
        return ""
    counts = totals(board)
    lines = [f"Scoreboard of {len(board)} published numbers: " + ", ".join(f"{counts[s]} {s}" for s in STATUSES) + "."]
    lines += [
        f"  differs: {row['id']} is {row['ours']:.4g} here and {row['published']} in the paper"
        for row in records(board[board["status"] == DIFFERS].head(10))
    ]
    lines += [
        f"Not the paper's specification: {change.key} is {_value(change.value)}, and not {_value(change.usual)}."
        for change in specification_changes(settings)
    ]
    stand_ins = [study for study in STUDIES if study in standings and standings[study].is_stand_in]
    lines += map(sources.stand_in_notice, stand_ins)
    if stand_ins:
        lines.append("So the report is a demonstration, and not a replication.")
    return "\n".join(lines) + "\n"
