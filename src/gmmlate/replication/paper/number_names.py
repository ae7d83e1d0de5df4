"""The ids of the paper's published numbers in words, for the table that sets them beside ours.

The paper is Chow and Kasahara (2026). An id in config/published.csv is a study's name and then some parts, with dots
between them, as in "star.se.tsgmm".
"""

import re

from gmmlate.replication.frames import ESTIMATOR_LABELS
from gmmlate.replication.patent import labels

STUDY_TITLES = {"star": "STAR", "patent": "Patents"}

# These parts of an id do not read as words by themselves.
PART_TITLES = ESTIMATOR_LABELS | {
    "se": "standard error",
    "j": "$J$",
    "p": "$p$-value",
    "sd": "standard deviation",
    "min": "smallest",
    "max": "largest",
    "rows": "observations",
    "wald": "Wald estimates",
    "gap": "gap to 2SLS",
    "egmm_percent": "EGMM in per cent",
    "african_american": "African American",
    "pre_switch": "before a change of class",
    "many": "many instruments",
    "liml": "LIML",
    "jive": "JIVE",
    "loo": "LOO-IV",
    "kappa": r"$\kappa$",
    "lowest_weight": "share on the lowest threshold",
    "first_stage_f": "first-stage $F$",
    "lenience": "leniency",
    "follow_on": "follow-on applications",
    "single": "one at a time",
    "single_se": "one at a time, standard error",
    "joint": "all together",
    "joint_se": "all together, standard error",
    "weighting_check": "bootstrap $p$-value",
}


def described(name: str) -> str:
    """Return an id such as "star.se.tsgmm" in LaTeX, as "STAR: standard error, TSGMM"."""
    study, *parts = name.split(".")
    description = ", ".join(_part_in_words(part) for part in parts)
    return f"{STUDY_TITLES[study]}: {description}"


def _part_in_words(part: str) -> str:
    """Return one part of an id in LaTeX."""
    is_technology_centre = part.startswith("tc")
    if is_technology_centre:
        # "tc16" becomes "technology centre 16", and "tc21_28" becomes "technology centre 21 to 28".
        return labels.subgroup(part).lower()
    if part in PART_TITLES:
        return PART_TITLES[part]

    # "group3" becomes "group 3", and "in_sample" becomes "in sample".
    spaced = re.sub(r"(?<=[a-z])(?=\d)", " ", part)
    return spaced.replace("_", " ")
