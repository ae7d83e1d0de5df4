"""Samples and checks that several tests of formulas and columns share."""

import numpy as np
import pandas as pd
import pytest
from samples import FORMULA

import gmmlate

# These effects of six levels are far from linear in the level's number, so only dummies can control for them.
LEVEL_EFFECTS = np.array([0, 3, -2, 4, -3, 1.0])

PADDED_CODES = np.array(["01", "02", "05", "11", "23", "42"])


def no_confounder(level, period):
    return 0 * level


def confounder_by_level(level, period):
    return LEVEL_EFFECTS[level]


def confounded_sample(confounder=no_confounder, n=2000):
    """Return a sample whose instrument z is random only once the confounder is held fixed.

    The confounder is a function of the columns k, which is one of six levels, and t, which is one of ten periods.
    """
    rng = np.random.default_rng(0)
    level = rng.integers(6, size=n)
    period = rng.integers(10, size=n)
    error = rng.standard_normal(n)

    confounding = confounder(level, period)
    instrument = (rng.random(n) < 0.5 + 0.08 * confounding).astype(int)
    treatment = (instrument + LEVEL_EFFECTS[level] / 6 + error > 0.5).astype(int)
    outcome = treatment + confounding + error
    return pd.DataFrame({"y": outcome, "d": treatment, "z": instrument, "k": level, "t": period})


def clustered_fit(data, formula=FORMULA, cluster=("room", "pupil"), **options):
    """Fit a formula with two-way clusters, so that the codes of those columns are read too."""
    return gmmlate.fit(formula, data, cluster=list(cluster), **options)


def assert_2sls_is(fit, expected):
    assert fit.gmm("2sls").estimate == pytest.approx(expected, rel=1e-9)


def warning_text(fit, code):
    """Return the fit's warnings and notes that have this code, as one text. It is empty if there are none."""
    return " ".join(warning for warning in fit.warnings if warning.code == code)
