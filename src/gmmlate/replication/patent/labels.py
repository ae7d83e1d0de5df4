"""How the patent study's codes read in tables, figures and prose."""

import re

LAST_EARLY_YEAR = 2004
OUTCOMES = {"citations": "Citations", "follow_on": "Follow-on applications"}
DICTIONARIES = {"cell": "Margins within cells", "pooled": "Margins"}


def restriction(name: str) -> str:
    titles = {"nonnegative": "No harm", "increasing": "Rising effects"}
    return titles.get(name) or f"Cap, $c$ = {name.removeprefix('cap')}"


def group_of(instrument: str) -> int:
    """Return the lowest leniency group in which a threshold is on."""
    return int(instrument.rpartition("Q")[2])


def threshold(instrument: str) -> str:
    return f"Group {group_of(instrument)} or above"


def margin(name: str) -> str:
    """Return the library's "Q1 to Q2" as "Group 1 to 2". The only other name is that of the unobserved margin."""
    groups = re.findall(r"Q(\d+)", name)
    return f"Group {groups[0]} to {groups[1]}" if len(groups) == 2 else "Unobserved"


def subgroup(name: str) -> str:
    """Return the title of a row of the monotonicity table."""
    cohorts = {"all": "All", "early": f"Filed up to {LAST_EARLY_YEAR}", "late": f"Filed after {LAST_EARLY_YEAR}"}
    return cohorts.get(name) or name.replace("tc", "Technology centre ").replace("_", " to ")
