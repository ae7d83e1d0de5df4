"""Weights by name must name instruments."""

import pytest

import gmmlate


def test_an_empty_name_is_no_instrument(fits):
    with pytest.raises(gmmlate.GmmlateError, match="unknown"):
        fits.two.rt({"": 1})


def test_a_sites_code_and_its_name_mean_the_same_instrument():
    fit = gmmlate.fit("earnings ~ [trained ~ by(offered, female) + by(voucher, female)]", gmmlate.example_data())
    assert fit.rt({"1": 1}).estimate == fit.rt({"female=1": 1}).estimate
