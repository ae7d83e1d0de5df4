"""The ids of config/published.csv in words."""

import re

from gmmlate.replication.frames import NAMES
from gmmlate.replication.patent import labels

STUDIES = {"star": "STAR", "patent": "Patents"}
# Each part of an id that is not its own name in words.
WORDS = NAMES | {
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
    return f"{STUDIES[study]}: {', '.join(map(_in_words, parts))}"


def _in_words(part: str) -> str:
    if part.startswith("tc"):
        return labels.subgroup(part).lower()
    return WORDS.get(part) or re.sub(r"(?<=[a-z])(?=\d)|_", " ", part)
