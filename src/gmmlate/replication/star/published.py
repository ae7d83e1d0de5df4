"""How our STAR results are compared with the numbers that the paper prints, whose ids are in config/published.csv.

The paper is Chow and Kasahara (2026), and an id reads as in "star.se.egmm". EGMM is iterated efficient GMM. RT
(Representativeness Targeting) averages the schools' Wald estimates with chosen weights: cs_ate by complier share, and
ew_ate equally. A school *captures* EGMM if it gets all the weight, because its estimated variance is zero.
"""

from gmmlate.replication.frames import Tables, main_table_by_id, values_by_id, values_of
from gmmlate.replication.study import Published

# This is the note on the efficient estimators' standard errors, which differ from the paper's.
UNPRINTED_FORMULA = (
    "The paper prints no formula. Ours is the influence function that gives all four patent standard errors; "
    "the cause of the gap is not known."
)

# This is the note on RT's standard errors, which differ too.
FEW_CLASSROOMS = (
    "Ours is the plain clustered variance, as we read the paper's formula. A leverage correction comes near the "
    "printed value, but the paper mentions none."
)


def our_values(results: Tables) -> dict[str, float]:
    """Return our value for each printed number, by its id without the prefix "star.", from the study's tables."""
    # The main table's ids read as in "estimate.2sls". The others are "<prefix><row>.<column>", as in "many.liml.se".
    values = main_table_by_id(results["estimators"])
    values |= values_by_id(results["robustness"])
    values |= values_by_id(results["attrition"], prefix="attrition.")
    values |= values_by_id(results["many_instruments"], prefix="many.")
    for name, count in values_of(results["scalars"]).items():
        values[f"count.{name}"] = count

    wald = results["wald"]["estimate"]
    values["wald.min"] = wald.min()
    values["wald.max"] = wald.max()
    values["wald.mean"] = wald.mean()
    values["wald.sd"] = wald.std()

    values["gap.egmm_percent"] = 100 * (1 - values["estimate.egmm"] / values["estimate.2sls"])
    values["gap.cs_ate"] = values["estimate.2sls"] - values["estimate.cs_ate"]
    values["many.kappa"] = values["many.liml.kappa"]
    values["many.instruments_per_row"] = values["count.schools"] / values["count.rows"]
    return values


# ``specification`` has the paper's choices among the config's keys, and ``defaults`` has ours where it makes none.
# ``parts`` groups the ids for the totals of matching numbers. An explanation is shown where our number differs, and a
# caveat where it matches. ``upper_limits`` are the numbers that the paper prints only as "less than".
PUBLISHED = Published(
    our_values=our_values,
    specification={
        "outcome": "math",
        "sample.grades": [0, 1, 2, 3],
        "sample.drop_movers": True,
        "sample.min_rows": 10,
        "sample.min_per_arm": 3,
        "sample.min_classrooms": 2,
        "sample.exclude_schools": [],
        "sample.pre_switch": False,
        "inference.cluster": ["classroom", "student"],
        "inference.correction": "none",
        "inference.variance": "fixed_residuals",
    },
    defaults={
        "compensatory.shares": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95],
        "compensatory.splits": 40,
        "compensatory.seed": 1,
        "simulation.replications": 500,
        "simulation.blocks": 2,
        "simulation.seed": 2,
        "audit.replications": 300,
        "audit.seed": 3,
    },
    parts={
        "STAR: main table and text": r"star\.(?:estimate|se|j|p|count|wald|gap)\.",
        "STAR: appendix": r"star\.(?:attrition|math|reading|pre_switch|many)\.",
    },
    explanations={
        "star.se.tsgmm": UNPRINTED_FORMULA,
        "star.se.egmm": UNPRINTED_FORMULA,
        "star.se.cue": UNPRINTED_FORMULA,
        "star.many.egmm.se": UNPRINTED_FORMULA,
        "star.se.cs_ate": FEW_CLASSROOMS,
        "star.se.ew_ate": FEW_CLASSROOMS,
    },
    upper_limits=[
        "star.p.tsgmm",
        "star.p.egmm",
        "star.p.cue",
        "star.math.p",
        "star.reading.p",
        "star.pre_switch.p",
    ],
    caveats={
        "star.reading.egmm": "This is the Wald estimate of one school with two classrooms, which captures EGMM.",
        "star.reading.j": "Without the capturing school's 0/0 term. The report's audit gives the limit with it.",
    },
)
