"""A column is a quantity or a category wherever it stands in a formula, and a doubtful kind gets a warning."""

import numpy as np
import pandas as pd
import pytest
from formula_samples import (
    LEVEL_EFFECTS,
    PADDED_CODES,
    assert_2sls_is,
    confounded_sample,
    confounder_by_level,
    warning_text,
)
from samples import two_stage_by_dummies

import gmmlate

# Each of these stores the levels 0 to 5 in a column that must be read as a category.
CATEGORY_STORAGE = {
    "padded": lambda level: PADDED_CODES[level],
    "digits": lambda level: np.array(["11", "21", "22", "23", "42", "51"])[level],
    "ranges": lambda level: np.array(["11", "21", "31-33", "42", "44-45", "51"])[level],
    "words": lambda level: np.array(list("abcdef"))[level],
    "categorical of numbers": lambda level: pd.Categorical(level + 1),
    "categorical of digits": lambda level: pd.Categorical((level + 1).astype(str)),
    "dates": lambda level: pd.to_datetime((2000 + level).astype(str), format="%Y"),
}

# These could also be meant as quantities.
DOUBTFUL_STORAGE = ("digits", "ranges", "dates")


def trend_by_level(level, period):
    return LEVEL_EFFECTS[level] * (period - 3) / 6


@pytest.mark.parametrize("storage", CATEGORY_STORAGE)
def test_a_category_gives_dummies_as_a_control_in_a_product_and_as_an_instrument(storage):
    data = confounded_sample(trend_by_level)
    data["g"] = CATEGORY_STORAGE[storage](data["k"].to_numpy())
    dummies = pd.get_dummies(data["k"]).to_numpy()
    trends = dummies * data[["t"]].to_numpy()
    instrument_by_level = dummies * data[["z"]].to_numpy()

    as_control = gmmlate.fit("y ~ g + [d ~ z]", data)
    assert_2sls_is(as_control, two_stage_by_dummies(data, data["z"], dummies))
    is_warned = bool(warning_text(as_control, "column_kind"))
    assert is_warned == (storage in DOUBTFUL_STORAGE)

    estimate_with_trends = two_stage_by_dummies(data, data["z"], dummies, trends)
    assert_2sls_is(gmmlate.fit("y ~ g:t + [d ~ z] | g", data), estimate_with_trends)
    assert_2sls_is(gmmlate.fit("y ~ g*t + [d ~ z]", data), estimate_with_trends)

    times_instrument = gmmlate.fit("y ~ [d ~ z:g] | g", data)
    assert_2sls_is(times_instrument, two_stage_by_dummies(data, instrument_by_level, dummies))

    as_instrument = gmmlate.fit("y ~ [d ~ g]", data)
    assert_2sls_is(as_instrument, two_stage_by_dummies(data, dummies))
    assert str(as_instrument.summary()).count("exclude each other") == 1


def test_the_advice_on_a_doubtful_kind_works():
    data = confounded_sample(confounder_by_level)
    days = data["t"] ** 2
    data["g"] = (10 + data["k"]).astype(str)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")

    for name, advised_term, quantity in [("g", "I(g)", data["k"]), ("day", "trend(day)", days)]:
        bare = gmmlate.fit(f"y ~ {name} + [d ~ z]", data)
        assert advised_term in warning_text(bare, "column_kind")

        as_quantity = gmmlate.fit(f"y ~ {advised_term} + [d ~ z]", data)
        assert_2sls_is(as_quantity, two_stage_by_dummies(data, data["z"], quantity))
        assert not warning_text(as_quantity, "column_kind")

        as_category = gmmlate.fit(f"y ~ C({name}) + [d ~ z]", data)
        assert not warning_text(as_category, "column_kind")
