"""The three tables of the paper's STAR appendix: attrition, robustness, and estimators for many instruments.

The paper is Chow and Kasahara (2026). The ``records`` have a row for each student and grade, and the ``rules`` in the
config's section ``star.sample`` pick the ``sample`` from them. In a sample, ``score`` is the outcome and ``small``
marks a small class. ``inference`` holds options of ``gmmlate.fit``, such as ``cluster``.

``estimates.fit`` fits the main model, which has one instrument for each school and absorbs school-by-grade effects. Its
``wald`` table has a row for each school. EGMM is iterated efficient GMM.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

import gmmlate
from gmmlate.replication.frames import ESTIMATORS, Row, Settings, Tables
from gmmlate.replication.star import cleaning, degenerate, estimates

# The attrition table tests whether these differ between the sample and the records that it excludes.
TRAITS = ("female", "african_american", "white")


def appendix(records: pd.DataFrame, outcome: str, rules: Settings, inference: Settings) -> Tables:
    """Return the three tables. That of robustness has both scores, whichever is the run's ``outcome``."""
    sample = cleaning.sample(records, outcome, rules)
    robustness_samples = {
        "math": cleaning.sample(records, "math", rules),
        "reading": cleaning.sample(records, "reading", rules),
        # This keeps a student's rows only until the class type first changes.
        "pre_switch": cleaning.sample(records, "math", {**rules, "pre_switch": True}),
    }
    robustness = [_robustness_row(name, rows, inference) for name, rows in robustness_samples.items()]
    return {
        # The eligible records are all those of the grades that the rules keep.
        "attrition": attrition(cleaning.eligible(records, rules), sample),
        "robustness": pd.DataFrame(robustness),
        "many_instruments": many_instruments(sample, inference),
    }


def attrition(records: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of each trait and of the treatment, in the sample and in the records that it excludes.

    A trait also gets a test of the difference, if any excluded record shows it. The last row has the two counts.
    """
    is_kept = records.index.isin(sample.index)
    records = records.assign(kept=is_kept, instrument=is_kept, treated=records["small"])

    rows = []
    for trait in (*TRAITS, "treated"):
        in_sample = records[trait][is_kept]
        excluded = records[trait][~is_kept]
        row = {"trait": trait, "in_sample": in_sample.mean(), "excluded": excluded.mean()}
        if trait in TRAITS and excluded.notna().any():
            row |= _test_of_difference(records, trait)
        rows.append(row)

    rows.append({"trait": "rows", "in_sample": is_kept.sum(), "excluded": (~is_kept).sum()})
    return pd.DataFrame(rows, columns=["trait", "in_sample", "excluded", "difference", "se", "p"])


def _test_of_difference(records: pd.DataFrame, trait: str) -> Row:
    """Return the regression of a trait on being in the sample, clustered by school with no small-sample factor."""
    # The column "instrument" is a copy of the regressor, which makes this IV fit OLS.
    fit = gmmlate.fit(f"{trait} ~ [kept ~ instrument]", records, cluster="school", correction="none")
    difference = fit.gmm("2sls")
    p_value = 2 * special.ndtr(-abs(difference.estimate) / difference.std_error)
    return {"difference": difference.estimate, "se": difference.std_error, "p": p_value}


def _robustness_row(specification: str, sample: pd.DataFrame, inference: Settings) -> Row:
    """Return one sample's size, its estimates, EGMM's J test, and whether a single school has captured EGMM.

    A school has *captured* EGMM if its estimated variance is zero and it gets all the weight. J then leaves out that
    school's term, which is 0/0. ``cs_ate`` averages the schools' Wald estimates by their shares of the compliers.
    """
    fit = estimates.fit(sample, inference)
    schools = len(fit.wald)
    j_stat = degenerate.j_without_captor(sample, fit, inference)
    gmm_estimates = fit.tidy(ESTIMATORS)["estimate"]
    return {
        "specification": specification,
        "rows": fit.n,
        "schools": schools,
        **{name: gmm_estimates[name] for name in ESTIMATORS},
        "cs_ate": fit.rt("complier_share").estimate,
        "j": j_stat,
        "p": special.chdtrc(schools - 1, j_stat),
        "captured": degenerate.capturing_school(fit) is not None,
    }


def many_instruments(sample: pd.DataFrame, inference: Settings) -> pd.DataFrame:
    """Return 2SLS, LIML, JIVE, LOO-IV and EGMM with their standard errors, and LIML's κ.

    LIML and JIVE are each fitted as IV with one constructed instrument. In STAR the treatment is its own instrument
    within each school, so the first stage is exact and both come out equal to 2SLS. They are still computed from their
    definitions, as a check on the paper's table. LOO-IV is the mean of 2SLS without each school in turn.
    """
    fit = estimates.fit(sample, inference)
    constructed = _constructed_instruments(sample)

    two_sls = fit.gmm("2sls")
    liml = _iv_with_instrument(sample, constructed.liml, inference)
    jive = _iv_with_instrument(sample, constructed.jive, inference)
    loo_estimate, loo_std_error = _leave_one_school_out(fit)
    egmm = fit.gmm("egmm")

    rows = [
        ["2sls", two_sls.estimate, two_sls.std_error, np.nan],
        ["liml", liml.estimate, liml.std_error, constructed.kappa],
        ["jive", jive.estimate, jive.std_error, np.nan],
        ["loo", loo_estimate, loo_std_error, np.nan],
        ["egmm", egmm.estimate, egmm.std_error, np.nan],
    ]
    return pd.DataFrame(rows, columns=["estimator", "estimate", "se", "kappa"])


class _ConstructedInstruments(NamedTuple):
    """The single instruments that give LIML and JIVE, each with a value for every row, and LIML's κ."""

    liml: pd.Series
    jive: pd.Series
    kappa: float


def _constructed_instruments(sample: pd.DataFrame) -> _ConstructedInstruments:
    """Return the instruments of LIML and JIVE.

    Let Y = (y, d) hold the score and the treatment, net of their school-by-grade means. Let P project on the schools'
    instruments, with the diagonal h, and let M = I − P. LIML's instrument is d − κMd, where κ is the least root of
    det(Y′Y − κY′MY) = 0. JIVE's is (Pd − hd) / (1 − h).
    """
    school = sample["school"]
    columns = sample[["score", "small"]]
    demeaned = columns - columns.groupby([school, sample["grade"]]).transform("mean")
    treatment = demeaned["small"]

    # A school's instrument is its own demeaned treatment, so P is a simple regression within each school. Where the
    # treatment does not vary, that is 0/0, and the school fits nothing.
    sum_of_squares = (treatment**2).groupby(school).transform("sum")
    cross_products = demeaned.mul(treatment, axis=0).groupby(school).transform("sum")
    slopes = cross_products.div(sum_of_squares, axis=0)
    fitted = slopes.mul(treatment, axis=0).fillna(0.0)
    residuals = demeaned - fitted
    leverage = (treatment**2 / sum_of_squares).fillna(0.0)

    # The first stage is exact, so Md = 0 and Y′MY is singular, but eigvalsh needs its second matrix to be positive
    # definite. The matrices are therefore swapped, which gives the roots for 1/κ. The last of those is the largest.
    inverse_roots = linalg.eigvalsh(residuals.T @ residuals, demeaned.T @ demeaned)
    kappa = 1 / inverse_roots[-1]

    return _ConstructedInstruments(
        liml=treatment - kappa * residuals["small"],
        jive=(fitted["small"] - leverage * treatment) / (1 - leverage),
        kappa=kappa,
    )


def _iv_with_instrument(sample: pd.DataFrame, instrument: pd.Series, inference: Settings) -> gmmlate.Estimate:
    """Return the IV estimate of the effect of a small class with this one instrument."""
    data = sample.assign(constructed=instrument)
    fit = gmmlate.fit("score ~ [small ~ constructed] | school^grade", data, **inference)
    return fit.gmm("2sls")


def _leave_one_school_out(fit: gmmlate.Fit) -> tuple[float, float]:
    """Return the mean of 2SLS without each school in turn, and its jackknife standard error."""
    # 2SLS averages the schools' Wald estimates, and dropping one school only rescales the others' shares.
    shares = fit.weights["2sls"]
    wald = fit.wald["estimate"]
    without_each = (fit.gmm("2sls").estimate - shares * wald) / (1 - shares)

    jackknife_variance = (len(wald) - 1) * without_each.var(ddof=0)
    return without_each.mean(), np.sqrt(jackknife_variance)
