"""How the patent study's codes read in tables, figures and prose.

The applications fall into leniency groups, which the library calls Q1, Q2 and so on. A *threshold* is the instrument
that is on from some group upwards. A *margin* holds the applications that one group rejects and the next approves.
"""

import re

# The monotonicity table, which has the first stages by subgroup, splits the applications after this year.
LAST_EARLY_YEAR = 2004

OUTCOMES = {"citations": "Citations", "follow_on": "Follow-on applications"}

# A dictionary is a choice of compliance types: each margin in each cell, or each margin over all cells. A cell is an
# art unit in a year.
DICTIONARIES = {"cell": "Margins within cells", "pooled": "Margins"}


def restriction(name: str) -> str:
    """Return the title of a restriction on the effects, whose name is "nonnegative", "increasing" or such as "cap3".

    The effect of the policy that moves every application up one group is bounded under each. "cap3" caps the effect
    beyond the most lenient group at c = 3 times the largest Wald estimate in size.
    """
    if name == "nonnegative":
        return "No harm"
    if name == "increasing":
        return "Rising effects"
    return f"Cap, $c$ = {name.removeprefix('cap')}"


def group_of(instrument: str) -> int:
    """Return the lowest leniency group in which a threshold is on. Its name ends with that group, such as "Q3"."""
    return int(instrument.rpartition("Q")[2])


def threshold(instrument: str) -> str:
    """Return the title of a threshold, such as "Group 3 or above"."""
    return f"Group {group_of(instrument)} or above"


def margin(name: str) -> str:
    """Return the library's "Q1 to Q2" as "Group 1 to 2". The only other name is that of the unobserved margin."""
    groups = re.findall(r"Q(\d+)", name)
    if len(groups) != 2:
        return "Unobserved"
    return f"Group {groups[0]} to {groups[1]}"


def subgroup(name: str) -> str:
    """Return the title of a row of the monotonicity table: a period, or technology centres such as "tc21_28"."""
    periods = {
        "all": "All",
        "early": f"Filed up to {LAST_EARLY_YEAR}",
        "late": f"Filed after {LAST_EARLY_YEAR}",
    }
    if name in periods:
        return periods[name]
    return name.replace("tc", "Technology centre ").replace("_", " to ")
