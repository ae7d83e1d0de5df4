"""STAR's main estimates, and the effect of the compensatory policy.

The compensatory policy gives new places in small classes to schools with low scores. A school's *baseline* is its mean
score in regular classes, and the policy's effect is the average of the schools' effects with the weights

    ω_s ∝ exp(−tilt × baseline_s).

The *tilt* is set so that a given *share* of the weight goes to the half of the schools with the lowest baselines
(Chow and Kasahara, 2026).

A ``sample`` has a row for each student and grade, with the ``score`` and the treatment ``small``. STAR's ``FORMULA``
has one instrument for each school, and absorbs school-by-grade effects. ``inference`` holds options of ``gmmlate.fit``,
such as ``cluster`` and ``correction``. RT (Representativeness Targeting) averages the schools' Wald estimates with the
weights that a target asks for.
"""

from __future__ import annotations

import pandas as pd

import gmmlate
from gmmlate.replication import stages
from gmmlate.replication.frames import ESTIMATORS, Row, Settings, Tables
from gmmlate.replication.star.cleaning import FORMULA, school_of

# The main table has RT with the schools weighted by their compliers, and weighted equally. Its name for each target
# maps to the library's.
TARGETS = {"cs_ate": "complier_share", "ew_ate": "equal"}


def fit(sample: pd.DataFrame, inference: Settings) -> gmmlate.Fit:
    """Fit STAR's formula to a sample, without raising the fit's warnings."""
    return gmmlate.fit(FORMULA, sample, **inference, warn=False)


def with_leverage_correction(result: gmmlate.Fit) -> gmmlate.Fit:
    """Return the same fit under the library's default inference, with the same clusters."""
    return result.refit(correction="leverage", variance="robust")


def main_estimates(result: gmmlate.Fit) -> dict[str, gmmlate.Estimate]:
    """Return the main table's estimates by name: 2SLS, the three efficient GMM estimators, and RT at each target."""
    estimates = {name: result.gmm(name) for name in ESTIMATORS}
    for name, target in TARGETS.items():
        estimates[name] = result.rt(target)
    return estimates


def residualise(sample: pd.DataFrame) -> pd.DataFrame:
    """Return the score, the treatment and each school's instrument, with the school-by-grade effects taken out."""
    columns = stages.residualise(
        FORMULA,
        sample,
        cell=["school", "grade"],
        groups=["school", "classroom", "student"],
    )
    # This tells stages.fit to treat the schools as separate trials.
    columns.attrs["site"] = "school"
    return columns


def rt(sample: pd.DataFrame, columns: pd.DataFrame, inference: Settings, gmm: Tables) -> Tables:
    """Return the main table, with RT from the residualised ``columns``, and the sample's counts and warnings.

    ``gmm`` holds the stored estimates and weights of 2SLS and efficient GMM. The tables are "estimators", "shares"
    (each estimator's weights on the schools), "scalars" and "warnings".
    """
    kindergarten = sample[sample["grade"] == 0]
    counts = {
        "schools": sample["school"].nunique(),
        "classrooms": sample["classroom"].nunique(),
        "students": sample["student"].nunique(),
        "kindergarten_schools": kindergarten["school"].nunique(),
    }
    rt_estimates = stages.rt_at_targets(stages.fit(columns, inference), TARGETS)
    main_table = stages.main_table(rt_estimates, gmm)

    on_sample = fit(sample, inference)
    return main_table | stages.counts_and_warnings(on_sample, TARGETS, counts, gmm)


def baselines(sample: pd.DataFrame, result: gmmlate.Fit) -> pd.Series:
    """Return each school's mean score in regular classes, in the order of the fit's instruments."""
    regular_classes = sample[sample["small"] == 0]
    mean_scores = regular_classes.groupby("school")["score"].mean()
    return mean_scores.loc[school_of(result.wald.index)]


def compensatory(sample: pd.DataFrame, inference: Settings, shares: list[float], splits: int, seed: int) -> Tables:
    """Return the compensatory policy's effect, with a row for each share and each of three intervals.

    A school's baseline and its effect come from the same scores, so their errors are correlated, and that biases the
    ``plug_in`` estimate. The ``estimate`` is cross-fitted: each school's weight comes from a random half of its
    students, and its effect from the other half. ``incomplete_halves`` counts how often half of a school lacked small
    or regular classes, so that the whole school had to stand in for it.

    Args:
        sample: The analysis sample.
        inference: Options of ``gmmlate.fit``.
        shares: The shares of the weight that go to the lower half of the schools.
        splits: The number of random halvings to average over.
        seed: Their seed.
    """
    uncorrected = fit(sample, inference)
    corrected = with_leverage_correction(uncorrected)
    # A pupil is a student within one school, whose rows all go to the same half.
    halves = uncorrected.split(splits, by="pupil", seed=seed)
    school_baselines = baselines(sample, uncorrected).to_numpy()

    rows = []
    for share in shares:
        policy = gmmlate.Compensatory(share=share)
        policy_columns = {
            "share": share,
            "tilt": policy.solve(school_baselines),
            "plug_in": uncorrected.rt(policy).estimate,
            "incomplete_halves": halves.incomplete,
        }
        intervals = three_intervals(uncorrected.rt(policy, splits=halves), corrected.rt(policy, splits=halves))
        rows += [policy_columns | interval for interval in intervals]
    return {"compensatory": pd.DataFrame(rows)}


def three_intervals(uncorrected: gmmlate.Target, corrected: gmmlate.Target) -> list[Row]:
    """Return a row for each of three intervals around a policy's estimate.

    - "naive" treats the policy's estimated weights as known.
    - "full" uses the whole influence function, as the paper does.
    - "corrected" adds the library's leverage correction. A school has only about 11 classrooms, so the plain clustered
      variance is too small.

    Args:
        uncorrected: The estimate under the run's own inference.
        corrected: The same estimate under the library's default inference.
    """
    estimate = uncorrected.estimate
    critical_value = (uncorrected.ci_high - estimate) / uncorrected.std_error
    naive_half_width = critical_value * uncorrected.naive_std_error
    return [
        {
            "interval": "naive",
            "estimate": estimate,
            "std_error": uncorrected.naive_std_error,
            "ci_low": estimate - naive_half_width,
            "ci_high": estimate + naive_half_width,
        },
        {
            "interval": "full",
            "estimate": estimate,
            "std_error": uncorrected.std_error,
            "ci_low": uncorrected.ci_low,
            "ci_high": uncorrected.ci_high,
        },
        {
            "interval": "corrected",
            "estimate": estimate,
            "std_error": corrected.std_error,
            "ci_low": corrected.ci_low,
            "ci_high": corrected.ci_high,
        },
    ]
