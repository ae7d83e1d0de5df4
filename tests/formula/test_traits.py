"""A trait's name says what its mean is the share of."""

import pytest
from samples import through_stata

import gmmlate


@pytest.fixture(scope="module")
def fit():
    data = gmmlate.example_data()
    data["urban"] = 1 + (data["age"] > 50)
    data["married"] = 2 - data["female"]
    data = through_stata(data, urban={1: "Urban", 2: "Rural"}, married={1: "Yes", 2: "No"})
    return gmmlate.fit("earnings ~ [trained ~ offered]", data)


def test_two_labels_give_a_row_under_the_one_that_is_counted(fit):
    means = fit.balance(["urban", "married"])["mean"]

    assert means.index.tolist() == ["urban=Rural", "married"]
    assert means["urban=Rural"] == pytest.approx((gmmlate.example_data()["age"] > 50).mean())


def test_the_compliers_tables_name_the_labels_too(fit):
    assert set(fit.compliers(["urban"]).index.get_level_values("trait")) == {"urban=Rural"}
    assert {"urban=Urban", "urban=Rural"} <= set(fit.monotonicity(["urban"]).index)
