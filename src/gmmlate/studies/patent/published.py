"""Our values for the patent numbers that the paper prints, and the specification under which it printed them."""

from gmmlate.studies.results import Tables, by_row

SPECIFICATION = {
    "patent.outcomes": ["citations", "follow_on"],
    "patent.groups": 7,
    "patent.sample.first_year": 2001,
    "patent.sample.last_year": 2009,
    "patent.sample.min_examiner_cases": 1,
    "patent.inference.cluster": ["examiner"],
    "patent.inference.correction": "cr1",
    "patent.inference.variance": "fixed_residuals",
}
RANDOM = ("patent.weighting_check.citations", "patent.weighting_check.follow_on")
PUBLISHED_DRAWS = 200
EXPLANATIONS = dict.fromkeys(
    RANDOM, "Ours resamples rows with their regressors; the paper does not say whether it rebuilds them."
)
CAVEATS: dict[str, str] = {}


def ours(results: Tables) -> dict[str, float]:
    values = {f"lowest_weight.{name}": value for name, value in results["shares"].iloc[0, 1:].items()}
    columns = {"estimate": "estimate", "se": "std_error", "j": "j_stat", "p": "j_pvalue"}
    for name, row in by_row(results["estimators"], "estimator").items():
        values |= {f"{short}.{name}": row[column] for short, column in columns.items()}
    for prefix, table, key in (("", "groups", "group"), ("monotonicity.", "monotonicity", "subgroup")):
        for name, row in by_row(results[table], key).items():
            values |= {f"{prefix}{name}.{column}": value for column, value in row.items()}
    values["first_stage_f"] = values["monotonicity.all.f_stat"]
    for name, row in by_row(results["weighting_check"], "outcome").items():
        values[f"weighting_check.{name}"] = row["bootstrap_p_value"]
    return {f"patent.{name}": float(value) for name, value in values.items()}
