"""A population that is calibrated to the STAR sample, and draws from it.

The model is our own. A row is a student in one grade, and ``small`` is 1 in a small class and 0 in a regular one, which
are a school's two *arms*. A row's score is

    baseline of the school + effect of the school × small + four independent normal shocks.

The shocks belong to the student, the classroom, the *cohort* (one grade of one school in one year) and the row itself.
Baselines and effects are the sample's estimates. The four variances come from MINQUE(0), the minimum-norm quadratic
unbiased estimator, which matches sums of squares to their expectations. The row's own variance is then scaled by that
of the scores in its school and arm. The simulations of STAR's intervals and J test draw from this population.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmlate.replication.frames import Codes, Floats, Tables, scalars, values_of
from gmmlate.replication.star import estimates

# Several rows share each of these shocks. They are drawn in this order.
SHARED_COMPONENTS = ("student", "classroom", "cohort")

COMPONENTS = (*SHARED_COMPONENTS, "idiosyncratic")


def calibrate(sample: pd.DataFrame) -> Tables:
    """Return the population's parameters as two tables.

    ``schools`` has each school's baseline, its effect, and the variance of its scores in each arm. ``components`` has
    the variances of the four shocks, as rows of a ``name`` and a ``value``.
    """
    # The fit has a Wald estimate for each school. A baseline is the school's mean score in regular classes.
    fit = estimates.fit(sample, {})
    baselines = estimates.baselines(sample, fit)

    # Only a school that has an instrument in the fit has an effect to calibrate.
    sample = sample[sample["school"].isin(baselines.index)]
    variances = sample.groupby(["school", "small"])["score"].var(ddof=0)
    variance_by_arm = variances.unstack().loc[baselines.index]

    schools = {
        "baseline": baselines,
        "effect": fit.wald["estimate"].to_numpy(),
        "variance_regular": variance_by_arm[0],
        "variance_small": variance_by_arm[1],
    }
    return {
        "schools": pd.DataFrame(schools).reset_index(),
        "components": scalars(variance_components(sample)),
    }


def variance_components(sample: pd.DataFrame) -> dict[str, float]:
    """Return the MINQUE(0) estimate of each shock's variance. A negative solution is set to zero.

    Within a school, let M take out the mean and the effect of a small class, and let D_k hold the dummies of component
    k. The estimates solve these equations, each summed over the schools, in which ‖·‖² is the sum of squared entries:

        ‖D_k′M y‖² = Σ_l ‖D_k′M D_l‖² σ²_l.

    The right side is the exact expectation of the left. So it allows for the fitted means and effects, which plain
    covariances would not, and that matters with a dozen classrooms to a school.
    """
    count = len(COMPONENTS)
    sums_of_squares = np.zeros(count)
    coefficients = np.zeros((count, count))
    for _, school in sample.groupby("school"):
        scores = school["score"].to_numpy()
        dummies = _residualised_dummies(school)
        for row, left in enumerate(dummies):
            sums_of_squares[row] += ((scores @ left) ** 2).sum()
            for column, right in enumerate(dummies):
                coefficients[row, column] += ((left.T @ right) ** 2).sum()

    # With a single grade the equations are singular: a student's shock cannot be told from the row's, and a cohort's is
    # lost in the school's mean. Least squares then splits the first variance equally, and sets the second to zero.
    variances = np.linalg.lstsq(coefficients, sums_of_squares, rcond=1e-10)[0]
    return dict(zip(COMPONENTS, np.maximum(variances, 0.0), strict=True))


def _residualised_dummies(school: pd.DataFrame) -> list[Floats]:
    """Return each component's dummies in one school, net of a constant and ``small``. Each array is rows × levels."""
    regressors = np.c_[np.ones(len(school)), school["small"]]
    basis = np.linalg.qr(regressors)[0]
    row_numbers = pd.Series(range(len(school)))

    residualised = []
    for codes in (school["student"], school["classroom"], school["grade"], row_numbers):
        dummies = pd.get_dummies(codes).to_numpy(dtype=float)
        residualised.append(dummies - basis @ (basis.T @ dummies))
    return residualised


@dataclass(frozen=True)
class Schools:
    """The calibrated population, whose students are those of the sample.

    Attributes:
        schools: A row for each school, with its ``baseline`` and ``effect``.
        shock_sd: The standard deviation of each of the four shocks.
        rows: Arrays over the sample's rows, in order of student. They are the codes ``school``, ``grade``,
            ``classroom`` and ``cohort``, then ``small``, the school's ``baseline`` and ``effect``, and the standard
            deviation ``noise_sd`` of the row's own shock.
        first_row: The position of each student's first row in those arrays.
        row_count: The number of each student's rows.
    """

    schools: pd.DataFrame
    shock_sd: dict[str, float]
    rows: dict[str, Floats]
    first_row: Codes
    row_count: Codes

    def draw(self, blocks: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return a sample of resampled students, who keep their schools and classes and get new shocks.

        The sample has ``blocks`` independent parts, each with as many students as the real one. The blocks share the
        schools, but each has classrooms, cohorts and grades of its own. ``untreated`` is the score without the effect
        of a small class.
        """
        students_in_block = len(self.first_row)
        resampled = rng.integers(students_in_block, size=blocks * students_in_block)
        row_counts = self.row_count[resampled]
        student = np.repeat(np.arange(len(resampled)), row_counts)
        size = len(student)

        # A student's rows are consecutive both here and in the sample, so one offset leads from each to its original.
        first_new_row = np.cumsum(row_counts) - row_counts
        offsets = self.first_row[resampled] - first_new_row
        original_row = np.arange(size) + np.repeat(offsets, row_counts)
        rows = {name: values[original_row] for name, values in self.rows.items()}

        block = student // students_in_block
        codes = {"student": student}
        # Each pair of an original code and a block gets a new code, so that no two blocks share one.
        for name in ("classroom", "cohort", "grade"):
            codes[name] = rows[name] * blocks + block

        untreated = rows["baseline"] + rows["noise_sd"] * rng.standard_normal(size)
        for name in SHARED_COMPONENTS:
            shocks = rng.standard_normal(codes[name].max() + 1)
            untreated += self.shock_sd[name] * shocks[codes[name]]

        columns = {
            **codes,
            "school": rows["school"],
            "small": rows["small"],
            "untreated": untreated,
            "score": untreated + rows["effect"] * rows["small"],
        }
        return pd.DataFrame(columns, copy=False)


def calibrated(sample: pd.DataFrame, results: Tables) -> Schools:
    """Return the population of a sample, from the ``results`` that ``calibrate`` gave for it."""
    schools = results["schools"]
    variances = values_of(results["components"])
    shock_sd = {name: float(np.sqrt(variance)) for name, variance in variances.items()}

    # A pupil is a student within one school, so one who changed school counts as several students here.
    rows = sample.merge(schools, on="school").sort_values(["pupil", "grade"])
    rows["classroom"] = rows.groupby("classroom").ngroup()
    rows["cohort"] = rows.groupby(["school", "grade"]).ngroup()

    # A row's own variance is in proportion to that of its school's arm, and its mean over the rows is the estimate.
    arm_variance = rows["variance_small"].where(rows["small"] == 1, rows["variance_regular"])
    rows["noise_sd"] = shock_sd["idiosyncratic"] * np.sqrt(arm_variance / arm_variance.mean())

    names = ("school", "grade", "classroom", "cohort", "small", "baseline", "effect", "noise_sd")
    _, first_row, row_count = np.unique(rows["pupil"], return_index=True, return_counts=True)
    return Schools(
        schools=schools,
        shock_sd=shock_sd,
        rows={name: rows[name].to_numpy() for name in names},
        first_row=first_row,
        row_count=row_count,
    )
