"""What the report and the search for data need to know of each study. Its rules are in workflow/rules/."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Study:
    """``files`` are the names under which its data are looked for, and ``stand_in`` is what it runs on without them."""

    title: str
    files: Sequence[str]
    stand_in: str


@dataclass(frozen=True)
class Published:
    """How to hold a study against its rows of config/published.csv.

    Attributes:
        ours: Gives our values by id, from the study's result tables.
        specification: The paper's choice for each key of the study's config section.
        defaults: Our choice for each other key that the report's numbers rest on.
        parts: The scoreboard's rows, each with a pattern for its ids.
        explanations, caveats: By id, the note to show when the number differs, and when it matches.
        upper_limits: The ids of numbers that the paper prints only as "less than" the published value.
        random: The ids of bootstrap p-values, with the paper's number of draws. ``our_draws`` is the key for ours.
    """

    ours: Callable[[Any], dict[str, float]]
    specification: dict[str, object]
    defaults: dict[str, object]
    parts: dict[str, str]
    explanations: dict[str, str] = field(default_factory=dict)
    caveats: dict[str, str] = field(default_factory=dict)
    upper_limits: Sequence[str] = ()
    random: dict[str, int] = field(default_factory=dict)
    our_draws: str = ""


JOURNAL_FILE = "Farre-Mensa_Hegde_Ljungqvist_JF2019_MainData_NETSscrambled.dta"
STUDIES = {
    "star": Study("STAR", ["STAR_Students.RData"], "the public extract mlmRev::star"),
    "patent": Study("patent", ["fhl.rda", JOURNAL_FILE], "a simulation calibrated to the paper's group table"),
}


def chosen(config: Mapping[str, Any]) -> list[str]:
    """A run's studies, as folders of results and in the report's order. The first release's config has neither key."""
    replicated = [name for name in (*STUDIES, "theory") if name in config.get("replicate", [name])]
    return replicated + [f"studies/{name}" for name in config.get("studies", ())]
