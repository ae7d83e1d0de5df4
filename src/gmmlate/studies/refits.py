"""Fits for simulations. They issue no warnings, and so compute only what is asked of them."""

import pandas as pd

from gmmlate.arrays import Floats
from gmmlate.design.build import build
from gmmlate.design.formula import parse
from gmmlate.estimators.analysis import Analysis
from gmmlate.model import Fit
from gmmlate.studies.results import Settings


def quiet_fit(formula: str, data: pd.DataFrame, inference: Settings) -> Fit:
    """``inference`` has the keys cluster, correction, variance and level, as the config's schema has checked them."""
    return Fit(formula, Analysis(build(parse(formula), data, inference["cluster"], None), **inference), None)


def j_tests(formula: str, data: pd.DataFrame, inference: Settings) -> Floats:
    """Estimator × the J statistic and its p-value, without the standard errors, which cost as much again."""
    return quiet_fit(formula, data, inference)._analysis.j_tests()


def refit(fit: Fit, *, correction: str, variance: str) -> Fit:
    """The same fit under other rules of inference, without residualising again."""
    return Fit(fit.formula, fit._analysis.under(correction, variance), fit.row_weights)
