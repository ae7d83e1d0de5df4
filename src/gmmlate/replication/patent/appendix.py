"""The group table, the first-stage checks, and the J test against the number of groups."""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Settings, Tables
from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.patent.cleaning import CELLS
from gmmlate.replication.patent.labels import LAST_EARLY_YEAR

FIRST_STAGE_COLUMNS = ["subgroup", "rows", "single", "single_se", "joint", "joint_se", "f_stat"]


def appendix(sample: pd.DataFrame, outcome: str, groups: int, inference: Settings, j_groups: list[int]) -> Tables:
    grouped = sample.assign(group=1 + gmmlate.quantile_groups(sample["lenience"].to_numpy(), groups))
    tests = []
    for count in range(j_groups[0], j_groups[1] + 1):
        fit = estimates.fit(sample, outcome, count, inference)
        test = fit.tidy(ESTIMATORS).loc["egmm", ["estimate", "j_stat", "j_pvalue"]]
        partition = {"groups": count, "instruments": len(fit.wald)}
        tests.append(partition | test.to_dict() | {"has_bounds": not policy.absence(fit)})
    return {
        "groups": group_table(grouped),
        "monotonicity": monotonicity(grouped, outcome, inference),
        "j_by_groups": pd.DataFrame(tests),
    }


def group_table(grouped: pd.DataFrame) -> pd.DataFrame:
    parts = {f"group{group}": rows for group, rows in grouped.groupby("group")} | {"total": grouped}
    means = ["lenience", "approved", "citations", "follow_on"]
    return pd.DataFrame(
        {"group": name, "rows": len(rows), "examiners": rows["examiner"].nunique()} | rows[means].mean().to_dict()
        for name, rows in parts.items()
    )


def monotonicity(grouped: pd.DataFrame, outcome: str, inference: Settings) -> pd.DataFrame:
    """The smallest first-stage coefficient in each subgroup, with the thresholds of the whole sample."""
    thresholds = {f"z{group}": grouped["group"] >= group for group in np.unique(grouped["group"])[1:]}
    data, is_early = grouped.assign(**thresholds), grouped["year"] <= LAST_EARLY_YEAR
    subgroups = {"all": data, "early": data[is_early], "late": data[~is_early]}
    subgroups |= {"tc21_28" if code == 21 else f"tc{code}": rows for code, rows in data.groupby("technology")}
    formula = f"{outcome} ~ [approved ~ {' + '.join(thresholds)}] | {CELLS}"
    rows = [
        [name, len(rows), *_first_stages(formula, rows, inference)] for name, rows in subgroups.items() if len(rows)
    ]
    return pd.DataFrame(rows, columns=FIRST_STAGE_COLUMNS)


def _first_stages(formula: str, rows: pd.DataFrame, inference: Settings) -> list[float]:
    """As regression packages print them: singleton cells dropped, and variances times (n − 1) / (n − k)."""
    rows = rows[rows.groupby(["art_unit", "year"])["year"].transform("size") > 1]
    fit, cells = gmmlate.fit(formula, rows, **inference, warn=False), rows.groupby(["art_unit", "year"]).ngroups

    def inflation(regressors: int) -> float:
        # The other corrections either ask for no factor or have allowed for the fitted cells already.
        return (fit.n - 1) / (fit.n - cells - regressors) if inference["correction"] == "cr1" else 1.0

    first_stage, together = fit.first_stage(), inflation(len(fit.wald))
    single = fit.wald.nsmallest(1, "first_stage").iloc[0]
    joint = first_stage.coefficients.nsmallest(1, "estimate").iloc[0]
    return [
        *(single["first_stage"], single["first_stage_se"] * np.sqrt(inflation(1))),
        *(joint["estimate"], joint["std_error"] * np.sqrt(together)),
        first_stage.f_stat / together,
    ]
