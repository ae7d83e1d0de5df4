"""The attrition, robustness and many-instruments tables."""

import numpy as np
import pandas as pd
from scipy import linalg, special

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables
from gmmlate.replication.star import cleaning, degenerate, estimates

TRAITS = ("female", "african_american", "white")


def appendix(records: pd.DataFrame, outcome: str, rules: Settings, inference: Settings) -> Tables:
    sample = cleaning.sample(records, outcome, rules)
    specifications = {
        "math": cleaning.sample(records, "math", rules),
        "reading": cleaning.sample(records, "reading", rules),
        "pre_switch": cleaning.sample(records, "math", {**rules, "pre_switch": True}),
    }
    rows = [{"specification": name} | _robustness(rows, inference) for name, rows in specifications.items()]
    return {
        "attrition": attrition(cleaning.eligible(records, rules), sample),
        "robustness": pd.DataFrame(rows),
        "many_instruments": many_instruments(sample, inference),
    }


def attrition(records: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
    """Each difference is a regression on being in the sample, clustered by school, with no small-sample factor."""
    kept = records.index.isin(sample.index)
    records = records.assign(kept=kept, instrument=kept, treated=records["small"])
    rows = []
    for trait in (*TRAITS, "treated"):
        row = {"trait": trait, "in_sample": records[trait][kept].mean(), "excluded": records[trait][~kept].mean()}
        if trait in TRAITS and records[trait][~kept].notna().any():
            fit = gmmlate.fit(f"{trait} ~ [kept ~ instrument]", records, cluster="school", correction="none")
            gap = fit.gmm("2sls")
            row |= {"difference": gap.estimate, "se": gap.std_error}
            row["p"] = 2 * special.ndtr(-abs(gap.estimate) / gap.std_error)
        rows.append(row)
    rows.append({"trait": "rows", "in_sample": kept.sum(), "excluded": (~kept).sum()})
    return pd.DataFrame(rows, columns=["trait", "in_sample", "excluded", "difference", "se", "p"])


def _robustness(sample: pd.DataFrame, inference: Settings) -> dict[str, object]:
    fit = estimates.fit(sample, inference)
    schools, j_stat = len(fit.wald), degenerate.j_without_captor(sample, fit, inference)
    row = {"rows": fit.n, "schools": schools} | fit.tidy(ESTIMATORS)["estimate"].to_dict()
    row |= {"cs_ate": fit.rt("complier_share").estimate, "j": j_stat, "p": special.chdtrc(schools - 1, j_stat)}
    return {str(key): value for key, value in row.items()} | {"captured": degenerate.captor(fit) is not None}


def many_instruments(sample: pd.DataFrame, inference: Settings) -> pd.DataFrame:
    """LIML and JIVE are IV with one constructed instrument. LOO-IV is the mean of 2SLS without each school."""
    fit, columns = estimates.fit(sample, inference), sample[["score", "small"]]
    within = columns - columns.groupby([sample["school"], sample["grade"]]).transform("mean")
    instrument, school = within["small"], sample["school"]
    variation = (instrument**2).groupby(school).transform("sum")
    slopes = within.mul(instrument, axis=0).groupby(school).transform("sum").div(variation, axis=0)
    fitted = slopes.mul(instrument, axis=0).fillna(0.0)
    unexplained, leverage = within - fitted, (instrument**2 / variation).fillna(0.0)
    kappa = 1 / linalg.eigvalsh(unexplained.T @ unexplained, within.T @ within)[-1]
    constructed = {
        "liml": within["small"] - kappa * unexplained["small"],
        "jive": (fitted["small"] - leverage * within["small"]) / (1 - leverage),
    }
    results = {"2sls": fit.gmm("2sls")}
    for name, column in constructed.items():
        data = sample.assign(constructed=column)
        results[name] = gmmlate.fit("score ~ [small ~ constructed] | school^grade", data, **inference).gmm("2sls")
    rows = [(name, one.estimate, one.std_error, kappa if name == "liml" else np.nan) for name, one in results.items()]

    shares, wald = fit.weights["2sls"], fit.wald["estimate"]
    left_out = (results["2sls"].estimate - shares * wald) / (1 - shares)
    rows.append(("loo", left_out.mean(), np.sqrt((len(wald) - 1) * left_out.var(ddof=0)), np.nan))
    rows.append(("egmm", fit.gmm("egmm").estimate, fit.gmm("egmm").std_error, np.nan))
    return pd.DataFrame(rows, columns=["estimator", "estimate", "se", "kappa"])
