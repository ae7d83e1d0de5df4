"""The headline STAR fit, and the compensatory policy."""

from __future__ import annotations

import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import ESTIMATORS, Row, Settings, Tables
from gmmlate.replication.star.cleaning import FORMULA, school_of

TARGETS = {"cs_ate": "complier_share", "ew_ate": "equal"}


def fit(sample: pd.DataFrame, inference: Settings) -> gmmlate.Fit:
    return gmmlate.fit(FORMULA, sample, **inference, warn=False)


def corrected(result: gmmlate.Fit) -> gmmlate.Fit:
    """The library's default inference, under the same clustering."""
    return result.refit(correction="leverage", variance="robust")


def reported(result: gmmlate.Fit) -> dict[str, gmmlate.Estimate]:
    """The columns of the main table: the estimators, and then the targets."""
    found = {name: result.gmm(name) for name in ESTIMATORS}
    return found | {name: result.rt(target) for name, target in TARGETS.items()}


def residualise(sample: pd.DataFrame) -> pd.DataFrame:
    columns = stages.residualise(FORMULA, sample, cell=["school", "grade"], groups=["school", "classroom", "student"])
    columns.attrs["site"] = "school"
    return columns


def rt(sample: pd.DataFrame, columns: pd.DataFrame, inference: Settings, gmm: Tables) -> Tables:
    """Return the main table, with RT from the residualised ``columns``, and the sample's counts and warnings."""
    counts = {
        "schools": sample["school"].nunique(),
        "classrooms": sample["classroom"].nunique(),
        "students": sample["student"].nunique(),
        "kindergarten_schools": sample.loc[sample["grade"] == 0, "school"].nunique(),
    }
    estimates = stages.targeted(stages.fit(columns, inference), TARGETS)
    return stages.main_table(estimates, gmm) | stages.described(fit(sample, inference), TARGETS, counts, gmm)


def baselines(sample: pd.DataFrame, result: gmmlate.Fit) -> pd.Series:
    """Each school's mean score in regular classes, in the order of the fit's instruments."""
    return sample[sample["small"] == 0].groupby("school")["score"].mean().loc[school_of(result.wald.index)]


def compensatory(sample: pd.DataFrame, inference: Settings, shares: list[float], splits: int, seed: int) -> Tables:
    """For each share: the tilt, the plug-in, and the cross-fitted estimate with its three intervals."""
    plain = fit(sample, inference)
    adjusted = corrected(plain)
    halves, means = plain.split(splits, by="pupil", seed=seed), baselines(sample, plain).to_numpy()
    rows = []
    for share in shares:
        policy = gmmlate.Compensatory(share=share)
        common = {"share": share, "tilt": policy.solve(means), "plug_in": plain.rt(policy).estimate}
        common["incomplete_halves"] = halves.incomplete
        rows += [common | row for row in intervals(plain.rt(policy, splits=halves), adjusted.rt(policy, splits=halves))]
    return {"compensatory": pd.DataFrame(rows)}


def intervals(plain: gmmlate.Target, adjusted: gmmlate.Target) -> list[Row]:
    naive = (plain.ci_high - plain.estimate) / plain.std_error * plain.naive_std_error
    found = {
        "naive": (plain.naive_std_error, plain.estimate - naive, plain.estimate + naive),
        "full": (plain.std_error, plain.ci_low, plain.ci_high),
        "corrected": (adjusted.std_error, adjusted.ci_low, adjusted.ci_high),
    }
    return [
        {"interval": name, "estimate": plain.estimate, "std_error": error, "ci_low": low, "ci_high": high}
        for name, (error, low, high) in found.items()
    ]
