"""Outcomes on other scales: winsorised, and then transformed."""

import numpy as np
import pandas as pd
import pytest

from gmmlate import GmmlateError
from gmmlate.replication import scales


def test_both_tails_are_pulled_in_before_the_transform_and_missing_values_stay():
    values = pd.Series([-2, -1, 0, 1, 2, 3, 4, 5, 6, 7, 8, np.nan])

    winsorised = scales.rescaled(values, winsorise=0.9, transform="none")
    is_positive = scales.rescaled(values, winsorise=None, transform="positive")
    logged = scales.rescaled(values, winsorise=0.8, transform="log1p")

    assert winsorised.tolist()[:-1] == pytest.approx([-1, -1, 0, 1, 2, 3, 4, 5, 6, 7, 7])
    np.testing.assert_array_equal(is_positive, [0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, np.nan])
    assert logged.max() == pytest.approx(np.log(7))


def test_a_log_of_negative_values_is_refused_and_the_advice_works():
    values = pd.Series([-3.0, 1.0], name="profit")

    with pytest.raises(GmmlateError, match=r"'profit'.*asinh"):
        scales.rescaled(values, winsorise=None, transform="log1p")

    transformed = scales.rescaled(values, winsorise=None, transform="asinh")
    assert np.sinh(transformed).tolist() == pytest.approx([-3, 1])
