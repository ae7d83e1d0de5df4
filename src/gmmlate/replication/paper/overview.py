"""The scoreboard and the run's standing, as the report and the console give them."""

from collections.abc import Collection, Mapping

import pandas as pd

from gmmlate.exhibits import Table, escape, number
from gmmlate.replication.frames import Facts, records
from gmmlate.replication.paper.wording import code, count, joined, percent, words
from gmmlate.replication.running import sources
from gmmlate.replication.scoreboard import (
    DIFFERS,
    MATCHES,
    NOT_CHECKED,
    PUBLISHED,
    SIMULATION_ERROR,
    STATUSES,
    Standing,
    totals,
)
from gmmlate.replication.study import STUDIES

PARTS = {title: ids for published in PUBLISHED.values() for title, ids in published.parts.items()}


def tables(board: pd.DataFrame) -> dict[str, Table]:
    parts = [[title, *map(count, totals(board[board["id"].str.match(ids)]).values())] for title, ids in PARTS.items()]
    header = ["", "Match", "Simulation error", "Differ", "Not checked"]
    others = [
        [code(row["id"]), escape(row["published"]), number(row["ours"], 4), row["status"]]
        for row in records(board[board["status"].isin([DIFFERS, SIMULATION_ERROR])])
    ]
    return {
        "totals": Table(header, [parts, [["All", *map(count, totals(board).values())]]]),
        "others": Table(["Number", "Published", "Ours", "Status"], [others]),
    }


def facts(
    board: pd.DataFrame, standings: Mapping[str, Standing], studies: Collection[str], name: str, level: float
) -> Facts:
    found = totals(board)
    changed = [key for standing in standings.values() for key in standing.changed]
    differing = board[board["status"] == DIFFERS].groupby("note", sort=False)["id"]
    stand_ins = [sources.stand_in_notice(study) for study, standing in standings.items() if standing.is_stand_in]
    return {
        "RunName": code(name),
        "Level": percent(level, 0 if round(100 * level, 9).is_integer() else 1),
        "Size": percent(1 - level, 0 if round(100 * level, 9).is_integer() else 1),
        "IfReplicates": bool(standings),
        "IfLaboratory": "theory" in studies,
        "IfStandIn": bool(stand_ins),
        "StandInNotice": "\n\n".join(rf"\textbf{{{escape(notice)}}}" for notice in stand_ins),
        "IfVariant": bool(changed),
        "ChangedKeys": joined(map(code, changed)),
        "BoardTotal": count(len(board)),
        "BoardMatches": count(found[MATCHES]),
        "IfBoardSimulated": found[SIMULATION_ERROR] > 0,
        "BoardSimulated": words(found[SIMULATION_ERROR]),
        "IfBoardDiffers": found[DIFFERS] > 0,
        "BoardDiffers": words(found[DIFFERS]),
        "BoardUnchecked": count(found[NOT_CHECKED]),
        "IfBoardChecked": found[NOT_CHECKED] < len(board),
        "IfBoardUnchecked": found[NOT_CHECKED] > 0,
        "IfBoardOthers": found[DIFFERS] + found[SIMULATION_ERROR] > 0,
        "BoardNotes": "\n\n".join(f"{joined(map(code, ids))}: {escape(note)}" for note, ids in differing),
    }


def peer_facts(checks: pd.DataFrame | None) -> Facts:
    """The largest gap to linearmodels, over the studies' peer checks."""
    digits, power = f"{0.0 if checks is None else checks['gap'].max():.0e}".split("e")
    return {
        "PeerCount": count(0 if checks is None else len(checks)),
        "PeerGap": rf"${digits} \times 10^{{{int(power)}}}$",
    }


def closing_lines(board: pd.DataFrame, standings: Mapping[str, Standing]) -> str:
    if not standings:
        return ""
    found = totals(board)
    lines = [f"Scoreboard of {len(board)} published numbers: " + ", ".join(f"{found[s]} {s}" for s in STATUSES) + "."]
    lines += [
        f"  differs: {row['id']} is {row['ours']:.4g} here and {row['published']} in the paper"
        for row in records(board[board["status"] == DIFFERS].head(10))
    ]
    for study, standing in standings.items():
        if standing.is_stand_in:
            lines.append(sources.stand_in_notice(study))
        elif standing.changed:
            lines.append(f"Not the paper's {STUDIES[study].title} specification: {', '.join(standing.changed)}.")
    return "\n".join(lines) + "\n"
