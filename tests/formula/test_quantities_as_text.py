"""A control whose numbers are written as text, such as "12%", enters as categories, and the fit says so."""

import numpy as np
import pandas as pd

import gmmlate


def sample_with_percentages(n=4000):
    """Return a sample whose column ``rate`` holds 40 different percentages as text."""
    rng = np.random.default_rng(0)
    cell = rng.integers(2, size=n)
    z = rng.integers(2, size=n)
    d = rng.random(n) < 0.3 + z * (0.2 + 0.2 * cell)
    y = d + rng.normal(size=n)
    rate = [f"{value}%" for value in rng.integers(40, size=n)]
    return pd.DataFrame({"y": y, "d": d, "z": z, "rate": rate})


def test_a_quantity_written_as_text_does_not_become_dummies_in_silence():
    data = sample_with_percentages()

    bare = gmmlate.fit("y ~ rate + [d ~ z]", data)
    declared_as_category = gmmlate.fit("y ~ C(rate) + [d ~ z]", data)

    assert any("enters as 40 categories" in warning for warning in bare.warnings)
    assert not any("categories" in warning for warning in declared_as_category.warnings)
