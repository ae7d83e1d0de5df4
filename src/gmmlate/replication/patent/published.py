"""Our values for the patent numbers that the paper prints."""

from gmmlate.replication.frames import Tables, cells, headline_cells, records
from gmmlate.replication.study import Published

BOOTSTRAPPED = ["patent.weighting_check.citations", "patent.weighting_check.follow_on"]
RESAMPLING = "Ours resamples rows with their regressors; the paper does not say whether it rebuilds them."


def ours(results: Tables) -> dict[str, float]:
    values = headline_cells(results["estimators"]) | cells(results["groups"])
    values |= cells(results["monotonicity"], "monotonicity.")
    values |= {f"lowest_weight.{name}": value for name, value in results["shares"].iloc[0, 1:].items()}
    for row in records(results["weighting_check"]):
        values[f"weighting_check.{row['outcome']}"] = row["bootstrap_p_value"]
    return values | {"first_stage_f": values["monotonicity.all.f_stat"]}


PUBLISHED = Published(
    ours,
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
    explanations=dict.fromkeys(BOOTSTRAPPED, RESAMPLING),
    random=dict.fromkeys(BOOTSTRAPPED, 200),
    our_draws="weighting_check.draws",
)
