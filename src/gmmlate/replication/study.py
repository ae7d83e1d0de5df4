"""What the report, the scoreboard and the search for data need to know of each of the paper's studies.

The paper is Chow and Kasahara (2026), and the *scoreboard* sets each number that it prints beside ours. A study's rules
are in workflow/rules/. Its *stand-in* is what it runs on when the real data are absent.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Study:
    """Where a study's data come from.

    Attributes:
        title: The study's name in messages.
        files: The names under which its data are looked for. A download gets the first.
        stand_in: A phrase that describes what it runs on without them.
    """

    title: str
    files: Sequence[str]
    stand_in: str


@dataclass(frozen=True)
class Published:
    """How to compare a study's results with its rows of config/published.csv.

    Each number that the paper prints has an id there, such as "star.se.egmm".

    Attributes:
        our_values: A function from the study's result tables to our values, by id without the study's prefix.
        specification: The paper's choice for each key of the study's section of the config, such as "sample.grades".
        defaults: Our choice for each other key that the report's numbers rest on.
        parts: The title of each row in the scoreboard's totals, with a regular expression for the ids that it counts.
        explanations: By id, the note to show when our number differs from the paper's.
        caveats: By id, the note to show when our number matches.
        upper_limits: The ids of the numbers that the paper prints only as "less than" the published value.
        bootstrap_draws: By the id of each bootstrap p-value, the paper's number of draws.
        our_draws_key: The key in the study's section of the config that holds our number of draws.
    """

    our_values: Callable[[Any], dict[str, float]]
    specification: dict[str, object]
    defaults: dict[str, object]
    parts: dict[str, str]
    explanations: dict[str, str] = field(default_factory=dict)
    caveats: dict[str, str] = field(default_factory=dict)
    upper_limits: Sequence[str] = ()
    bootstrap_draws: dict[str, int] = field(default_factory=dict)
    our_draws_key: str = ""


# The journal's own patent file has the columns that the study uses, so it serves as well as the extract fhl.rda.
JOURNAL_FILE = "Farre-Mensa_Hegde_Ljungqvist_JF2019_MainData_NETSscrambled.dta"

STUDIES = {
    "star": Study(
        title="STAR",
        files=["STAR_Students.RData"],
        stand_in="the public extract mlmRev::star",
    ),
    "patent": Study(
        title="patent",
        files=["fhl.rda", JOURNAL_FILE],
        stand_in="a simulation calibrated to the paper's group table",
    ),
}


def chosen_studies(config: Mapping[str, Any]) -> list[str]:
    """Return the folder of results for each study in a run, in the report's order: the paper's, and then the user's.

    The config lists the paper's studies to run under ``replicate``, and the user's own under ``studies``. A config
    stored by the first release has neither key. Such a run has all of the paper's.
    """
    papers_studies = [*STUDIES, "theory"]
    switched_on = config.get("replicate", papers_studies)
    replicated = [name for name in papers_studies if name in switched_on]
    users_studies = [f"studies/{name}" for name in config.get("studies", ())]
    return replicated + users_studies
