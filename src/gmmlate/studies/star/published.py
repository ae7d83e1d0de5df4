"""Our values for the STAR numbers that the paper prints, and the specification under which it printed them."""

from gmmlate.studies.results import EFFICIENT, Tables, by_row, values_of

SPECIFICATION = {
    "star.outcome": "math",
    "star.sample.grades": [0, 1, 2, 3],
    "star.sample.drop_movers": True,
    "star.sample.min_rows": 10,
    "star.sample.min_per_arm": 3,
    "star.sample.min_classrooms": 2,
    "star.sample.exclude_schools": [],
    "star.sample.pre_switch": False,
    "star.inference.cluster": ["classroom", "student"],
    "star.inference.correction": "none",
    "star.inference.variance": "fixed_residuals",
}
UNPRINTED_FORMULA = (
    "The paper prints no formula. Ours is the influence function that gives all four patent standard errors; "
    "the cause of the gap is not known."
)
FEW_CLASSROOMS = (
    "Ours is the plain clustered variance that the paper states. A leverage correction comes near the printed value, "
    "but the paper mentions none."
)
# Shown when the row differs.
EXPLANATIONS = {f"star.se.{name}": UNPRINTED_FORMULA for name in EFFICIENT} | {
    "star.se.cs_ate": FEW_CLASSROOMS,
    "star.se.ew_ate": FEW_CLASSROOMS,
}
# Shown when the row matches.
CAVEATS = {
    "star.reading.egmm": "This is the Wald estimate of one school with two classrooms, which captures EGMM.",
    "star.reading.j": "Without the capturing school's 0/0 term. The report's audit gives the limit with it.",
}


def ours(results: Tables) -> dict[str, float]:
    estimators, counts = by_row(results["estimators"], "estimator"), values_of(results["scalars"])
    values = {f"count.{name}": value for name, value in counts.items()}
    for name, row in estimators.items():
        values |= {f"estimate.{name}": row["estimate"], f"se.{name}": row["std_error"], f"j.{name}": row["j_stat"]}
    wald = results["wald"]["estimate"]
    values |= {"wald.min": wald.min(), "wald.max": wald.max(), "wald.mean": wald.mean(), "wald.sd": wald.std()}
    values["gap.egmm_percent"] = 100 * (1 - values["estimate.egmm"] / values["estimate.2sls"])
    values["gap.cs_ate"] = values["estimate.2sls"] - values["estimate.cs_ate"]

    tables = {"attrition.": ("attrition", "trait"), "": ("robustness", "specification")}
    for prefix, (table, key) in (tables | {"many.": ("many_instruments", "estimator")}).items():
        for name, row in by_row(results[table], key).items():
            values |= {f"{prefix}{name}.{column}": value for column, value in row.items()}
    values["many.kappa"] = values["many.liml.kappa"]
    return {f"star.{name}": float(value) for name, value in values.items()}
