"""Pick the STAR analysis sample from the records, which have a row for each student and grade.

In the records, ``small`` marks a small class, and ``math`` and ``reading`` are the scores. The ``rules`` are the
section ``star.sample`` of the config. They apply in the order in which ``sample`` has them, and another order would
change the counts. A school's two *arms* are its small and its regular classes.
"""

import pandas as pd

from gmmlate import GmmlateError
from gmmlate.replication.frames import Settings

# Each school's assignment to a small class is an instrument of its own, and school-by-grade effects are absorbed.
FORMULA = "score ~ [small ~ by(small, school)] | school^grade"


def eligible(records: pd.DataFrame, rules: Settings) -> pd.DataFrame:
    """Return the records of the grades that the rules keep."""
    return records[records["grade"].isin(rules["grades"])]


def sample(records: pd.DataFrame, outcome: str, rules: Settings) -> pd.DataFrame:
    """Return the analysis sample for the ``outcome`` "math" or "reading". Rows keep their index in ``records``.

    ``score`` is the outcome, standardised within each grade before any row of that grade is dropped. ``pupil`` is a
    code for a student within one school, whose rows stay together when cross-fitting halves the schools. A student has
    several only if the rules keep those who change school.
    """
    unknown_schools = sorted(set(rules["exclude_schools"]) - set(records["school"]))
    if unknown_schools:
        raise GmmlateError(f"star.sample.exclude_schools names {unknown_schools}, but the data have no such school.")

    rows = eligible(records, rules)
    rows = rows.assign(score=_standardised_within_grade(rows, outcome))
    rows = rows.dropna(subset="score")

    if rules["drop_movers"]:
        schools_attended = rows.groupby("student")["school"].transform("nunique")
        rows = rows[schools_attended == 1]

    rows = rows[_is_in_large_enough_school(rows, rules)]

    # A school's grade that has only one arm says nothing of the effect, once its fixed effect is absorbed.
    arms_in_cell = rows.groupby(["school", "grade"])["small"].transform("nunique")
    rows = rows[arms_in_cell == 2]

    classrooms_in_school = rows.groupby("school")["classroom"].transform("nunique")
    rows = rows[classrooms_in_school >= rules["min_classrooms"]]

    rows = rows[~rows["school"].isin(rules["exclude_schools"])]

    if rules["pre_switch"]:
        rows = rows[_is_before_first_switch(rows)]

    if rows["school"].nunique() < 2:
        raise GmmlateError("The rules under star.sample leave fewer than two schools. Loosen them.")

    rows = rows.assign(pupil=rows.groupby(["school", "student"]).ngroup())
    return pd.DataFrame(rows[["student", "pupil", "grade", "school", "classroom", "small", "score"]])


def _standardised_within_grade(rows: pd.DataFrame, outcome: str) -> pd.Series:
    """Return the outcome less its grade's mean, over its grade's standard deviation."""
    by_grade = rows.groupby("grade")[outcome]
    deviation = rows[outcome] - by_grade.transform("mean")
    return deviation / by_grade.transform("std")


def _is_in_large_enough_school(rows: pd.DataFrame, rules: Settings) -> pd.Series:
    """Return whether each row's school has ``min_rows`` rows in all, and ``min_per_arm`` in each arm."""
    by_school = rows.groupby("school")["small"]
    school_rows = by_school.transform("size")
    small_rows = by_school.transform("sum")
    regular_rows = school_rows - small_rows

    has_enough_rows: pd.Series = school_rows >= rules["min_rows"]
    has_both_arms: pd.Series = (small_rows >= rules["min_per_arm"]) & (regular_rows >= rules["min_per_arm"])
    return has_enough_rows & has_both_arms


def _is_before_first_switch(rows: pd.DataFrame) -> pd.Series:
    """Return whether each row comes before its student first changes class type. Rows must be in order of grade."""
    first_class_type = rows.groupby("student")["small"].transform("first")
    is_in_other_type = rows["small"] != first_class_type
    has_switched = is_in_other_type.groupby(rows["student"]).cummax()
    return ~has_switched


def school_of(instruments: pd.Index | pd.Series) -> list[int]:
    """Return the school's code in each instrument's name, such as 128068 in "school=128068"."""
    return [int(name.partition("=")[2]) for name in instruments]
