"""The patent appendix's tables: the leniency groups, the first stages by subgroup, and J by the number of groups.

The ``sample`` has a row for each application, with the treatment ``approved``, its examiner's ``lenience`` and its
``technology`` centre, which is a group of art units. The instruments are nested thresholds between quantile groups of
leniency, and the fits absorb an effect for each *cell*, which is an art unit in a year. ``inference`` holds options of
``gmmlate.fit``, such as ``cluster`` and ``correction``.
"""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Row, Settings, Tables
from gmmlate.replication.patent import estimates, policy
from gmmlate.replication.patent.cleaning import CELL_COLUMNS, CELLS, FIRST_POOLED_CENTRE, LAST_POOLED_CENTRE
from gmmlate.replication.patent.labels import LAST_EARLY_YEAR


def appendix(sample: pd.DataFrame, outcome: str, groups: int, inference: Settings, j_groups: list[int]) -> Tables:
    """Return the three tables. ``j_groups`` holds the least and the greatest number of groups for the J test."""
    leniency_group = 1 + gmmlate.quantile_groups(sample["lenience"].to_numpy(), groups)
    grouped = sample.assign(group=leniency_group)

    group_counts = range(j_groups[0], j_groups[1] + 1)
    j_tests = [_j_test_row(sample, outcome, count, inference) for count in group_counts]
    return {
        "groups": group_table(grouped),
        "monotonicity": monotonicity(grouped, outcome, inference),
        "j_by_groups": pd.DataFrame(j_tests),
    }


def _j_test_row(sample: pd.DataFrame, outcome: str, groups: int, inference: Settings) -> Row:
    """Return iterated efficient GMM (EGMM) and its J test with this many groups.

    ``has_bounds`` says whether the policy that moves every application up one group can then be evaluated. That needs
    approval to rise from each group to the next in every technology centre.
    """
    fit = estimates.fit(sample, outcome, groups, inference)
    egmm = fit.tidy(ESTIMATORS).loc["egmm"]
    return {
        "groups": groups,
        "instruments": len(fit.wald),
        "estimate": egmm["estimate"],
        "j_stat": egmm["j_stat"],
        "j_pvalue": egmm["j_pvalue"],
        "has_bounds": not policy.why_unavailable(fit),
    }


def group_table(grouped: pd.DataFrame) -> pd.DataFrame:
    """Return the counts and the means in each leniency group, and then in total. ``group`` must number them from 1."""
    parts = {f"group{group}": applications for group, applications in grouped.groupby("group")}
    parts["total"] = grouped

    rows = []
    for name, applications in parts.items():
        counts = {
            "group": name,
            "rows": len(applications),
            "examiners": applications["examiner"].nunique(),
        }
        means = applications[["lenience", "approved", "citations", "follow_on"]].mean()
        rows.append(counts | means.to_dict())
    return pd.DataFrame(rows)


def monotonicity(grouped: pd.DataFrame, outcome: str, inference: Settings) -> pd.DataFrame:
    """Return the smallest first-stage coefficient in each subgroup. Under monotonicity, none is negative.

    Every subgroup keeps the thresholds of the whole sample, which come from the column ``group``. The ``outcome`` is
    there only because a formula needs one.
    """
    # The lowest group gets no threshold, since that would be on in every row.
    upper_groups = np.unique(grouped["group"])[1:]
    thresholds = {f"z{group}": grouped["group"] >= group for group in upper_groups}
    formula = f"{outcome} ~ [approved ~ {' + '.join(thresholds)}] | {CELLS}"

    rows = []
    for name, applications in _subgroups(grouped.assign(**thresholds)).items():
        if len(applications):
            first_stages = _smallest_first_stages(formula, applications, inference)
            rows.append({"subgroup": name, "rows": len(applications), **first_stages})
    return pd.DataFrame(rows, columns=["subgroup", "rows", "single", "single_se", "joint", "joint_se", "f_stat"])


def _subgroups(data: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the whole sample, its early and late years, and each technology centre, by their names in the table."""
    is_early = data["year"] <= LAST_EARLY_YEAR
    subgroups = {"all": data, "early": data[is_early], "late": data[~is_early]}
    for centre, applications in data.groupby("technology"):
        # The sample pools a range of centres under the first one's code.
        if centre == FIRST_POOLED_CENTRE:
            subgroups[f"tc{FIRST_POOLED_CENTRE}_{LAST_POOLED_CENTRE}"] = applications
        else:
            subgroups[f"tc{centre}"] = applications
    return subgroups


def _smallest_first_stages(formula: str, applications: pd.DataFrame, inference: Settings) -> dict[str, float]:
    """Return the smallest first-stage coefficient with each threshold alone and with all together, and the joint F.

    They follow the conventions of regression packages, so that they match the published table. Cells of one row are
    dropped. The library's correction "cr1" multiplies variances by G / (G − 1) alone, for G clusters, so the packages'
    further factor (n − 1) / (n − k) is applied here. k counts the cells and the regressors.
    """
    cell_size = applications.groupby(CELL_COLUMNS)["year"].transform("size")
    applications = applications[cell_size > 1]
    fit = gmmlate.fit(formula, applications, **inference, warn=False)

    if inference["correction"] == "cr1":
        cells = applications.groupby(CELL_COLUMNS).ngroups
        single_factor = (fit.n - 1) / (fit.n - cells - 1)
        joint_factor = (fit.n - 1) / (fit.n - cells - len(fit.wald))
    else:
        # The other corrections either ask for no factor or have allowed for the fitted cells already.
        single_factor = 1.0
        joint_factor = 1.0

    first_stage = fit.first_stage()
    # In the table of Wald estimates, first_stage is the treatment's slope on that threshold alone.
    single = fit.wald.nsmallest(1, "first_stage").iloc[0]
    joint = first_stage.coefficients.nsmallest(1, "estimate").iloc[0]
    return {
        "single": single["first_stage"],
        "single_se": single["first_stage_se"] * np.sqrt(single_factor),
        "joint": joint["estimate"],
        "joint_se": joint["std_error"] * np.sqrt(joint_factor),
        "f_stat": first_stage.f_stat / joint_factor,
    }
