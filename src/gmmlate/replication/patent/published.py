"""How our patent results are compared with the numbers that the paper prints, whose ids are in config/published.csv.

The paper is Chow and Kasahara (2026), and an id reads as in "patent.se.egmm". The instruments are thresholds between
groups of the examiners' leniency, and an estimator's *shares* are its weights on their Wald estimates.
"""

from gmmlate.replication.frames import Tables, main_table_by_id, records, values_by_id
from gmmlate.replication.study import Published

# The weighting check tests an assumption behind the bounds on the paper's policy. Its p-values come from a bootstrap,
# so ours can agree with them only up to simulation error.
BOOTSTRAP_P_VALUES = ["patent.weighting_check.citations", "patent.weighting_check.follow_on"]

# The paper's bootstrap has this many draws.
PAPERS_DRAWS = 200

# This is the note on such a p-value, if it differs by more than that error.
RESAMPLING = "Ours resamples rows with their regressors; the paper does not say whether it rebuilds them."


def our_values(results: Tables) -> dict[str, float]:
    """Return our value for each printed number, by its id without the prefix "patent.", from the study's tables."""
    # The main table's ids read as in "estimate.2sls". The others are "<prefix><row>.<column>", as in "group1.rows".
    values = main_table_by_id(results["estimators"])
    values |= values_by_id(results["groups"])
    values |= values_by_id(results["monotonicity"], prefix="monotonicity.")
    values["first_stage_f"] = values["monotonicity.all.f_stat"]

    # The first row is of the lowest threshold, and the first column holds its name.
    shares_of_lowest_threshold = results["shares"].iloc[0, 1:]
    for estimator, share in shares_of_lowest_threshold.items():
        values[f"lowest_weight.{estimator}"] = share

    for row in records(results["weighting_check"]):
        values[f"weighting_check.{row['outcome']}"] = row["bootstrap_p_value"]
    return values


# ``specification`` has the paper's choices among the config's keys, and ``defaults`` has ours where it makes none.
# ``parts`` groups the ids for the totals of matching numbers. An explanation is shown where our number differs.
# ``our_draws_key`` is the config's key for our own number of bootstrap draws.
PUBLISHED = Published(
    our_values=our_values,
    specification={
        "outcomes": ["citations", "follow_on"],
        "winsorise": None,
        "transform": "none",
        "groups": 7,
        "sample.first_year": 2001,
        "sample.last_year": 2009,
        "sample.min_examiner_cases": 1,
        "inference.cluster": ["examiner"],
        "inference.correction": "cr1",
        "inference.variance": "fixed_residuals",
    },
    defaults={
        "j_groups": [3, 20],
        "tails.top": 0.001,
        "tails.winsorise": [0.999, 0.99],
        "tails.transform": ["log1p", "positive"],
        "bounds.dictionary": "cell",
        "bounds.caps": [3, 4, 5],
        "bounds.draws": 1000,
        "bounds.step": 0.45,
        "bounds.seed": 4,
        "steps.exponents": [0.25, 0.3333, 0.4, 0.45, 0.49],
        "steps.draws": 400,
        "weighting_check.draws": 200,
        "weighting_check.seed": 5,
        "coverage.replications": 400,
        "coverage.draws": 200,
        "coverage.seed": 6,
    },
    parts={
        "Patents: main table and text": r"patent\.(?:estimate|se|j|p|lowest_weight|first_stage_f)\b",
        "Patents: appendix": r"patent\.(?:group\d+|total|monotonicity|weighting_check)\.",
    },
    explanations=dict.fromkeys(BOOTSTRAP_P_VALUES, RESAMPLING),
    bootstrap_draws=dict.fromkeys(BOOTSTRAP_P_VALUES, PAPERS_DRAWS),
    our_draws_key="weighting_check.draws",
)
