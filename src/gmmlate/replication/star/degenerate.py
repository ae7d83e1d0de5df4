"""Schools whose clustered variance vanishes at their own Wald estimate, and what they do to EGMM."""

import numpy as np
import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import Floats, Settings, Tables
from gmmlate.replication.star import cleaning, estimates

OUTCOMES = ("math", "reading")
SCHOOL_COLUMNS = ["outcome", "school", "rows", "classrooms", "wald", "egmm_share", "captures"]


def degenerate_schools(fit: gmmlate.Fit) -> pd.Index:
    return fit.wald.index[fit.wald["std_error"].isna()]


def captor(fit: gmmlate.Fit) -> int | None:
    """The school, if any, whose Wald estimate EGMM has become."""
    egmm = fit.gmm("egmm")
    if np.isnan(egmm.estimate) or not np.isnan(egmm.std_error):
        return None
    return cleaning.school_of(egmm.weights.nlargest(1).index)[0]


def j_without_captor(sample: pd.DataFrame, fit: gmmlate.Fit, inference: Settings) -> float:
    """EGMM's J. A capturing school adds 0/0 to it: the library takes that term's limit, and the paper leaves it out."""
    if (school := captor(fit)) is None:
        return fit.j_test(method="chi2").statistic
    others = estimates.fit(sample[sample["school"] != school], inference)
    return float(others.profile(fit.gmm("egmm").estimate)["criterion"].iloc[0])


def penalty_without_captor(sample: pd.DataFrame, inference: Settings) -> Tables:
    """Return EGMM's shares without the degenerate schools. There are no rows unless one of those has captured it."""
    fit = estimates.fit(sample, inference)
    others = sample[~sample["school"].isin(cleaning.school_of(degenerate_schools(fit)))]
    if captor(fit) is None or others["school"].nunique() < 2:
        return {"penalty_without": pd.DataFrame(columns=[*stages.PENALTY_COLUMNS, "wald"])}
    without = estimates.fit(others, inference)
    table = stages.penalty(without)
    return {"penalty_without": table.assign(wald=table["instrument"].map(without.wald["estimate"]))}


def audit(records: pd.DataFrame, rules: Settings, inference: Settings) -> Tables:
    """For both scores: the degenerate schools, the update map, and all estimates with and without those schools."""
    schools, maps, points, comparisons = [], [], [], []
    for outcome in OUTCOMES:
        sample = cleaning.sample(records, outcome, rules)
        fit = estimates.fit(sample, inference)
        names = degenerate_schools(fit)
        for name, school in zip(names, cleaning.school_of(names), strict=True):
            rows, share = sample[sample["school"] == school], fit.weights["egmm"][name]
            size = (len(rows), rows["classroom"].nunique())
            schools.append((outcome, school, *size, fit.wald["estimate"][name], share, captor(fit) == school))
        fits = {"all": fit}
        if len(names):
            fits["without"] = estimates.fit(sample[~sample["school"].isin(cleaning.school_of(names))], inference)
        grid = _grid(fit)
        for kept, one in fits.items():
            labels = {"outcome": outcome, "schools": kept}
            maps.append(one.profile(grid)["update"].reset_index().assign(**labels))
            points.append(one.fixed_points.assign(**labels))
            values = {name: found.estimate for name, found in estimates.reported(one).items()}
            comparisons.append(labels | values | {"j": one.j_test(method="chi2").statistic})
    return {
        "degenerate_schools": pd.DataFrame(schools, columns=SCHOOL_COLUMNS),
        "update_map": pd.concat(maps),
        "fixed_points": pd.concat(points),
        "without_degenerate": pd.DataFrame(comparisons),
    }


def _grid(fit: gmmlate.Fit) -> Floats:
    points = np.r_[fit.fixed_points["estimate"], fit.gmm("2sls").estimate]
    return np.unique(np.r_[np.linspace(points.min() - 0.1, points.max() + 0.1, 241), points])
